"""A model spread over the ranks, as named terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import Engine, Factorisation, Layout, Matrix
from sosolve.model.terms import DAMPING, MASS, STIFFNESS, Coefficient, Weights


@dataclass(frozen=True, eq=False)
class Term:
    """One stored matrix, and its coefficient in Q(s)."""

    matrix: Matrix
    coefficient: Coefficient
    #: Up to rounding.
    symmetric: bool = False

    def apply(self, block: Block, transpose: bool = False) -> Block:
        """Collective."""
        return self.matrix.apply(block, transpose and not self.symmetric)


@dataclass(frozen=True, eq=False)
class DistributedSystem:
    """The user's model in scaled unknowns x = D x̃: DMD, DED, DKD, DB, Cp D and Cv D.

    The scaling leaves the transfer function and every reduced model unchanged. `Cp_t` and `Cv_t`
    are transposed, so that they are tall like B. All methods are collective.
    """

    engine: Engine
    layout: Layout
    #: "M", "K" and, if there is damping beyond Rayleigh's, "E".
    terms: Mapping[str, Term]
    B: Block
    Cp_t: Block
    Cv_t: Block
    #: This rank's part of the diagonal of D.
    scaling: Array
    #: The angular frequency at which the scaled matrices have a diagonal near one.
    frequency: float
    #: The `name`, `input_names` and `output_names` that reduced models inherit.
    names: Mapping[str, Any]
    #: Whether it stands for E q' = A q + B u, as M = 0, the damping E and the stiffness −A.
    first_order: bool = False

    @property
    def comm(self) -> Communicator:
        return self.engine.comm

    @property
    def size(self) -> int:
        return self.layout.size

    @property
    def symmetric(self) -> bool:
        return all(term.symmetric for term in self.terms.values())

    @property
    def rayleigh(self) -> tuple[float, float]:
        return self.terms["M"].coefficient.linear, self.terms["K"].coefficient.linear

    @property
    def dampers(self) -> Term | None:
        """The damping that is no combination of M and K."""
        return self.terms.get("E")

    def multiples(self, weights: Weights) -> tuple[complex, ...]:
        """The multiples of the terms that add up to a combination. Not collective."""
        return tuple(term.coefficient.within(weights) for term in self.terms.values())

    def apply(self, weights: Weights, block: Block, transpose: bool = False) -> Block:
        """(m·M + e·E + k·K) X, or the same with transposed matrices."""
        image = np.zeros_like(block)
        for term in self.terms.values():
            if multiple := term.coefficient.within(weights):
                image = image + multiple * term.apply(block, transpose)
        return image

    def diagonal(self, weights: Weights) -> Array:
        """This rank's part of the diagonal of a real combination."""
        terms = self.terms.values()
        return np.sum([t.coefficient.within(weights) * t.matrix.diagonal() for t in terms], axis=0)

    def diagonal_sizes(self) -> Array:
        """This rank's |Mᵢᵢ|, |Eᵢᵢ| and |Kᵢᵢ|, as three rows."""
        return np.abs([self.diagonal(matrix) for matrix in (MASS, DAMPING, STIFFNESS)])

    def factorisation(self) -> Factorisation:
        """An empty factorisation, to be filled with `factorise(self.multiples(weights))`."""
        return self.engine.factorisation([t.matrix for t in self.terms.values()], self.symmetric)

    def factorised(self, name: str) -> Factorisation:
        """The factors of one term alone. Raises SingularMatrixError."""
        term = self.terms[name]
        factors = self.engine.factorisation([term.matrix], term.symmetric)
        factors.factorise([1.0])
        return factors

    def output(self, states: Block, s: complex) -> Array:
        """(Cp + s·Cv) X."""
        return self.comm.sum((self.Cp_t + s * self.Cv_t).T @ states)

    def destroy(self) -> None:
        for term in self.terms.values():
            term.matrix.destroy()
