"""Shock response spectra of evenly sampled histories. Nothing here is collective."""

from __future__ import annotations

import math

import numpy as np
import scipy.signal

from sosolve.arrays import Array

#: A history needs so many samples in a cycle of the fastest oscillator, for 0.1 % in its peak.
SAMPLES_PER_CYCLE = 20
_PER_OCTAVE = 12  # the spacing that resolves a peak at Q = 10
_NO_JUMP = 1e-4  # of a history's peak: a smaller first sample may as well be reached by a ramp
_WIDEST = 1e4  # below its top, a long record's spectrum ends after four decades


def natural_frequencies(low: float, high: float) -> Array:
    """Twelfths of an octave, counted from 1,000 Hz, that lie in this range or next to it."""
    low = max(low, high / _WIDEST)
    first, last = (math.floor(_PER_OCTAVE * math.log2(end / 1000)) for end in (low, high))
    return 1000 * 2.0 ** (np.arange(min(first + 1, last), last + 1) / _PER_OCTAVE)


def shock_spectra(histories: Array, step: float, hertz: Array, quality: float) -> Array:
    """The largest absolute acceleration of an oscillator whose base has a history as its own.

    The histories run along the first axis, and are zero before their first sample. So does the
    result, with an entry for each natural frequency. The damping ratio is 1/(2·quality).

    The oscillator is integrated exactly for straight lines between the samples, as in Smallwood's
    filter. Such lines cut the corners of a curve by h²y''/12 in the mean, which is put back first.
    """
    base = np.array(histories.reshape(len(histories), -1).T, order="C")
    base[:, 1:-1] -= np.diff(base, 2) / 12
    jumps, damping, spectra = base[:, :1].copy(), 0.5 / quality, []
    jumps *= np.abs(jumps) > _NO_JUMP * np.abs(base).max(axis=1, keepdims=True)
    base -= jumps
    for angle in 2 * math.pi * hertz * step:
        response = scipy.signal.lfilter(*_filter(angle, damping), base)
        if jumps.any():
            response += jumps * _step_response(angle * np.arange(len(histories)), damping)
        spectra.append(peak_between_samples(response)[1])
    return np.reshape(spectra, (len(hertz), *histories.shape[1:]))


def peak_between_samples(rows: Array) -> tuple[Array, Array]:
    """Where each smooth row is largest in size, in samples, and that size: by parabolas."""
    sizes = np.abs(rows)
    places, peaks = sizes.argmax(axis=1).astype(float), sizes.max(axis=1)
    # A peak that falls between two samples may be the highest, and yet not have the highest sample.
    least = math.cos(math.pi / SAMPLES_PER_CYCLE) * peaks
    row, index = np.nonzero(sizes[:, 1:-1] > least[:, None])
    left, here, right = (sizes[row, index + offset] for offset in range(3))
    tops = (here >= left) & (here > right)
    row, index, left, here, right = (each[tops] for each in (row, index, left, here, right))
    shifts = (right - left) / (2 * (2 * here - left - right))
    heights = here + (right - left) * shifts / 4
    np.maximum.at(peaks, row, heights)
    is_best = heights == peaks[row]
    places[row[is_best]] = (index + 1 + shifts)[is_best]
    return places, peaks


def _step_response(angles: Array, damping: float) -> Array:
    root = math.sqrt(1 - damping**2)
    return 1 - ((1 + 1j * damping / root) * np.exp((1j * root - damping) * angles)).real


def _filter(angle: float, damping: float) -> tuple[Array, Array]:
    """The numerator and the denominator, for an oscillator that turns by `angle` in a step."""
    decay, turn = math.exp(-damping * angle), angle * math.sqrt(1 - damping**2)
    cosine, sinc = decay * math.cos(turn), decay * math.sin(turn) / turn
    numerator = [1 - sinc, 2 * (sinc - cosine), decay**2 - sinc]
    return np.array(numerator), np.array([1, -2 * cosine, decay**2])
