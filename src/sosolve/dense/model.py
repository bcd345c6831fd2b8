"""A small second-order model as plain dense matrices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.model.companion import without_mass
from sosolve.model.scaling import unit_scaling
from sosolve.model.system import FirstOrderSystem, RowSource, System

Triple = tuple[Array, Array, Array]


@dataclass(frozen=True, eq=False)
class DenseModel:
    """M x'' + E x' + K x = B u,  y = Cp x + Cv x',  with every matrix present.

    A first-order model has M = 0, and the stiffness −A.
    """

    M: Array
    E: Array
    K: Array
    B: Array
    Cp: Array
    Cv: Array

    @classmethod
    def from_system(cls, system: System) -> DenseModel:
        """The dense form of a small system of NumPy or SciPy matrices."""
        system = without_mass(system) if isinstance(system, FirstOrderSystem) else system
        n, p = system.order, system.outputs
        M, K = to_array(system.M), to_array(system.K)
        a, b = system.rayleigh
        E = a * M + b * K + (0 if system.E is None else to_array(system.E))
        Cp, Cv = (np.zeros((p, n)) if C is None else to_array(C) for C in (system.Cp, system.Cv))
        return cls(M, E, K, to_array(system.B), Cp, Cv)

    @classmethod
    def from_state_space(cls, A: Array, B: Array, C: Array) -> DenseModel:
        return cls(np.zeros_like(A), np.eye(len(A)), -A, B, C, np.zeros_like(C))

    @property
    def order(self) -> int:
        return len(self.K)

    @property
    def is_first_order(self) -> bool:
        return not self.M.any() and not self.Cv.any()

    def at(self, s: Any) -> Array:
        """Q(s)."""
        return (s * self.M + self.E) * s + self.K

    def sizes_at(self, points: Array) -> Array:
        """The diagonal of |s|²|M| + |s||E| + |K|, shaped (points, unknowns)."""
        m, e, k = (np.abs(np.diag(matrix)) for matrix in (self.M, self.E, self.K))
        s = np.abs(points)[:, None]
        return (s * m + e) * s + k

    def with_port_weights(self, inputs: Array, outputs: Array) -> DenseModel:
        rows = outputs[:, None]
        return replace(self, B=self.B * inputs, Cp=rows * self.Cp, Cv=rows * self.Cv)

    def pencil(self, frequency: float) -> tuple[Array, Array]:
        """𝓔 and 𝓐 of the companion form (13), with time counted in units of 1/`frequency`."""
        identity, zero = np.eye(self.order), np.zeros_like(self.M)
        return (
            np.block([[identity, zero], [zero, frequency**2 * self.M]]),
            np.block([[zero, identity], [-self.K, -frequency * self.E]]),
        )

    def state_space(self, solve: Callable[[Array, Array], Array] = np.linalg.solve) -> Triple:
        """A, B and C of q' = A q + B u, y = C q, for q = [x; x'] or, in first order, q = x."""
        n = self.order
        if self.is_first_order:
            A, B = np.hsplit(solve(self.E, np.hstack([-self.K, self.B])), [n])
            return A, B, self.Cp.copy()
        accelerations = solve(self.M, np.hstack([-self.K, -self.E, self.B]))
        rates = np.vstack([np.eye(n, accelerations.shape[1], n), accelerations])
        return rates[:, : 2 * n], rates[:, 2 * n :], np.hstack([self.Cp, self.Cv])

    def scaled(self, diagonal: Array) -> DenseModel:
        """The same model in unknowns that bring `diagonal` near one."""
        scaling = np.diag(unit_scaling(diagonal))
        return self.project(scaling, scaling)

    def project(self, W: Array, T: Array) -> DenseModel:
        """WᵀMT, WᵀET, WᵀKT, WᵀB, Cp T and Cv T, as in (15)."""
        M, E, K = (W.T @ (matrix @ T) for matrix in (self.M, self.E, self.K))
        return DenseModel(M, E, K, W.T @ self.B, self.Cp @ T, self.Cv @ T)

    def restrict(self, unknowns: Array | slice) -> DenseModel:
        """The model with all other unknowns held at zero."""
        M, E, K = (matrix[unknowns][:, unknowns] for matrix in (self.M, self.E, self.K))
        return DenseModel(M, E, K, self.B[unknowns], self.Cp[:, unknowns], self.Cv[:, unknowns])

    def leading(self, order: int) -> DenseModel:
        return self.restrict(slice(order))

    def shifted(self, alpha: float) -> DenseModel:
        """The model with transfer function H(s + α) (Section 3.2). Shifting by −α undoes it."""
        if alpha == 0:
            return self
        return replace(
            self,
            E=self.E + 2 * alpha * self.M,
            K=self.K + alpha * self.E + alpha**2 * self.M,
            Cp=self.Cp + alpha * self.Cv,
        )


def to_array(matrix: object) -> Array:
    """A NumPy, SciPy or row-wise given matrix as a dense array."""
    if isinstance(matrix, RowSource):
        matrix = matrix.rows(0, matrix.size)
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)  # type: ignore[attr-defined]
