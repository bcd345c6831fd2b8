"""What a reduction's error means for a transient, and which signals its model may be given.

Errors are absolute, for a signal of unit amplitude on each input in turn: (outputs, inputs).
Nothing here is collective.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from sosolve.accuracy.promise import Promise
from sosolve.arrays import Array
from sosolve.dense.spectral import chunks
from sosolve.errors import InputError
from sosolve.model.excitations import Excitation, as_excitation
from sosolve.model.ranges import Intervals, Range, within
from sosolve.tools.random_vibration import peaks_in_range, transfer_in_parts
from sosolve.tools.small_models import StableModel

#: A signal with more of its energy outside the bands is refused: that is 10 % of its RMS value.
_MOST_ENERGY_OUTSIDE = 0.01
#: An error above this share of a peak leaves the peak no correct digit to speak of.
USELESS = 0.1
#: A structure whose first mode is so many times above a frequency answers that almost statically.
_STATIC = 2.0


class Transient(NamedTuple):
    """The reduced model's answer to a signal."""

    signal: Excitation
    step: float
    #: Its samples, (times, 1 or inputs); the sum of all its rises and falls; and the largest
    #: response of each pair.
    inputs: Array
    variation: Array
    peaks: Array
    #: The largest responses to another signal, within the model's range.
    peaks_for: Callable[[Excitation], Array]


class PeakErrors(NamedTuple):
    absolute: Array
    #: What they are, as sentences.
    method: str


def check_window(limits: Range, duration: float) -> None:
    """Refuse a time for which a window model was not checked."""
    if limits.in_time and not within(np.array([0.0, duration]), limits.intervals).all():
        cure = ", or give a shorter --duration" * (limits.intervals[0][0] == 0)
        raise InputError(
            f"The shock lasts from 0 to {duration:g} s, and the model holds on {limits} only. "
            f"Reduce it again with --window 0 {duration:g}{cure}."
        )


def peak_errors(model: StableModel, promise: Promise, found: Transient) -> PeakErrors:
    """Raises InputError for a signal of which the reduction has shown too little."""
    if not promise.range.in_time:
        return _from_frequencies(model, promise, found)
    if not promise.covers(found.signal):
        return _from_other_signals(promise, found)
    return PeakErrors(
        promise.limits(found.peaks[None], found.peaks)[0],
        f"The reduction checked this signal on {promise.range}, and each error is the most that "
        "the history can be off, relative to its peak.",
    )


def _from_other_signals(promise: Promise, found: Transient) -> PeakErrors:
    """Duhamel's integral: a signal is a sum of steps, or of impulses, and so is its error."""
    end = promise.range.intervals[0][1]
    sums = {"step": found.variation, "impulse": found.step * np.abs(found.inputs).sum(axis=0)}
    limits = []
    for word, total in sums.items():
        if promise.covers(checked := as_excitation(word)) and not _is_impulse(found.signal):
            peaks = found.peaks_for(checked)
            limits.append(total * promise.limits(peaks[None], peaks)[0])
    errors = np.min(limits, axis=0) if limits else np.full(found.peaks.shape, np.inf)
    if not (errors <= USELESS * found.peaks)[found.peaks > 0].any():
        raise InputError(
            f"The model was checked for {' and '.join(promise.labels)}, and may be far off for "
            f"{found.signal.words}. Reduce it again with --window 0 {end:g} --signal "
            f"{found.signal.label}."
        )
    return PeakErrors(
        errors,
        f"The reduction checked {' and '.join(promise.labels)}, and not this signal. Each error is "
        "the most that the history can be off, relative to its peak, by Duhamel's integral.",
    )


def _from_frequencies(model: StableModel, promise: Promise, found: Transient) -> PeakErrors:
    """The signal is sent through filters as large as the error of H may be.

    In the bands that is the model's error. Outside them nothing is known, so two things count in
    full: what the reduced model answers there, and what a structure would that responds as
    strongly as in the nearest octave of the bands. Phases are unknown, so this is no bound.
    """
    limits, (samples, _) = promise.range, found.inputs.shape
    if _is_impulse(found.signal):
        raise InputError(
            f"An impulse has all frequencies, and the model's error on {limits} says nothing of "
            "it. Give a pulse such as half-sine:0.002, or reduce for a --window and this signal."
        )
    # Weighing by exp(−t/T) keeps the end of the period from wrapping round, and poles off the line.
    duration = (samples - 1) * found.step
    continued, length = _continued(found.inputs), scipy.fft.next_fast_len(3 * samples, real=True)
    fading = np.exp(-np.arange(len(continued)) / (samples - 1))[:, None]
    hertz = scipy.fft.rfftfreq(length, found.step)
    known = _with_static_start(limits, model.poles)
    inside = within(hertz, known)
    _refuse_outside(found.signal, scipy.fft.rfft(continued, length, axis=0), hertz, known, limits)

    U = scipy.fft.rfft(continued * fading, length, axis=0)
    points, peaks = 1 / duration + 2j * math.pi * hertz, peaks_in_range(model, limits)
    errors = np.zeros(found.peaks.shape)

    def largest(spectrum: Array) -> Array:
        history = scipy.fft.irfft(spectrum, length, axis=0)[:samples]
        return np.abs(history.T / fading[:samples, 0]).max(axis=-1).T

    # Beyond the last frequency at which the signal has anything to speak of, H is not needed.
    sizes = np.abs(U).max(axis=1)
    count = 1 + np.searchsorted(np.cumsum(sizes), 0.999 * sizes.sum())
    filters = np.empty((min(count, len(hertz)), *errors.shape), np.complex64)
    start = limits.intervals[0][0] if limits.angular else 0.0
    at_start = model.response.transfer(np.array([points[0] + 2j * math.pi * start]))
    for part, H in transfer_in_parts(model, points[: len(filters)]):
        allowed = promise.limits(H, peaks)
        if limits.pointwise:
            allowed = allowed * np.exp(1j * np.angle(H))
        extrapolated = (hertz[part] < start)[:, None, None] * (H - at_start)
        filters[part] = np.where(inside[part, None, None], allowed + extrapolated, H)
    for rows in chunks(np.arange(len(errors)), length * errors.shape[1]):
        errors[rows] = largest(filters[:, rows] * U[: len(filters), None])
    for gap, octave in _gaps(known):
        H = model.response.transfer(points[0] + 2j * math.pi * np.linspace(*octave, 200))
        errors += np.abs(H).mean(axis=0) * largest(U * within(hertz, [gap])[:, None])
    beyond = ", and all that the signal has outside it as wrong" * bool(limits.angular)
    return PeakErrors(
        np.where(promise.are_zero, found.peaks, errors),
        f"Each error is an estimate, relative to the peak. It counts the model's error on {limits}"
        f"{beyond}. To measure it on the full model, run verify with --window and --signal.",
    )


def _is_impulse(signal: Excitation) -> bool:
    return signal.label == "impulse"


def _continued(samples: Array) -> Array:
    """With a smooth way back to zero. What follows the end has no effect before it."""
    mirrored = 2 * samples[-1] - samples[-2::-1]
    fading = np.cos(np.linspace(0, math.pi / 2, len(mirrored)))[:, None] ** 4
    return np.vstack([samples, mirrored * fading * bool(samples[-2:].any())])


def _with_static_start(limits: Range, poles: Array) -> Intervals:
    """The bands in Hz. They reach down to 0 if the model has no mode near or below their start."""
    (low, high), *others = limits.intervals or [(0.0, math.inf)]
    is_static = np.abs(poles).min(initial=np.inf) >= _STATIC * 2 * math.pi * low
    return [(0.0 if is_static else low, high), *others]


def _gaps(bands: Intervals) -> list[tuple[tuple[float, float], tuple[float, float]]]:
    """Each interval outside the bands, with the octave of a band next to it."""
    starts = [low for low, _ in bands]
    gaps = [
        ((high, after), (max(low, high / 2), high))
        for (low, high), after in zip(bands, [*starts[1:], math.inf], strict=True)
        if high < math.inf
    ]
    low, high = bands[0]
    return [((0.0, low), (low, min(high, 2 * low)))] * (low > 0) + gaps


def _refuse_outside(
    signal: Excitation, spectrum: Array, hertz: Array, known: Intervals, limits: Range
) -> None:
    energy = np.abs(spectrum[:, spectrum.any(axis=0)]) ** 2
    energy[0] /= 2
    energy /= energy.sum(axis=0)
    share = energy[~within(hertz, known)].sum(axis=0).max()
    if share > _MOST_ENERGY_OUTSIDE:
        # A hundredth of what is refused gives peaks to about a per cent.
        above = np.cumsum(energy[::-1], axis=0)[::-1].max(axis=1)
        top = hertz[np.flatnonzero(above > _MOST_ENERGY_OUTSIDE / 100)[-1]]
        top = float(f"{max(top, known[-1][1]):.2g}")
        raise InputError(
            f"The model holds on {limits}, and {100 * share:.0f} % of the energy of {signal.words} "
            f"lies outside. Reduce it again with --band 0 {top:g}, or with --window and --signal "
            f"{signal.label}."
        )
