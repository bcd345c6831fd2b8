"""Where to compare two models, when every frequency costs a factorisation. Not collective."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.ranges import NEXT_TO_ZERO, Intervals, Range

# A peak of the error is resolved once both its neighbours reach this share of it.
_FLAT = 0.999
_MANY_SAMPLES, _CLOSER = 200, 50  # beyond the first, their uneven steps would take most of the time
_OCTAVES = 12  # after a kink: from the usual spacing down to the earliest time that is judged


def intervals_for(range: Range, poles: Array) -> Intervals:
    """The bands, or without any, the frequencies from far below a model's poles to far above."""
    hertz = np.abs(poles) / (2 * math.pi)
    if range.angular:
        # H(0) may be zero, where no relative error is defined.
        intervals = [(low or NEXT_TO_ZERO * high, high) for low, high in range.intervals]
        if range.intervals[0][0] == 0 and (hertz < intervals[0][0]).any():
            raise InputError(
                "The reduced model has a pole at 0 Hz (a rigid-body mode), where its response is "
                "infinite. Start the band above 0."
            )
        return intervals
    if not len(hertz):
        return [(1e-4, 1e4)]
    if hertz.min() <= 0.1 * NEXT_TO_ZERO * hertz[poles.imag != 0].max(initial=0.0):
        raise InputError(
            "The reduced model has a pole at or next to 0 Hz (a rigid-body mode), so its response "
            "has no peak to measure the error by. Give a band above 0, or a window."
        )
    return [(hertz.min() / 1e3, hertz.max() * 1e2)]


def spread(intervals: Intervals, count: int) -> Array:
    """About `count` frequencies that include all ends; logarithmic over more than a decade."""
    each = max(count // len(intervals), 2)
    grids = []
    for low, high in intervals:
        from_zero = low == NEXT_TO_ZERO * high
        spacing: Any = np.linspace if from_zero or high < 10 * low else np.geomspace
        grids.append(spacing(low, high, each))
    return np.concatenate(grids)


def landmarks(intervals: Intervals, poles: Array, size: Callable[[Array], Array]) -> Array:
    """Resonances and antiresonances of a model with the response norm `size`, sharpest first."""
    found, sharpness = [], []
    ringing = poles[(poles.imag > 0) & (poles.real != 0)]
    for low, high in intervals:
        hertz = ringing.imag / (2 * math.pi)
        within = (low < hertz) & (hertz < high)
        found += list(hertz[within])
        sharpness += list(np.abs(ringing.imag / ringing.real)[within])
        knots = np.unique([*hertz[within], *spread([(low, high)], 40)])
        grid = np.unique([np.linspace(*pair, 5) for pair in pairwise(knots)])
        values = size(grid)
        for i in 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:])):
            dip, least = _deepest(size, grid[i - 1], grid[i + 1])
            found.append(dip)
            # Relative errors peak in the dips, so these go before most resonances.
            sharpness.append(100 * max(values[i - 1], values[i + 1]) / least if least else 0.0)
    return np.array(found)[np.argsort(sharpness)[::-1]]


def next_frequencies(intervals: Intervals, hertz: Array, errors: Array) -> Array:
    """Midpoints beside the highest unresolved peak of the error, or else in the widest gap."""
    middles, widths = (hertz[:-1] + hertz[1:]) / 2, np.diff(hertz) / hertz[1:]
    is_open = np.logical_or.reduce([(low < middles) & (middles < high) for low, high in intervals])
    is_open &= widths > 1e-7
    before = np.append(errors[0], np.where(is_open, errors[:-1], errors[1:]))
    after = np.append(np.where(is_open, errors[1:], errors[:-1]), errors[-1])
    # An end of the range has been sampled exactly, so a slope that ends there hides nothing.
    interior = np.append(False, is_open) & np.append(is_open, False)
    peaks = interior & (errors >= np.maximum(before, after))
    peaks &= np.minimum(before, after) < _FLAT * errors
    if peaks.any():
        highest = np.flatnonzero(peaks)[errors[peaks].argmax()]
        return middles[highest - 1 : highest + 1]
    weights = is_open * np.minimum(widths, 0.1) * np.maximum(errors[:-1], errors[1:]) ** 0.5
    weights = np.nan_to_num(weights)
    return middles[[weights.argmax()]] if weights.any() else middles[:0]


def window_times(
    window: Range, poles: Array, most: int, count: int | None, kinks: Sequence[float] = ()
) -> Array:
    """Times that resolve a model's oscillations, and are denser where its response begins.

    Unless their `count` is given, they are so after each of the signal's sharpest `kinks` too.
    """
    ((start, end),) = window.intervals
    span, closely = end - start, np.empty(0)
    if count is None:
        octaves = 2.0 ** np.floor(np.log2(span / 8**3) - np.arange(_OCTAVES))
        closely = np.add.outer(kinks, np.outer(octaves, np.arange(9) / 8).ravel())
        closely = closely[(start < closely) & (closely < end)]
        lasting = poles[poles.real * (start + span / 100) > -7]
        cycles = np.abs(lasting.imag).max(initial=0.0) * span / (2 * math.pi)
        count = int(min(max(32 * cycles, 2000), most))
    # Even spacing within each stage lets exact stepping reuse its exponentials.
    edges = [0, *(span / 8**depth for depth in (5, 4, 3, 2))]
    stages = [np.linspace(*pair, 2 + count // 16) for pair in pairwise(edges)]
    times = start + np.unique(np.concatenate([*stages, np.linspace(edges[-1], span, count)]))
    return np.union1d(np.minimum(times, end), closely)


def along_samples(times: Array, samples: Array) -> Array:
    """About as many times, on a record's samples or evenly between them, if it has many.

    Exact stepping stops at both, and pays dearly for each step of another length.
    """
    samples = samples[(times[0] <= samples) & (samples <= times[-1])]
    if len(samples) < _MANY_SAMPLES:
        return times
    parts = max(1, len(times) // len(samples))
    between = samples[:-1, None] + np.diff(samples)[:, None] * np.arange(parts) / parts
    outside = times[(times < samples[0]) | (times >= samples[-1])]
    # Where the times are far closer than elsewhere, the response begins or turns.
    close = times[:-1][np.diff(times) < np.diff(times).max() / _CLOSER]
    return np.unique(np.r_[between.ravel()[:: max(1, len(samples) // len(times))], outside, close])


def _deepest(size: Callable[[Array], Array], low: float, high: float) -> tuple[float, float]:
    for _ in range(7):
        grid = np.linspace(low, high, 7)
        values = np.nan_to_num(size(grid[1:-1]), nan=np.inf)
        low, best, high = grid[values.argmin() :][:3]
    return best, float(values.min())
