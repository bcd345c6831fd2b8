"""The response from rest to a shock: histories, peaks and spectra. Nothing here is collective."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import trapezoid

from sosolve.accuracy.norms import ratio
from sosolve.accuracy.promise import Promise
from sosolve.arrays import Array
from sosolve.dense.poles import FASTEST
from sosolve.dense.spectral import PoleResidue
from sosolve.dense.time_responses import EARLIEST_TIME, TimeResponse
from sosolve.errors import InputError
from sosolve.model.excitations import Excitation
from sosolve.model.ports import tensors
from sosolve.model.ranges import Range, make_range
from sosolve.model.system import System, refuse_structural_damping
from sosolve.monitor import Monitor
from sosolve.tools import shock_error
from sosolve.tools.random_vibration import UNKNOWN_ERROR
from sosolve.tools.shock_spectra import (
    SAMPLES_PER_CYCLE,
    natural_frequencies,
    peak_between_samples,
    shock_spectra,
)
from sosolve.tools.small_models import RIGID, StableModel, stable_model
from sosolve.tools.von_mises import SQUARE_FORM, largest_change

#: The usual amplification of a shock response spectrum: 5 % damping.
QUALITY = 10.0
#: By default a response is followed for so many periods of the slowest mode, or of the signal.
_PERIODS = 10
_VISIBLE = 1e-3  # a mode with a smaller share of every peak need not be resolved in time
_FEWEST_STEPS, _CHEAP_STEPS = 2000, 200_000
_MISSED_AREA = 0.005  # of a signal's: what straight lines between the times may miss of it
_MOST_STEPS, _MOST_VALUES = 2_000_000, 40_000_000  # keep the histories at some hundred megabytes
_LATE = 0.9  # of the duration: a later peak may be a response that still grows


@dataclass(frozen=True, eq=False)
class ShockResponse:
    """The last axis of each array is the load case: the signal on one input, or on all together.

    An error is NaN where the model's own is not known.
    """

    #: The name of each load case.
    cases: tuple[str, ...]
    #: In seconds, evenly from 0; the outputs, as (times, outputs, cases); and each input's signal.
    times: Array
    histories: Array
    inputs: Array
    #: The largest size of each history, also between the times, and when it is reached.
    peaks: Array
    peak_times: Array
    #: How far each history may be off through the reduction, relative to its peak.
    errors: Array
    #: For each place that has all six stresses: its peak von Mises stress, and the error of that.
    von_mises: dict[str, Array]
    von_mises_errors: dict[str, Array]
    #: Natural frequencies in Hz, and the maximax shock response spectra of the histories and of the
    #: inputs there, for the amplification `quality`.
    frequencies: Array
    spectra: Array
    input_spectra: Array
    quality: float
    #: The signal in words, and what the errors mean, as sentences.
    signal: str
    error_method: str


def respond_to_shock(
    system: System,
    signal: Excitation,
    promise: Promise | None,
    monitor: Monitor,
    *,
    amplitudes: Array,
    duration: float | None,
    quality: float,
    together: bool,
) -> ShockResponse:
    """Each pole is integrated in closed form, so the histories are exact at their times.

    `amplitudes` multiply the signal on each input.
    """
    refuse_structural_damping(system, "the model has no response to a shock")
    limits = make_range() if promise is None else promise.range
    model = stable_model(system, limits.frequency)
    duration = duration or _default_duration(model, signal, limits)
    shock_error.check_window(limits, duration)
    signal.check(system.inputs, duration)
    expansion = model.response.expansion
    _refuse_infinite(expansion, signal)
    window = make_range(window=(0, duration))
    each = TimeResponse(expansion, signal, window)
    step, top = _time_step(each, signal, limits, duration, model.response.frequency)
    times, samples, outline = _sampled(signal, step, duration, each.entries)
    # The first time is moved beyond any jump at 0.
    step, unit = times[1], each(np.maximum(times, EARLIEST_TIME * times[1]))

    def combined(values: Array) -> Array:
        scaled = values * amplitudes
        return scaled.sum(axis=-1, keepdims=True) if together else scaled

    def peaks_for(other: Excitation) -> Array:
        response = TimeResponse(expansion, other, limits)
        return np.abs(response(response.times(response.rough_peaks(), _VISIBLE))).max(axis=0)

    gaps, method = np.full(unit.shape[1:], np.nan), UNKNOWN_ERROR
    if promise is not None:
        variation, largest = np.abs(np.diff(outline, axis=0, prepend=0)).sum(0), np.abs(unit).max(0)
        found = shock_error.Transient(signal, step, samples, variation, largest, peaks_for)
        gaps, method = shock_error.peak_errors(model, promise, found)
    gaps = np.abs(combined(np.where(amplitudes != 0, gaps, 0.0) * np.sign(amplitudes)))

    histories = combined(unit)
    closer = _near_peaks(histories, signal.onsets(duration), step)
    at, values = np.append(times, closer), np.concatenate([histories, combined(each(closer))])
    peaks, peak_times = np.abs(values).max(axis=0), at[np.abs(values).argmax(axis=0)]
    if (peaks > (1 + _VISIBLE) * np.abs(values[at <= _LATE * duration]).max(axis=0)).any():
        monitor.warn(
            f"A response has its peak at the end of the {duration:g} s, so it may grow further. "
            "Give a longer --duration."
        )
    von_mises, von_mises_errors = {}, {}
    for place, rows in tensors(system.output_ports).items():
        von_mises[place] = _peak_von_mises(histories[:, rows])
        von_mises_errors[place] = ratio(largest_change(gaps[rows]), von_mises[place])
    hertz, inputs = natural_frequencies(2 / duration, top), samples * amplitudes
    return ShockResponse(
        cases=("all inputs",) if together else tuple(system.input_names),
        times=times,
        histories=histories,
        inputs=inputs,
        peaks=peaks,
        peak_times=peak_times,
        errors=ratio(gaps, peaks),
        von_mises=von_mises,
        von_mises_errors=von_mises_errors,
        frequencies=hertz,
        spectra=shock_spectra(histories, step, hertz, quality),
        input_spectra=shock_spectra(inputs, step, hertz, quality),
        quality=quality,
        signal=signal.words,
        error_method=method,
    )


def _default_duration(model: StableModel, signal: Excitation, limits: Range) -> float:
    """A window's own, or the signal's and then some periods of the slowest mode."""
    if limits.in_time:
        return limits.intervals[0][1]
    rates, last = np.abs(model.poles), float(signal.corners.max(initial=0.0))
    rates = np.append(rates[rates > RIGID * model.response.frequency], signal.rate or [])
    ringing = _PERIODS * 2 * math.pi / rates.min() if len(rates) else last
    if not last + ringing:
        raise InputError("Neither the model nor the signal has a time scale. Give --duration.")
    try:
        signal.check(len(model.response.model.B.T), last + ringing)
    except InputError:  # Samples that do not end at zero say nothing of what follows them.
        return last
    return _rounded(last + ringing, math.ceil, digits=2)


def _time_step(
    response: TimeResponse, signal: Excitation, limits: Range, duration: float, frequency: float
) -> tuple[float, float]:
    """One that resolves every mode that shows, and the top of the spectra in Hz."""
    poles, peaks = response.poles, response.rough_peaks()
    shows = response.shares(np.where(peaks > 0, peaks, np.inf)) > _VISIBLE
    # The pole that a reduction gives to a massless motion is no mode of the structure.
    shows &= np.abs(poles) < FASTEST * frequency
    fastest = np.abs(poles.imag[shows]).max(initial=0.0) / (2 * math.pi)
    own = signal.rate / (2 * math.pi)
    top = limits.intervals[-1][1] if limits.angular else max(2 * fastest, 2 * own, 100 / duration)
    # What a model does above its band counts as error, so it is followed only if that is cheap.
    fastest = min(fastest, _CHEAP_STEPS / (SAMPLES_PER_CYCLE * duration))
    step = min(1 / (SAMPLES_PER_CYCLE * max(top, own, fastest)), duration / _FEWEST_STEPS)
    corners = signal.corners[signal.corners <= duration]
    if len(corners) < 2:
        return _rounded(step, math.floor, digits=1), top
    # Even samples stay on the grid.
    spacing = float(np.median(np.diff(corners)))
    return spacing / math.ceil(spacing / step * (1 - 1e-9)), top


def _sampled(
    signal: Excitation, step: float, duration: float, pairs: int
) -> tuple[Array, Array, Array]:
    """Even times, at `step` or as much closer as the signal needs; the signal there; and the
    signal at both sides of its corners too.
    """
    most = min(_MOST_STEPS, _MOST_VALUES // pairs)
    while (count := math.floor(duration / step * (1 + 1e-12))) <= most:
        times, corners = step * np.arange(count + 1), signal.corners[signal.corners < duration]
        closer = np.union1d(times, np.append(corners, corners + EARLIEST_TIME * step))
        values = _values_of(signal, np.maximum(closer, EARLIEST_TIME * step), step)
        samples = values[np.searchsorted(closer, times)]
        lines = np.column_stack([np.interp(closer, times, column) for column in samples.T])
        missed, area = (trapezoid(np.abs(v), closer, axis=0) for v in (values - lines, values))
        if (missed <= _MISSED_AREA * area).all():
            return times, samples, values
        step /= 2
    raise InputError(
        f"Following {pairs:,} input-output pairs for {duration:g} s, in steps of {step:.3g} s, "
        f"takes {count:,} steps, and the limit is {most:,}. Give --duration "
        f"{_rounded(most * step, math.floor, digits=2):g} or less, or reduce for a lower band."
    )


def _rounded(value: float, direction: Callable[[float], int], digits: int) -> float:
    unit = 10.0 ** (math.floor(math.log10(value)) + 1 - digits)
    return float(f"{direction(value / unit) * unit:.{digits}g}")


def _values_of(signal: Excitation, times: Array, step: float) -> Array:
    """The signal itself, (times, 1 or inputs), as the output of a lag too fast to show."""
    rate = 1e3 / (EARLIEST_TIME * step)
    return rate * signal.convolution(np.array([-rate + 0j]))(times)[:, 0].real


def _near_peaks(histories: Array, corners: Array, step: float) -> Array:
    """Times at which a peak may exceed its samples: the top of a parabola, and any corner."""
    places = peak_between_samples(histories.reshape(len(histories), -1).T)[0]
    around = np.add.outer(corners, [0.0, EARLIEST_TIME * step]).ravel()
    return np.clip(np.union1d(step * places, around), 0, step * (len(histories) - 1))


def _peak_von_mises(stresses: Array) -> Array:
    """From histories shaped (times, 6, cases)."""
    squares = np.einsum("tij,ik,tkj->jt", stresses, SQUARE_FORM, stresses, optimize=True)
    return peak_between_samples(np.sqrt(np.maximum(squares, 0)))[1]


def _refuse_infinite(expansion: PoleResidue, signal: Excitation) -> None:
    if signal.label == "impulse" and (expansion.rates is not None or expansion.D is not None):
        raise InputError(
            "An impulse passes straight through to an acceleration or a D, whose peak is then "
            "infinite. Give a pulse such as half-sine:0.002."
        )
