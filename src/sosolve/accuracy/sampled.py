"""An error measure sampled on one reference, against which many small models are measured."""

from __future__ import annotations

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from sosolve.accuracy.channel_norms import ChannelNorm
from sosolve.arrays import Array
from sosolve.dense.spectral import Response
from sosolve.model.result import Curves

FITTING_POINTS = 700  # several for each resonance of a model that is small enough to fit
CURVE_ENTRIES = 400_000  # keeps a result's curves at a few megabytes
#: The share of an error target that is kept back for what lies between the samples.
SAMPLING_MARGIN = 0.02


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


class SampledError(ABC):
    """The distance of small models from a reference, which is sampled once. Not collective."""

    description: str
    reference: Response
    norm: ChannelNorm
    #: Where a model is checked against the full matrices, for a sentence.
    checked_at: str
    #: The points s at the ends of the range.
    edges: Array
    #: Floating-point operations spent on models so far, roughly, for callers that keep a budget.
    work: float = 0.0
    #: Whether even the quick test takes a model's poles.
    needs_poles = False

    @abstractmethod
    def measure(self, model: Response) -> Measurement:
        """The largest error in the range, with every local maximum that could be it refined."""

    @abstractmethod
    def error_against(self, model: Response, points: Array, values: Array) -> float:
        """The least error that follows from the full model's H(s) at these points."""

    @abstractmethod
    def exceeds(self, model: Response, limit: float) -> bool:
        """A quick test that is true only if the error is above `limit`."""

    @abstractmethod
    def cost(self, order: int) -> float:
        """The operations that `measure` takes for a model of this order, roughly."""

    def checked_points(self, points: Array, target: float) -> Array:
        """Where the full model is solved, in place of these points."""
        return points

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
        errors = self.norm.ratios(changes, scales)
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
