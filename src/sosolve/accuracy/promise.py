"""What a reduction has shown of its model, for judging the answers that are got from it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.channels import channel_scales
from sosolve.model.excitations import Excitation
from sosolve.model.ranges import Range
from sosolve.model.result import Result

#: Over the window's end. Slow enough to remember all of a signal, and at odd frequencies.
_PROBE_POLES = -1 + 1j * np.array([0.0, 4.3, 37.7, 411.3, 3917.1])
_SAME_SIGNAL = 1e-9  # fingerprints that agree so far differ by rounding


@dataclass(frozen=True, eq=False)
class Promise:
    """Each pair's error in a range, as `--channel-error` measures it."""

    range: Range
    #: Shaped (outputs, inputs). NaN for a pair whose true response is zero.
    errors: Array
    #: For a window, the labels of the signals that it holds for, and their `fingerprint`s.
    labels: Sequence[str] = ()
    fingerprints: Sequence[Array] = ()
    #: How the reduction missed its target, if it did.
    shortfall: str = ""

    @classmethod
    def of(cls, result: Result) -> Promise:
        limits, signals = result.settings.range, result.settings.signal
        errors = pair_limits(result.chosen.error, result.pair_errors, result.cleaning_change)
        prints = [fingerprint(each, limits) for each in signals]
        return cls(limits, errors, [each.label for each in signals], prints, result.shortfall)

    @property
    def are_zero(self) -> Array:
        return np.isnan(self.errors)

    def limits(self, values: Array, peaks: Array) -> Array:
        """The most that `values` of the reduced model, shaped (points, outputs, inputs), are off.

        The error ε is relative to the full model, which may be 1/(1 − ε) times the reduced one.
        """
        with np.errstate(all="ignore"):
            factors = np.where(self.errors < 1, self.errors / (1 - self.errors), np.inf)
            limits = factors * channel_scales(values, peaks, self.range.pointwise)
        return np.where(self.are_zero, np.abs(values), limits)

    def covers(self, signal: Excitation) -> bool:
        """Whether the window was checked for this signal, at any amplitude."""
        ours = fingerprint(signal, self.range)
        return any(_are_proportional(ours, theirs) for theirs in self.fingerprints)


def pair_limits(error: float, pair_errors: Array | None, cleaning_change: float | None) -> Array:
    """Only the stated error was confirmed on the full model, so no pair is given a smaller one."""
    sampled = np.zeros((1, 1)) if pair_errors is None else pair_errors
    stated = error if np.isfinite(error) else np.inf
    return np.maximum(sampled, stated) + (cleaning_change or 0.0)


def fingerprint(signal: Excitation, window: Range) -> Array:
    """A few numbers for each column of a signal, which tell it from others within a window.

    They are the states of some oscillators at its end. A file's name would not do, as it stays
    when the samples change.
    """
    end = window.intervals[0][1]
    states = signal.convolution(_PROBE_POLES / end)(np.array([end]))[0]
    return np.vstack([states.real, states.imag])


def _are_proportional(ours: Array, theirs: Array) -> bool:
    """Column by column. One column stands for all."""
    if ours.shape != theirs.shape and 1 not in (ours.shape[1], theirs.shape[1]):
        return False
    ours, theirs = np.broadcast_arrays(ours, theirs)
    factors = np.sum(ours * theirs, axis=0) / np.maximum(np.sum(theirs**2, axis=0), 1e-300)
    gaps = np.linalg.norm(ours - factors * theirs, axis=0)
    return bool((gaps <= _SAME_SIGNAL * np.linalg.norm(ours, axis=0)).all())
