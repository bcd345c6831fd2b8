"""What the error measures for bands, windows and unlimited ranges have in common."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sosolve.accuracy.norms import matrix_norms
from sosolve.arrays import Array
from sosolve.dense.spectral import Response
from sosolve.model.result import Curves

FITTING_POINTS = 700  # several for each resonance of a model that is small enough to fit
#: From a peak and its two neighbours to seven points, of which four are new.
_ZOOM = np.array([[3, 2, 1, 0, 0, 0, 0], [0, 1, 2, 3, 2, 1, 0], [0, 0, 0, 0, 1, 2, 3]]) / 3
_NEW = [1, 2, 4, 5]
_FLAT = 3e-3  # a peak this little above both neighbours has been found
CURVE_ENTRIES = 400_000  # keeps a result's curves at a few megabytes


@dataclass(frozen=True, eq=False)
class Measurement:
    error: float
    absolute_error: float
    #: In Hz, or in seconds for a window.
    worst_at: float
    #: The points s at which a check against the full model says most, worst first.
    critical_points: Array
    #: The output and the input with that error, in a measure by pairs.
    pair: tuple[int, int] = (0, 0)
    #: In that measure, the largest sampled error of each pair, shaped (outputs, inputs).
    by_pair: Array | None = None


class ErrorMeasure(ABC):
    """The distance of small models from a reference, which is sampled once. Not collective."""

    description: str
    reference: Response
    #: For a measure by pairs, which of them count, shaped (outputs, inputs). Otherwise None.
    heard: Array | None
    #: The points s at the ends of the range.
    edges: Array
    #: Floating-point operations spent on models so far, roughly, for callers that keep a budget.
    work: float = 0.0

    @abstractmethod
    def measure(self, model: Response) -> Measurement:
        """The largest error in the range, with every local maximum that could be it refined."""

    @abstractmethod
    def exceeds(self, model: Response, limit: float) -> bool:
        """A quick test that is true only if the error is above `limit`."""

    @abstractmethod
    def cost(self, order: int) -> float:
        """The operations that `measure` takes for a model of this order, roughly."""

    def forked(self) -> Self:
        """A copy that remembers hard points for itself."""
        return copy.copy(self)

    @abstractmethod
    def tolerated(self, points: Array) -> Array:
        """The size of a change of H(s) at these points that amounts to an error of one.

        The shape is (points, outputs, inputs) in a measure by pairs, and else (points, 1, 1).
        """

    def relative(self, points: Array, changes: Array) -> Array:
        """What changes of H(s) at these points amount to."""
        return self._combined(changes, self.tolerated(points))

    def _combined(self, changes: Array, scales: Array) -> Array:
        """A NaN is an infinite error."""
        if self.heard is None:
            errors = matrix_norms(changes) / scales[:, 0, 0]
        else:
            errors = (np.abs(changes) / scales).max(axis=(1, 2))
        return np.where(np.isnan(errors), np.inf, errors)

    @abstractmethod
    def fitting_points(self) -> Array:
        """A few hundred points s at which a good fit of H(s) makes the error small."""

    def samples(self) -> Array:
        """Points s that resolve every resonance in the range, by rising frequency."""
        return self.fitting_points()

    @abstractmethod
    def curves(self, model: Response) -> Curves:
        """Both responses in and around the range."""


def local_maxima(values: Array, share: float, most: int) -> Array:
    """Indices of the highest local maxima that reach `share` of the largest, highest first."""
    padded = np.concatenate([[-np.inf], values, [-np.inf]])
    peaks = np.flatnonzero(
        (values > padded[:-2]) & (values >= padded[2:]) & (values >= share * values.max())
    )
    return peaks[np.argsort(-values[peaks])[:most]] if len(peaks) else np.array([values.argmax()])


def tightened(bounds: Array, exact: Callable[[Array], Array], share: float) -> Array:
    """Upper bounds, replaced by `exact` values at all indices that may reach `share` of the top."""
    values, waiting, top, count = bounds.copy(), np.argsort(-bounds), 0.0, 8
    while len(waiting := waiting[bounds[waiting] > share * top]):
        now, waiting = waiting[:count], waiting[count:]
        values[now] = exact(now)
        top, count = max(top, values[now].max()), 8 * count
    return values


def climb(
    function: Callable[[Array], Array], grid: Array, peaks: Array, rounds: int
) -> tuple[Array, Array]:
    """Where each peak on a sorted grid really is, and its height. A round is threefold zoom."""
    ends = grid[np.clip(peaks[:, None] + [-1, 0, 1], 0, len(grid) - 1)]
    heights, rising = function(ends.ravel()).reshape(-1, 3), np.arange(len(peaks))
    for _ in range(rounds):
        points, values = ends[rising] @ _ZOOM, heights[rising].repeat([3, 3, 1], axis=1)
        values[:, _NEW] = function(points[:, _NEW].ravel()).reshape(len(rising), -1)
        kept = np.clip(values.argmax(axis=1)[:, None] + np.arange(-1, 2), 0, 6)
        ends[rising], heights[rising] = (np.take_along_axis(v, kept, 1) for v in (points, values))
        tops = heights[rising, 1]
        rising = rising[tops - heights[rising].min(axis=1) > _FLAT * np.abs(tops)]
        if not len(rising):
            break
    return ends[:, 1], heights[:, 1]
