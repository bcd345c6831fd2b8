"""Step 5, publish: from a checked search to the result, with its warnings and any shortfall."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sosolve.accuracy.channel_norms import each_channel
from sosolve.accuracy.worst_pair import named_pair, tell_of_pairs
from sosolve.arrays import Array
from sosolve.basis.built import BuiltBasis
from sosolve.dense.effective_mass import effective_masses
from sosolve.dense.symmetry import is_semidefinite, is_symmetric
from sosolve.distributed.system import DistributedSystem
from sosolve.gramians.interface import Gramians
from sosolve.model.ranges import within
from sosolve.model.result import FieldMap, ReducedModel, Result, WorstPair
from sosolve.model.settings import FORMULAS
from sosolve.pipeline.checking import Check
from sosolve.pipeline.mass_properties import mass_properties
from sosolve.pipeline.messages import shortfall, tell_of_the_model, warn_of_the_result
from sosolve.pipeline.preparing import PartGeometry, Prepared
from sosolve.pipeline.reducing import Finding
from sosolve.record import run_record
from sosolve.reducers.interface import ModelFamily
from sosolve.selection.judge import Candidate


def publish(
    prepared: Prepared, basis: BuiltBasis, gramians: Gramians | None, found: Finding, check: Check
) -> Result:
    """Collective. The finding is rank 0's, and every rank gets the result."""
    system, (settings, _, facts) = basis.subspace.system, prepared.request
    engine, ended = system.engine, gramians.convergence if gramians else basis.convergence
    failure = "" if ended.converged else ended.message
    failure = failure or (basis.failure and f"The errors could not be checked. {basis.failure}")
    frames, readings = prepared.geometry or PartGeometry()
    names = {**system.names, **({"frames": frames} if frames else {})}
    with engine.monitor.phase("balancing"):
        properties = None if failure else mass_properties(basis, found, readings)
        fields = engine.comm.broadcast(
            engine.on_root_with_workers(
                lambda: _of_the_models(system, names, found, check, prepared.stability, failure)
            )
        )
    if check.field is not None:
        T: Any = engine.comm.on_root(lambda: found.chosen.model.T)
        fields["field"] = FieldMap(
            basis.field_rows(T), range(system.layout.start, system.layout.stop)
        )
    if (reduced := fields["chosen"].order) >= facts["full_order"]:
        engine.monitor.warn(
            f"The reduced model has {reduced} unknowns, as many as the full one: nothing was "
            "gained. Narrow the range, allow a larger error, or use the full model."
        )
    return Result(
        **fields,
        **run_record(system),
        **facts,
        convergence=ended,
        settings=settings,
        alpha=basis.alpha,
        mass_properties=properties,
    )


def _of_the_models(
    system: DistributedSystem,
    names: Mapping[str, Any],
    found: Finding,
    check: Check,
    stability: str,
    failure: str,
) -> dict[str, Any]:
    """The fields of `Result` that describe the models. For rank 0."""
    choice, sampled = found.choice, found.choice.judge.sampled
    families = {family.name: family for family in choice.families}
    models = {
        name: _published(names, choice.candidates[name], families.get(name))
        for name in sorted(choice.candidates, key=lambda name: (*FORMULAS, name).index(name))
    }
    chosen = models[found.chosen.name] = replace(models[found.chosen.name], error=check.error)
    warn_of_the_result(found, check)
    worst, by_pair = _pairs(names, found, check)
    tell_of_the_model(system, found, check)
    against = " of the cleaned model" * (found.cleaning is not None)
    method = f"{check.method}{against}: it stands for the full model to {check.gap:.0e}."
    return {
        "chosen": chosen,
        "models": models,
        "skipped": choice.skipped,
        "characteristic_values": {
            kind: values for each in choice.families for kind, values in each.all_values.items()
        },
        "error_measure": sampled.description,
        "error_method": method,
        "shortfall": failure or shortfall(found, check),
        "curves": sampled.curves(found.chosen.response),
        "worst_pair": worst,
        "stability_check": _soundness(stability, found.chosen),
        "cleaning_change": found.cleaning,
        "pair_errors": by_pair,
        "full_poles": _full_poles(found),
        "field_error": check.field,
        "effective_masses": effective_masses(
            choice.judge.stand_in.modal, chosen.rom.input_ports, choice.settings.range, chosen.order
        ),
    }


def _soundness(stability: str, chosen: Candidate) -> str:
    if chosen.model.F is None:
        return stability
    found = "does not dissipate"
    model, frequency = chosen.model, chosen.response.frequency
    model = model.scaled(np.abs(np.diag(model.K + frequency**2 * model.M)))
    is_mirrored = is_symmetric(model.M) and is_symmetric(model.K)
    if is_mirrored and all(map(is_semidefinite, (model.M, model.E, model.K, model.stiffness.imag))):
        found = "dissipates in every motion: M, E and both parts of K are semidefinite"
    elif chosen.stable:
        found = "dissipates at every resonance, though its form does not prove it for all motions"
    return f"With structural damping, stability has no meaning. The reduced model {found}."


def _full_poles(found: Finding) -> Array:
    """In the bands; elsewhere the slowest, as many as the model has unknowns."""
    modal, settings = found.choice.judge.stand_in.modal, found.choice.settings
    poles, limits = modal.response.poles, settings.range
    if settings.judges_frequencies:  # also those that no port sees
        poles = 1j * np.sqrt(np.diag(modal.model.K) / np.diag(modal.model.M))[~modal.rigid]
    poles = poles[poles.imag > 0]
    poles = poles[np.argsort(np.abs(poles))]
    if limits.angular:
        return poles[within(np.abs(poles), limits.angular)]
    return poles[: found.chosen.model.order]


def _pairs(
    names: Mapping[str, Any], found: Finding, check: Check
) -> tuple[WorstPair | None, Array | None]:
    """The worst pair, which the user is told of, and the error of each. A body has neither."""
    stand_in, settings = found.choice.judge.stand_in, found.choice.settings
    if settings.judges_frequencies:
        return None, None
    measured, error, zero = found.chosen.measurement, check.error, stand_in.zero_channels
    if not settings.by_pairs and (zero.size > 1 or settings.range.pointwise):
        measure = found.choice.sources.measure
        sampled = measure.sampled(stand_in.response, each_channel(zero), stand_in.alpha)
        measured = sampled.measure(found.chosen.response)
        error = measured.error
    by_pair = np.zeros(zero.shape) if measured.by_pair is None else measured.by_pair
    by_pair = np.where(zero, np.nan, np.minimum(by_pair, error))
    by_pair[measured.pair] = error
    worst = named_pair(names, measured.pair, error, measured.worst_at, zero)
    tell_of_pairs(found.choice.monitor, worst, check.error)
    return worst, by_pair


def _published(
    names: Mapping[str, Any], candidate: Candidate, family: ModelFamily | None
) -> ReducedModel:
    model, measurement = candidate.model, candidate.measurement
    return ReducedModel(
        formula=candidate.name,
        rom=candidate.kind.as_system(model, names),
        stable=candidate.stable,
        error=measurement.error,
        absolute_error=measurement.absolute_error,
        worst_at=measurement.worst_at,
        poles=candidate.stability.poles,
        characteristic_values=family.values[0] if family and family.values else np.empty(0),
        error_bound=family.error_bound(model.order) if family else None,
    )
