"""What a projected Lyapunov equation means for the full model. Everything here is collective."""

from collections.abc import Callable

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.tall import column_norms, random_block, triangular_factor
from sosolve.gramians.equations import ProjectedEquation
from sosolve.gramians.linearized.realization import (
    Companion,
    Linearization,
    StrictlyDissipative,
    halves,
)
from sosolve.model.terms import MASS, slope_at
from sosolve.projection.subspace import Subspace

_PROBES = 2  # random vectors for a norm: enough to tell its decade


class LiftedEquation:
    """Maps coefficients in the basis to 2n-row columns of the companion form (13).

    If the Gramian is `modified`, the absolute value is taken in that form, in the user's unknowns.
    """

    def __init__(self, subspace: Subspace, small: ProjectedEquation, modified: bool) -> None:
        self.small, self._subspace = small, subspace
        self._system = subspace.system.for_gramians(small.weights)
        self._companion = Companion(self._system, small.alpha)
        self._damping = slope_at(small.alpha)
        if modified:
            small.triangle = triangular_factor(self._system.comm, self._given_side())

    def lift(self, coefficients: Callable[[ProjectedEquation], Array]) -> Block:
        """The columns whose coefficients rank 0 computes from its equation."""
        return self._columns(self._system.comm.on_root(lambda: coefficients(self.small)))

    def residual(self) -> float:
        """‖𝓐P𝓔ᵀ + 𝓔P𝓐ᵀ + X S Xᵀ‖ / ‖X S Xᵀ‖ in the full, distributed realization.

        The Frobenius norms are estimated from products with random vectors. The controllability
        equation is taken in the strictly dissipative realization, and its dual in companion form.
        """
        system, small, dual, comm = self._system, self.small, self.small.dual, self._system.comm
        realization: Linearization = self._companion
        if not dual:
            realization = StrictlyDissipative(system, comm.on_root(small.gamma), small.alpha)
        weights, ports = 1 / realization.weights(), realization.ports(dual)
        probes = weights * np.vstack(np.hsplit(random_block(system.layout, 2 * _PROBES), 2))
        images = self._transposed(np.hstack(realization.apply_both(probes, not dual)))
        seen = (*np.hsplit(images, 2), comm.sum(ports.T @ probes))
        in_basis, in_ports = comm.on_root(lambda: _applied(small, *seen))
        states = self._columns(in_basis)
        second, right = np.hsplit(realization.apply_E(states[:, _PROBES:], dual), 2)
        right = right + ports @ in_ports
        residual = realization.apply_A(states[:, :_PROBES], dual) + second + right
        misfit, size = (np.linalg.norm(column_norms(comm, weights * X)) for X in (residual, right))
        return float(misfit / size) if size else 0.0

    def _given_side(self) -> Block:
        system, small = self._system, self.small
        coefficients, ports = system.comm.on_root(
            lambda: (small.in_basis(small.limited_side.states), small.limited_side.ports)
        )
        given = self._companion.as_given(self._columns(coefficients), small.dual)
        if given[:, ports].shape[1]:
            scaling = system.scaling if small.dual else system.equation_scaling
            given[:, ports] = self._companion.ports(small.dual) / np.tile(scaling, 2)[:, None]
        return given

    def _columns(self, coefficients: Array) -> Block:
        subspace, system = self._subspace, self._system
        first, second, direct = np.split(coefficients, [subspace.size, 2 * subspace.size])
        top, bottom = subspace.lift(first), subspace.lift(second)
        if self.small.dual:
            top = system.apply(MASS, top, transpose=True) - system.sparse_sensors[1] @ direct
            top += system.apply(self._damping, bottom, transpose=True)
        return np.vstack([top, bottom])

    def _transposed(self, block: Block) -> Array:
        system, inner = self._system, self._subspace.basis.inner
        top, bottom = halves(block)
        if not self.small.dual:
            return np.vstack([inner(top), inner(bottom)])
        first, second = system.apply(MASS, top), system.apply(self._damping, top) + bottom
        direct = system.comm.sum(system.sparse_sensors[1].T @ top)
        return np.vstack([inner(first), inner(second), -direct])


def _applied(
    small: ProjectedEquation, from_E: Array, from_A: Array, from_ports: Array
) -> tuple[Array, Array]:
    """P𝓔ᵀ, P𝓐ᵀ and the right-hand side times the probes: in the basis, and in the ports."""
    side = small.right_hand_side
    Z, X = small.in_basis(small.factor), small.in_basis(side.states)
    exact = np.zeros((X.shape[1], len(from_ports)))
    exact[side.ports] = np.eye(len(from_ports))[: len(exact[side.ports])]
    X[:, side.ports] = 0
    mixed = side.signature @ (X.T @ from_E + exact @ from_ports)
    return np.hstack([Z @ (Z.T @ from_E), Z @ (Z.T @ from_A), X @ mixed]), exact.T @ mixed
