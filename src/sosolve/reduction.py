"""The pipeline: from a model to Gramians, to ladders of small models, to a confirmed result."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sosolve.accuracy.reference import ProjectedReference, Reference, StateReference
from sosolve.distributed.preparation import prepared
from sosolve.distributed.rigid import with_clean_rigid_modes
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Engine
from sosolve.errors import BucklingError, InputError
from sosolve.gramians.interface import Solution
from sosolve.gramians.registry import first_order_gramians, second_order_gramians
from sosolve.model.companion import has_symmetric_form, structure_behind
from sosolve.model.excitations import for_inputs
from sosolve.model.result import Convergence, FieldMap, Result
from sosolve.model.settings import DEFAULT_TOL, FORMULAS, Settings
from sosolve.model.system import FirstOrderSystem, System, damping_in_words
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.constraint_modes import add_constraint_modes
from sosolve.record import run_record
from sosolve.reducers.first_order import companion_balancing, first_order_balancing, has_error_bound
from sosolve.reducers.formulas import second_order_balancing
from sosolve.reducers.interface import Balanced
from sosolve.selection.outcome import search_and_confirm
from sosolve.selection.verdict import model_fields


class _Route(NamedTuple):
    """What the search needs, however the Gramians were found. `balanced` is rank 0's."""

    balanced: Balanced
    reference: Reference
    convergence: Convergence


def run_reduction(
    load: Callable[[], System],
    settings: Settings,
    engine: Engine,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Reduce the model that `load` returns on rank 0. Collective."""
    return reduce_held([engine.comm.only_on_root(load)], settings, engine, checkpoint)


def reduce_held(
    holder: list[Any], settings: Settings, engine: Engine, checkpoint: Checkpoint | None
) -> Result:
    """`holder` gives up the model, so that rank 0's whole matrices go before the factorisation."""
    comm, monitor = engine.comm, engine.monitor
    first_order, settings, of_the_model = comm.on_root(lambda: _checked(holder[0], settings))
    signals = comm.on_root(lambda: for_inputs(settings.signal, holder[0].input_names))
    settings = replace(settings, signal=signals)
    # Unstable candidates overflow as a matter of course. Every result is checked for what it is.
    with np.errstate(all="ignore"):
        routes = _first_order_routes if first_order else _second_order_routes
        for balanced, reference, ended in routes(holder, settings, engine, checkpoint):
            found, check = search_and_confirm(balanced, reference, settings)
            with monitor.phase("balancing"):
                fields = engine.led_by_root(
                    partial(model_fields, balanced, reference, ended, found, check)
                )
            models = comm.broadcast(fields)
            if not models["shortfall"]:
                break
        if settings.field_error is not None:
            T: Any = comm.on_root(lambda: found.chosen.model.T)
            layout = reference.system.layout
            models["field"] = FieldMap(reference.field_rows(T), range(layout.start, layout.stop))
    if (reduced := models["chosen"].order) >= of_the_model["full_order"]:
        monitor.warn(
            f"The reduced model has {reduced} unknowns, as many as the full one: nothing was "
            "gained. Narrow the range, allow a larger error, or use the full model."
        )
    return Result(
        **models,
        **run_record(engine),
        convergence=ended,
        settings=settings,
        alpha=reference.alpha,
        **of_the_model,
    )


def _checked(system: Any, settings: Settings) -> tuple[bool, Settings, dict[str, Any]]:
    """Whether the model is of first order, the settings that suit it, and its part of a result."""
    if not isinstance(system, System):
        raise InputError(
            f"The model is a {type(system).__name__}. Give a sosolve.SecondOrderSystem."
        )
    for signal in settings.signal:
        signal.check(system.inputs, settings.range.intervals[0][1])
    first_order = isinstance(system, FirstOrderSystem)
    if first_order and settings.formula in FORMULAS:
        raise InputError(
            f"The formula {settings.formula} balances second-order models, and this one is of "
            "first order. Leave --formula out."
        )
    if first_order and "passivity" in settings.keep:
        raise InputError("Passivity is kept for second-order models only. Give M, E and K.")
    if first_order and settings.field_error is not None:
        raise InputError("The field is that of a second-order model. Give M, E and K.")
    if interface := tuple(getattr(system, "interface", ())):
        is_default = settings.tol == DEFAULT_TOL
        settings = replace(settings, interface=interface, tol=None if is_default else settings.tol)
    damping = "" if first_order else damping_in_words(system)
    facts = {"model_name": system.name, "full_order": system.order, "damping": damping}
    return first_order, settings, facts


def _second_order_routes(
    holder: list[Any],
    settings: Settings,
    engine: Engine,
    checkpoint: Checkpoint | None,
    balancing: Callable[[Solution, Settings], Balanced] = second_order_balancing,
) -> Iterator[_Route]:
    system = distribute(holder.pop(), engine, settings.range.frequency)
    if checkpoint is not None:
        checkpoint.belongs_to(system)
    system = prepared(system)
    _check_use(system, settings)
    # First-order truncation has no one-sided model to fall back on, and an error bound to keep.
    exact = not settings.is_target_only or balancing is companion_balancing
    try:
        solved = second_order_gramians(system, settings, checkpoint, exact)
    except BucklingError:
        if (
            system.cleaned_modes
            or not (system := with_clean_rigid_modes(system, True)).cleaned_modes
        ):
            raise
        solved = second_order_gramians(system, settings, checkpoint, exact)
    if settings.interface and solved.solution.convergence.converged:
        with engine.monitor.phase("constraint modes"):
            add_constraint_modes(solved.growth, len(settings.interface))
    with engine.monitor.phase("balancing"):
        balanced = engine.led_by_root(lambda: balancing(solved.solution, settings))
    yield _Route(balanced, ProjectedReference(solved), solved.solution.convergence)


def _check_use(system: DistributedSystem, settings: Settings) -> None:
    if settings.interface and not (system.symmetric and system.second_field is None):
        raise InputError(
            "A superelement needs symmetric, semidefinite M, E and K, and this model's are not. "
            "Reduce it without --interface."
        )
    if settings.field_error is not None and not system.terms["M"].symmetric:
        raise InputError(
            "The field's error is in the mass norm, and M is not symmetric. Leave out "
            "--field-error, and give the points of interest as outputs."
        )


def _first_order_routes(
    holder: list[Any], settings: Settings, engine: Engine, checkpoint: Checkpoint | None
) -> Iterator[_Route]:
    """A structure in companion form has a second way, through its M, E and K.

    A stiff mesh needs that way, since its first-order pencil squares the spread of the poles.
    """
    comm, monitor = engine.comm, engine.monitor
    structure = comm.only_on_root(lambda: structure_behind(holder[0], settings))
    exists, symmetric = comm.on_root(lambda: (structure is not None, has_symmetric_form(structure)))
    if not symmetric:
        warnings = list(monitor.warnings)
        yield _state_space_route(
            distribute(holder.pop(), engine, settings.range.frequency), settings
        )
        if exists:
            monitor.warnings[:] = warnings
    if exists:
        monitor.note(
            "The model is a structure in companion form, and its Gramians are found as such."
        )
        holder[:] = [structure]
        del structure
        yield from _second_order_routes(holder, settings, engine, checkpoint, companion_balancing)


def _state_space_route(system: DistributedSystem, settings: Settings) -> _Route:
    realization, found, small = first_order_gramians(system, settings)
    with system.engine.monitor.phase("balancing"):
        matrices = realization.between(found.L, found.R)
        gain = (
            found.gain
            if has_error_bound(settings, found.convergence, realization.alpha)
            else np.inf
        )
        balanced = system.comm.only_on_root(lambda: first_order_balancing(matrices, gain))
    return _Route(balanced, StateReference(system, small, settings), found.convergence)
