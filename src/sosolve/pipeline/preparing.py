"""Step 1, prepare: spread the model over the ranks, clean it, and refuse what cannot be reduced.

Everything here is collective.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sosolve.accuracy.body_error import BodyMeasure
from sosolve.basis.builder import BasisBuilder
from sosolve.basis.shifted_solver import ShiftedSolver, first_shift
from sosolve.basis.stopping import StoppingRule, target_rule, tight_rule
from sosolve.distributed.balancing import balanced
from sosolve.distributed.dissipation import check_damping, is_undamped
from sosolve.distributed.reach import reached
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Engine
from sosolve.errors import BucklingError, InputError
from sosolve.gramians.linearized.descriptor import require_invertible_E
from sosolve.gramians.registry import REGISTRY, Solver, solver_name
from sosolve.model.companion import structure_behind
from sosolve.model.excitations import for_inputs
from sosolve.model.rigid_body import RigidReadings
from sosolve.model.settings import DEFAULT_TOL, BodySettings, Settings
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import FirstOrderSystem, damping_in_words, refuse_non_system
from sosolve.model.terms import MASS, STIFFNESS
from sosolve.modes.cleaning import cleaned
from sosolve.modes.rigid import with_clean_rigid_modes
from sosolve.pipeline.full_stability import checked_stability
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.diagnosis import choose_alpha, refuse_growing_modes, refuse_without_gramians
from sosolve.projection.subspace import Subspace
from sosolve.reducers.interface import Reducer
from sosolve.reducers.registry import reducers_for


class Request(NamedTuple):
    """What is asked, once the model has had its say."""

    settings: Settings
    reducers: list[Reducer]
    #: The fields of `Result` that describe the full model.
    facts: dict[str, Any]


class PartGeometry(NamedTuple):
    """What the coordinates of its nodes tell of a model with an interface."""

    frames: Mapping[str, Sequence[float]] | None = None
    readings: RigidReadings | None = None


@dataclass(frozen=True, eq=False)
class Prepared:
    request: Request
    #: That of the Gramians, if any reducer uses them.
    solver: Solver | None
    #: It has not begun, unless it is resumed. It may hold the factors of the check of stability.
    builder: BasisBuilder
    #: The rule that the basis must meet, and the one for exact Gramians. They may be the same.
    rule: StoppingRule
    tight: StoppingRule
    #: How far the stability of the full model was checked, as a sentence.
    stability: str
    #: On rank 0.
    geometry: PartGeometry | None = None


def prepare(
    holder: list[Any], settings: Settings, engine: Engine, checkpoint: Checkpoint | None
) -> Prepared:
    """`holder` gives up the model, so that rank 0's whole matrices go before the factorisation."""
    request = engine.comm.on_root(lambda: _understood(holder[0], settings))
    if engine.comm.on_root(lambda: _takes_structure(holder, settings)):
        engine.monitor.note(
            "The model is a structure in companion form, and its Gramians are found as such."
        )
    geometry = engine.comm.only_on_root(lambda: _geometry(holder[0]))
    system = distribute(holder.pop(), engine, settings.range.frequency)
    if request.settings.interface and is_undamped(system) and not settings.alpha:
        settings = BodySettings(**vars(request.settings))
        request = request._replace(settings=settings, reducers=reducers_for(settings, False))
    if checkpoint is not None and system.has_mass:
        checkpoint.belongs_to(system)
    return replace(examine(cleaned(system), request, checkpoint), geometry=geometry)


def examine(
    system: DistributedSystem, request: Request, checkpoint: Checkpoint | None = None
) -> Prepared:
    """The part of `prepare` that follows cleaning."""
    with system.engine.monitor.phase("set-up"):
        system = _usable(system, request.settings)
        try:
            return _examined(system, request, checkpoint)
        except BucklingError:
            # The digits of K gave no sign of rounding, and yet it may be a free body's.
            if system.cleaned_modes:
                raise
            system = with_clean_rigid_modes(system, suspect=True)
            if not system.cleaned_modes:
                raise
            return _examined(system, request, checkpoint)


def _understood(system: Any, settings: Settings) -> Request:
    refuse_non_system(system)
    for signal in settings.signal:
        signal.check(system.inputs, settings.range.intervals[0][1])
    if interface := tuple(getattr(system, "interface", ())):
        is_default = settings.tol == DEFAULT_TOL
        settings = replace(settings, interface=interface, tol=None if is_default else settings.tol)
    first_order = isinstance(system, FirstOrderSystem)
    damping = "" if first_order else damping_in_words(system)
    facts = {"model_name": system.name, "full_order": system.order, "damping": damping}
    settings = replace(settings, signal=for_inputs(settings.signal, system.input_names))
    return Request(settings, reducers_for(settings, first_order), facts)


def _geometry(system: Any) -> PartGeometry | None:
    if not getattr(system, "interface", ()):
        return None
    readings = system.rigid_readings() if hasattr(system, "rigid_readings") else None
    return PartGeometry(system.frames, readings)


def _takes_structure(holder: list[Any], settings: Settings) -> bool:
    """A companion form squares the spread of its structure's poles, too far for a stiff mesh."""
    structure = structure_behind(holder[0], settings)
    if structure is not None:
        holder[0] = structure
    return structure is not None


def _usable(system: DistributedSystem, settings: Settings) -> DistributedSystem:
    """Refuse what the matrices show at sight, and balance a model that has no mass."""
    if not system.has_mass:
        require_invertible_E(system)
        system = balanced(system, keeps_frequency=settings.range.is_limited)
    elif not system.comm.any(system.diagonal(MASS).any()):
        raise InputError("M has a zero diagonal, so the model has no inertia. Check the mass file.")
    if settings.interface and not (system.symmetric and system.second_field is None):
        raise InputError(
            "A superelement needs symmetric, semidefinite M, E and K, and this model's are not. "
            "Reduce it without --interface."
        )
    if settings.field_error is not None and not all(t.symmetric for t in system.terms_in(MASS)):
        raise InputError(
            "The field's error is in the mass norm, and M is not symmetric. Leave out "
            "--field-error, and give the points of interest as outputs."
        )
    check_damping(system, settings)
    return system


def _examined(
    system: DistributedSystem, request: Request, checkpoint: Checkpoint | None
) -> Prepared:
    settings, reducers, comm = request.settings, request.reducers, system.comm
    name = solver_name(system, settings)
    solver, whole = REGISTRY[name], _whole_if_small(system, settings)
    solver.check(system, settings)
    if checkpoint is not None and checkpoint.resume and not solver.uses_basis:
        whose = f"The {name} solver" if name == settings.solver else "A model without mass"
        system.engine.monitor.note(f"{whose} does not resume from a checkpoint.")
    uses_gramians = any(each.uses_gramians for each in reducers)
    is_exact = not settings.is_target_only or any(each.needs_exact_gramians for each in reducers)
    tight = tight_rule(system, settings, settings.alpha)
    if settings.judges_frequencies:
        tight = replace(tight, measures=(BodyMeasure(settings),), alpha=0.0)
    rule = tight if uses_gramians and solver.uses_basis and is_exact else target_rule(tight)

    # Only a dissipative structure is sure to have stable projections. A small model needs none.
    is_whole = whole and comm.on_root(
        lambda: not (system.has_mass and whole.projection.modal().dissipative)
    )
    shift = first_shift(system, rule.measures[0].limits, rule.prefers_real_shifts)
    builder = BasisBuilder(
        whole if whole and is_whole else Subspace(system),
        ShiftedSolver(system, shift, rough=settings.is_target_only or settings.is_in_bands),
        settings.max_basis,
        checkpoint if solver.uses_basis else None,
    )
    rule = tight if builder.has_passed(tight) else rule
    try:
        stability, seen = checked_stability(builder, rule, whole)
        if seen is not None:
            comm.on_root(lambda: refuse_growing_modes(seen, settings.alpha or 0.0))
    except BucklingError:
        builder.solver.release()
        raise
    alpha = 0.0 if seen is None else comm.on_root(lambda: choose_alpha(seen.modal(), settings))
    if (alpha or whole) and rule.alpha is None:
        rule, tight = replace(rule, alpha=alpha), replace(tight, alpha=alpha)
    return Prepared(request, solver if uses_gramians else None, builder, rule, tight, stability)


def _whole_if_small(system: DistributedSystem, settings: Settings) -> Subspace | None:
    """A basis of all that the inputs reach in a small model, which is refused here if that has no
    Gramians, or if any part is unstable.
    """
    if system.size > SMALL_MODEL:
        return None
    comm, whole = system.comm, Subspace(system)
    whole.complete()
    matrices = [term.matrix for term in system.terms]
    driven = reached(matrices, system.B.any(axis=1))
    # A body keeps all its modes.
    if system.has_mass and not settings.judges_frequencies and comm.any((~driven).any()):
        comm.on_root(lambda: refuse_growing_modes(whole.projection, 0.0))
        whole.destroy()
        # What neither side reaches stays at zero, and springs there keep K regular.
        read = np.hstack(system.sensors).any(axis=1)
        idle = ~reached(matrices, driven | read)
        system.add_springs(np.copysign(idle, system.diagonal(STIFFNESS)))
        whole = Subspace(system)
        whole.complete(driven)
    comm.on_root(lambda: refuse_without_gramians(whole.projection, settings))
    return whole
