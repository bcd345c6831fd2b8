"""One model for each formula, by the size rule that was asked for, and the best among them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from sosolve.model.settings import FORMULAS, Settings
from sosolve.monitor import Monitor
from sosolve.reducers.interface import Balanced, Ladder
from sosolve.reducers.one_sided import snapshot_projection
from sosolve.selection.judge import ONE_SIDED, Candidate, Judge
from sosolve.selection.refinement import refine

_NO_MODEL = "its reduced matrices are singular at this order"
#: Up to here every order is tried. Above, the steps grow, and a success is followed downwards.
_EVERY_ORDER = 48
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

    def by_rule(self) -> Candidate | None:
        """Truncate each formula by `order` or `tol`. The most accurate stable model wins."""
        settings = self.settings
        for ladder in self._formulas:
            order = settings.order or ladder.order_for(settings.tol or 0.0)
            self._keep(ladder, [min(order, ladder.highest)])
        if self.is_free and not any(each.stable for each in self.candidates.values()):
            orders = [each.model.order for each in self.candidates.values()]
            orders = orders or [
                settings.order or each.order_for(settings.tol or 0.0) for each in self._formulas
            ]
            self._keep(self._one_sided, [min(max(orders), self._one_sided.highest)])
        chosen = self._most_accurate()
        if chosen and settings.order and chosen.model.order < settings.order:
            self.monitor.note(
                f"The order is {chosen.model.order}, not {settings.order}: the Gramians have no "
                "more directions above rounding."
            )
        return chosen

    def within(self, limit: float) -> Candidate | None:
        """The smallest stable model within `limit`; failing that, the most accurate stable one."""
        ladders = [self._one_sided, *self._formulas] if self.is_free else self._formulas
        best: Candidate | None = None
        for ladder in ladders:
            self.monitor.status(f"formula {ladder.name}")
            highest = ladder.highest
            if best is not None and self.settings.formula == "auto":
                # A formula this far behind cannot win, and is shown as it stands there.
                highest = min(highest, best.model.order + 8 + best.model.order // 4)
            if found := self._lowest_rung(ladder, highest, limit):
                self.candidates[ladder.name] = found
                best = min(best or found, found, key=lambda each: (each.model.order, each.error))
            else:
                tries = (
                    [highest] if best else np.linspace(1, highest, _FALLBACK_ORDERS).round()[::-1]
                )
                self._keep(ladder, sorted({int(order) for order in tries}))
        if best is None:
            return self._most_accurate()
        start = self.candidates.get(ONE_SIDED)
        if start is not None and start.meets(limit):
            refined = refine(start, self.judge, limit, self.monitor)
            if refined is not None and refined.model.order < best.model.order:
                best = self.candidates[refined.name] = refined
        return best

    @cached_property
    def _one_sided(self) -> Ladder:
        measure, modal = self.judge.measure, self.judge.stand_in.modal
        assert modal is not None
        points = measure.fitting_points()
        ordered = snapshot_projection(
            modal, points, measure.tolerated(points), "static" in self.settings.keep
        )
        return Ladder(ONE_SIDED, ordered.order, lambda order: ordered.restrict(slice(order)))

    def _keep(self, ladder: Ladder, orders: list[int]) -> None:
        """Record the best of a ladder's models at these orders, or why there is none."""
        found = []
        for order in orders:
            with suppress(np.linalg.LinAlgError):
                found.append(self.judge.judge(ladder.name, ladder.at(order)))
        if found:
            self.candidates[ladder.name] = min(found, key=_stable_then_accurate)
        else:
            kept = " and ".join(self.settings.keep)
            self.skipped[ladder.name] = (
                f"it does not keep {kept} at this order" if kept else _NO_MODEL
            )

    def _most_accurate(self) -> Candidate | None:
        return min(self.candidates.values(), key=_stable_then_accurate, default=None)

    def _lowest_rung(self, ladder: Ladder, highest: int, limit: float) -> Candidate | None:
        # A projection is as plausible as can be, and a formula that was named is what it is.
        must_be_plausible = self.is_free and ladder.name != ONE_SIDED

        def attempt(order: int) -> Candidate | None:
            try:
                return self.judge.accept(ladder.name, ladder.at(order), limit, must_be_plausible)
            except np.linalg.LinAlgError:
                return None

        failed = 0
        for order in _rungs(highest):
            if found := attempt(order):
                lower = filter(None, map(attempt, range(failed + 1, order)))
                return next(lower, found)
            failed = order
        return None


def _rungs(highest: int) -> Iterator[int]:
    order = 1
    while order < highest:
        yield order
        order += 1 + order // _EVERY_ORDER + order // (2 * _EVERY_ORDER) * 2
    yield highest


def _stable_then_accurate(candidate: Candidate) -> tuple[bool, float]:
    return (not candidate.stable, candidate.error)
