"""One model for each formula, by the size rule that was asked for, and the best among them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from sosolve.errors import InputError
from sosolve.monitor import Monitor
from sosolve.reducers.interface import ModelFamily, Reducer, Sources
from sosolve.selection.judge import Candidate, Judge
from sosolve.selection.orders import best_of, lowest_order, stable_then_accurate
from sosolve.selection.refinement import refine
from sosolve.workers import parallel_map

_NO_MODEL = "its reduced matrices are singular at this order"
_TWO_SIDED = "with structural damping, only a one-sided projection is sure to dissipate"
_BEHIND = "it fell behind the chosen model; --formula all follows every formula to the end"
#: Operations for judging one model from which a formula is dropped early: after so many
#: models that passed the quick test, and then failed.
_EXPENSIVE, _PATIENCE = 5e8, 3
_FALLBACK_ORDERS = 12  # measured in full to find the best, when no order meets the target


class Choice:
    """The search, on rank 0. The `formulas` are the families of the reducers that use Gramians."""

    def __init__(
        self, reducers: Sequence[Reducer], sources: Sources, judge: Judge, monitor: Monitor
    ) -> None:
        self.settings, self.sources, self.judge, self.monitor = (
            sources.settings,
            sources,
            judge,
            monitor,
        )
        #: Reducers that gave no model, each with the reason.
        self.skipped = {each.name: why for each in reducers if (why := self._objection(each))}
        if why := self.skipped.get(self.settings.formula, ""):
            raise InputError(
                f"The formula {self.settings.formula} cannot be used: {why}. Choose another, or "
                "--formula auto."
            )
        usable = [each for each in reducers if each.name not in self.skipped]
        self._formulas = [
            f for each in usable if each.uses_gramians for f in each.families(sources)
        ]
        self._others = [each for each in usable if not each.uses_gramians]
        self.candidates: dict[str, Candidate] = {}

    @property
    def is_free(self) -> bool:
        """Whether the choice is left to us, with a one-sided projection to fall back on."""
        return bool(self._others)

    @property
    def families(self) -> list[ModelFamily]:
        """Those that were formed."""
        return [*self._formulas, *vars(self).get("_projections", ())]

    def by_rule(self) -> Candidate | None:
        """Truncate each formula by `order` or `tol`. The most accurate stable model wins."""
        settings = self.settings
        orders = [settings.order or each.order_for(settings.tol or 0.0) for each in self._formulas]
        self._keep_each(self._formulas, [[order] for order in orders])
        if self.is_free and not any(each.meets(math.inf) for each in self.candidates.values()):
            orders = [each.model.order for each in self.candidates.values()] or orders
            order = max(orders, default=settings.order or 0)
            self._keep_each(self._projections, [[order]] * len(self._projections))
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
            family = self._cut_off(leader) if self._is_expensive else leader
            if rival := self.candidates.get(leader.name):
                family = _below(family, rival.model.order)
            if found := lowest_order(self.judge, limit, leader in self._formulas, family):
                self.candidates[found.name] = found
        starts = [each for each in self.candidates.values() if each.kind.can_be_refined]
        is_expensive = self._is_expensive
        followers = [self._cut_off(each) for each in self._formulas if each not in leaders]
        families = [*map(self._cut_off, leaders), *followers]
        patience = _PATIENCE if is_expensive else math.inf
        lowest = partial(lowest_order, self.judge, limit, self.is_free, patience=patience)
        searched = parallel_map(lowest, followers, self._cost(followers))
        self.candidates |= {each.name: each for each in searched if each is not None}
        best = min(self.candidates.values(), key=_small_then_accurate, default=None)
        missed = [each for each in families if each.name not in self.candidates]
        if best is None:
            spread = [np.linspace(1, each.highest, _FALLBACK_ORDERS).round() for each in missed]
            self._keep_each(missed, [sorted(set(map(int, orders))) for orders in spread])
            return self._most_accurate()
        if is_expensive:
            self.skipped |= dict.fromkeys((each.name for each in missed), _BEHIND)
        else:
            self._keep_each(missed, [[each.highest] for each in missed])
        # A fit is no projection, and so has no map to the field.
        if starts and best.field is None:
            refined = refine(starts[-1], self.judge, self.settings.range.angular, limit)
            if refined is not None and refined.model.order < best.model.order:
                best = self.candidates[refined.name] = refined
        return best

    def _objection(self, reducer: Reducer) -> str:
        modal = self.sources.modal
        is_lossy = modal.dissipative and modal.model.F is not None
        if self.settings.formula == "auto" and is_lossy and not reducer.is_one_sided:
            return _TWO_SIDED
        return self.sources.gramians.no_inverse_mass if reducer.needs_inverse_mass else ""

    def _leaders(self) -> list[ModelFamily]:
        """The families that go first, and set the order to beat: they are quick to judge."""
        is_first = self.is_free and self.settings.formula == "auto"
        is_first = (
            is_first and self.sources.measure.favours_balancing and self.sources.modal.dissipative
        )
        return [
            *(f for f in self._formulas if is_first and f.kind.is_one_sided),
            *self._projections,
        ]

    @cached_property
    def _projections(self) -> list[ModelFamily]:
        return [family for each in self._others for family in each.families(self.sources)]

    @property
    def _order_to_beat(self) -> int | None:
        """None if every formula is to be followed to its end."""
        orders = [each.model.order for each in self.candidates.values()]
        return min(orders) if orders and self.settings.formula == "auto" else None

    @property
    def _is_expensive(self) -> bool:
        order = self._order_to_beat
        return order is not None and self.judge.cost(order) > _EXPENSIVE

    def _cut_off(self, family: ModelFamily) -> ModelFamily:
        """Cut off where it cannot win. If judging is cheap it goes a little on, to be shown."""
        if (order := self._order_to_beat) is None:
            return family
        return _below(family, order if self._is_expensive else order + 9 + order // 4)

    def _keep_each(self, families: list[ModelFamily], orders: list[list[int]]) -> None:
        """Record the best of each family's models at its orders, or why there is none."""
        pieces, kept = list(zip(families, orders, strict=True)), " and ".join(self.settings.keep)
        found = parallel_map(partial(best_of, self.judge), pieces, self._cost(families))
        for family, best in zip(families, found, strict=True):
            rival = self.candidates.get(family.name)
            if known := [each for each in (rival, best) if each is not None]:
                self.candidates[family.name] = min(known, key=stable_then_accurate)
                self.skipped.pop(family.name, None)
            else:
                why = f"it does not keep {kept} at this order" if kept else _NO_MODEL
                self.skipped[family.name] = why

    def _cost(self, families: list[ModelFamily]) -> float:
        return sum(self.judge.cost(each.highest) for each in families)

    def _most_accurate(self) -> Candidate | None:
        return min(self.candidates.values(), key=stable_then_accurate, default=None)


def _below(family: ModelFamily, order: int) -> ModelFamily:
    return replace(family, highest=min(family.highest, max(order - 1, 1)))


def _small_then_accurate(candidate: Candidate) -> tuple[int, float]:
    return candidate.model.order, candidate.error
