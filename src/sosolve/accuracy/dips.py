"""The antiresonances of single input-output pairs, where their relative errors peak."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosolve.accuracy.norms import ratio
from sosolve.arrays import Array
from sosolve.dense.spectral import PoleResidue

_DEEPER = 0.9  # than both neighbouring samples; a shallower dip is found from the error there
_SECANT_STEPS = 5  # each about squares the distance to the bottom
_FLANK_STEPS = 3  # enough to rank the flanks, of which the worst are zoomed in on


class Dips(NamedTuple):
    """For each dip: whose it is, the two frequencies around it, and H at those."""

    rows: Array
    columns: Array
    #: The index of the lower frequency among the samples.
    samples: Array
    ends: Array
    values: Array

    @classmethod
    def of(cls, omega: Array, values: Array, scales: Array, first: int = 0) -> Dips:
        """From samples that resolve the poles. Between two, H is close to a straight line."""
        sizes = np.abs(values)
        beside = np.minimum(sizes[:-1], sizes[1:])
        is_above = scales <= sizes
        # Between two samples under the floor of their pair's error, a dip changes nothing.
        is_open, crosses = is_above[:-1] & is_above[1:], is_above[:-1] != is_above[1:]
        turns = (values[:-1] * values[1:].conj()).real < beside**2
        k, rows, columns = np.nonzero(is_open & turns | crosses)
        around = k[:, None] + np.arange(2)
        found = cls(
            rows, columns, first + k, omega[around], values[around, rows[:, None], columns[:, None]]
        )
        return found.only(
            crosses[k, rows, columns] | (found.depths < _DEEPER * beside[k, rows, columns])
        )

    @classmethod
    def joined(cls, parts: Sequence[Dips]) -> Dips:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    @property
    def depths(self) -> Array:
        """|H| at the bottom of the straight line."""
        return _nearest_to_zero(*self.values.T)[1]

    def only(self, kept: Array) -> Dips:
        return Dips(*(each[kept] for each in self))

    def bottoms(self, expansion: PoleResidue) -> tuple[Array, Array]:
        """Where they really are, by secant steps, and H there."""
        (a, b), (at_a, at_b) = self.ends.T, self.values.T
        for _ in range(_SECANT_STEPS):
            share, _ = _nearest_to_zero(at_a, at_b, reach=1.0)
            new = np.clip(a + share * (b - a), *self.ends.T)
            keeps_a = np.abs(at_a) < np.abs(at_b)
            a, at_a = np.where(keeps_a, a, b), np.where(keeps_a, at_a, at_b)
            b, at_b = new, expansion.entries(1j * new, self.rows, self.columns)
        return b, at_b

    def critical_points(self, expansion: PoleResidue, floors: Array) -> tuple[Array, Array]:
        """In three columns, the bottom and where each flank meets its pair's floor; and H there.

        Under the floor the error is an absolute one, so it peaks on a flank. The bottom stands in
        for a flank that does not cross the floor.
        """
        omega, values = (np.repeat(each[:, None], 3, axis=1) for each in self.bottoms(expansion))
        floor = floors[self.rows, self.columns][:, None]
        dips, sides = np.nonzero((np.abs(values[:, :1]) < floor) & (floor < np.abs(self.values)))
        if not len(dips):
            return omega, values
        rows, columns, floor = self.rows[dips], self.columns[dips], floor[dips, 0]
        # Each holds frequencies and H there, on either side of the floor.
        under = np.array([omega[dips, 0], values[dips, 0]])
        above = np.array([self.ends[dips, sides], self.values[dips, sides]])
        for _ in range(_FLANK_STEPS):
            share = _leaving_unit_circle(under[1] / floor, above[1] / floor)
            new = (under[0] + share * (above[0] - under[0])).real
            found = np.array([new, expansion.entries(1j * new, rows, columns)])
            is_under = np.abs(found[1]) < floor
            under, above = np.where(is_under, found, under), np.where(is_under, above, found)
        omega[dips, 1 + sides], values[dips, 1 + sides] = new, found[1]
        return omega, values


def _leaving_unit_circle(inside: Array, outside: Array) -> Array:
    """How far along the line between two values its size reaches one."""
    step = outside - inside
    along, square = (inside * step.conj()).real, np.abs(step) ** 2
    reach = np.sqrt(np.maximum(along**2 + square * (1 - np.abs(inside) ** 2), 0))
    return np.clip(ratio(reach - along, np.where(square == 0, np.inf, square)), 0, 1)


def _nearest_to_zero(first: Array, second: Array, reach: float = 0.0) -> tuple[Array, Array]:
    """How far along the line between two values it comes closest to zero, and how close."""
    step = second - first
    share = np.clip(-ratio(first, np.where(step == 0, np.inf, step)).real, -reach, 1 + reach)
    return share, np.abs(first + share * step)
