"""The response of poles to a signal: z' = λz + u from rest, for many λ at once, in closed form.

Nothing here is collective.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from sosolve.arrays import Array

#: a, μ and t₀ of the signal Re a·exp(μ(t − t₀)), from t₀ on.
Wave: TypeAlias = tuple[complex, complex, float]

_DEAD, _EXPLODED = -700, 100  # real exponents beyond which only that much matters
_FADED = -40  # a real exponent that leaves less than rounding
#: Below this |λ − μ|·t, the difference of two exponentials would lose more than three digits.
_RESONANT = 1e-3
_SERIES = 0.05  # up to here, eight terms leave only rounding
_STORED_STATES = 4096  # for each pole, however long a record is
_UNEVEN = 4_000_000  # for all poles together, where a block would take an exponential a line
_EVEN = 1e-7  # of their spacing: samples so near an even grid are on it
_ENTRIES_PER_CHUNK = 500_000  # keeps work arrays in a processor's cache


def wave_responses(waves: Sequence[Wave], poles: Array, times: Array) -> Array:
    """Shaped (times, poles). Each wave adds (exp(λt) − exp(μt)) / (λ − μ), and its mirror image."""
    total = np.zeros((len(times), len(poles)), complex)
    for a, rate, onset in waves:
        if not (begun := np.flatnonzero(times > onset)).size:
            continue
        age = times[begun, None] - onset
        pair = [(a / 2, rate), (a.conjugate() / 2, rate.conjugate())] if rate else [(a, 0j)]
        shares, rates = np.transpose(pair)
        gaps = poles - rates[:, None]
        is_resonant = np.abs(gaps) * age.max() < _RESONANT
        factors = shares[:, None] / np.where(is_resonant, np.inf, gaps)
        part, alive = -np.exp(age * rates) @ factors, poles.real * age.min() > _FADED
        part[:, alive] += exponentials(age * poles[alive]) * factors.sum(axis=0)[alive]
        for share, mu, near in zip(shares, rates, is_resonant, strict=True):
            part[:, near] += share * np.exp(mu * age) * age * _phis((poles[near] - mu) * age)[1]
        total[begun] += part
    return total


class Lines(NamedTuple):
    """A signal of straight lines: each input's value and slope from each knot on."""

    knots: Array
    values: Array
    slopes: Array
    #: How the value changes at each knot.
    jumps: Array
    #: The distance between the knots if that is even, and otherwise 0.
    spacing: float

    @classmethod
    def through(cls, times: Array, values: Array) -> Lines:
        """Zero outside the samples. A repeated time makes a jump."""
        lasting, zero = np.diff(times) > 0, 0 * values[:1]
        knots = np.append(times[:-1][lasting], times[-1])
        first, last = values[:-1][lasting], values[1:][lasting]
        grid, spacing = np.linspace(knots[0], knots[-1], len(knots), retstep=True)
        is_even = np.abs(knots - grid).max() <= _EVEN * spacing
        slopes = (last - first) / np.diff(knots)[:, None]
        after = np.vstack([first, zero])
        jumps = after - np.vstack([zero, last])
        return cls(knots, after, np.vstack([slopes, zero]), jumps, spacing * is_even)

    @property
    def bends(self) -> Array:
        """How the slope changes at each knot."""
        return np.diff(self.slopes, axis=0, prepend=0 * self.slopes[:1])

    @property
    def corners(self) -> Array:
        return self.knots[self.jumps.any(axis=1) | self.bends.any(axis=1)]


class LineResponses:
    """Called with times, it gives states shaped (times, poles, inputs).

    The lines are taken in blocks, and only the states at their starts are kept. So memory does
    not grow with a record's length, and on an even grid each block is a product of matrices.
    """

    def __init__(self, lines: Lines, poles: Array) -> None:
        self._lines, self._poles, count = lines, poles, len(lines.knots) - 1
        stored = _STORED_STATES if lines.spacing else max(_STORED_STATES, _UNEVEN // len(poles))
        self._width = math.ceil(count / stored)
        self._starts = starts = np.arange(0, count + 1, self._width)
        states = self._added(starts, np.minimum(starts, self._width))
        decay, reach = self._between(np.maximum(starts - self._width, 0), starts), 1
        while reach < len(states):  # the recursion from block to block, by doubling
            states[reach:] += decay[reach:] * states[:-reach]
            decay[reach:] *= decay[:-reach].copy()
            reach *= 2
        self._states = states

    def __call__(self, times: Array) -> Array:
        knots = self._lines.knots
        index = np.maximum(np.searchsorted(knots, times, side="right") - 1, 0)
        block, count = np.divmod(index, self._width)
        states, age = self._states[block], np.maximum(times - knots[index], 0)
        if count.any():
            states = self._between(index - count, index) * states + self._added(index, count)
        decay, added = self._line(index, age)
        return decay * states + added

    def at_all_knots(self) -> Iterator[tuple[Array, Array]]:
        """Times and states, in no order: all blocks step from knot to knot together."""
        (knots, *_, spacing), index, states = self._lines, self._starts, self._states
        for _ in range(self._width):
            yield knots[index], states
            index = index[index + 1 < len(knots)]
            lengths = np.array([spacing]) if spacing else knots[index + 1] - knots[index]
            decay, added = self._line(index, lengths)
            states, index = decay * states[: len(index)] + added, index + 1

    def _between(self, first: Array, last: Array) -> Array:
        """The decay from knot to knot. On an even grid there are few different ones."""
        (knots, *_, spacing), poles = self._lines, self._poles[:, None]
        if not spacing:
            return exponentials((knots[last] - knots[first])[:, None, None] * poles)
        return exponentials(spacing * np.arange(self._width + 1)[:, None, None] * poles)[
            last - first
        ]

    def _line(self, index: Array, age: Array) -> tuple[Array, Array]:
        """The decay within each age, or one for all, and what the line from each knot adds."""
        age, lines = age[:, None, None], self._lines
        decay, first, second = _phis(age * self._poles[:, None])
        ramp = lines.slopes[index, None] * age * second
        return decay, age * (lines.values[index, None] * first + ramp)

    def _added(self, ends: Array, counts: Array) -> Array:
        """The states at these knots, from rest so many lines before each."""
        size = self._width * self._lines.values.shape[1]
        size *= 1 if self._lines.spacing else len(self._poles)
        pieces = math.ceil(len(ends) * size / _ENTRIES_PER_CHUNK)
        parts = np.array_split(np.arange(len(ends)), np.clip(pieces, 1, len(ends)))
        return np.concatenate([self._summed(ends[part], counts[part]) for part in parts])

    def _summed(self, ends: Array, counts: Array) -> Array:
        (knots, values, slopes, _, spacing), back = self._lines, np.arange(self._width)
        counted = back < counts[:, None]
        index = (ends[:, None] - 1 - back) * counted
        if not spacing:
            later = self._between(index.ravel() + 1, np.maximum(ends[:, None], index + 1).ravel())
            added = later * self._line(index.ravel(), (knots[index + 1] - knots[index]).ravel())[1]
            return np.einsum("tl,tlpi->tpi", counted, added.reshape(*index.shape, *added.shape[1:]))
        z = spacing * self._poles
        later, total, (_, first, second) = exponentials(back[:, None] * z), 0.0, _phis(z)
        for samples, gain in ((values, first), (slopes, spacing * second)):
            rows = (samples[index] * counted[:, :, None]).transpose(0, 2, 1).reshape(-1, len(back))
            total = total + (rows @ (spacing * gain * later).view(float)).view(complex)
        return np.reshape(total, (len(ends), -1, len(z))).transpose(0, 2, 1)


def exponentials(z: Array) -> Array:
    """exp(z). One that would overflow is merely huge."""
    exponent = z.astype(complex)
    np.clip(exponent.real, _DEAD, _EXPLODED, out=exponent.real)
    return np.exp(exponent, out=exponent)


def _phis(z: Array) -> tuple[Array, Array, Array]:
    """eᶻ, (eᶻ − 1)/z and (eᶻ − 1 − z)/z². The last two come from a series where they cancel."""
    small, value = np.abs(z) < _SERIES, exponentials(z)
    inverse, near = 1 / np.where(small, 1, z), z[small]
    first = (value - 1) * inverse
    second = (first - 1) * inverse
    second[small] = np.polyval([1 / math.factorial(k) for k in range(9, 1, -1)], near)
    first[small] = 1 + near * second[small]
    return value, first, second
