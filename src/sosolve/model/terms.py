"""A model as sums of terms, each a matrix with its coefficient in s.

    H(s) = C(s) Q(s)⁻¹ B(s) + D,    Q(s) = Σ cᵢ(s) Aᵢ,  and likewise B(s) and C(s).

Q(s) = s²M + sE + K is never assembled, and neither is Rayleigh damping: aM + bK makes the
coefficient of M s² + as, and that of K bs + 1. A loss factor η adds iη to the latter. A first-order
model is one without a term in s². Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from sosolve.model.system import SENSORS, FirstOrderSystem, System


@dataclass(frozen=True)
class Coefficient:
    """c(s) = quadratic·s² + linear·s + constant + i·imaginary.

    >>> Coefficient(linear=0.25, constant=1.0)(2.0)
    1.5
    """

    quadratic: float = 0.0
    linear: float = 0.0
    constant: float = 0.0
    imaginary: float = 0.0

    def __call__(self, s: Any) -> Any:
        """At a point or an array of them. Structural damping is left out for a real s."""
        value = self.quadratic * (s * s) + self.linear * s + self.constant
        return value + 1j * self.imaginary if self.imaginary and np.iscomplexobj(s) else value

    def shifted(self, alpha: float) -> Coefficient:
        """c(s + α)."""
        return replace(self, linear=slope_at(alpha)(self), constant=self(alpha))


#: Says which sum of the terms is meant, by giving each coefficient's multiple in it.
Part: TypeAlias = Callable[[Coefficient], Any]


@dataclass(frozen=True)
class Weights:
    """The part m·M + e·E + k·K + f·F, of mass, damping, stiffness and structural damping."""

    m: Any = 0.0
    e: Any = 0.0
    k: Any = 0.0
    f: Any = 0.0

    def __call__(self, c: Coefficient) -> Any:
        return c.quadratic * self.m + c.linear * self.e + c.constant * self.k + c.imaginary * self.f


MASS, DAMPING, STIFFNESS, LOSS = Weights(m=1.0), Weights(e=1.0), Weights(k=1.0), Weights(f=1.0)
#: The parts that 1, s and s² multiply, and those three coefficients. Of C(s): Cp, Cv and Ca.
POWERS = (STIFFNESS, DAMPING, MASS)
ONE, S, S_SQUARED = Coefficient(constant=1.0), Coefficient(linear=1.0), Coefficient(quadratic=1.0)
IMAGINARY_UNIT = Coefficient(imaginary=1.0)


def value_at(s: Any) -> Part:
    """Q(s), B(s) or C(s)."""
    return lambda coefficient: coefficient(s)


def slope_at(s: Any) -> Part:
    """Q′(s), which is also the damping of the model shifted by s."""
    return Weights(2 * s, 1.0)


@dataclass(frozen=True, eq=False)
class Term:
    """A matrix of any kind, with its coefficient, and the name that messages call it by."""

    matrix: Any
    coefficient: Coefficient
    name: str = ""


class Terms(NamedTuple):
    """Those of Q(s), of B(s) and of C(s)."""

    operator: tuple[Term, ...]
    inputs: tuple[Term, ...]
    outputs: tuple[Term, ...]


def terms_of(system: System) -> Terms:
    """A user's system of either order. A matrix that it lacks is None.

    >>> lag = terms_of(FirstOrderSystem(A=[[-2.0]], B=[1], C=[1]))
    >>> [(term.name, term.coefficient(3.0)) for term in lag.operator]
    [('E', 3.0), ('A', -1.0)]
    """
    inputs = (Term(system.B, ONE, "B"),)
    if isinstance(system, FirstOrderSystem):
        E = scipy.sparse.identity(system.order, format="csr") if system.E is None else system.E
        operator = Term(E, S, "E"), Term(system.A, Coefficient(constant=-1.0), "A")
        return Terms(operator, inputs, (Term(system.C, ONE, "C"), Term(None, S, "Cv")))
    (a, b), eta = system.rayleigh, system.loss_factor
    return Terms(
        (
            Term(system.M, Coefficient(1.0, a), "M"),
            Term(system.K, Coefficient(0.0, b, 1.0, eta), "K"),
            Term(system.E, S, "E"),
            Term(system.structural_damping, IMAGINARY_UNIT, "structural_damping"),
        ),
        inputs,
        tuple(
            Term(getattr(system, name), coefficient, name)
            for name, coefficient in zip(SENSORS, (ONE, S, S_SQUARED), strict=True)
        ),
    )


def power_terms(*matrices: Any) -> tuple[Term, ...]:
    """A₀ + s·A₁ + s²·A₂, of those that are given and not None."""
    pairs = zip(matrices, (ONE, S, S_SQUARED), strict=False)
    return tuple(Term(matrix, coefficient) for matrix, coefficient in pairs if matrix is not None)


def combination(terms: Sequence[Term], part: Part) -> Any:
    """A part of terms with NumPy or SciPy matrices. If it is one of them, that is not copied."""
    summands = [
        term.matrix if np.ndim(multiple) == 0 and multiple == 1 else multiple * term.matrix
        for term in terms
        if np.ndim(multiple := part(term.coefficient)) or multiple
    ]
    if summands:
        return reduce(add, summands)
    first = terms[0].matrix
    return type(first)(first.shape) if scipy.sparse.issparse(first) else np.zeros_like(first)


def power_parts(terms: Sequence[Term]) -> tuple[Any, ...]:
    """The matrices that 1 and s multiply, and that of s² if there is one."""
    count = 3 if any(term.coefficient.quadratic for term in terms) else 2
    return tuple(combination(terms, part) for part in POWERS[:count])


def transformed(terms: Iterable[Term], change: Callable[[Any], Any]) -> tuple[Term, ...]:
    """With a linear change made to every matrix."""
    return tuple(Term(change(term.matrix), term.coefficient, term.name) for term in terms)


def with_coefficients(
    terms: Iterable[Term], change: Callable[[Coefficient], Coefficient]
) -> tuple[Term, ...]:
    return tuple(Term(term.matrix, change(term.coefficient), term.name) for term in terms)


def velocities_for_accelerations(outputs: Iterable[Term], frequency: float) -> tuple[Term, ...]:
    """With ωs in place of s²: outputs of like size, for which there are Gramians."""
    return with_coefficients(
        outputs, lambda c: replace(c, quadratic=0.0, linear=c.linear + frequency * c.quadratic)
    )


def polynomial(coefficients: Sequence[Any], s: Any) -> Any:
    """c₀ + s·c₁ + s²·c₂ + …, as for the output matrices Cp, Cv and Ca."""
    return reduce(lambda total, each: each + s * total, reversed(coefficients))


class Collocation(NamedTuple):
    """Row `output` of the `matrix` Cp, Cv or Ca is `factor` times column `input` of B."""

    matrix: str
    output: int
    input: int
    factor: float
