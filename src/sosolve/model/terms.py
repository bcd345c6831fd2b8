"""A model as a sum of named matrices, each with its coefficient in s.

Q(s) = s²M + sE + K is never assembled, and neither is Rayleigh damping: with E = aM + bK + D,
Q(s) = (s² + as) M + (bs + 1) K + s D. Structural damping adds i(ηK + F).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np


class Weights(NamedTuple):
    """m·M + e·E + k·K + f·F, of the whole mass, damping, stiffness and structural damping."""

    m: Any = 0.0
    e: Any = 0.0
    k: Any = 0.0
    f: Any = 0.0

    @classmethod
    def at(cls, s: Any) -> Weights:
        """Q(s), at a point or an array of them. For a real s it is real, and so lacks iF."""
        return cls(s * s, s, 1.0, 1j if np.iscomplexobj(s) else 0.0)

    @classmethod
    def slope(cls, s: Any) -> Weights:
        """Q′(s), which is also the damping of the model shifted by s."""
        return cls(2 * s, 1.0)


MASS, DAMPING, STIFFNESS, LOSS = Weights(m=1.0), Weights(e=1.0), Weights(k=1.0), Weights(f=1.0)


class Coefficient(NamedTuple):
    """The polynomial in s that multiplies one stored matrix in Q(s)."""

    quadratic: float = 0.0
    linear: float = 0.0
    constant: float = 0.0
    imaginary: float = 0.0

    def within(self, weights: Weights) -> Any:
        """The multiple of that matrix in a combination."""
        viscous = self.quadratic * weights.m + self.linear * weights.e + self.constant * weights.k
        return viscous + self.imaginary * weights.f if self.imaginary else viscous


def term_coefficients(
    rayleigh: tuple[float, float], loss_factor: float = 0.0
) -> dict[str, Coefficient]:
    """By the name of the matrix. "E" and "F" are the damping beyond those, and may be absent.

    >>> term_coefficients((0.5, 0.25))["K"].within(Weights.at(2.0))
    1.5
    """
    a, b = rayleigh
    return {
        "M": Coefficient(1.0, a),
        "K": Coefficient(0.0, b, 1.0, loss_factor),
        "E": Coefficient(0.0, 1.0),
        "F": Coefficient(imaginary=1.0),
    }


def polynomial(coefficients: Sequence[Any], s: Any) -> Any:
    """c₀ + s·c₁ + s²·c₂ + …, as for the output matrices Cp, Cv and Ca."""
    return reduce(lambda total, each: each + s * total, reversed(coefficients))


class Collocation(NamedTuple):
    """Row `output` of the `matrix` Cp or Cv is `factor` times column `input` of B."""

    matrix: str
    output: int
    input: int
    factor: float
