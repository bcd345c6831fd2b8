"""Inputs for time simulation, each the output of a small linear system of its own."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError


@dataclass(frozen=True, eq=False)
class Drive:
    """u = G w with w' = S w from `start` on, and u = 0 before.

    Appending w to a model's state makes it autonomous, so no integrator has to approximate the
    input. w has a column for each experiment, and changes by `jumps[i]` at the time `kinks[i]`.
    """

    S: Array
    G: Array
    start: float
    #: w at a time from `start` on, with the jumps up to and including that time. Several times
    #: give a stack of them.
    state: Callable[[Any], Array]
    #: The angular frequency that a time step has to resolve.
    rate: float = 0.0
    kinks: Array = field(default_factory=lambda: np.empty(0))
    jumps: Array = field(default_factory=lambda: np.empty(0))


@dataclass(frozen=True, eq=False)
class Step:
    """u(t) = amplitude from t = start on. The amplitude is one number, or one for each input."""

    amplitude: Any = 1.0
    start: float = 0.0

    def __post_init__(self) -> None:
        _adopt(self, vectors=("amplitude",), numbers=("start",))

    def drive(self, inputs: int, end: float) -> Drive:
        G = _per_input(self.amplitude, inputs, "amplitudes")[:, None]
        return Drive(np.zeros((1, 1)), G, self.start, lambda t: np.ones((*np.shape(t), 1, 1)))

    def __str__(self) -> str:
        return f"a step at {self.start:g} s"


@dataclass(frozen=True, eq=False)
class Sine:
    """u(t) = amplitude · sin(2π · hertz · t + phase) + offset from t = start on.

    The phase is in radians and counts from t = 0, not from `start`. Amplitude and offset are
    one number, or one for each input.
    """

    hertz: float
    amplitude: Any = 1.0
    start: float = 0.0
    phase: float = 0.0
    offset: Any = 0.0

    def __post_init__(self) -> None:
        _adopt(self, vectors=("amplitude", "offset"), numbers=("hertz", "start", "phase"))

    def drive(self, inputs: int, end: float) -> Drive:
        omega = 2 * math.pi * self.hertz
        S = np.array([[0, omega, 0], [-omega, 0, 0], [0, 0, 0]])
        G = np.zeros((inputs, 3))
        G[:, 0] = _per_input(self.amplitude, inputs, "amplitudes")
        G[:, 2] = _per_input(self.offset, inputs, "offsets")

        def state(time: Any) -> Array:
            angle = omega * np.asarray(time) + self.phase
            return np.stack([np.sin(angle), np.cos(angle), np.ones_like(angle)], axis=-1)[..., None]

        return Drive(S, G, self.start, state, rate=omega)

    def __str__(self) -> str:
        return f"a sine of {self.hertz:g} Hz from {self.start:g} s"


@dataclass(frozen=True, eq=False)
class Samples:
    """Straight lines between samples, and zero before the first. A repeated time makes a jump.

    `values` has a row for each time, and a column for each input or one for all of them.
    Columns whose `names` are those of the model's inputs are matched by name, as are the columns
    of a pandas DataFrame. Others are taken in their order.
    """

    times: Any
    values: Any
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        times = checked_times(self.times, "sample times")
        values = finite_numbers(self.values, "sample values")
        if values.ndim not in (1, 2) or len(values) != len(times):
            raise InputError(
                f"There are {len(times)} sample times, and the values have shape {values.shape}. "
                "Give one row of values for each time."
            )
        if times[0] == times[-1]:
            raise InputError("The samples span no time. Give samples at two times at least.")
        values = values.reshape(len(times), -1)
        given = self.names if len(self.names) else getattr(self.values, "columns", ())
        names = (given,) if isinstance(given, str) else tuple(map(str, given))
        if names and len(names) != values.shape[1]:
            raise InputError(
                f"There are {len(names)} names for {values.shape[1]} columns of samples. "
                "Give one for each column."
            )
        for name, value in (("times", times), ("values", values), ("names", names)):
            object.__setattr__(self, name, value)

    def drive(self, inputs: int, end: float) -> Drive:
        if end > self.times[-1] * (1 + 1e-9):
            raise InputError(
                f"The input samples end at {self.times[-1]:g} s, before {end:g} s. "
                "Add samples up to that time, or stop earlier."
            )
        count = self.values.shape[1]
        spread = _per_input(np.eye(count), inputs, "columns of samples")
        # Time is counted in spans, so that values and slopes are of one size.
        span = self.times[-1] - self.times[0]
        lasting = np.diff(self.times) > 0
        begins, lengths = self.times[:-1][lasting], np.diff(self.times)[lasting]
        first, last = self.values[:-1][lasting], self.values[1:][lasting]
        slopes = (last - first) * (span / lengths)[:, None]

        def state(time: Any) -> Array:
            i = np.searchsorted(begins, time, side="right") - 1
            value = first[i] + slopes[i] * np.expand_dims(time - begins[i], -1) / span
            return np.concatenate([value, slopes[i]], axis=-1)[..., None]

        jumps = np.hstack([first[1:] - last[:-1], np.diff(slopes, axis=0)])
        bent = jumps.any(axis=1)
        return Drive(
            S=np.eye(2 * count, k=count) / span,
            G=np.hstack([spread, 0 * spread]),
            start=float(begins[0]),
            state=state,
            rate=float(np.abs(slopes).max() / span / (np.abs(self.values).max() or 1.0)),
            kinks=begins[1:][bent],
            jumps=jumps[bent, :, None],
        )

    def __str__(self) -> str:
        return f"{len(self.times):,} input samples"


Signal: TypeAlias = Step | Sine | Samples


def as_signal(inputs: Any, times: Array, system: Any) -> Signal:
    """A signal, or an array as samples at `times`, for the inputs of `system`."""
    if isinstance(inputs, Signal):
        return matched(inputs, system.input_names)
    if inputs is None or isinstance(inputs, str) or callable(inputs):
        raise InputError(
            f"The input {inputs!r} is not a signal. Give a sosolve.Step, Sine or Samples, "
            "or an array with a row for each time."
        )
    return matched(Samples(times, inputs), system.input_names)


def matched(signal: Any, input_names: Sequence[str]) -> Any:
    """Samples with their named columns in the order of the inputs; any other signal as it is."""
    if not isinstance(signal, Samples) or not signal.names:
        return signal
    for spelling in (str, _plain_name):
        ours, theirs = ([*map(spelling, names)] for names in (signal.names, input_names))
        if sorted(ours) == sorted(theirs) and len(set(ours)) == len(ours):
            order = [ours.index(name) for name in theirs]
            return Samples(signal.times, signal.values[:, order], input_names)
    in_place = len(ours) == len(theirs) and all(
        name == other or name not in theirs for name, other in zip(ours, theirs, strict=True)
    )
    if in_place or not set(ours) & set(theirs):
        return signal
    raise InputError(
        f"The columns of samples are named {', '.join(signal.names)}, and the model's inputs "
        f"{', '.join(input_names)}. Give one column for each input, under that input's name."
    )


def _plain_name(name: str) -> str:
    """Without a unit, letter case, or the marks that R and MATLAB put in place of blanks."""
    name = re.sub(r"\s*(\[.*\]|\(\D*\))$|\s+/.*", "", name.strip()).casefold()
    return re.sub(r"^force ", "", " ".join(re.findall(r"-?[^\W_]+", name)))


def checked_times(given: Any, noun: str = "times") -> Array:
    """Ascending times from 0 on, as a vector."""
    times = np.atleast_1d(finite_numbers(given, noun))
    if times.ndim != 1 or not len(times):
        raise InputError(f"The {noun} have shape {times.shape}. Give a list of times in seconds.")
    if len(back := np.flatnonzero(np.diff(times) < 0)):
        before, after = times[back[0] : back[0] + 2]
        raise InputError(f"The {noun} go back from {before:g} to {after:g} s. Sort them.")
    if times[0] < 0:
        raise InputError(f"The {noun} begin at {times[0]:g} s. Begin them at 0 or later.")
    return times


def finite_numbers(given: Any, noun: str) -> Array:
    """A user's real numbers as an array of doubles."""
    try:
        numbers = np.asarray(given)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf" or not np.isfinite(numbers).all():
        raise InputError(f"The {noun} must be real, finite numbers.")
    return numbers.astype(float)


def _adopt(signal: Signal, vectors: tuple[str, ...], numbers: tuple[str, ...]) -> None:
    for name in vectors + numbers:
        noun = f"{name} of a {type(signal).__name__.lower()}"
        value = finite_numbers(getattr(signal, name), noun)
        if value.ndim > (name in vectors):
            wanted = "one number, or one for each input" if name in vectors else "one number"
            raise InputError(f"The {noun} has shape {value.shape}. Give {wanted}.")
        if name in ("start", "hertz") and value < 0:
            raise InputError(f"The {noun} is {value:g}. Give 0 or more.")
        object.__setattr__(signal, name, value if value.ndim else float(value))


def _per_input(given: Any, inputs: int, noun: str) -> Array:
    values = np.atleast_1d(given)
    if len(values) not in (1, inputs):
        raise InputError(
            f"There are {len(values)} {noun}, and the model has {inputs} "
            f"input{'s' * (inputs > 1)}. Give one for each input, or one for all."
        )
    return np.broadcast_to(values, (inputs, *values.shape[1:]))
