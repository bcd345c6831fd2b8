"""From a confirmed search to what the user is told: the models, warnings and any shortfall."""

from dataclasses import replace
from typing import Any

import numpy as np

from sosolve.accuracy.reference import Reference
from sosolve.distributed.system import DistributedSystem
from sosolve.model.result import Convergence, ReducedModel
from sosolve.model.settings import FORMULAS
from sosolve.model.system import FirstOrderSystem, SecondOrderSystem, System
from sosolve.reducers.interface import Balanced, Ladder
from sosolve.selection.choice import Choice
from sosolve.selection.judge import Candidate
from sosolve.selection.outcome import Check, Finding

_POOR_ERROR = 0.1  # without a target, an error above this is warned of
_NEGLIGIBLE_GAP = 1e-5  # to the full model: below any error that an engineer asks for


def model_fields(
    balanced: Balanced, reference: Reference, ended: Convergence, found: Finding, check: Check
) -> dict[str, Any]:
    """The fields of `Result` that describe the models. For rank 0."""
    choice, settings, monitor = found.choice, found.choice.settings, found.choice.monitor
    ladders = {ladder.name: ladder for ladder in balanced.ladders}
    models = {
        name: _published(reference.system, choice.candidates[name], ladders.get(name))
        for name in sorted(choice.candidates, key=lambda name: (*FORMULAS, name).index(name))
    }
    chosen = models[found.chosen.name] = replace(models[found.chosen.name], error=check.error)
    other = "--gramians modified" if reference.system.first_order else "--formula auto"
    shortfall, target = "", settings.max_error
    if not ended.converged:
        shortfall = ended.message
    elif reference.failure:
        shortfall = f"The errors could not be checked. {reference.failure}"
    elif not chosen.stable and (target or choice.is_free):
        cure = "more damping" if choice.is_free else other
        shortfall = f"No stable model was found. Try another order or range, or {cure}."
    elif target and check.error + check.allowance > target:
        shortfall = _missed(target, chosen, check, choice)
    if not chosen.stable:
        monitor.warn(
            f"The reduced model ({chosen.formula}, order {chosen.order}) is unstable: its time "
            f"response grows without bound. Choose {other}, or another order."
        )
    if target is None and check.error > _POOR_ERROR:
        monitor.warn(
            f"The reduced model is off by {check.error:.0%} somewhere in the range. Give "
            "--max-error to have the order chosen for a stated error."
        )
    if check.gap > max(check.error, _NEGLIGIBLE_GAP):
        monitor.warn(f"Errors below {check.gap:.0e} cannot be confirmed for this model.")
    return {
        "chosen": chosen,
        "models": models,
        "skipped": choice.skipped,
        "characteristic_values": balanced.characteristic_values,
        "error_measure": choice.judge.measure.description,
        "error_method": f"{check.method}: it stands for the full model to {check.gap:.0e}.",
        "shortfall": shortfall,
        "curves": choice.judge.measure.curves(found.chosen.response),
    }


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
    full: DistributedSystem, candidate: Candidate, ladder: Ladder | None
) -> ReducedModel:
    model, measurement = candidate.model, candidate.measurement
    M, E, K, B, Cp, Cv = (np.array(matrix) for matrix in vars(model).values())
    rom: System = SecondOrderSystem(M, E, K, B, Cp, Cv, **full.names)
    return ReducedModel(
        formula=candidate.name,
        rom=FirstOrderSystem(-K, B, Cp, E, **full.names) if full.first_order else rom,
        stable=candidate.stable,
        error=measurement.error,
        absolute_error=measurement.absolute_error,
        worst_at=measurement.worst_at,
        poles=candidate.stability.poles,
        characteristic_values=ladder.values[0] if ladder else np.empty(0),
        error_bound=ladder.error_bound(model.order) if ladder else None,
    )
