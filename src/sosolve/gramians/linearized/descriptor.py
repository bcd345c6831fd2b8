"""The realization of a model that was given in first-order form."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.distributed.system import DistributedSystem, Term
from sosolve.engine.interface import Factorisation
from sosolve.engine.tall import column_norms, random_block
from sosolve.errors import InputError, SingularMatrixError
from sosolve.gramians.linearized.realization import Realization
from sosolve.model.terms import DAMPING, STIFFNESS, Weights

_BALANCING_SWEEPS = 20  # each takes the root of the imbalance, or so
_LARGEST_MISFIT = 1e-2  # of a solve with an invertible E
_UNCONNECTED = 1e-14  # the rounding in Lᵀ𝓔R, over the sizes of its factors
_SINGULAR = (
    "E is singular, and first-order balanced truncation needs its inverse. Eliminate the algebraic "
    "equations or, for a mechanical model with massless unknowns, give M, E and K."
)


class Descriptor(Realization):
    """𝓔 and 𝓐 − α𝓔 of (3), held as the damping and the negated stiffness of a model without mass.

    Making it is collective, and factorises 𝓔 unless that is diagonal.
    """

    def __init__(self, system: DistributedSystem, alpha: float = 0.0) -> None:
        self.system, self.alpha, self.frequency = system, alpha, system.frequency
        self.engine, self.layout = system.engine, system.layout
        self.B, self.C_t = system.B, system.Cp_t
        self._shifted = system.factorisation()
        self._diagonal = system.diagonal(DAMPING)[:, None]
        self._factors_of_E = self._factorise_E()
        self.has_energy = self._looks_dissipative()

    def apply_E(self, block: Block, transpose: bool = False) -> Block:
        return self.system.apply(DAMPING, block, transpose)

    def apply_A(self, block: Block, transpose: bool = False) -> Block:
        return self.system.apply(Weights(e=-self.alpha, k=-1.0), block, transpose)

    def solve_E(self, block: Block, transpose: bool = False) -> Block:
        if self._factors_of_E is None:
            return block / self._diagonal
        return self._factors_of_E.solve(block, transpose)

    def factorise(self, s: complex) -> None:
        s = s if s.imag else s.real
        self._shifted.factorise(self.system.multiples(Weights(e=s + self.alpha, k=1.0)))

    def solve(self, block: Block, transpose: bool = False) -> Block:
        return self._shifted.solve(block, transpose)

    def weights(self, transpose: bool = False) -> Block:
        return np.sqrt(self._diagonal) if self.has_energy else self._balancing[transpose][:, None]

    def as_given(self, states: Block, transpose: bool = False) -> Block:
        return self.apply_E(states, transpose) / self.system.scaling[:, None]

    def balanced_copy(self) -> DistributedSystem:
        """The model with states times `weights()`, and equations over `weights(True)`."""
        system, right, left = self.system, 1 / self.weights(), 1 / self.weights(True)
        terms = {}
        for name, term in system.terms.items():
            congruent = self.engine.matrix(self.layout, term.matrix.local_rows())
            congruent.scale(right[:, 0])
            rows = congruent.local_rows().multiply(left / right).tocsr()
            symmetric = self.has_energy and term.symmetric
            terms[name] = Term(self.engine.matrix(self.layout, rows), term.coefficient, symmetric)
            congruent.destroy()
        return replace(system, terms=terms, B=left * system.B, Cp_t=right * system.Cp_t)

    def weigh_ports(self, inputs: Array, outputs: Array) -> None:
        """Not collective."""
        self.system = self.system.with_port_weights(inputs, outputs)
        self.B, self.C_t = self.system.B, self.system.Cp_t

    def between(self, L: Block, R: Block) -> list[Array]:
        """Lᵀ𝓔R, Lᵀ𝓐R, Lᵀ𝓑 and 𝓒R of the model without the shift."""
        comm, images, weights = self.engine.comm, self.apply_both(R), self.weights(True)
        E, A = (comm.sum(L.T @ image) for image in images)
        sizes = [np.linalg.norm(column_norms(comm, X)) for X in (weights * L, images[0] / weights)]
        if not np.linalg.norm(E) > _UNCONNECTED * np.prod(sizes):
            raise InputError(
                "The outputs do not depend on the inputs in this range, beyond rounding. "
                "Check B and C."
            )
        return [E, A + self.alpha * E, comm.sum(L.T @ self.B), comm.sum(self.C_t.T @ R)]

    def release(self) -> None:
        self._shifted.release()
        if self._factors_of_E is not None:
            self._factors_of_E.release()

    def _factorise_E(self) -> Factorisation | None:
        system, comm = self.system, self.system.comm
        probe = random_block(self.layout, 1)
        if not system.dampers:
            raise InputError(_SINGULAR)
        if not comm.any((self.apply_E(probe) != self._diagonal * probe).any()):
            if comm.any((self._diagonal == 0).any()):
                raise InputError(_SINGULAR)
            return None
        try:
            factors = system.factorised("E")
        except SingularMatrixError:
            raise InputError(_SINGULAR) from None
        misfit = factors.solve(self.apply_E(probe)) - probe
        if not column_norms(comm, misfit)[0] < _LARGEST_MISFIT * column_norms(comm, probe)[0]:
            raise InputError(_SINGULAR)
        return factors

    def _looks_dissipative(self) -> bool:
        """Whether 𝓔 is symmetric definite and the diagonal of 𝓐 negative, as for heat or flow."""
        system = self.system
        signs = (self._diagonal[:, 0] > 0) & (system.diagonal(STIFFNESS) > 0)
        if system.comm.any(not signs.all()) or not system.terms["E"].symmetric:
            return False
        return self._factors_of_E is None or not self._factors_of_E.negative_pivots

    @cached_property
    def _balancing(self) -> tuple[Array, Array]:
        """Weights of the states, and of the dual states, that even out the rows and columns.

        This is Osborne's balancing of 𝓐, with each row divided by its size in 𝓔.
        """
        system, scaling = self.system, self.system.scaling[:, None]
        A, E = (
            self.engine.matrix(self.layout, system.terms[name].matrix.local_rows().power(2))
            for name in "KE"
        )
        squares = scaling**2
        for _ in range(_BALANCING_SWEEPS):
            rows = E.apply(1 / squares)
            outgoing = A.apply(1 / squares) / rows
            incoming = A.apply(1 / rows, transpose=True) / squares
            # Where 𝓔 is not diagonal its own imbalance must not count, or the weights would drift.
            outgoing = outgoing * E.apply(1 / rows, transpose=True) / squares
            coupled = (outgoing > 0) & (incoming > 0)
            squares = (
                squares
                * np.divide(incoming, outgoing, out=np.ones_like(rows), where=coupled) ** 0.25
            )
        dual = np.sqrt(E.apply(1 / squares))
        A.destroy()
        E.destroy()
        return np.sqrt(squares)[:, 0], dual[:, 0]
