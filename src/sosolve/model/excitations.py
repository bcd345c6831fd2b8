"""The input signals for which the error in a window is promised.

Each is applied to one input at a time. All are sums of delayed exponentials or straight lines, so
the response of a pole λ, the convolution of exp(λt) with the signal, has a closed form.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.convolution import LineResponses, Lines, Wave, exponentials, wave_responses
from sosolve.model.record_spectrum import RecordSpectrum
from sosolve.model.signals import Drive, Samples, Sine, Step, matched

#: An impulse is a pulse this much shorter than the window, for integrators that need a function.
_PULSE_WIDTH = 1e-8
#: More samples than the first number are not all looked at by the times that follow the modes.
#: The second is the most that a window may hold: a reduction then takes minutes.
_LONG_RECORD, MOST_SAMPLES = 4000, 2_000_000
_KINDS = "step, impulse, sine:HZ, half-sine:SECONDS or a file of samples"


@dataclass(frozen=True, eq=False)
class Excitation:
    """u(t) = Re Σ a·exp(μ(t − t₀)) over the `waves` (a, μ, t₀), each from its t₀ on."""

    #: As the user gave it, and in words.
    label: str
    words: str
    waves: tuple[Wave, ...] = ()

    @property
    def corners(self) -> Array:
        """The times at which it sets modes ringing, ascending."""
        return np.unique([onset for _, _, onset in self.waves] or [0.0])

    def onsets(self, end: float) -> Array:
        """Those corners before `end` after which a response has to be looked at closely."""
        return self.corners[self.corners < end]

    @property
    def rate(self) -> float:
        """The angular frequency of the signal itself."""
        return max((abs(rate) for _, rate, _ in self.waves), default=0.0)

    @property
    def lasts_until(self) -> float:
        """The time after which its own frequency is gone."""
        return float(self.corners[-1]) if len(self.waves) > 1 else math.inf

    def envelope(self, points: Array, end: float) -> Array:
        """The size of its Laplace transform, without the zeros, as seen up to the time `end`."""
        amplitude = sum(abs(a) for a, _, _ in self.waves)
        gaps = [np.maximum(np.abs(points + side * self.rate), 1 / end) for side in (1j, -1j)]
        smooth = all(a.real == 0 for a, _, _ in self.waves)
        size = amplitude * (self.rate if smooth else gaps[0] + self.rate) / (gaps[0] * gaps[1])
        return np.minimum(size, amplitude * min(end, self.lasts_until))

    def convolution(self, poles: Array) -> Callable[[Array], Array]:
        """The function from times to each pole's response, shaped (times, poles, 1 or inputs)."""
        return lambda times: wave_responses(self.waves, poles, times)[:, :, None]

    def at_all_samples(self, poles: Array) -> Iterator[tuple[Array, Array]]:
        """Times and `convolution`s, in pieces, at every sample of a long record. Else nothing."""
        return iter(())

    @property
    def sample_count(self) -> int:
        return 0

    def up_to(self, end: float) -> Excitation:
        """Without what is stored of it for later times."""
        return self

    def drive(self, inputs: int, end: float) -> Drive:
        """For time stepping: one experiment for each input."""
        omega = self.rate
        S = np.array([[0, -omega, 0], [omega, 0, 0], [0, 0, 0]])

        def state(time: Any) -> Array:
            amplitudes, rates, begins = np.transpose(self.waves)
            ages = np.expand_dims(time, -1) - begins.real
            each = (ages >= 0) * amplitudes * np.exp(rates * ages)
            wave, level = (np.sum(each * kind, axis=-1) for kind in (rates != 0, rates == 0))
            return np.stack([wave.real, wave.imag, level.real], axis=-1)

        onsets = sorted({onset for _, _, onset in self.waves})
        jumps = [state(t) - state(np.nextafter(t, 0)) for t in onsets[1:]]
        identity = np.eye(inputs)
        return Drive(
            np.kron(S, identity),
            np.kron([1.0, 0.0, 1.0], identity),
            onsets[0],
            lambda time: np.kron(state(time)[..., None], identity),
            omega if self.lasts_until > end else 0.0,
            np.array(onsets[1:]),
            np.array([np.kron(jump[:, None], identity) for jump in jumps]),
        )

    def check(self, inputs: int, end: float) -> None:
        """Raise InputError unless it suits so many inputs, up to the time `end`."""
        if min((onset for _, _, onset in self.waves), default=0.0) >= end:
            raise InputError(f"The signal {self.label} begins after the window. Begin it earlier.")


class _Impulse(Excitation):
    def envelope(self, points: Array, end: float) -> Array:
        return np.ones(len(points))

    def convolution(self, poles: Array) -> Callable[[Array], Array]:
        return lambda times: exponentials(times[:, None] * poles)[:, :, None]

    def drive(self, inputs: int, end: float) -> Drive:
        width = _PULSE_WIDTH * end
        pulse = ((1 / width, 0j, 0.0), (-1 / width, 0j, width))
        return Excitation(self.label, self.words, pulse).drive(inputs, end)


class _Sampled(Excitation):
    """Straight lines between samples, and zero outside them."""

    def __init__(self, label: str, samples: Samples) -> None:
        super().__init__(label, f"the samples {label}" if label != "samples" else "the samples")
        self._samples, self._lines = samples, Lines.through(samples.times, samples.values)
        self._knots = self._lines.knots
        self._spectra: dict[float, RecordSpectrum] = {}

    @cached_property
    def corners(self) -> Array:
        return self._lines.corners

    @property
    def sample_count(self) -> int:
        return len(self._knots)

    def up_to(self, end: float) -> Excitation:
        times, values, names = self._samples.times, self._samples.values, self._samples.names
        # With a second time, in case the first lies beyond the end.
        kept = np.searchsorted(times, max(end, self._knots[1]), side="right") + 1
        if kept >= len(times):
            return self
        return _Sampled(self.label, Samples(times[:kept], values[:kept], names))

    def onsets(self, end: float) -> Array:
        return self._spectrum(end).onsets

    def envelope(self, points: Array, end: float) -> Array:
        return self._spectrum(end).envelope(points)

    def _spectrum(self, end: float) -> RecordSpectrum:
        if end not in self._spectra:
            self._spectra[end] = RecordSpectrum.of(self._lines, end)
        return self._spectra[end]

    def convolution(self, poles: Array) -> Callable[[Array], Array]:
        return LineResponses(self._lines, poles)

    def at_all_samples(self, poles: Array) -> Iterator[tuple[Array, Array]]:
        is_long = self.sample_count > _LONG_RECORD
        return LineResponses(self._lines, poles).at_all_knots() if is_long else iter(())

    def drive(self, inputs: int, end: float) -> Drive:
        times, values = self._samples.times, self._samples.values
        if end > times[-1]:
            times, values = np.append(times, end), np.vstack([values, 0 * values[:1]])
        joint = Samples(times, np.broadcast_to(values, (len(times), inputs))).drive(inputs, end)
        own = np.tile(np.eye(inputs), (2, 1))
        return replace(joint, state=lambda time: joint.state(time) * own, jumps=joint.jumps * own)

    def check(self, inputs: int, end: float) -> None:
        values = self._samples.values
        if (count := int(np.searchsorted(self._knots, end))) > MOST_SAMPLES:
            raise InputError(
                f"The signal {self.label} has {count:,} samples up to {end:g} s, and the limit is "
                f"{MOST_SAMPLES:,}. End before {self._knots[MOST_SAMPLES]:g} s, or give fewer."
            )
        # A pulse may end early. Anything else would end in a jump that nobody meant.
        self._samples.drive(inputs, end if values[-1].any() else 0.0)
        if not (self.corners < end).any():
            raise InputError(f"The signal {self.label} is zero up to the window's end. Check it.")


STEP = Excitation("step", "a step", ((1 + 0j, 0j, 0.0),))


def is_built_in(word: str) -> bool:
    """Whether a word means one of the signals that need no file."""
    return word.partition(":")[0].strip().lower() in ("step", "impulse", "sine", "half-sine")


def for_inputs(signals: Sequence[Excitation], names: Sequence[str]) -> tuple[Excitation, ...]:
    """The signals with their named columns in the order of the inputs. One column suits all."""
    return tuple(
        _Sampled(each.label, matched(each._samples, names))
        if isinstance(each, _Sampled) and each._samples.values.shape[1] > 1
        else each
        for each in signals
    )


def as_excitation(given: Any, label: str = "samples") -> Excitation:
    """From a word such as "sine:50", or from a `Step`, a `Sine` or `Samples`.

    >>> as_excitation("half-sine:0.007").words
    'a half-sine of 0.007 s'
    """
    if isinstance(given, Excitation):
        return given
    if isinstance(given, Samples):
        return _Sampled(label, given)
    if isinstance(given, Step | Sine):
        return _from_signal(given)
    if not (isinstance(given, str) and is_built_in(given)):
        raise InputError(f"There is no signal {given!r}. Give {_KINDS}.")
    kind, colon, text = given.strip().lower().partition(":")
    if kind in ("step", "impulse") and not colon:
        return STEP if kind == "step" else _Impulse(kind, "an impulse")
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if kind in ("step", "impulse") or not 1e-30 < number < 1e30:
        raise InputError(f"The signal {given!r} is not understood. Give {_KINDS}, as in sine:50.")
    if kind == "sine":
        return _from_signal(Sine(number))
    waves = tuple((-1j, 1j * math.pi / number, onset) for onset in (0.0, number))
    return Excitation(f"{kind}:{text}", f"a half-sine of {number:g} s", waves)


def _from_signal(signal: Step | Sine) -> Excitation:
    amplitude, offset = signal.amplitude, getattr(signal, "offset", 0.0)
    hertz = getattr(signal, "hertz", 1.0)
    if np.ndim(amplitude) or np.any(offset) or not (amplitude and hertz):
        raise InputError(
            "A signal is applied to one input at a time. Give it one amplitude that is not zero, "
            "a frequency above 0 and no offset."
        )
    since = f" from {signal.start:g} s" * bool(signal.start)
    if isinstance(signal, Step):
        return Excitation("step" + since, "a step" + since, ((amplitude + 0j, 0j, signal.start),))
    omega = 2 * math.pi * hertz
    wave = -1j * amplitude * np.exp(1j * (omega * signal.start + signal.phase))
    waves = ((complex(wave), 1j * omega, signal.start),)
    return Excitation(f"sine:{hertz:.12g}{since}", f"a sine of {hertz:g} Hz{since}", waves)
