"""Waiting for the characteristic values of Gramians that reach to infinite frequency."""

from functools import cache

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.characteristic import KINDS, RECIPES, decompose, kinds_used_by
from sosolve.gramians.equations import equations_of, projected_factors
from sosolve.model.ranges import Unlimited
from sosolve.projection.growth import Growth

#: The change of the characteristic values between two steps, relative to the largest.
_SETTLED = 1e-6
#: The size of the basis from which each further look at them takes many seconds.
_PATIENCE = 800


class Settling:
    """Tells a `Growth` whether the values have settled. Rank 0 only.

    In a band, small residuals bound the error of the factors directly, and this is not needed.
    Only a formula that the user named is waited for without limit: the velocity-position values
    of a lightly damped model depend on its whole spectrum.
    """

    def __init__(self, growth: Growth, skipped: dict[str, str]) -> None:
        self._growth = growth
        settings = growth.settings
        self._ranges = settings.gramian_ranges
        if settings.gramians == "modified":
            self._ranges = (Unlimited(), Unlimited())
        named = settings.formula in RECIPES and settings.formula not in skipped
        self._required = kinds_used_by(settings.formula) if named and not settings.target else set()
        self._patience: int | None = None
        self._values = cache(self._characteristic_values)
        self.changes = dict.fromkeys(KINDS, 0.0)

    def __call__(self, size: int, earlier: int) -> bool:
        if all(limits.angular for limits in self._ranges):
            return True
        if self._patience is None:
            settings = self._growth.settings
            wanted = _PATIENCE if settings.formula == "all" else 2 * size + 60
            # A basis that was good at first sight comes from a finished run.
            is_new = self._growth.history and not self._growth.is_finished_run
            self._patience = min(wanted, _PATIENCE, settings.max_basis) if is_new else 0
        old, new = self._values(earlier), self._values(size)
        for kind in KINDS:
            length = max(len(old[kind]), len(new[kind]))
            before, after = (np.pad(v[kind], (0, length - len(v[kind]))) for v in (old, new))
            self.changes[kind] = float(np.abs(after - before).max() / (after[0] or 1.0))
        watched = KINDS if size < self._patience else self._required
        return all(self.changes[kind] <= _SETTLED for kind in watched)

    def unsettled_formulas(self) -> list[str]:
        moving = {kind for kind, change in self.changes.items() if change > 10 * _SETTLED}
        return [name for name in self._growth.settings.formulas if kinds_used_by(name) & moving]

    def _characteristic_values(self, size: int) -> dict[str, Array]:
        projection, alpha = self._growth.subspace.projection, self._growth.current_alpha()
        model, factors = projected_factors(equations_of(projection, alpha, self._ranges, size))
        return {kind: decompose(model.M, factors, kind).values for kind in KINDS}
