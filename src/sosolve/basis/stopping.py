"""The stopping rule: when a projection can stand in for the full model.

That is when the residuals at all targets are within their tolerances, and the latest step changed
the response by next to nothing. A rule holds no state, and judges rank 0's projection.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import NamedTuple

import numpy as np

from sosolve.accuracy.measures import ErrorMeasure, measure_for
from sosolve.accuracy.stand_in import LACKING
from sosolve.accuracy.targets import Targets, real_targets, static_target
from sosolve.arrays import Array
from sosolve.basis.residuals import Assessment, assess
from sosolve.distributed.system import DistributedSystem
from sosolve.model.ranges import Unlimited
from sosolve.model.settings import Settings
from sosolve.projection import diagnosis
from sosolve.projection.projected import BOTH, Projection, Sides

#: The residuals must bound the projection's error in the range by this, and by a share of the
#: user's target. The bound is pessimistic: the change between steps tells the true size.
BOUNDED_ERROR, BOUNDED_SHARE = 1e-4, 0.1
#: Every step adds at least this share to the basis, so that a change between steps means something
#: and the dense work on rank 0 stays a small multiple of its last step.
LEAST_GROWTH = 1 / 8
#: The change in a step that ends growth, over the accuracy that is wanted. Gramians ask for its
#: square where convergence is so fast that this costs one step.
_SETTLED = 1e-2
#: Where the error falls like a power of the size, the change is taken since this share of the size.
_LONG_AGO = 0.72
#: Halving such an error doubles the basis. Beyond this size, the share of the target that the
#: projection may lack grows with it, up to the second number.
_CHEAP_BASIS, _LARGEST_SHARE = 25, 0.7
_ROUGHEST_TARGET = 1e-2  # a larger one gets no rougher basis: its checks would mean little
_ROUGHEST_CHANGE = 0.1  # the same for the change alone, where every digit of it is expensive
_FEWEST_DIRECTIONS = 12  # a solve with this many costs little more than with one


class Judgement(NamedTuple):
    is_done: bool
    assessment: Assessment
    #: An entry of `Convergence.history`.
    record: dict[str, float]
    #: Whether all that is left lies far above the range, where only a shift of its own gets far.
    is_slow: bool = False


@dataclass(frozen=True, eq=False)
class StoppingRule:
    settings: Settings
    #: That of the range, and of all frequencies too if a Gramian reaches there.
    measures: tuple[ErrorMeasure, ...]
    #: Whether the basis is to serve exact Gramians, and not only the error target.
    for_gramians: bool
    #: What the residuals must bound the projection's error by.
    bound: float
    #: The change of the response that ends growth, and since what share of the present size.
    settled_change: float
    since: float
    further_targets: Targets
    #: Where residuals give directions but no bound, so that only the change tells their weight.
    tail: Targets
    #: The shift of the Gramians. If None, it follows the rigid-body modes that turn up.
    alpha: float | None = None
    #: The share of an error target that the projection may lack at high frequencies.
    lacking_share: float = 0.0
    #: How many times the settled change a large basis may leave, at the price of a higher order.
    most_allowance: float = 1.0
    #: Whether to refuse a model that turns out to be unstable.
    refuses: bool = True
    #: A last condition, which is told the projection, an earlier size and α.
    also_settled: Callable[[Projection, int, float], bool] | None = None

    @property
    def prefers_real_shifts(self) -> bool:
        return not self.for_gramians and all(each.prefers_real_shifts for each in self.measures)

    @property
    def takes_long_steps(self) -> bool:
        """Whether the change is taken over so many solves that few of them are worth judging.

        They are plain Krylov steps, which no residual corrects, so their solves must be exact.
        """
        return self.since < 1 - LEAST_GROWTH

    @property
    def words(self) -> str:
        """What a basis converges for. Checkpoints store this, so additions go last."""
        settings, ranges = self.settings, tuple(each.limits for each in self.measures)
        words = [repr((ranges, settings.alpha))]
        words += [each.label for each in settings.signal if each.label != "step"]
        words += [*settings.keep, *["pairs"] * settings.by_pairs]
        words += [f"field {field.target}" for field in [self.measures[0].field] if field]
        return " ".join([*words, *[f"target {settings.target}"] * (not self.for_gramians)])

    def with_targets(self, targets: Targets) -> StoppingRule:
        return replace(self, further_targets=self.further_targets + targets)

    def sides(self, projection: Projection) -> Sides:
        """Those whose states the basis has to hold."""
        return BOTH if self.for_gramians else self.measures[0].sides(projection)

    def shift(self, projection: Projection) -> float:
        """α."""
        if self.alpha is not None:
            return self.alpha
        return diagnosis.choose_alpha(projection.modal(), self.settings)

    def earlier_size(self, projection: Projection) -> int:
        """That since which the change is taken, or 0."""
        longest = self.since * projection.size
        return max((mark for mark in projection.marks if mark <= longest), default=0)

    def allowed_change(self, size: int) -> float:
        """Of the response, for a basis of this size."""
        return self.settled_change * float(np.clip(size / _CHEAP_BASIS, 1, self.most_allowance))

    def target_for(self, change: float, size: int) -> float | None:
        """The least error target that allows such a change, if there is any."""
        target = min(self.settings.target or 0.0, _ROUGHEST_CHANGE)
        target *= change / self.allowed_change(size)
        return target if target < _ROUGHEST_CHANGE else None

    def judge(self, projection: Projection, has_passed: bool = False) -> Judgement:
        """Raises InputError for a model that the projection proves unstable, or free at 0 Hz.

        A basis that `has_passed` was restored, which rounds anew. That must not undo a test that
        it passed at the level of rounding, so only its residuals are checked.
        """
        alpha, size = self.shift(projection), projection.size
        if self.refuses:
            diagnosis.refuse_without_gramians(projection, self.settings, converged=False)
        targets = [
            m.targets(projection, alpha, self.bound, self.for_gramians) for m in self.measures
        ]
        assessment = self._assess(projection, alpha, targets)
        record = {"basis_size": float(size), "residual": assessment.residual}
        earlier = self.earlier_size(projection)
        is_done, is_slow = projection.is_complete or assessment.excess == 0, False
        if not is_done and earlier and assessment.excess <= (2 if has_passed else 1):
            changes = self._changes(projection, earlier, alpha)
            record |= {name: change for name, (change, _) in changes.items()}
            is_done = has_passed or all(change <= limit for change, limit in changes.values())
            if is_slow := not is_done and bool(self._in_tail(assessment).any()):
                assessment = self._for_tail(projection, alpha, targets, assessment)
            if is_done and self.also_settled and not self.also_settled(projection, earlier, alpha):
                targets = [m.velocity_targets(projection, alpha, self.bound) for m in self.measures]
                is_done = False
                assessment = replace(self._assess(projection, alpha, targets), excess=1.0)
        is_exhausted = not assessment.directions and assessment.excess < np.inf
        return Judgement(is_done or is_exhausted, assessment, record, is_slow)

    def centres(self, assessment: Assessment, count: int) -> Array:
        """Where so many shifts are wanted. Of several, the tail gets one before it is due."""
        tail = self._in_tail(assessment)
        if count == 1 or not tail.any():
            return assessment.centres(count)
        worst = assessment.points[tail][assessment.excesses[tail].argmax()]
        return np.append(assessment.centres(count - 1), worst)

    def _in_tail(self, assessment: Assessment) -> Array:
        return np.isin(assessment.points, self.tail.points) & (assessment.excesses > 0)

    def _for_tail(
        self, projection: Projection, alpha: float, targets: list[Targets], passed: Assessment
    ) -> Assessment:
        """With the tail's largest residual at its tolerance, since the response still changes."""
        largest = passed.excesses[self._in_tail(passed)].max()
        tail = Targets(self.tail.points, largest * self.tail.tolerances)
        return replace(replace(self, tail=tail)._assess(projection, alpha, targets), excess=1.0)

    def _changes(
        self, projection: Projection, earlier: int, alpha: float
    ) -> dict[str, tuple[float, float]]:
        """Each change since an `earlier` size, and its limit."""
        change = np.max([each.change(projection, earlier, alpha) for each in self.measures])
        changes = {"response_change": (float(change), self.allowed_change(projection.size))}
        if field := self.measures[0].field:
            limit = BOUNDED_SHARE / LACKING * field.target
            changes["field_change"] = field.change(projection, earlier, alpha), limit
        return changes

    def _assess(self, projection: Projection, alpha: float, targets: list[Targets]) -> Assessment:
        suspects, near = diagnosis.suspected_poles(projection, alpha), diagnosis.SUSPECT
        targets = [*targets, Targets.at(suspects + near * np.abs(suspects), near / 10)]
        sides, least = self.sides(projection), int(LEAST_GROWTH * projection.size)
        most = max(_FEWEST_DIRECTIONS, projection.port_count(sides), least)
        everywhere = reduce(add, targets, self.further_targets + self.tail)
        return assess(projection, everywhere, most, sides)


def tight_rule(system: DistributedSystem, settings: Settings, alpha: float | None) -> StoppingRule:
    """For a projection whose Gramians are those of the full model."""
    measures, targets = [measure_for(settings)], Targets.at(np.empty(0), 0.0)
    if settings.solver == "krylov" and settings.gramians != "limited" and settings.range.is_limited:
        measures.append(measure_for(settings, Unlimited()))
    if "static" in settings.keep:
        targets += static_target(system.frequency)
    tail = real_targets(system.frequency) if system.modal_damping else Targets.at(np.empty(0), 0.0)
    bound = min(BOUNDED_ERROR, BOUNDED_SHARE * (settings.target or 1.0))
    is_fast = all(each.converges_fast for each in measures) and system.modal_damping is None
    change = bound * _SETTLED ** (2 if is_fast else 1)
    recent = 1 - LEAST_GROWTH / 2
    # Resonances above the basis ring on. Without mass, what lies there has died away at once.
    share = BOUNDED_SHARE if system.has_mass and not measures[0].converges_fast else 0.0
    return StoppingRule(
        settings, tuple(measures), True, bound, change, recent, targets, tail, alpha, share
    )


def target_rule(tight: StoppingRule) -> StoppingRule:
    """For a projection on which errors near the target can be measured. Without one, as tight."""
    if tight.settings.target is None:
        return tight
    target = min(tight.settings.target, _ROUGHEST_TARGET)
    # The search takes LACKING times the last change out of the target.
    change = BOUNDED_SHARE / LACKING * target
    if all(each.converges_fast for each in tight.measures):
        change = change if len(tight.tail.points) else _SETTLED * target
        return replace(tight, for_gramians=False, settled_change=change)
    change *= min(tight.settings.target, _ROUGHEST_CHANGE) / target
    slow = replace(tight, since=_LONG_AGO, most_allowance=_LARGEST_SHARE / BOUNDED_SHARE)
    if all(each.prefers_real_shifts for each in tight.measures):
        slow = replace(slow, tail=Targets.at(np.empty(0), 0.0))  # those shifts serve the tail too
    return replace(slow, for_gramians=False, bound=target, settled_change=change)
