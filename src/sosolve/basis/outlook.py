"""Telling early that a window's error target is out of reach. It lives on rank 0."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from sosolve.basis.stopping import StoppingRule
from sosolve.errors import raise_target
from sosolve.projection.projected import Projection

_FIRST_SIZE = 48  # a smaller basis shows no rate of convergence
#: The change is expected to fall with this multiple of the power of the size that it has shown,
#: and with the first power at least: convergence often quickens.
_OPTIMISM = 1.3
_WITHIN_REACH = 4  # the target that is advised needs a basis about so many times as large


class Outlook:
    """It gives up if two estimates agree, either of which alone can mislead.

    The modes that show in the response must outnumber the largest basis, and the change between
    steps must fall too slowly to settle by then.
    """

    def __init__(self, max_basis: int, names: Mapping[str, Any]) -> None:
        self._max_basis, self._names = max_basis, names
        self._changes: dict[int, float] = {}

    def why_hopeless(self, rule: StoppingRule, projection: Projection) -> tuple[str, float]:
        """A message or nothing, and the change of the response."""
        size, measure, earlier = projection.size, rule.measures[0], rule.earlier_size(projection)
        if rule.for_gramians or size < _FIRST_SIZE or not earlier:
            return "", 0.0
        modes = min(measure.modes_that_show(projection), projection.full_size)
        if modes <= self._max_basis:
            return "", 0.0
        alpha = rule.shift(projection)
        change = self._changes[size] = measure.change(projection, earlier, alpha)
        then = max((each for each in self._changes if 2 * each <= size), default=0)
        if not (then and 0 < min(change, self._changes[then]) < math.inf):
            return "", change
        power = math.log(self._changes[then] / change) / math.log(size / then)
        expected = change * (size / self._max_basis) ** max(1.0, _OPTIMISM * power)
        if expected <= rule.allowed_change(self._max_basis):
            return "", change
        row, column = measure.least_settled_pair(projection, earlier, alpha)
        cures = ["Give a smoother signal", "leave that output out", "raise --max-basis"]
        larger = min(_WITHIN_REACH * size, self._max_basis)
        later = change * (size / larger) ** float(np.clip(power, 0, 1))
        if reachable := rule.target_for(later, larger):
            cures[0] = f"{raise_target(measure.option, reachable)}, {cures[0].lower()}"
        return (
            f"The error target {measure.target:g} is out of reach: the response of "
            f"{self._names['output_names'][row]} to {self._names['input_names'][column]} depends "
            f"on more modes than --max-basis {self._max_basis} holds. After {size} vectors it "
            f"still changes by {change:.0e}. {cures[0]}, {cures[1]}, or {cures[2]}."
        ), change
