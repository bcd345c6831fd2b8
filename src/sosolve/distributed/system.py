"""A model spread over the ranks, as terms with sparse matrices."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.distributed.corrected import CorrectedFactorisation
from sosolve.distributed.digits import ALL_DIGITS, SHORT_EXPORT, rounding_of
from sosolve.distributed.precise import SplitMatrix
from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import Engine, Factorisation, Layout, Matrix
from sosolve.engine.redistribution import Redistribution
from sosolve.engine.tall import column_ranges, side_by_side
from sosolve.model.damping import ModalDamping
from sosolve.model.terms import (
    DAMPING,
    LOSS,
    MASS,
    STIFFNESS,
    Part,
    Term,
    combination,
    polynomial,
    power_parts,
    power_terms,
    transformed,
    value_at,
    velocities_for_accelerations,
)


@dataclass(frozen=True, eq=False)
class SparseTerm(Term):
    """A term of Q(s) whose matrix is distributed by rows."""

    matrix: Matrix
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
    """The user's model in scaled unknowns x = D x̃: DAD for each term A, DB and C D.

    The scaling leaves the transfer function and every reduced model unchanged. Methods that
    multiply, factorise or change sparse matrices are collective.
    """

    engine: Engine
    layout: Layout
    #: Those of Q(s), and this rank's rows of those of B(s) and of C(s)ᵀ, which is tall like B.
    #: Outputs can be thousands, so theirs are sparse, stored by columns.
    terms: tuple[SparseTerm, ...]
    inputs: tuple[Term, ...]
    outputs: tuple[Term, ...]
    #: This rank's part of the diagonal of D.
    scaling: Array
    #: The angular frequency at which the scaled matrices have a diagonal near one.
    frequency: float
    #: The `name`, `input_names` and `output_names` that reduced models inherit.
    names: Mapping[str, Any]
    #: The number of rigid-body modes, if the user has given it.
    rigid_modes: int | None = None
    #: The significant digits of K, as the user gave it.
    digits: float = ALL_DIGITS
    #: For two coupled fields, which of this rank's rows belong to the second.
    second_field: Array | None = None
    #: What each equation was multiplied by beyond D, to balance an unsymmetric model.
    equation_weights: Array | float = 1.0
    #: Numbers that tell one set of constraints from another.
    constraint_marks: tuple[float, ...] = ()
    #: Each elimination x = (I + change) z, and the `scaling` of the unknowns that it acted on.
    eliminations: tuple[tuple[Sparse, Array], ...] = ()
    #: From the user's rows to the present ones, if the unknowns were renumbered.
    renumbering: Redistribution | None = None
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
        return all(term.symmetric for term in self.terms)

    @property
    def has_mass(self) -> bool:
        return bool(self.terms_in(MASS))

    @property
    def has_real_modes(self) -> bool:
        """Whether K and the matrix of the highest derivative are symmetric."""
        return all(term.symmetric for term in self.terms_in(self.inertia, STIFFNESS))

    @property
    def inertia(self) -> Part:
        """The matrix of the highest derivative: M, or E in a model without mass."""
        return MASS if self.has_mass else DAMPING

    @property
    def stiffness(self) -> SparseTerm:
        """The term that holds K, whose digits and supports decide what is a rigid-body mode."""
        return self.terms_in(STIFFNESS)[0]

    @property
    def dampers(self) -> list[SparseTerm]:
        """The viscous damping that is no combination of M and K."""
        return [t for t in self.terms_in(DAMPING) if t not in self.terms_in(MASS, STIFFNESS)]

    @property
    def is_lossy(self) -> bool:
        """Whether it has structural damping."""
        return bool(self.terms_in(LOSS))

    @cached_property
    def B(self) -> Block:
        return combination(self.inputs, value_at(0.0))

    @property
    def output_count(self) -> int:
        return int(self.outputs[0].matrix.shape[1])

    @property
    def is_loaded(self) -> Array:
        """Which of this rank's unknowns some input acts on."""
        return np.any([term.matrix.any(axis=1) for term in self.inputs], axis=0)

    @property
    def is_read(self) -> Array:
        """Which of this rank's unknowns some output reads."""
        return np.any([abs(term.matrix).sum(axis=1) for term in self.outputs], axis=0)

    @cached_property
    def sparse_sensors(self) -> tuple[Sparse, ...]:
        """Cpᵀ, Cvᵀ and any Caᵀ."""
        return power_parts(self.outputs)

    @cached_property
    def sensors(self) -> tuple[Block, ...]:
        """The same as blocks, for small models and for methods that solve for every output."""
        return tuple(C_t.toarray() for C_t in self.sparse_sensors)

    @property
    def Cp_t(self) -> Block:
        return self.sensors[0]

    @property
    def Cv_t(self) -> Block:
        return self.sensors[1]

    @property
    def Ca_t(self) -> Sparse | None:
        return self.sparse_sensors[2] if len(self.sparse_sensors) > 2 else None

    def dual_loads(self, s: complex, columns: slice | Array) -> Block:
        """Some columns of C(s)ᵀ."""
        return polynomial([C_t[:, columns] for C_t in self.sparse_sensors], s).toarray()

    @property
    def cleaned_modes(self) -> int:
        """The number of rigid-body modes that were cleaned of rounding."""
        correction = self.stiffness.correction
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
        return self.stiffness.split is not None

    @property
    def equation_scaling(self) -> Array:
        """What this rank's equations, as the user gave them, were multiplied by."""
        return self.scaling * self.equation_weights

    def in_given_order(self, block: Block) -> Block:
        """A block's rows in the user's numbering. Collective."""
        return block if self.renumbering is None else self.renumbering.backward(block)

    def from_given_order(self, block: Block) -> Block:
        """The inverse of `in_given_order`. Collective."""
        return block if self.renumbering is None else self.renumbering.forward(block)

    def terms_in(self, *parts: Part) -> list[SparseTerm]:
        """The terms that add to any of these parts."""
        return [term for term in self.terms if any(part(term.coefficient) for part in parts)]

    def multiples(self, part: Part) -> tuple[complex, ...]:
        """The multiples of the terms that add up to a part."""
        return tuple(part(term.coefficient) for term in self.terms)

    def apply(self, part: Part, block: Block, transpose: bool = False) -> Block:
        """A part, or its transpose, times a block. Its multiples may differ for each column."""
        image = np.zeros_like(block)
        for term in self.terms:
            if np.any(multiple := part(term.coefficient)):
                image = image + multiple * term.apply(block, transpose)
        return image

    def rows(self, part: Part) -> Sparse:
        """This rank's rows of a real part that has a term."""
        terms = self.terms_in(part)
        return reduce(add, (part(term.coefficient) * term.matrix.local_rows() for term in terms))

    def diagonal(self, part: Part) -> Array:
        """This rank's entries of the diagonal of a real part."""
        return np.sum([part(t.coefficient) * t.matrix.diagonal() for t in self.terms], axis=0)

    def diagonal_sizes(self) -> Array:
        """This rank's |Mᵢᵢ|, |Eᵢᵢ| and |Kᵢᵢ|, as three rows."""
        return np.abs([self.diagonal(matrix) for matrix in (MASS, DAMPING, STIFFNESS)])

    def add_springs(self, rates: Array) -> None:
        """Add to this rank's entries of the diagonal of K, in place."""
        self.stiffness.matrix.add_to_diagonal(rates / self.stiffness.coefficient.constant)

    def factorisation(self) -> Factorisation:
        """An empty factorisation, to be filled with `factorise(self.multiples(part))`."""
        factors = self.engine.factorisation([term.matrix for term in self.terms], self.symmetric)
        if not self.cleaned_modes:
            return factors
        return CorrectedFactorisation(self.comm, factors, [term.correction for term in self.terms])

    def factorised(self, part: Part) -> Factorisation:
        """The factors of a part, with no fill from other terms. Raises SingularMatrixError."""
        terms = self.terms_in(part)
        symmetric = all(term.symmetric for term in terms)
        factors = self.engine.factorisation([term.matrix for term in terms], symmetric)
        factors.factorise([part(term.coefficient) for term in terms])
        return factors

    def precise(self) -> DistributedSystem:
        """The same system, whose products with all but M keep seven more digits."""
        terms = tuple(
            term
            if term.split or term.coefficient.quadratic
            else replace(term, split=SplitMatrix(self.engine, term.matrix))
            for term in self.terms
        )
        return replace(self, terms=terms)

    def with_rows(
        self, change: Callable[[Sparse], Sparse], only: Sequence[SparseTerm] = ()
    ) -> DistributedSystem:
        """With this rank's rows changed in all terms, or `only` in some. The old ones are freed."""
        terms = list(self.terms)
        for term in only or self.terms:
            matrix = self.engine.matrix(self.layout, change(term.matrix.local_rows()))
            term.matrix.destroy()
            terms[terms.index(term)] = replace(term, matrix=matrix)
        return replace(self, terms=tuple(terms))

    def with_ports(
        self, of_inputs: Callable[[Block], Block], of_outputs: Callable[[Block], Block]
    ) -> DistributedSystem:
        """With a linear change made to the rows of B(s), and another to those of C(s)ᵀ."""

        def in_pieces(C_t: Sparse) -> Sparse:
            ranges = column_ranges(C_t.shape[1])
            return side_by_side(of_outputs(C_t[:, some].toarray()) for some in ranges)

        inputs, outputs = transformed(self.inputs, of_inputs), transformed(self.outputs, in_pieces)
        return replace(self, inputs=inputs, outputs=outputs)

    def with_loads(self, loads: Block) -> DistributedSystem:
        """With these as its only ports, in and out."""
        inputs, outputs = power_terms(loads), power_terms(scipy.sparse.csc_array(loads))
        return replace(self, inputs=inputs, outputs=outputs, feedthrough=None)

    def for_gramians(self, weights: tuple[Array, Array]) -> DistributedSystem:
        """With weighted inputs and outputs, ωx' in place of x'', and no feedthrough."""
        outputs = velocities_for_accelerations(self.outputs, self.frequency)
        return replace(
            self,
            inputs=transformed(self.inputs, lambda B: B * weights[0]),
            outputs=transformed(outputs, lambda C_t: C_t @ scipy.sparse.diags(weights[1])),
            feedthrough=None,
        )

    def beside(self, points: Array) -> Array:
        """Where the terms alone stand for the model at these points."""
        return points if self.modal_damping is None else self.modal_damping.beside(points)

    def output(self, states: Block, s: Any) -> Array:
        """C(s) X, without the feedthrough. s may be given for each column. Collective."""
        readings = transformed(self.outputs, lambda C_t: C_t.T @ states)
        return self.comm.sum(combination(readings, value_at(s)))

    def destroy(self) -> None:
        for term in self.terms:
            term.matrix.destroy()
            if term.split is not None:
                term.split.destroy()
