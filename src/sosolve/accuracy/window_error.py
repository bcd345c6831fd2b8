"""The largest error of the step responses in a time window."""

from __future__ import annotations

import math

import numpy as np

from sosolve.accuracy.measures import (
    CURVE_ENTRIES,
    FITTING_POINTS,
    ErrorMeasure,
    Measurement,
    climb,
    local_maxima,
)
from sosolve.accuracy.norms import distances, time_errors, time_sizes
from sosolve.arrays import Array
from sosolve.dense.quadrature import graded_panels, step_times
from sosolve.dense.spectral import Response
from sosolve.model.ranges import Range
from sosolve.model.result import Curves

#: Responses kept in memory at once.
_MOST_ENTRIES = 20_000_000
#: Sampled maxima of the error that reach this share of the highest are refined, up to so many.
_NEAR_THE_TOP, _MOST_PEAKS = 0.7, 16
_VISIBLE_MODE = 1e-5  # its share of the response, below which no fitting point is spent on it


class StepError(ErrorMeasure):
    """max ‖y − ŷ‖ / max ‖y‖ over the window and over unit steps at t = 0 on each input.

    The outputs are combined by the 2-norm and by the largest entry, and the larger of the two
    ratios counts, so that a target is met in either reading.
    """

    description = "largest step-response error in the window, relative to the largest response"

    def __init__(self, reference: Response, window: Range) -> None:
        self.reference, (self._start, self._end) = reference, window.intervals[0]
        self._times = self._sampled(reference)
        self._values = reference.step(self._times)
        self._peaks = np.maximum(time_sizes(self._values).max(axis=1), 1e-300)
        self._hardest = list(np.linspace(0, len(self._times) - 1, 60, dtype=int))

    def measure(self, model: Response) -> Measurement:
        times, gaps = self._times, self._known_gaps(model, slice(None))
        self._hardest.append(int(self._relative(gaps).argmax()))
        own = self._sampled(model, accuracy=0.01 * self._relative(gaps).max())
        # Where the model rings faster than the reference, its own times are added.
        after = np.clip(np.searchsorted(times, own[:-1], side="right"), 1, len(times) - 1)
        extra = own[:-1][np.diff(own) < 0.7 * np.diff(times)[after - 1]]
        if len(extra):
            times, order = np.unique(np.concatenate([times, extra]), return_index=True)
            gaps = np.hstack([gaps, self._gaps(model, extra)])[:, order]
        errors = self._relative(gaps)
        peaks = local_maxima(errors, _NEAR_THE_TOP, _MOST_PEAKS)
        where, refined = climb(lambda t: self._relative(self._gaps(model, t)), times, peaks, 3)
        worst_at = float(where[refined.argmax()])
        return Measurement(
            error=float(max(refined.max(), errors.max())),
            absolute_error=float(max(gaps[0].max(), self._gaps(model, where)[0].max())),
            worst_at=worst_at,
            critical_points=self._critical_points(model, worst_at),
        )

    def exceeds(self, model: Response, limit: float) -> bool:
        subsets = (np.array(self._hardest), slice(None, None, 7))
        return any(self._relative(self._known_gaps(model, some)).max() > limit for some in subsets)

    def tolerated(self, points: Array) -> Array:
        """A change of H(s) over the width Re s around s moves y(t) by that share of it over |s|."""
        return self._peaks[0] * np.sqrt(np.abs(points) / points.real)

    def fitting_points(self) -> Array:
        """The line Re s = 1/T, on which H(s)/s is the transform of exp(−t/T) times the step."""
        abscissa, poles = 1 / self._end, self.reference.poles
        amplitudes = self.reference.expansion.residue_norms / np.maximum(np.abs(poles), abscissa)
        visible = poles[amplitudes > _VISIBLE_MODE * self._peaks[0]]
        top = np.clip(10 * np.abs(visible).max(initial=0.0), 100 * abscissa, 1e6 * abscissa)
        panels = graded_panels([(0, top)], np.append(visible, 0), abscissa)
        omega = np.union1d(panels, panels.mean(axis=1))
        return abscissa + 1j * omega[:: 1 + len(omega) // FITTING_POINTS]

    def curves(self, model: Response) -> Curves:
        count = max(300, min(1500, CURVE_ENTRIES // self._values[0].size))
        times = np.linspace(0, 1.5 * self._end, count + 1)
        return Curves("time", times, self.reference.step(times), model.step(times))

    def _critical_points(self, model: Response, worst_at: float) -> Array:
        """Where the Laplace transform sees the worst time, and where the step error comes from."""
        points = self.fitting_points()
        gaps = distances(model.transfer(points), self.reference.transfer(points))
        peaks = local_maxima(gaps / self.tolerated(points), share=0.0, most=4)
        return np.insert(points[peaks], 1, (1 + 1j * math.pi) / worst_at)

    def _sampled(self, model: Response, accuracy: float = 1e-7) -> Array:
        expansion = model.expansion
        times = step_times(self._start, self._end, expansion, accuracy)
        most = _MOST_ENTRIES // (len(expansion.outputs) * expansion.inputs.shape[1])
        return np.append(times[: -1 : 1 + len(times) // most], times[-1])

    def _gaps(self, model: Response, times: Array) -> Array:
        return time_sizes(self._step(model, times) - self._step(self.reference, times))

    def _known_gaps(self, model: Response, samples: Array | slice) -> Array:
        return time_sizes(self._step(model, self._times[samples]) - self._values[samples])

    def _step(self, model: Response, times: Array) -> Array:
        self.work += len(times) * len(model.poles) * (600 + 4 * self._values[0].size)
        return model.step(times)

    def _relative(self, sizes: Array) -> Array:
        return time_errors(sizes, self._peaks)
