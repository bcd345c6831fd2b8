"""The largest error of the responses to some signals in a time window."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from sosolve.accuracy.channel_norms import ChannelNorm
from sosolve.accuracy.maxima import local_maxima, refined_peaks
from sosolve.accuracy.norms import peak, time_errors
from sosolve.accuracy.sampled import CURVE_ENTRIES, FITTING_POINTS, Measurement, SampledError
from sosolve.arrays import Array
from sosolve.dense.quadrature import graded_panels
from sosolve.dense.spectral import Response, pieces_of
from sosolve.dense.time_responses import TimeResponse
from sosolve.model.excitations import Excitation
from sosolve.model.ranges import Range
from sosolve.model.result import Curves
from sosolve.workers import T, parallel_map

#: A mode whose amplitude is so many times the target has to be resolved by itself. Weaker Ritz
#: modes are right together long before each of them is.
RESOLVED_AMPLITUDE = 10.0
_MOST_ENTRIES = 20_000_000  # of a sampled response: bounds the work with very many ports
_FIRST_REMEMBERED = 60  # times at which a model is tried first
_RESOLVED = 1e-7  # the reference is sampled for every mode with a larger share
#: The operations that a mode takes for each time, and for each sample of a record.
_PER_TIME, _PER_TIME_OF_A_RECORD, _PER_SAMPLE = 600.0, 3000.0, 100.0
#: Re s over Im s at which the factors of a real shift solve the full model in a few steps, and how
#: far above a mode its own resonance reaches.
_OFF_AXIS, _NEXT_TO = 0.5, 1.05
_PER_DECADE = 6  # fitting points that follow a response without resonances
_VISIBLE_MODE = 1e-5  # its share of the response, below which no fitting point is spent on it


class WindowError(SampledError):
    """max ‖y − ŷ‖ / max ‖y‖ over the window, for each signal on each input in turn.

    Taken together, the outputs are combined by the 2-norm and by the largest entry, and the larger
    of the two ratios counts, so that a target is met in either reading.
    """

    checked_at = "the worst points of the Laplace transform"
    needs_poles = True

    def __init__(
        self, reference: Response, window: Range, signals: Sequence[Excitation], norm: ChannelNorm
    ) -> None:
        self.reference, self.norm, self._end = reference, norm, window.intervals[0][1]
        self._parts = [_SignalError(self, window, signal) for signal in signals]
        self.edges = np.array([window.abscissa + 0j])
        *others, last = (signal.words for signal in signals)
        whose, its = norm.words
        self.description = (
            f"largest error in the window of {whose} response to "
            f"{', '.join(others) + ' or ' * bool(others)}{last} on any one input, "
            f"relative to {its} largest response"
        )

    def measure(self, model: Response) -> Measurement:
        each = [part.measure(model) for part in self._parts]
        found = max(each, key=lambda one: one.error)
        by_pair = np.max([np.array(one.by_pair) for one in each], 0)
        points = self.fitting_points()
        errors = self.relative(points, model.transfer(points) - self.reference.transfer(points))
        # Where the error comes from, and where the Laplace transform sees the worst time.
        worst = points[local_maxima(errors, share=0.0, most=4)]
        critical = np.insert(worst, 1, (1 + 1j * math.pi) / found.worst_at)
        return replace(found, critical_points=critical, by_pair=by_pair)

    def error_against(self, model: Response, points: Array, values: Array) -> float:
        """A few values of the Laplace transform prove no error in time."""
        return 0.0

    def exceeds(self, model: Response, limit: float) -> bool:
        return any(part.exceeds(model, limit) for part in self._parts)

    def cost(self, order: int) -> float:
        return sum(part.cost(2 * order) for part in self._parts)

    def checked_points(self, points: Array, target: float) -> Array:
        """Above the last mode that alone matters, they move away from the axis.

        No basis resolves single resonances there, and they ring only for the first cycles after a
        corner of the signal. That is what the Laplace transform sees at such a point.
        """
        poles = self._parts[0].full.poles
        resolved = poles.imag[self._shares() > RESOLVED_AMPLITUDE * target].max(initial=0.0)
        off_axis = np.maximum(points.real, _OFF_AXIS * points.imag) + 1j * points.imag
        return np.where(points.imag > _NEXT_TO * resolved, off_axis, points)

    def _shares(self) -> Array:
        return np.max([part.full.shares(part.scales) for part in self._parts], axis=0)

    def forked(self) -> Self:
        fork = copy.copy(self)
        fork._parts = [copy.copy(part) for part in self._parts]
        for part in fork._parts:
            part.whole = fork
        return fork

    def tolerated(self, points: Array) -> Array:
        """A change of H(s) spreads about as far as the nearest pole, and over Re s at least. It
        moves y(t) by that width times the signal's transform; the mean with |s| allows for many.
        """
        nearest = np.abs(points[:, None] - self.reference.poles).min(axis=1)
        width = np.sqrt(np.abs(points) * np.clip(nearest, points.real, np.abs(points)))
        gains = [width * part.signal.envelope(points, self._end) for part in self._parts]
        pairs = zip(self._parts, gains, strict=True)
        return np.min([part.scales / gain[:, None, None] for part, gain in pairs], axis=0)

    def fitting_points(self) -> Array:
        """The line Re s = 1/T, on which H(s) acts on exp(−t/T) times the response."""
        abscissa = 1 / self._end
        driven = [1j * part.signal.rate for part in self._parts]
        visible = np.append(self._parts[0].full.poles[self._shares() > _VISIBLE_MODE], driven)
        top = np.clip(10 * np.abs(visible).max(), 100 * abscissa, 1e6 * abscissa)
        panels = graded_panels([(0, top)], np.append(visible, 0), abscissa)
        omega = np.union1d(panels, panels.mean(axis=1))
        if len(omega) >= FITTING_POINTS:
            # Thinning alone would empty the decades that have no resonance.
            decades = np.geomspace(abscissa, top, round(_PER_DECADE * math.log10(top / abscissa)))
            omega = np.union1d(omega[:: 1 + len(omega) // FITTING_POINTS], decades)
        return abscissa + 1j * omega

    def curves(self, model: Response) -> Curves:
        """Of the first signal."""
        part = self._parts[0]
        count = max(300, min(1500, CURVE_ENTRIES // part.entries))
        times = np.linspace(0, 1.5 * self._end, count + 1)
        return Curves("time", times, part.full(times), part.response_of(model)(times))


class _SignalError:
    """The error for one signal. Its sizes are rows: the two readings, or the pairs that count."""

    _hardest: tuple[Array, ...]

    def __init__(self, whole: WindowError, window: Range, signal: Excitation) -> None:
        self.whole, self._norm, self._window, self.signal = whole, whole.norm, window, signal
        self.full = self.response_of(whole.reference)
        self._set_scales(self._norm.time_sizes(self.full.rough_peaks()[None]))
        self._times = np.union1d(self._sampled(self.full, _RESOLVED), self.full.extremes())
        self.entries = self.full.entries
        is_small = len(self._times) * self.entries <= CURVE_ENTRIES
        self._values = self.full(self._times) if is_small else None
        self._set_scales(np.hstack(self._swept(self._largest_sizes, self._times)))
        hardest = self._times[np.linspace(0, len(self._times) - 1, _FIRST_REMEMBERED, dtype=int)]
        self._hardest = hardest, self.full(hardest)

    def response_of(self, model: Response) -> TimeResponse:
        return TimeResponse(model.expansion, self.signal, self._window)

    def cost(self, modes: int, times: int | None = None) -> float:
        per_mode = _PER_TIME_OF_A_RECORD if self.signal.sample_count else _PER_TIME
        at_times = (times or len(self._times)) * (per_mode + 4 * self.entries)
        return modes * (at_times + (0 if times else _PER_SAMPLE * self.signal.sample_count))

    def measure(self, model: Response) -> Measurement:
        ours, times = self.response_of(model), self._times
        errors, absolute, largest = self._on_samples(ours, np.arange(len(times)))
        own = self._sampled(ours, 0.01 * errors.max())
        # Where the model rings faster than the reference, its own times are added.
        after = np.clip(np.searchsorted(times, own[:-1], side="right"), 1, len(times) - 1)
        extra = own[:-1][np.diff(own) < 0.7 * np.diff(times)[after - 1]]
        extra = np.append(extra, ours.extremes(self.full))
        self.whole.work += _PER_SAMPLE * self.signal.sample_count * (ours.modes + self.full.modes)

        def errors_at(times: Array) -> Array:
            self.whole.work += self.cost(ours.modes, len(times))
            return np.concatenate(self._swept(partial(self._errors_at, ours), times))

        if len(extra):
            times, order = np.unique(np.concatenate([times, extra]), return_index=True)
            errors = np.append(errors, errors_at(extra))[order]
        peaks = local_maxima(errors)
        where, refined = refined_peaks(errors_at, times, peaks, rounds=3)
        values, worst = self.full(where), int(refined.argmax())
        changes, newest = ours(where) - values, (where[[worst]], values[[worst]])
        self._hardest = tuple(map(np.concatenate, zip(self._hardest, newest, strict=True)))
        pair = int(np.nan_to_num(np.abs(changes[worst]) / self.scales).argmax())
        return Measurement(
            error=float(max(refined.max(), errors.max())),
            absolute_error=max(absolute, peak(changes)),
            worst_at=float(where[worst]),
            critical_points=np.empty(0),
            pair=divmod(pair, changes.shape[2]),
            by_pair=largest / self.scales,
        )

    def exceeds(self, model: Response, limit: float) -> bool:
        ours, (times, values) = self.response_of(model), self._hardest
        self.whole.work += self.cost(ours.modes, len(times))
        return bool(
            self._relative(ours(times) - values).max() > limit
            or self._on_samples(ours, np.arange(0, len(self._times), 7))[0].max() > limit
        )

    def _swept(self, function: Callable[[Array], T], items: Array) -> list[T]:
        """`function` of consecutive pieces of times, or of their indices."""
        operations = self.cost(self.full.modes, len(items))
        return parallel_map(function, pieces_of(items, self.entries, operations), operations)

    def _on_samples(self, ours: TimeResponse, samples: Array) -> tuple[Array, float, Array]:
        """The error at each of these samples, and the largest absolute error of all and each."""
        self.whole.work += self.cost(ours.modes, len(samples))
        compare = partial(self._compared, ours)
        found = [compare(samples)] if self._values is not None else self._swept(compare, samples)
        errors, absolute, largest = zip(*found, strict=True)
        return np.concatenate(errors), max(absolute), np.max(largest, axis=0)

    def _compared(self, ours: TimeResponse, samples: Array) -> tuple[Array, float, Array]:
        times = self._times[samples]
        changes = ours(times) - (
            self.full(times) if self._values is None else self._values[samples]
        )
        return self._relative(changes), peak(changes), np.abs(changes).max(axis=0)

    def _errors_at(self, ours: TimeResponse, times: Array) -> Array:
        return self._relative(ours(times) - self.full(times))

    def _largest_sizes(self, times: Array) -> Array:
        return self._norm.time_sizes(self.full(times)).max(axis=1, keepdims=True)

    def _set_scales(self, sizes: Array) -> None:
        self._peaks = np.maximum(sizes.max(axis=1), 1e-300)
        #: What errors are relative to, shaped (1, 1) or like the pairs.
        self.scales = self._norm.as_channels(self._peaks)

    def _sampled(self, response: TimeResponse, accuracy: float) -> Array:
        times, most = response.times(self.scales, accuracy), _MOST_ENTRIES // response.entries
        return np.append(times[: -1 : 1 + len(times) // most], times[-1])

    def _relative(self, changes: Array) -> Array:
        return np.nan_to_num(time_errors(self._norm.time_sizes(changes), self._peaks), nan=np.inf)
