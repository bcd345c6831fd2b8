"""The one loop that searches for a model and confirms its error against the full matrices."""

import math
from dataclasses import dataclass, replace

import numpy as np

from sosolve.accuracy.confirmation import FullResponse
from sosolve.accuracy.reference import Reference
from sosolve.arrays import Array
from sosolve.errors import ConvergenceError
from sosolve.model.settings import Settings
from sosolve.reducers.interface import Balanced
from sosolve.selection.choice import Choice
from sosolve.selection.demands import STATIC_ERROR, static_error
from sosolve.selection.judge import Candidate, Judge

#: The share of an error target that is kept back for what lies between the samples.
_SAMPLING_MARGIN = 0.02
#: How often a disagreement with the full model is taken to be exceeded somewhere else.
_DISAGREEMENT_FACTOR = 3.0
#: Searches after the first, each of which allows half as much again for the disagreement.
_MOST_REPEATS, _MORE_ALLOWANCE = 3, 1.5
_LEAST_ROOM = 0.1  # of the target: a search for less would only return a huge model
_CONFIRMED_POINTS = 3  # the worst ones, for an error target; one serves without
#: Shares of the target. The full model's response is computed to the first. Cleaning that moves
#: the response by less than the second is counted as error, and not spoken of.
_SOLVED_SHARE, _UNSEEN_CLEANING = 1e-3, 1e-2
_SOLVED_FIELD = 1e-2  # the same for the field, whose errors are not squares of the states'
_SENSITIVITIES = 100_000  # entries of H at which that to rounding is looked at
_USUAL_TARGET = 1e-3  # stands for the target in those shares where there is none


@dataclass(frozen=True, eq=False)
class Finding:
    """Rank 0's state after one search."""

    choice: Choice
    chosen: Candidate
    #: What the stand-in is already known to lack, in the error measure.
    noise: float
    #: How far the last bit of the matrices can move the response.
    sensitivity: float
    #: How far cleaning the rigid-body modes moved it, if the error is against the cleaned model.
    cleaning: float | None
    #: Where to check, and how well the full model's response has to be known there.
    points: Array
    wanted: Array


@dataclass(frozen=True, eq=False)
class Check:
    """What the full matrices say about the chosen model."""

    points: Array
    error: float
    #: How far the stand-in may be from the full model there, in the error measure.
    gap: float
    #: The error of the static gain, if that is to be kept.
    static: float
    method: str
    #: The error of the whole field, with what the stand-in may lack, and its target.
    field: float = 0.0
    field_target: float = math.inf

    @property
    def allowance(self) -> float:
        """What is kept back from an error target for that gap."""
        return _DISAGREEMENT_FACTOR * self.gap

    def meets(self, target: float | None) -> bool:
        """A NaN meets nothing."""
        accurate = self.error + self.allowance <= (target or math.inf)
        return accurate and self.static <= STATIC_ERROR and self.field <= self.field_target


def search_and_confirm(
    balanced: Balanced, reference: Reference, settings: Settings
) -> tuple[Finding, Check]:
    """Collective. `balanced` and the finding are rank 0's.

    The search runs on the reference's stand-in. The full model is then solved at the chosen
    model's worst points and at the ends of the range. If it disagrees with the stand-in, that is
    improved there and the search repeated. What disagreement remains is taken out of the target.
    """
    comm, monitor = reference.system.comm, reference.system.engine.monitor
    target = settings.target

    def attempt(allowance: float) -> tuple[Finding, Check]:
        with monitor.phase("balancing"):
            found = reference.system.engine.led_by_root(
                lambda: _search(balanced, reference, settings, allowance)
            )
        with monitor.phase("confirming"):
            full = reference.full_response(*comm.on_root(lambda: (found.points, found.wanted)))
            check = comm.on_root(lambda: _compare(found, full, reference.description))
            if settings.field_error is None:
                return found, check
            error, point = comm.on_root(lambda: found.chosen.field or (math.nan, 0j))
            points = np.unique([point, check.points[np.abs(check.points).argmax()]])
            points = points[:1] if settings.range.in_time else points
            gap = reference.field_gap(points, _SOLVED_FIELD * settings.field_error)
        points = np.append(check.points, point)
        return found, replace(
            check, points=points, field=error + gap, field_target=settings.field_error
        )

    found, check = attempt(0.0)
    for repeat in range(_MOST_REPEATS):
        if reference.failure or check.meets(target):
            break
        is_static_off = not check.static <= STATIC_ERROR
        if target is None and (repeat or not is_static_off):
            break
        if target and check.allowance < _SAMPLING_MARGIN * target and check.error > target:
            break  # the stand-in is right, and the formula cannot do better
        improved = repeat == 0 and reference.improve_at(check.points)
        if not improved and repeat and not check.allowance <= (target or 0.0):
            break
        found, check = attempt(0.0 if improved else _MORE_ALLOWANCE**repeat * check.allowance)
    return found, check


def _search(
    balanced: Balanced, reference: Reference, settings: Settings, allowance: float
) -> Finding:
    judge, target = Judge(reference, settings), settings.target
    stand_in, measure, scale = judge.stand_in, judge.measure, target or _USUAL_TARGET
    noise, cleaning = stand_in.last_change, None
    if stand_in.uncleaned is not None:
        cleaning = measure.measure(stand_in.uncleaned).error
        if cleaning <= _UNSEEN_CLEANING * scale and not reference.system.cleaned_modes:
            noise, cleaning = max(noise, cleaning), None
    choice = Choice(settings, balanced, judge, reference.system.engine.monitor)
    if target is None:
        chosen = choice.by_rule()
    else:
        lacking = max(stand_in.share * target, _DISAGREEMENT_FACTOR * noise)
        room = (1 - _SAMPLING_MARGIN) * target - max(lacking, stand_in.share * target + allowance)
        chosen = choice.within(room if room > _LEAST_ROOM * target else _LEAST_ROOM * target)
    if chosen is None:
        cause = "; ".join(dict.fromkeys(choice.skipped.values()))
        raise ConvergenceError(
            f"No reduced model could be formed with --formula {settings.formula}: {cause}. "
            "Choose another formula or order."
        )
    worst = chosen.measurement.critical_points[: _CONFIRMED_POINTS if target else 1]
    points, sensitivity = np.append(worst, measure.edges), 0.0
    if stand_in.sensitivity is not None:
        grid = measure.fitting_points()
        grid = grid[:: 1 + len(grid) * stand_in.silent.size // _SENSITIVITIES]
        moves = measure.relative(grid, stand_in.sensitivity(grid))
        sensitivity = float(moves.max())
        if sensitivity > _SOLVED_SHARE * scale:
            points = np.append(points, grid[moves.argmax()])
    points = np.unique(points)
    wanted = _SOLVED_SHARE * scale * measure.tolerated(points) * np.ones(stand_in.silent.shape)
    if (gain := judge.demands.static_gain) is not None and gain.any():
        exact = _SOLVED_SHARE * STATIC_ERROR * np.maximum(np.abs(gain), np.abs(gain).max())
        points, wanted = np.append(points, 0), np.concatenate([wanted, exact[None]])
    return Finding(choice, chosen, noise, sensitivity, cleaning, points, wanted)


def _compare(found: Finding, full: FullResponse, description: str) -> Check:
    judge, chosen, settings = found.choice.judge, found.chosen, found.choice.settings
    measure, gain, static = judge.measure, judge.demands.static_gain, 0.0
    points, values, uncertainty = full.points, full.values, full.uncertainty
    if gain is not None and gain.any():
        ours = chosen.response.solved_transfer(points[-1:])[0]
        static = static_error(ours, uncertainty[-1], values[-1])
        points, values, uncertainty = points[:-1], values[:-1], uncertainty[:-1]
    expected = measure.reference.transfer(points)
    modal = judge.stand_in.modal
    if found.cleaning is not None and modal is not None and modal.modal_part is None:
        # What was cleaned in the projection alone is not in the full matrices.
        values = values + expected - modal.exact_response.transfer(points)
    gaps = measure.relative(points, np.abs(expected - values) + uncertainty)
    gap = float(np.append(gaps, found.noise).max())
    error, where = chosen.error, "the worst points and the ends of the range"
    if settings.range.in_time:
        where = "the worst points of the Laplace transform"
    else:
        error = max(
            error, float(measure.relative(points, chosen.response.transfer(points) - values).max())
        )
    method = f"Sampled and refined on {description}, then checked by {full.method} at {where}"
    return Check(points, error, gap, static, method)
