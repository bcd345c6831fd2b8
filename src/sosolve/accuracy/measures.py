"""What the error measures for bands, windows and unlimited ranges have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sosolve.accuracy.norms import matrix_norms
from sosolve.arrays import Array
from sosolve.dense.spectral import Response
from sosolve.model.result import Curves

FITTING_POINTS = 700  # several for each resonance of a model that is small enough to fit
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


def climb(
    function: Callable[[Array], Array], grid: Array, peaks: Array, rounds: int
) -> tuple[Array, Array]:
    """Where each peak on a sorted grid really is, and its height. A round is threefold zoom."""
    best = grid[peaks]
    low, high = grid[np.maximum(peaks - 1, 0)], grid[np.minimum(peaks + 1, len(grid) - 1)]
    rows, thirds = np.arange(len(peaks)), np.arange(4) / 3
    for _ in range(rounds):
        left = low[:, None] + (best - low)[:, None] * thirds
        right = best[:, None] + (high - best)[:, None] * thirds[1:]
        points = np.hstack([left, right])
        values = function(points.ravel()).reshape(points.shape)
        top = values.argmax(axis=1)
        best = points[rows, top]
        low, high = points[rows, np.maximum(top - 1, 0)], points[rows, np.minimum(top + 1, 6)]
    return best, values[rows, top]
