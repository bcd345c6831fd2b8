"""The antiresonances of single input-output pairs, where their relative errors peak."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosolve.accuracy.norms import ratio
from sosolve.arrays import Array
from sosolve.dense.spectral import PoleResidue

_DEEPER = 0.9  # than both neighbouring samples; a shallower dip is found by climbing from those
_SECANT_STEPS = 5  # each about squares the distance to the bottom


class Dips(NamedTuple):
    """For each dip: where it is, whose it is, H there, and |H| over that at the nearer sample."""

    omega: Array
    rows: Array
    columns: Array
    values: Array
    depths: Array

    @classmethod
    def none(cls) -> Dips:
        return cls(*np.empty((5, 0)))

    @classmethod
    def of(cls, expansion: PoleResidue, omega: Array, values: Array, scales: Array) -> Dips:
        """From samples that resolve the poles. Between two, H is close to a straight line."""
        _, nearest = _nearest_to_zero(values[:-1], values[1:])
        beside = np.minimum(np.abs(values[:-1]), np.abs(values[1:]))
        # Where a sample is under the floor of its pair's error already, a dip changes nothing.
        is_open = np.minimum(scales[:-1], scales[1:]) <= beside
        k, rows, columns = np.nonzero(is_open & (nearest < _DEEPER * beside))
        (a, b), (at_a, at_b) = omega[[k, k + 1]], values[[k, k + 1], rows, columns]
        for _ in range(_SECANT_STEPS):
            share, _ = _nearest_to_zero(at_a, at_b, reach=1.0)
            new = np.clip(a + share * (b - a), omega[k], omega[k + 1])
            keeps_a = np.abs(at_a) < np.abs(at_b)
            a, at_a = np.where(keeps_a, a, b), np.where(keeps_a, at_a, at_b)
            b, at_b = new, expansion.entries(1j * new, rows, columns)
        return cls(b, rows, columns, at_b, np.abs(at_b) / beside[k, rows, columns])

    def only(self, kept: Array) -> Dips:
        return Dips(*(each[kept] for each in self))


def _nearest_to_zero(first: Array, second: Array, reach: float = 0.0) -> tuple[Array, Array]:
    """How far along the line between two values it comes closest to zero, and how close."""
    step = second - first
    share = np.clip(-ratio(first, np.where(step == 0, np.inf, step)).real, -reach, 1 + reach)
    return share, np.abs(first + share * step)
