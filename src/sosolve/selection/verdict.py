"""From a confirmed search to what the user is told: the models, warnings and any shortfall."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from sosolve.accuracy.reference import Reference
from sosolve.accuracy.worst_pair import named_pair, tell_of_pairs
from sosolve.arrays import Array
from sosolve.dense.symmetry import is_semidefinite, is_symmetric
from sosolve.distributed.rigid import cleaning_note
from sosolve.model.ranges import within
from sosolve.model.result import Convergence, ReducedModel, WorstPair
from sosolve.model.settings import FORMULAS
from sosolve.model.system import FirstOrderSystem, names_of
from sosolve.reducers.interface import Balanced, Ladder
from sosolve.selection.choice import Choice
from sosolve.selection.demands import STATIC_ERROR
from sosolve.selection.judge import Candidate, error_measure
from sosolve.selection.outcome import Check, Finding

_POOR_ERROR = 0.1  # without a target, an error above this is warned of
_WRONG_COUNT = "If they are soft supports, give the true number with --rigid-modes."
_NEGLIGIBLE_GAP = 1e-5  # to the full model: below any error that an engineer asks for


def model_fields(
    balanced: Balanced, reference: Reference, ended: Convergence, found: Finding, check: Check
) -> dict[str, Any]:
    """The fields of `Result` that describe the models. For rank 0."""
    choice = found.choice
    names = {**reference.system.names, "interface": choice.settings.interface}
    ladders = {ladder.name: ladder for ladder in balanced.ladders}
    models = {
        name: _published(names, choice.candidates[name], ladders.get(name), balanced.first_order)
        for name in sorted(choice.candidates, key=lambda name: (*FORMULAS, name).index(name))
    }
    chosen = models[found.chosen.name] = replace(models[found.chosen.name], error=check.error)
    other = "--gramians modified" if balanced.first_order else "--formula auto"
    _warn(chosen, found, check, other)
    worst, by_pair = _pairs(reference, found, check)
    tell_of_pairs(choice.monitor, worst, check.error)
    _tell_of_the_model(reference, found)
    against = " of the cleaned model" * (found.cleaning is not None)
    method = f"{check.method}{against}: it stands for the full model to {check.gap:.0e}."
    return {
        "chosen": chosen,
        "models": models,
        "skipped": choice.skipped,
        "characteristic_values": balanced.characteristic_values,
        "error_measure": choice.judge.measure.description,
        "error_method": method,
        "shortfall": _shortfall(ended, reference, chosen, check, choice, other),
        "curves": choice.judge.measure.curves(found.chosen.response),
        "worst_pair": worst,
        "stability_check": _soundness(reference, found.chosen),
        "cleaning_change": found.cleaning,
        "pair_errors": by_pair,
        "full_poles": _full_poles(found),
        "field_error": check.field if choice.settings.field_error else None,
    }


def _soundness(reference: Reference, chosen: Candidate) -> str:
    if chosen.model.F is None:
        return reference.stability
    found = "does not dissipate"
    model, frequency = chosen.model, chosen.response.frequency
    model = model.scaled(np.abs(np.diag(model.K + frequency**2 * model.M)))
    is_mirrored = is_symmetric(model.M) and is_symmetric(model.K)
    if is_mirrored and all(map(is_semidefinite, (model.M, model.E, model.K, model.stiffness.imag))):
        found = "dissipates in every motion: M, E and both parts of K are semidefinite"
    elif chosen.stable:
        found = "dissipates at every resonance, though its form does not prove it for all motions"
    return f"With structural damping, stability has no meaning. The reduced model {found}."


def _shortfall(
    ended: Convergence,
    reference: Reference,
    chosen: ReducedModel,
    check: Check,
    choice: Choice,
    other: str,
) -> str:
    target = choice.settings.target
    if not ended.converged:
        return ended.message
    if reference.failure:
        return f"The errors could not be checked. {reference.failure}"
    if not chosen.stable and (target or choice.is_free):
        cure = "more damping" if choice.is_free else other
        return f"No stable model was found. Try another order or range, or {cure}."
    if not check.static <= STATIC_ERROR:
        return (
            f"The static gain is confirmed to {check.static:.0e} only, and not to "
            f"{STATIC_ERROR:g}: K is too close to singular. Leave out --keep static."
        )
    if not check.field <= check.field_target:
        return (
            f"The field's error is {check.field:.2e} at order {chosen.order}, and not within "
            f"{check.field_target:g}. Ask for less, or leave --order and --formula out."
        )
    return _missed(target, chosen, check, choice) if target and not check.meets(target) else ""


def _warn(chosen: ReducedModel, found: Finding, check: Check, other: str) -> None:
    monitor, settings = found.choice.monitor, found.choice.settings
    if not chosen.stable:
        fault = "is unstable: its time response grows without bound"
        if found.chosen.model.F is not None:
            fault = "does not dissipate: one of its resonances gains energy"
        monitor.warn(
            f"The reduced model ({chosen.formula}, order {chosen.order}) {fault}. Choose {other}, "
            "or another order."
        )
    if settings.target is None and check.error > _POOR_ERROR:
        monitor.warn(
            f"The reduced model is off by {check.error:.0%} somewhere in the range. Give "
            "--channel-error or --max-error to have the order chosen for a stated error."
        )
    if check.gap > max(check.error, _NEGLIGIBLE_GAP):
        monitor.warn(f"Errors below {check.gap:.0e} cannot be confirmed for this model.")
    if "passivity" in settings.keep and not found.choice.judge.demands.passive:
        monitor.warn(
            "No output reads just the motion that an input drives, so there is no passivity to "
            "keep."
        )
    if [signal.label for signal in settings.signal] == ["step"]:
        monitor.note(
            "The error holds for a step only. A sine near a resonance or a shock can be far worse: "
            "name them with --signal."
        )


def _full_poles(found: Finding) -> Array:
    """In the bands; elsewhere the slowest, as many as the model has unknowns."""
    poles, limits = found.choice.judge.stand_in.response.poles, found.choice.settings.range
    poles = poles[poles.imag > 0]
    poles = poles[np.argsort(np.abs(poles))]
    if limits.angular:
        return poles[within(np.abs(poles), limits.angular)]
    return poles[: found.chosen.model.order]


def _pairs(reference: Reference, found: Finding, check: Check) -> tuple[WorstPair, Array]:
    """The worst pair, and the error of each."""
    judge, settings, measured = found.choice.judge, found.choice.settings, found.chosen.measurement
    error, silent = check.error, judge.stand_in.silent
    if not settings.by_pairs and (silent.size > 1 or settings.range.pointwise):
        measure = error_measure(judge.stand_in, settings, reference.alpha, by_pairs=True)
        measured = measure.measure(found.chosen.response)
        error = measured.error
    by_pair = np.zeros(silent.shape) if measured.by_pair is None else measured.by_pair
    by_pair = np.where(silent, np.nan, np.minimum(by_pair, error))
    by_pair[measured.pair] = error
    worst = named_pair(reference.system.names, measured.pair, error, measured.worst_at, silent)
    return worst, by_pair


def _tell_of_the_model(reference: Reference, found: Finding) -> None:
    """What the user's matrices leave open, whatever the reduction."""
    monitor, target = found.choice.monitor, found.choice.settings.target or _POOR_ERROR
    if found.cleaning is not None:
        tell = monitor.warn if found.cleaning > target else monitor.note
        count = reference.system.cleaned_modes or found.choice.judge.stand_in.rigid
        tell(
            f"{cleaning_note(reference.system, count)} That moved the response by "
            f"{found.cleaning:.1e}, and the error is against the cleaned model. {_WRONG_COUNT}"
        )
    if found.sensitivity > target:
        monitor.warn(
            "The model is sensitive to rounding: the last bit of its matrices can move the "
            f"response by up to {found.sensitivity:.0e}. The error is against the matrices as "
            "they are stored. A coarser mesh or softer links would be less sensitive."
        )


def _missed(target: float, best: ReducedModel, check: Check, choice: Choice) -> str:
    reached = (
        f"The error target {target:g} was not met. The best stable model has order {best.order} "
        f"and an error of {best.error:.2e}"
    )
    if check.allowance > target / 2:
        return (
            f"{reached}, and the full model's own response is known to about {check.gap:.0e} "
            "only. Ask for a larger error."
        )
    settings = choice.settings
    if choice.is_free or settings.formula in FORMULAS:
        return f"{reached}. " + ("Ask for less." if choice.is_free else "Try --formula auto.")
    if settings.range != settings.range.from_the_start:
        return f"{reached}. A step response sums over all earlier times, so start the window at 0."
    return f"{reached}. Ask for less, or try --gramians mixed."


def _published(
    names: Mapping[str, Any], candidate: Candidate, ladder: Ladder | None, first_order: bool
) -> ReducedModel:
    model, measurement = candidate.model, candidate.measurement
    rom = model.as_system(**names)
    return ReducedModel(
        formula=candidate.name,
        rom=FirstOrderSystem(-rom.K, rom.B, rom.Cp, rom.E, D=rom.D, **names_of(rom))
        if first_order
        else rom,
        stable=candidate.stable,
        error=measurement.error,
        absolute_error=measurement.absolute_error,
        worst_at=measurement.worst_at,
        poles=candidate.stability.poles,
        characteristic_values=ladder.values[0] if ladder else np.empty(0),
        error_bound=ladder.error_bound(model.order) if ladder else None,
    )
