"""A model as a sum of named matrices, each with its coefficient in s.

Q(s) = s²M + sE + K is never assembled, and neither is Rayleigh damping: with E = aM + bK + D,
Q(s) = (s² + as) M + (bs + 1) K + s D.
"""

from __future__ import annotations

from typing import Any, NamedTuple


class Weights(NamedTuple):
    """The combination m·M + e·E + k·K of the model's whole mass, damping and stiffness."""

    m: Any = 0.0
    e: Any = 0.0
    k: Any = 0.0

    @classmethod
    def at(cls, s: Any) -> Weights:
        """Q(s), at a point or an array of them."""
        return cls(s * s, s, 1.0)

    @classmethod
    def slope(cls, s: Any) -> Weights:
        """Q′(s), which is also the damping of the model shifted by s."""
        return cls(2 * s, 1.0)


MASS, DAMPING, STIFFNESS = Weights(m=1.0), Weights(e=1.0), Weights(k=1.0)


class Coefficient(NamedTuple):
    """The polynomial in s that multiplies one stored matrix in Q(s)."""

    quadratic: float = 0.0
    linear: float = 0.0
    constant: float = 0.0

    def within(self, weights: Weights) -> Any:
        """The multiple of that matrix in a combination."""
        return self.quadratic * weights.m + self.linear * weights.e + self.constant * weights.k


def term_coefficients(rayleigh: tuple[float, float]) -> dict[str, Coefficient]:
    """By the name of the matrix. "E" is the damping beyond Rayleigh's, and may be absent.

    >>> term_coefficients((0.5, 0.25))["K"].within(Weights.at(2.0))
    1.5
    """
    a, b = rayleigh
    return {"M": Coefficient(1.0, a), "K": Coefficient(0.0, b, 1.0), "E": Coefficient(0.0, 1.0)}


class Collocation(NamedTuple):
    """Row `output` of the `matrix` Cp or Cv is `factor` times column `input` of B."""

    matrix: str
    output: int
    input: int
    factor: float
