"""`random_response` and `shock_response`: the answers that qualify a part, from a reduced model."""

from __future__ import annotations

import math
import os
import re
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.exports.stored_run import ASSEMBLY, Reduced, reduced_model
from sosolve.model.excitations import Excitation, as_excitation, for_inputs, is_built_in
from sosolve.model.ports import Port, in_si
from sosolve.model.spectra import Spectrum
from sosolve.model.system import System, damping_in_words
from sosolve.monitor import Monitor
from sosolve.readers.load_units import LoadUnit, factor_for, fits, unit_named, units_of_samples
from sosolve.readers.logging_monitor import LoggingMonitor
from sosolve.readers.samples import read_samples, signals_from
from sosolve.readers.spectra import order_of_inputs, read_spectrum
from sosolve.tools.random_vibration import RandomResponse, respond_to_spectrum
from sosolve.tools.shock import QUALITY, ShockResponse, respond_to_shock
from sosolve.tools.shock_error import USELESS


def random_response(rom: Any, psd: Any) -> RandomResponse:
    """The stationary response to uncorrelated random inputs. Not collective.

    Args:
        rom: The result of `reduce`, or the folder of a run. A system will do too, but it does not
            know its range or its error, so the spectrum is then not checked against them.
        psd: A file or an array whose rows hold a frequency in Hz and then a level for each input;
            or a tuple of the frequencies and the levels. Levels are one-sided, in units²/Hz, and
            straight between the points on log-log axes.

    Returns:
        Each output's density, RMS value and rate of zero crossings, the RMS von Mises stresses,
        and the errors that follow from the model's.

    Raises:
        InputError: The spectrum reaches beyond the model's bands, or has no stationary response.

    >>> from sosolve import SecondOrderSystem
    >>> lag = SecondOrderSystem(M=[[0]], E=[[1]], K=[[1]], B=[1], Cp=[1])
    >>> random_response(lag, [[0, 4], [1e6, 4]]).rms.round(6).tolist()
    [1.0]
    """
    return random_answers(reduced_model(rom), psd, LoggingMonitor())


def shock_response(
    rom: Any,
    signal: Any,
    *,
    amplitude: Any = 1.0,
    duration: float | None = None,
    quality: float = QUALITY,
    together: bool = False,
) -> ShockResponse:
    """The response from rest to a signal on each input in turn. Not collective.

    Args:
        rom: As in `random_response`.
        signal: "half-sine:SECONDS", "step", "impulse", "sine:HZ", a file of samples, or a `Step`,
            `Sine` or `Samples`.
        amplitude: Multiplies the signal: one for all inputs, or one for each. It is a number, or
            one with a unit such as "50g" if the model has `units`.
        duration: In seconds. By default it is the model's window, or else the signal's length and
            ten periods of the slowest mode.
        quality: The amplification Q of the oscillators of the shock response spectra.
        together: Drive all inputs at once, as one load case.

    Returns:
        Histories, peaks and shock response spectra, the peak von Mises stresses, and the errors
        that follow from the model's.

    Raises:
        InputError: The signal lies outside what the model was reduced for.

    >>> from sosolve import SecondOrderSystem
    >>> spring = SecondOrderSystem(M=[[1]], E=None, K=[[4]], B=[1], Cp=[1])
    >>> shock_response(spring, "step").peaks.round(6).tolist()
    [[0.5]]
    """
    return shock_answers(
        reduced_model(rom), signal, LoggingMonitor(),
        amplitude=amplitude, duration=duration, quality=quality, together=together,
    )  # fmt: skip


def random_answers(model: Reduced, psd: Any, monitor: Monitor) -> RandomResponse:
    """`random_response`, with its notes and warnings going to `monitor`."""
    _refuse_undamped_body(model)
    spectrum = _spectrum(psd, model.rom, monitor)
    if not (spectrum.hertz[0] and spectrum.levels[:, spectrum.levels.any(axis=0)].all()):
        monitor.note("Next to 0 Hz or a level of 0, the PSD is straight on linear axes.")
    with np.errstate(all="ignore"):
        found = respond_to_spectrum(model.rom, spectrum, model.promise)
    _warn_of_errors(model, found.errors[:, None], "for a --band and a --channel-error", monitor)
    return found


def shock_answers(
    model: Reduced,
    signal: Any,
    monitor: Monitor,
    *,
    amplitude: Any,
    duration: Any,
    quality: Any,
    together: bool,
) -> ShockResponse:
    """`shock_response`, with its notes and warnings going to `monitor`."""
    if duration is not None:
        _check_above("duration", duration, 0, "a time in seconds above 0")
    _check_above("quality", quality, 0.5, "the amplification Q = 1/(2ζ), such as 10")
    _refuse_undamped_body(model)
    rom = model.rom
    excitation, stated = _excitation(signal, rom)
    words = list(amplitude) if np.ndim(amplitude) else [amplitude]
    if len(words) not in (1, rom.inputs):
        raise InputError(
            f"There are {len(words)} amplitudes for the inputs {', '.join(rom.input_names)}. "
            "Give one for each input, or one for all."
        )
    amplitudes = np.empty(rom.inputs)
    for i, (port, unit) in enumerate(zip(rom.input_ports, stated, strict=True)):
        amplitudes[i] = _amplitude(str(words[i % len(words)]).strip(), port, rom.units, unit)
        if amplitudes[i]:
            amplitudes[i] *= factor_for(unit, port, rom.units, excitation.label, monitor)
    if not amplitudes.any():
        raise InputError("The amplitude is 0 on every input. Give one that is not.")
    with np.errstate(all="ignore"):
        found = respond_to_shock(
            rom, excitation, model.promise, monitor,
            amplitudes=amplitudes, duration=duration, quality=quality, together=together,
        )  # fmt: skip
    cure = "for a wider band, or for a --window with this signal and a --channel-error"
    _warn_of_errors(model, found.errors, cure, monitor)
    return found


def _refuse_undamped_body(model: Reduced) -> None:
    is_body = bool(getattr(model.rom, "interface", ()))
    if model.promise and is_body and not damping_in_words(model.rom):
        raise InputError(
            "The model is a body without damping. Its run has checked its frequencies, and not its "
            "response. Reduce it again with --modal-damping."
        )


def _spectrum(given: Any, system: System, monitor: Monitor) -> Spectrum:
    if isinstance(given, str | os.PathLike):
        return read_spectrum(Path(given), system, monitor)
    if isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) == 1:
        hertz, levels = given
        # Two tuples of two numbers are the rows of a table, as two lists would be.
        if not (isinstance(hertz, tuple) and np.shape(levels) == (2,)):
            if np.shape(levels)[:1] != (len(hertz),):
                raise InputError(
                    f"The PSD has {len(hertz)} frequencies, and levels of the shape "
                    f"{np.shape(levels)}. Give one row of levels for each frequency."
                )
            given = np.column_stack([hertz, levels])
    spectrum = Spectrum.of(given, [str(title) for title in getattr(given, "columns", ())][1:])
    order = order_of_inputs(spectrum.names, spectrum.levels.shape[1], system)
    return Spectrum(spectrum.hertz, spectrum.levels[:, order])


def _excitation(given: Any, system: System) -> tuple[Excitation, list[LoadUnit | None]]:
    """The signal, and any unit that its file states for each input."""
    names = system.input_names
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        if path.exists() and not is_built_in(os.fspath(given)):
            samples = read_samples(path)
            signal = for_inputs([as_excitation(samples, path.name)], names)[0]
            return signal, units_of_samples(path, samples, names)
    if len(signals := signals_from(given)) != 1:
        raise InputError("A shock takes one signal, such as half-sine:0.011 or a file of samples.")
    return for_inputs([as_excitation(signals[0])], names)[0], [None] * len(names)


def _amplitude(word: str, port: Port, units: str, of_signal: LoadUnit | None) -> float:
    """A number, or one with a unit, in the model's units."""
    parts = re.fullmatch(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(\S*)", word)
    unit = unit_named(parts[2]) if parts else None
    if parts is None or (parts[2] and unit is None):
        raise InputError(f"The amplitude {word!r} is not understood. Write it as 2.5 or 50g.")
    if unit is None:
        return float(parts[1])
    if of_signal is not None:
        raise InputError(
            f"The signal is in {of_signal.symbol} already. Give the amplitude as a plain factor."
        )
    if not (units and fits(unit, port)):
        cure = "Give one amplitude for each input" if units else "Reduce with --units"
        raise InputError(
            f"The amplitude {word} cannot be converted for {port.name}, whose unit is "
            f"{port.unit or 'not known'}. {cure}, or give a number in the model's units."
        )
    return float(parts[1]) * unit.size / in_si(port.quantity, units)


def _check_above(name: str, value: Any, least: float, wanted: str) -> None:
    if not (isinstance(value, Real) and least < float(value) < math.inf):
        raise InputError(f"The {name} is {value!r}. Give {wanted}.")


def _warn_of_errors(model: Reduced, errors: Array, cure: str, monitor: Monitor) -> None:
    """`errors` are shaped (outputs, cases). An output that is truly zero has no relative one."""
    if model.record and ASSEMBLY in model.record:
        monitor.warn("An assembly has no error of its own. Verify it in the band of this load.")
    if model.promise is None:
        return
    if model.promise.shortfall:
        monitor.warn(f"The reduction fell short. {model.promise.shortfall}")
    zero = model.promise.are_zero
    zero = zero if zero.shape == errors.shape else zero.all(axis=1, keepdims=True)
    if len(rows := np.flatnonzero(((errors > USELESS) & ~zero).any(axis=1))):
        others = f" and {len(rows) - 1} more" * (len(rows) > 1)
        monitor.warn(
            f"The answer for {model.rom.output_names[rows[0]]}{others} may be off by over "
            f"{100 * USELESS:g} %. Reduce again {cure}."
        )
