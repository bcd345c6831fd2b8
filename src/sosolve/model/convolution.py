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
_STORED_STATES = 4096  # for each pole, however long a record is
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
            part[:, near] += share * np.exp(mu * age) * age * _phi((poles[near] - mu) * age)
        total[begun] += part
    return total


class Lines(NamedTuple):
    """A signal of straight lines: each input's value and slope from each knot on."""

    knots: Array
    values: Array
    slopes: Array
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
        return cls(knots, np.vstack([first, zero]), np.vstack([slopes, zero]), spacing * is_even)


class LineResponses:
    """Called with times, it gives states shaped (times, poles, inputs).

    The lines are taken in blocks, and only the states at their starts are kept. So memory does
    not grow with a record's length, and on an even grid each block is a product of matrices.
    """

    def __init__(self, lines: Lines, poles: Array) -> None:
        self._lines, self._poles, count = lines, poles, len(lines.knots) - 1
        self._width = math.ceil(count / _STORED_STATES)
        self._starts = starts = np.arange(0, count + 1, self._width)
        states = self._added(starts, np.minimum(starts, self._width))
        decay, reach = self._decay(np.diff(lines.knots[starts], prepend=lines.knots[0])), 1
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
            states = self._decay(knots[index] - knots[index - count]) * states
            states += self._added(index, count)
        return self._decay(age) * states + self._line(index, age)

    def at_all_knots(self) -> Iterator[tuple[Array, Array]]:
        """Times and states, in no order: all blocks step from knot to knot together."""
        (knots, *_, spacing), index, states = self._lines, self._starts, self._states
        for _ in range(self._width):
            yield knots[index], states
            index = index[index + 1 < len(knots)]
            lengths = np.array([spacing]) if spacing else knots[index + 1] - knots[index]
            states = self._decay(lengths) * states[: len(index)] + self._line(index, lengths)
            index = index + 1

    def _decay(self, age: Array) -> Array:
        return exponentials(age[:, None, None] * self._poles[:, None])

    def _line(self, index: Array, age: Array) -> Array:
        """What the line from each knot adds within an age, or within one age for all."""
        age = age[:, None, None]
        level, ramp = age * _phi(z := age * self._poles[:, None]), age**2 * _second_phi(z)
        return self._lines.values[index, None] * level + self._lines.slopes[index, None] * ramp

    def _added(self, ends: Array, counts: Array) -> Array:
        """The states at these knots, from rest so many lines before each."""
        size = self._width * self._lines.values.shape[1]
        size *= 1 if self._lines.spacing else len(self._poles)
        pieces = math.ceil(len(ends) * size / _ENTRIES_PER_CHUNK)
        parts = np.array_split(np.arange(len(ends)), np.clip(pieces, 1, len(ends)))
        return np.concatenate([self._summed(ends[part], counts[part]) for part in parts])

    def _summed(self, ends: Array, counts: Array) -> Array:
        (knots, values, slopes, spacing), back = self._lines, np.arange(self._width)
        counted = back < counts[:, None]
        index = (ends[:, None] - 1 - back) * counted
        if not spacing:
            later = self._decay((knots[ends, None] - knots[index + 1]).clip(0).ravel())
            added = later * self._line(index.ravel(), (knots[index + 1] - knots[index]).ravel())
            return np.einsum("tl,tlpi->tpi", counted, added.reshape(*index.shape, *added.shape[1:]))
        z = spacing * self._poles
        later, total = exponentials(back[:, None] * z), 0.0
        for samples, gain in ((values, _phi(z)), (slopes, spacing * _second_phi(z))):
            rows = (samples[index] * counted[:, :, None]).transpose(0, 2, 1).reshape(-1, len(back))
            total = total + (rows @ (spacing * gain * later).view(float)).view(complex)
        return np.reshape(total, (len(ends), -1, len(z))).transpose(0, 2, 1)


def exponentials(z: Array) -> Array:
    """exp(z). One that would overflow is merely huge."""
    return np.exp(_clipped(z))


def _clipped(exponent: Array) -> Array:
    return np.clip(exponent.real, _DEAD, _EXPLODED) + 1j * exponent.imag


def _phi(z: Array) -> Array:
    """(eᶻ − 1)/z."""
    z = np.where(z == 0, 1e-100, z)
    return np.expm1(_clipped(z)) / z


def _second_phi(z: Array) -> Array:
    """(eᶻ − 1 − z)/z², by its series where that would cancel."""
    small = np.abs(z) < 1e-3
    return np.where(small, 1 / 2 + z / 6 + z**2 / 24 + z**3 / 120, (_phi(z) - 1) / (z + small))
