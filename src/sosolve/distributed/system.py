"""A model spread over the ranks, as named terms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block, Sparse
from sosolve.distributed.corrected import CorrectedFactorisation
from sosolve.distributed.digits import ALL_DIGITS, SHORT_EXPORT, rounding_of
from sosolve.distributed.precise import SplitMatrix
from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import Engine, Factorisation, Layout, Matrix
from sosolve.model.damping import ModalDamping
from sosolve.model.terms import DAMPING, MASS, STIFFNESS, Coefficient, Weights, polynomial


@dataclass(frozen=True, eq=False)
class Term:
    """One stored matrix, and its coefficient in Q(s)."""

    matrix: Matrix
    coefficient: Coefficient
    #: Up to rounding.
    symmetric: bool = False
    #: U and W, if the term is A − U Wᵀ: the stored matrix, cleaned of its rounding.
    correction: tuple[Block, Block] | None = None
    #: If products are to be free of cancellation, the matrix in two parts.
    split: SplitMatrix | None = None

    def apply(self, block: Block, transpose: bool = False) -> Block:
        """Collective."""
        image = (self.split or self.matrix).apply(block, transpose and not self.symmetric)
        if self.correction is None:
            return image
        U, W = self.correction[:: -1 if transpose else 1]
        return image - U @ self.matrix.layout.comm.sum(W.T @ block)


@dataclass(frozen=True, eq=False)
class DistributedSystem:
    """The user's model in scaled unknowns x = D x̃: DMD, DED, DKD, DB, Cp D and so on.

    The scaling leaves the transfer function and every reduced model unchanged. The output matrices
    are transposed, so that they are tall like B. All methods are collective.
    """

    engine: Engine
    layout: Layout
    #: "M", "K" and, for damping beyond Rayleigh's and a loss factor, "E" and "F".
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
    #: The number of rigid-body modes, if the user has given it.
    rigid_modes: int | None = None
    #: The significant digits of K, as the user gave it.
    digits: float = ALL_DIGITS
    #: For two coupled fields, which of this rank's rows belong to the second.
    second_field: Array | None = None
    #: What each equation was multiplied by beyond D, to balance the coupling of two fields.
    equation_weights: Array | float = 1.0
    #: Numbers that tell one set of constraints from another.
    constraint_marks: tuple[float, ...] = ()
    #: Each elimination x = (I + change) z, and the `scaling` of the unknowns that it acted on.
    eliminations: tuple[tuple[Sparse, Array], ...] = ()
    Ca_t: Block | None = None
    feedthrough: Array | None = None
    #: It is in none of the terms: only a projection has it.
    modal_damping: ModalDamping | None = None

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

    @property
    def loss_factor(self) -> float:
        return self.terms["K"].coefficient.imaginary

    @property
    def is_lossy(self) -> bool:
        """Whether it has structural damping."""
        return bool(self.loss_factor) or "F" in self.terms

    @property
    def sensors(self) -> tuple[Block, ...]:
        """Cpᵀ, Cvᵀ and any Caᵀ."""
        return (self.Cp_t, self.Cv_t) if self.Ca_t is None else (self.Cp_t, self.Cv_t, self.Ca_t)

    @property
    def cleaned_modes(self) -> int:
        """The number of rigid-body modes that were cleaned of rounding."""
        correction = self.terms["K"].correction
        return 0 if correction is None else correction[0].shape[1] // 2

    @property
    def rounding(self) -> float:
        """The stiffness, over the diagonal of K, that may be all that is left of a rigid motion.

        A short export is either cleaned beforehand, or taken as it is.
        """
        if self.rigid_modes == 0:
            return 0.0
        return rounding_of(self.digits if self.digits > SHORT_EXPORT else ALL_DIGITS)

    @property
    def is_precise(self) -> bool:
        return self.terms["K"].split is not None

    @property
    def equation_scaling(self) -> Array:
        """What this rank's equations, as the user gave them, were multiplied by."""
        return self.scaling * self.equation_weights

    def multiples(self, weights: Weights) -> tuple[complex, ...]:
        """The multiples of the terms that add up to a combination. Not collective."""
        return tuple(term.coefficient.within(weights) for term in self.terms.values())

    def apply(self, weights: Weights, block: Block, transpose: bool = False) -> Block:
        """(m·M + e·E + k·K + f·F) X, or the transpose. Weights may be given for each column."""
        image = np.zeros_like(block)
        for term in self.terms.values():
            if np.any(multiple := term.coefficient.within(weights)):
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
        terms = self.terms.values()
        factors = self.engine.factorisation([term.matrix for term in terms], self.symmetric)
        corrections = [term.correction for term in terms]
        return (
            CorrectedFactorisation(self.comm, factors, corrections)
            if self.cleaned_modes
            else factors
        )

    def precise(self) -> DistributedSystem:
        """The same system, whose products with K and E keep seven more digits."""
        terms = {
            name: replace(term, split=SplitMatrix(self.engine, term.matrix))
            for name, term in self.terms.items()
            if name != "M" and term.split is None
        }
        return replace(self, terms={**self.terms, **terms})

    def with_rows(self, change: Callable[[Sparse], Sparse]) -> DistributedSystem:
        """The system with this rank's rows of every term changed. The old terms are freed."""
        terms = {}
        for name, term in self.terms.items():
            matrix = self.engine.matrix(self.layout, change(term.matrix.local_rows()))
            term.matrix.destroy()
            terms[name] = replace(term, matrix=matrix)
        return replace(self, terms=terms)

    def with_port_weights(self, inputs: Array, outputs: Array) -> DistributedSystem:
        """Not collective."""
        D = None if self.feedthrough is None else outputs[:, None] * self.feedthrough * inputs
        return self.with_ports(self.B * inputs, [C * outputs for C in self.sensors], feedthrough=D)

    def with_ports(self, B: Block, sensors: Sequence[Block], **changes: Any) -> DistributedSystem:
        """Not collective."""
        Cp_t, Cv_t, Ca_t = (*sensors, None)[:3]
        return replace(self, B=B, Cp_t=Cp_t, Cv_t=Cv_t, Ca_t=Ca_t, **changes)  # type: ignore[arg-type]

    def with_loads(self, loads: Block) -> DistributedSystem:
        """With these as its only ports, in and out. Not collective."""
        return self.with_ports(loads, [loads, 0 * loads], feedthrough=None)

    def with_velocities(self) -> DistributedSystem:
        """As for a `DenseModel`. Not collective."""
        Cv_t = self.Cv_t if self.Ca_t is None else self.Cv_t + self.frequency * self.Ca_t
        return self.with_ports(self.B, [self.Cp_t, Cv_t], feedthrough=None)

    def beside(self, points: Array) -> Array:
        """Where the terms alone stand for the model at these points. Not collective."""
        return points if self.modal_damping is None else self.modal_damping.beside(points)

    def factorised(self, name: str) -> Factorisation:
        """The factors of one term alone. Raises SingularMatrixError."""
        term = self.terms[name]
        factors = self.engine.factorisation([term.matrix], term.symmetric)
        factors.factorise([1.0])
        return factors

    def output(self, states: Block, s: Any) -> Array:
        """(Cp + s·Cv + s²·Ca) X, without the feedthrough. s may be given for each column."""
        return self.comm.sum(polynomial([C.T @ states for C in self.sensors], s))

    def destroy(self) -> None:
        for term in self.terms.values():
            term.matrix.destroy()
            if term.split is not None:
                term.split.destroy()
