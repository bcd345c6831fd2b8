"""The one loop that searches for a model and confirms its error against the full matrices."""

from dataclasses import dataclass

import numpy as np

from sosolve.accuracy.confirmation import FullResponse
from sosolve.accuracy.norms import distances, matrix_norms
from sosolve.accuracy.reference import Reference
from sosolve.arrays import Array
from sosolve.errors import ConvergenceError, InputError
from sosolve.model.settings import Settings
from sosolve.reducers.interface import Balanced
from sosolve.selection.choice import Choice
from sosolve.selection.judge import Candidate, Judge

#: The share of an error target that is kept back for what lies between the samples.
_SAMPLING_MARGIN = 0.02
#: How often a disagreement with the full model is taken to be exceeded somewhere else.
_DISAGREEMENT_FACTOR = 3.0
#: Searches after the first, each of which allows half as much again for the disagreement.
_MOST_REPEATS, _MORE_ALLOWANCE = 3, 1.5
_LEAST_ROOM = 0.1  # of the target: a search for less would only return a huge model
_CONFIRMED_POINTS = 3  # the worst ones, for an error target; one serves without
_UNCONNECTED = 100  # a response within this many roundings of zero is none


@dataclass(frozen=True, eq=False)
class Finding:
    """Rank 0's state after one search."""

    choice: Choice
    chosen: Candidate
    #: How far rounding, or the basis's last step, moves the response, in the error measure.
    noise: float


@dataclass(frozen=True, eq=False)
class Check:
    """What the full matrices say about the chosen model's worst points."""

    points: Array
    error: float
    #: How far the stand-in may be from the full model there, in the error measure.
    gap: float
    method: str

    @property
    def allowance(self) -> float:
        """What is kept back from an error target for that gap."""
        return _DISAGREEMENT_FACTOR * self.gap


def search_and_confirm(
    balanced: Balanced, reference: Reference, settings: Settings
) -> tuple[Finding, Check]:
    """Collective. `balanced` and the finding are rank 0's.

    The search runs on the reference's stand-in. If the full model disagrees with that at the
    chosen model's worst points, the stand-in is improved there and the search is repeated. What
    disagreement remains is rounding in the model itself, and is taken out of the error target.
    """
    comm, monitor = reference.system.comm, reference.system.engine.monitor
    target = settings.max_error

    def attempt(allowance: float) -> tuple[Finding, Check]:
        with monitor.phase("balancing"):
            found = comm.only_on_root(lambda: _search(balanced, reference, settings, allowance))
        with monitor.phase("confirming"):
            points = comm.on_root(lambda: found.chosen.measurement.critical_points)
            points = points[: 1 if target is None else _CONFIRMED_POINTS]
            responses, how = reference.full_responses(points)
            worst = "the worst point" if len(points) == 1 else f"the {len(points)} worst points"
            worst += " of the Laplace transform" * settings.range.in_time
            method = f"Sampled and refined on {reference.description}, then checked by {how} at "
            return found, comm.on_root(lambda: _compare(found, responses, method + worst))

    found, check = attempt(0.0)
    for repeat in range(_MOST_REPEATS):
        if target is None or reference.failure or check.error + check.allowance <= target:
            break
        if check.allowance < _SAMPLING_MARGIN * target and check.error > target:
            break  # the stand-in is right, and the formula cannot do better
        improved = repeat == 0 and reference.improve_at(check.points)
        if not improved and repeat and check.allowance > target:
            break
        found, check = attempt(0.0 if improved else _MORE_ALLOWANCE**repeat * check.allowance)
    return found, check


def _search(
    balanced: Balanced, reference: Reference, settings: Settings, allowance: float
) -> Finding:
    stand_in = reference.stand_in()
    judge = Judge(stand_in, settings.range, reference.alpha)
    points = judge.measure.fitting_points()
    rounding, sizes = stand_in.rounding(points), matrix_norms(stand_in.response.transfer(points))
    if not reference.failure and (sizes <= _UNCONNECTED * rounding).all():
        raise InputError(
            "The outputs do not depend on the inputs in this range: the response is zero up to "
            "rounding. Check that forces and outputs are on one structure, and their directions."
        )
    noise = max(float(np.max(rounding / judge.measure.tolerated(points))), stand_in.last_change)
    choice = Choice(settings, balanced, judge, reference.system.engine.monitor)
    if (target := settings.max_error) is None:
        chosen = choice.by_rule()
    else:
        room = (1 - _SAMPLING_MARGIN - stand_in.share) * target
        room -= max(allowance, _DISAGREEMENT_FACTOR * noise)
        chosen = choice.within(max(room, _LEAST_ROOM * target))
    if chosen is None:
        raise ConvergenceError(
            f"No reduced model could be formed with --formula {settings.formula}: its matrices "
            "are singular. Choose another formula or order."
        )
    return Finding(choice, chosen, noise)


def _compare(found: Finding, responses: list[FullResponse], method: str) -> Check:
    measure, chosen = found.choice.judge.measure, found.chosen
    gap, error = found.noise, chosen.error
    for full in (each for each in responses if len(each.points)):
        tolerated = measure.tolerated(full.points)
        off = distances(measure.reference.transfer(full.points), full.values) + full.uncertainty
        gap = max(gap, float((off / tolerated).max()))
        if not found.choice.settings.range.in_time:
            own = distances(chosen.response.transfer(full.points), full.values)
            error = max(error, float((own / tolerated).max()))
    return Check(responses[0].points, error, gap, method)
