"""The largest error of the responses to some signals in a time window."""

from __future__ import annotations

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from sosolve.accuracy.measures import (
    CURVE_ENTRIES,
    FITTING_POINTS,
    ErrorMeasure,
    Measurement,
    climb,
    local_maxima,
)
from sosolve.accuracy.norms import peak, time_errors, time_sizes
from sosolve.arrays import Array
from sosolve.dense.quadrature import graded_panels
from sosolve.dense.spectral import Response
from sosolve.dense.time_responses import TimeResponse
from sosolve.model.excitations import Excitation
from sosolve.model.ranges import Range
from sosolve.model.result import Curves

#: Responses kept in memory at once.
_MOST_ENTRIES = 20_000_000
#: Sampled maxima of the error that reach this share of the highest are refined, up to so many.
_NEAR_THE_TOP, _MOST_PEAKS = 0.7, 16
_RESOLVED = 1e-7  # the reference is sampled for every mode with a larger share
_VISIBLE_MODE = 1e-5  # its share of the response, below which no fitting point is spent on it


class WindowError(ErrorMeasure):
    """max ‖y − ŷ‖ / max ‖y‖ over the window, for each signal on each input in turn.

    The outputs are combined by the 2-norm and by the largest entry, and the larger of the two
    ratios counts, so that a target is met in either reading. With `heard`, each of those pairs is
    measured alone.
    """

    def __init__(
        self, reference: Response, window: Range, signals: Sequence[Excitation], heard: Array | None
    ) -> None:
        self.reference, self.heard, self._end = reference, heard, window.intervals[0][1]
        self._parts = [_SignalError(self, window, signal) for signal in signals]
        self.edges = np.array([window.abscissa + 0j])
        *others, last = (signal.words for signal in signals)
        whose, its = ("the", "the") if heard is None else ("any input-output pair's", "its")
        self.description = (
            f"largest error in the window of {whose} response to "
            f"{', '.join(others) + ' or ' * bool(others)}{last} on any one input, "
            f"relative to {its} largest response"
        )

    def measure(self, model: Response) -> Measurement:
        found = max((part.measure(model) for part in self._parts), key=lambda each: each.error)
        points = self.fitting_points()
        errors = self.relative(points, model.transfer(points) - self.reference.transfer(points))
        # Where the error comes from, and where the Laplace transform sees the worst time.
        worst = points[local_maxima(errors, share=0.0, most=4)]
        critical = np.insert(worst, 1, (1 + 1j * math.pi) / found.worst_at)
        return replace(found, critical_points=critical)

    def exceeds(self, model: Response, limit: float) -> bool:
        return any(part.exceeds(model, limit) for part in self._parts)

    def cost(self, order: int) -> float:
        return sum(2.0 * order * (600 * len(p.values) + 4 * p.values.size) for p in self._parts)

    def forked(self) -> Self:
        fork = copy.copy(self)
        fork._parts = [copy.copy(part) for part in self._parts]
        for part in fork._parts:
            part.whole = fork
        return fork

    def tolerated(self, points: Array) -> Array:
        """A change of H(s) over the width Re s around s moves y(t) by that share of it, times the
        signal's transform and |s|.
        """
        width = np.sqrt(np.abs(points) * points.real)
        gains = [width * part.signal.envelope(points, self._end) for part in self._parts]
        pairs = zip(self._parts, gains, strict=True)
        return np.min([part.scales / gain[:, None, None] for part, gain in pairs], axis=0)

    def fitting_points(self) -> Array:
        """The line Re s = 1/T, on which H(s) acts on exp(−t/T) times the response."""
        abscissa = 1 / self._end
        shares = np.max([part.full.shares(part.scales) for part in self._parts], axis=0)
        driven = [1j * part.signal.rate for part in self._parts]
        visible = np.append(self.reference.poles[shares > _VISIBLE_MODE], driven)
        top = np.clip(10 * np.abs(visible).max(), 100 * abscissa, 1e6 * abscissa)
        panels = graded_panels([(0, top)], np.append(visible, 0), abscissa)
        omega = np.union1d(panels, panels.mean(axis=1))
        return abscissa + 1j * omega[:: 1 + len(omega) // FITTING_POINTS]

    def curves(self, model: Response) -> Curves:
        """Of the first signal."""
        part = self._parts[0]
        count = max(300, min(1500, CURVE_ENTRIES // part.values[0].size))
        times = np.linspace(0, 1.5 * self._end, count + 1)
        return Curves("time", times, part.full(times), part.response_of(model)(times))


class _SignalError:
    """The error for one signal. Its sizes are rows: the two readings, or the pairs that count."""

    def __init__(self, whole: WindowError, window: Range, signal: Excitation) -> None:
        self.whole, self._heard, self._window, self.signal = whole, whole.heard, window, signal
        self.full = self.response_of(whole.reference)
        self._set_scales(self.full.rough_peaks()[None])
        self._times = self._sampled(self.full, _RESOLVED)
        self.values = self.full(self._times)
        self._set_scales(self.values)
        self._hardest = list(np.linspace(0, len(self._times) - 1, 60, dtype=int))

    def response_of(self, model: Response) -> TimeResponse:
        return TimeResponse(model.expansion, self.signal, self._window)

    def measure(self, model: Response) -> Measurement:
        ours, times = self.response_of(model), self._times
        changes = self._changes(ours, times, self.values)
        errors = self._relative(changes)
        self._hardest = [*self._hardest, int(errors.argmax())]
        absolute, own = peak(changes), self._sampled(ours, 0.01 * errors.max())
        # Where the model rings faster than the reference, its own times are added.
        after = np.clip(np.searchsorted(times, own[:-1], side="right"), 1, len(times) - 1)
        extra = own[:-1][np.diff(own) < 0.7 * np.diff(times)[after - 1]]

        def errors_at(times: Array) -> Array:
            return self._relative(self._changes(ours, times, self.full(times)))

        if len(extra):
            times, order = np.unique(np.concatenate([times, extra]), return_index=True)
            errors = np.append(errors, errors_at(extra))[order]
        where, refined = climb(
            errors_at, times, local_maxima(errors, _NEAR_THE_TOP, _MOST_PEAKS), 3
        )
        changes, worst = ours(where) - self.full(where), refined.argmax()
        pair = int(np.nan_to_num(np.abs(changes[worst]) / self.scales).argmax())
        return Measurement(
            error=float(max(refined.max(), errors.max())),
            absolute_error=max(absolute, peak(changes)),
            worst_at=float(where[worst]),
            critical_points=np.empty(0),
            pair=divmod(pair, changes.shape[2]),
        )

    def exceeds(self, model: Response, limit: float) -> bool:
        ours = self.response_of(model)
        return any(
            self._relative(self._changes(ours, self._times[some], self.values[some])).max() > limit
            for some in (np.array(self._hardest), slice(None, None, 7))
        )

    def _set_scales(self, values: Array) -> None:
        self._peaks = np.maximum(self._sizes(values).max(axis=1), 1e-300)
        #: What errors are relative to, shaped (1, 1) or like the pairs.
        self.scales = self._peaks[:1, None]
        if self._heard is not None:
            self.scales = np.full(self._heard.shape, np.inf)
            self.scales[self._heard] = self._peaks

    def _sampled(self, response: TimeResponse, accuracy: float) -> Array:
        times, model = response.times(self.scales, accuracy), self.whole.reference.model
        most = _MOST_ENTRIES // (len(model.Cp) * model.B.shape[1])
        return np.append(times[: -1 : 1 + len(times) // most], times[-1])

    def _changes(self, ours: TimeResponse, times: Array, values: Array) -> Array:
        self.whole.work += len(times) * ours.modes * (600 + 4 * values[0].size)
        return ours(times) - values

    def _sizes(self, responses: Array) -> Array:
        return time_sizes(responses) if self._heard is None else np.abs(responses[:, self._heard]).T

    def _relative(self, changes: Array) -> Array:
        return np.nan_to_num(time_errors(self._sizes(changes), self._peaks), nan=np.inf)
