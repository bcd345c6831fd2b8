"""One model for each formula, by the size rule that was asked for, and the best among them."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sosolve.crew import shared_out
from sosolve.model.settings import FORMULAS, Settings
from sosolve.monitor import Monitor
from sosolve.reducers.interface import Balanced, Ladder
from sosolve.reducers.one_sided import ordered_directions, snapshot_gram, static_states
from sosolve.reducers.superelement import superelement_ladder
from sosolve.selection.judge import ONE_SIDED, Candidate, Judge
from sosolve.selection.refinement import refine
from sosolve.selection.rungs import best_of, lowest_rung, stable_then_accurate

_NO_MODEL = "its reduced matrices are singular at this order"
_TWO_SIDED = "with structural damping, only a one-sided projection is sure to dissipate"
_BEHIND = "it fell behind the chosen model; --formula all follows every formula to the end"
#: Operations for the verdict on one model from which a formula is dropped early: after so many
#: models that passed the quick test, and then failed.
_DEAR_VERDICT, _PATIENCE = 5e8, 3
_FALLBACK_ORDERS = 12  # measured in full to find the best, when no order meets the target


class Choice:
    """The search, on rank 0."""

    def __init__(
        self, settings: Settings, balanced: Balanced, judge: Judge, monitor: Monitor
    ) -> None:
        self.settings, self.judge, self.monitor = settings, judge, monitor
        self._formulas, self.skipped = balanced.ladders, dict(balanced.skipped)
        self.candidates: dict[str, Candidate] = {}
        #: Whether the formula is left to us, and there are others to choose from.
        self.is_free = settings.formula not in FORMULAS and not balanced.first_order
        modal = judge.stand_in.modal
        if settings.interface:
            self._formulas, self.skipped = [], {}
        elif (
            settings.formula == "auto" and modal and modal.dissipative and modal.model.F is not None
        ):
            others = [each.name for each in self._formulas if each.name != "fv"]
            self._formulas = [each for each in self._formulas if each.name == "fv"]
            self.skipped |= dict.fromkeys(others, _TWO_SIDED)

    def by_rule(self) -> Candidate | None:
        """Truncate each formula by `order` or `tol`. The most accurate stable model wins."""
        settings = self.settings
        orders = [settings.order or each.order_for(settings.tol or 0.0) for each in self._formulas]
        self._keep_each(self._formulas, [[order] for order in orders])
        if self.is_free and not any(each.meets(math.inf) for each in self.candidates.values()):
            orders = [each.model.order for each in self.candidates.values()] or orders
            self._keep_each([self._one_sided], [[max(orders, default=settings.order or 0)]])
        chosen = self._most_accurate()
        if chosen and settings.order and chosen.model.order < settings.order:
            self.monitor.note(
                f"The order is {chosen.model.order}, not {settings.order}: the Gramians have no "
                "more directions above rounding."
            )
        return chosen

    def within(self, limit: float) -> Candidate | None:
        """The smallest stable model within `limit`; failing that, the most accurate stable one."""
        leaders = self._leaders()
        for leader in leaders:
            ladder = self._paced(leader) if self._is_pace_dear else leader
            if found := lowest_rung(self.judge, limit, ladder.name != ONE_SIDED, ladder):
                self.candidates[found.name] = found
        start = self.candidates.get(ONE_SIDED) or self.candidates.get("fv")
        is_dear, led = self._is_pace_dear, {each.name for each in leaders}
        followers = [self._paced(each) for each in self._formulas if each.name not in led]
        ladders = [*map(self._paced, leaders), *followers]
        patience = _PATIENCE if is_dear else math.inf
        climb = partial(lowest_rung, self.judge, limit, self.is_free, patience=patience)
        climbed = shared_out(climb, followers, self._cost(followers))
        self.candidates |= {each.name: each for each in climbed if each is not None}
        best = min(self.candidates.values(), key=_small_then_accurate, default=None)
        missed = [each for each in ladders if each.name not in self.candidates]
        if best is None:
            spread = [np.linspace(1, each.highest, _FALLBACK_ORDERS).round() for each in missed]
            self._keep_each(missed, [sorted(set(map(int, orders))) for orders in spread])
            return self._most_accurate()
        if is_dear:
            self.skipped |= dict.fromkeys((each.name for each in missed), _BEHIND)
        else:
            self._keep_each(missed, [[each.highest] for each in missed])
        # A fit is no projection, and so has no map to the field.
        if start is not None and start.meets(limit) and self.settings.field_error is None:
            refined = refine(start, self.judge, limit)
            if refined is not None and refined.model.order < best.model.order:
                best = self.candidates[refined.name] = refined
        return best

    def _leaders(self) -> list[Ladder]:
        """The ladders that go first: one-sided projections, which are quick to judge.

        Where one pair's first instants count, fv can need under half the other's order.
        """
        if not self.is_free:
            return []
        settings, modal = self.settings, self.judge.stand_in.modal
        is_first = settings.formula == "auto" and settings.range.in_time
        is_first = is_first and modal is not None and modal.dissipative
        return [*(f for f in self._formulas if is_first and f.name == "fv"), self._one_sided]

    @property
    def _pace(self) -> int | None:
        """The order to beat, unless every formula is to be followed to its end."""
        orders = [each.model.order for each in self.candidates.values()]
        return min(orders) if orders and self.settings.formula == "auto" else None

    @property
    def _is_pace_dear(self) -> bool:
        return self._pace is not None and self.judge.cost(self._pace) > _DEAR_VERDICT

    def _paced(self, ladder: Ladder) -> Ladder:
        """Cut off where it cannot win. If verdicts are cheap it goes a little on, to be shown."""
        if (pace := self._pace) is None:
            return ladder
        highest = max(pace - 1, 1) if self._is_pace_dear else pace + 8 + pace // 4
        return replace(ladder, highest=min(ladder.highest, highest))

    @cached_property
    def _one_sided(self) -> Ladder:
        measure, modal = self.judge.measure, self.judge.stand_in.modal
        assert modal is not None
        settings, points, field = self.settings, measure.fitting_points(), self.settings.field_error
        weight = (settings.target or field) / field**2 if field else 0.0
        gram = snapshot_gram(modal, points, measure.tolerated(points), weight)
        if field:
            modal = replace(modal, model=replace(modal.model, T=modal.transform))
        if settings.interface:
            return superelement_ladder(modal, gram, settings)
        first = static_states(modal.model) if "static" in settings.keep else gram[:, :0]
        directions = ordered_directions(gram, first)
        return Ladder(ONE_SIDED, len(gram), modal.model.project(directions, directions).leading)

    def _keep_each(self, ladders: list[Ladder], orders: list[list[int]]) -> None:
        """Record the best of each ladder's models at its orders, or why there is none."""
        pieces, kept = list(zip(ladders, orders, strict=True)), " and ".join(self.settings.keep)
        found = shared_out(partial(best_of, self.judge), pieces, self._cost(ladders))
        for ladder, best in zip(ladders, found, strict=True):
            if best is not None:
                self.candidates[ladder.name] = best
            else:
                why = f"it does not keep {kept} at this order" if kept else _NO_MODEL
                self.skipped[ladder.name] = why

    def _cost(self, ladders: list[Ladder]) -> float:
        return sum(self.judge.cost(each.highest) for each in ladders)

    def _most_accurate(self) -> Candidate | None:
        return min(self.candidates.values(), key=stable_then_accurate, default=None)


def _small_then_accurate(candidate: Candidate) -> tuple[int, float]:
    return candidate.model.order, candidate.error
