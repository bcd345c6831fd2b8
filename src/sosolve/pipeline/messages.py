"""What the user is told of a result: why it fell short, and what to beware of. For rank 0."""

import math

from sosolve.distributed.system import DistributedSystem
from sosolve.errors import raise_target
from sosolve.model.settings import FORMULAS
from sosolve.modes.rigid import cleaning_note
from sosolve.pipeline.checking import Check
from sosolve.pipeline.reducing import Finding
from sosolve.selection.static import STATIC_ERROR

_POOR_ERROR = 0.1  # without a target, an error above this is warned of
_NEGLIGIBLE_GAP = 1e-5  # to the full model: below any error that an engineer asks for


def shortfall(found: Finding, check: Check) -> str:
    """What was asked and not delivered, as a sentence. Empty if there is nothing."""
    choice, chosen, target = found.choice, found.chosen, check.target
    if not chosen.stable and (target or choice.is_free):
        cure = "more damping" if choice.is_free else chosen.kind.alternative
        return f"No stable model was found. Try another order or range, or {cure}."
    if not check.keeps_static:
        is_unknown = check.static_gap > check.static / 2
        cause = "the full model's own is known no better" if is_unknown else "rounding has moved it"
        return (
            f"The static gain is confirmed to {check.static:.0e} only, and not to "
            f"{STATIC_ERROR:g}: {cause}. Leave out --keep static."
        )
    if check.field is not None and not check.keeps_field:
        return (
            f"The field's error is {check.field:.2e} at order {chosen.model.order}, and not within "
            f"{check.field_target:g}. {raise_target('--field-error', check.field)}, or leave "
            "--order and --formula out."
        )
    return _missed(target, found, check) if target and not check.is_accurate else ""


def percent(fraction: float) -> str:
    """To two digits.

    >>> percent(20.3), percent(1.234e-4)
    ('2,000 %', '0.012 %')
    """
    return f"{float(f'{100 * fraction:.2g}'):,.15g} %"


def warn_of_the_result(found: Finding, check: Check) -> None:
    monitor, settings, chosen = found.choice.monitor, found.choice.settings, found.chosen
    if not chosen.stable:
        fault = "is unstable: its time response grows without bound"
        if chosen.model.F is not None:
            fault = "does not dissipate: one of its resonances gains energy"
        monitor.warn(
            f"The reduced model ({chosen.name}, order {chosen.model.order}) {fault}. Choose "
            f"{chosen.kind.alternative}, or another order."
        )
    if settings.target is None and check.error > _POOR_ERROR:
        fault = f"is off by {check.error:.0%}" if check.error < math.inf else "misses a mode"
        monitor.warn(
            f"The reduced model {fault} somewhere in the range. Give "
            "--channel-error or --max-error to have the order chosen for a stated error."
        )
    if check.gap > max(check.error, _NEGLIGIBLE_GAP):
        monitor.warn(f"Errors below {check.gap:.0e} cannot be confirmed for this model.")
    if "passivity" in settings.keep and not found.choice.judge.demands.is_passive:
        monitor.warn(
            "No output reads just the motion that an input drives, so there is no passivity to "
            "keep."
        )
    if [signal.label for signal in settings.signal] == ["step"]:
        monitor.note(
            "The error holds for a step only. A sine near a resonance or a shock can be far worse: "
            "name them with --signal."
        )


def tell_of_the_model(system: DistributedSystem, found: Finding, check: Check) -> None:
    """What the user's matrices leave open, whatever the reduction."""
    monitor, target = found.choice.monitor, check.target or _POOR_ERROR
    if found.cleaning is not None:
        tell = monitor.warn if found.cleaning > target else monitor.note
        count = system.cleaned_modes or found.choice.judge.stand_in.rigid
        tell(
            f"{cleaning_note(system, count)} That moved the response by {percent(found.cleaning)}, "
            "and the error is against the cleaned model. If they are soft supports, give the true "
            "number with --rigid-modes."
        )
    if check.sensitivity.largest > target:
        cure = (
            _later_start(found, check) or "A coarser mesh or softer links would be less sensitive."
        )
        monitor.warn(
            "The model is sensitive to rounding: the last bit of its matrices can change the "
            f"response by up to {percent(check.sensitivity.largest)}. The error is against the "
            f"matrices as they are stored. {cure}"
        )
    if check.export_error > target:
        monitor.warn(
            f"K has about {system.digits:.0f} digits, and their rounding can have changed the "
            f"response by {percent(check.export_error)}. The error is against the matrices as "
            "they are stored. Export them with more digits."
        )


def _later_start(found: Finding, check: Check) -> str:
    """The advice for a band whose lower end rounding decides, as beside a rigid-body motion."""
    hertz = check.sensitivity.harmless_from(check.target or _POOR_ERROR)
    if not (hertz and found.choice.settings.range.angular):
        return ""
    return (
        f"Below {hertz:.3g} Hz, rounding in the matrices decides the response. Start the band "
        "there or higher."
    )


def _missed(target: float, found: Finding, check: Check) -> str:
    choice, settings = found.choice, found.choice.settings
    reached = (
        f"The error target {target:g} was not met. The best stable model has order "
        f"{found.chosen.model.order} and an error of {check.error:.2e}"
    )
    cure = raise_target(choice.sources.measure.option, check.error + check.allowance)
    if advice := _later_start(found, check):
        return f"{reached}. {advice}"
    if check.allowance > target / 2 or check.error <= target:
        return (
            f"{reached} where it was measured. That may be {check.error + check.allowance:.1e} "
            f"in truth, since the full model's response is known to {check.gap:.0e} only. {cure}."
        )
    if choice.is_free or settings.formula in FORMULAS:
        return f"{reached}. {cure if choice.is_free else 'Try --formula auto'}."
    if settings.range != settings.range.from_the_start:
        return f"{reached}. A step response sums over all earlier times, so start the window at 0."
    return f"{reached}. {cure}, or try --gramians mixed."
