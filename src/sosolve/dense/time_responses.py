"""A small model's response to a signal on each input in turn, and the times that resolve it."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import pairwise, repeat
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.spectral import PoleResidue, chunks
from sosolve.model.excitations import STEP, Excitation
from sosolve.model.ranges import Range

#: Responses are judged from this share of the window's end on.
EARLIEST_TIME = 1e-6
_MOST_TIMES_PER_OCTAVE = 4000  # bounds the work on modes that ring for thousands of cycles
_TIMES_PER_CYCLE = 10  # a peak between them is missed by 5 % at most


class TimeResponse:
    """Called with times, it gives outputs shaped (times, outputs, inputs)."""

    def __init__(self, expansion: PoleResidue, signal: Excitation, window: Range) -> None:
        expansion = expansion.in_time(window.abscissa)
        self._expansion, self._signal, self._window = expansion, signal, window
        ((self._start, self._end),) = window.intervals
        self.modes, self._upper = len(expansion.poles), expansion.poles.imag >= 0
        self.entries = len(expansion.outputs) * expansion.inputs.shape[1]
        twice = np.where(expansion.poles.imag > 0, 2, 1)[:, None]
        self._inputs = (twice * expansion.inputs)[self._upper]

    @property
    def poles(self) -> Array:
        return self._expansion.poles

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeResponse, (self._expansion, self._signal, self._window)

    def __call__(self, times: Array) -> Array:
        if self._signal.waves == STEP.waves:
            return self._expansion.step(times)
        parts = chunks(times, 8 * self._inputs.size)
        return np.concatenate([self._observed(self._convolution(part)) for part in parts])

    def at_all_samples(self) -> Iterator[tuple[Array, Array]]:
        """Times and outputs, in pieces, if the signal is a long record."""
        for times, states in self._signal.at_all_samples(self.poles[self._upper]):
            yield times, self._observed(states)

    def extremes(self, other: "TimeResponse | None" = None) -> Array:
        """In a long record, the samples at which each pair is farthest from zero, or from `other`.

        No affordable set of `times` is sure to come near them.
        """
        largest, when = np.zeros(self.entries), np.full(self.entries, np.nan)
        others = other.at_all_samples() if other else repeat((None, 0.0))
        for (times, ours), (_, theirs) in zip(self.at_all_samples(), others, strict=False):
            sizes = np.abs(ours - theirs).reshape(len(times), -1)
            sizes[~self._window.contains(times)] = 0
            is_larger = sizes.max(axis=0) > largest
            when = np.where(is_larger, times[sizes.argmax(axis=0)], when)
            largest = np.maximum(largest, sizes.max(axis=0))
        return np.unique(when[~np.isnan(when)])

    @cached_property
    def _convolution(self) -> Callable[[Array], Array]:
        return self._signal.convolution(self.poles[self._upper])

    def _observed(self, states: Array) -> Array:
        """From the states of the upper poles, shaped (times, poles, 1 or inputs)."""
        weighted = (states * self._inputs).transpose(0, 2, 1).reshape(-1, len(self._inputs))
        values = (weighted @ self._expansion.outputs[:, self._upper].T).real
        return values.reshape(len(states), self._inputs.shape[1], -1).transpose(0, 2, 1)

    def shares(self, peaks: Array) -> Array:
        """Each pole's amplitude, over the `peaks`: one number, or one for each pair."""
        expansion = self._expansion
        sizes = expansion.residue_norms / np.max(peaks)
        if np.size(peaks) > 1:
            by_input = np.abs(expansion.outputs.T[:, :, None] / peaks).max(axis=1)
            sizes = (by_input * np.abs(expansion.inputs)).max(axis=1)
        return sizes * self._signal.envelope(expansion.poles, self._end)

    def rough_peaks(self) -> Array:
        """Each pair's largest response at a few times: within a small factor of its peak."""
        first = max(self._start, EARLIEST_TIME * self._end)
        # Irregular, so that no oscillation is met at its zeros alone.
        spread = (np.arange(48) * (math.sqrt(5) - 1) / 2) % 1
        times = np.append(first + (self._end - first) * spread, np.geomspace(first, self._end, 24))
        return np.abs(self(np.sort(times))).max(axis=0)

    def times(self, peaks: Array, accuracy: float) -> Array:
        """Close enough together to follow every mode whose share still exceeds `accuracy`.

        The window is cut into octaves after each onset, since fast modes usually die out early.
        An instant jump at t = 0, which a massless unknown makes, is over by the first time.
        """
        signal, poles, end = self._signal, self._expansion.poles, self._end
        first, corners = max(self._start, EARLIEST_TIME * end), signal.corners
        onsets = signal.onsets(end)
        edges = np.geomspace(first, end, 1 + math.ceil(math.log2(end / first)))
        edges = np.union1d(edges, np.clip(_octaves_after(onsets, corners, end), first, end))
        latest = corners[np.maximum(np.searchsorted(corners, edges[1:]) - 1, 0)]
        shares, pieces = self.shares(peaks), [edges[-1:]]
        for (left, right), age in zip(pairwise(edges), edges[:-1] - latest, strict=True):
            visible = shares * np.exp(np.clip(poles.real * max(age, 0.0), -300, 0)) > accuracy
            fastest = np.abs(poles.imag[visible]).max(
                initial=signal.rate * (left < signal.lasts_until)
            )
            count = 12 + (right - left) * (200 / end + _TIMES_PER_CYCLE * fastest / (2 * math.pi))
            # Many onsets share what two may take.
            share = max(1 / max(len(onsets), 2), (right - left) / end)
            count = int(min(count, 2 * share * _MOST_TIMES_PER_OCTAVE))
            pieces.append(np.linspace(left, right, count, endpoint=False))
        return np.sort(np.concatenate(pieces))


def _octaves_after(onsets: Array, corners: Array, end: float) -> Array:
    """Each later onset, and times that double their distance from it until the next one."""
    times = []
    for onset, until in pairwise([*onsets[onsets > 0], end]):
        apart = np.abs(corners[corners != onset] - onset).min(initial=end)
        least = min(EARLIEST_TIME * end, apart / 4)
        count = max(math.ceil(math.log2((until - onset) / least)), 0)
        times += [onset, *(onset + (until - onset) / 2.0 ** np.arange(1, count + 1))]
    return np.array(times)
