"""A small second-order model as plain dense matrices."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse

from sosolve.arrays import Array
from sosolve.dense.symmetry import NEARLY_SYMMETRIC, is_symmetric
from sosolve.errors import InputError
from sosolve.model.companion import without_mass
from sosolve.model.damping import ModalDamping
from sosolve.model.scaling import unit_scaling
from sosolve.model.system import (
    SENSORS,
    FirstOrderSystem,
    SecondOrderSystem,
    Superelement,
    System,
    whole,
)
from sosolve.model.terms import polynomial

StateSpace = tuple[Array, Array, Array, Array]
#: The square matrices, and those that only have a column for each unknown.
OPERATORS, READINGS = ("M", "E", "K", "F"), (*SENSORS, "T")


@dataclass(frozen=True, eq=False)
class DenseModel:
    """M x'' + E x' + K x = B u,  y = Cp x + Cv x' + Ca x'' + D u.

    A first-order model has M = 0, and the stiffness −A.
    """

    M: Array
    E: Array
    K: Array
    B: Array
    Cp: Array
    Cv: Array
    Ca: Array | None = None
    D: Array | None = None
    #: Structural damping: the stiffness is K + iF.
    F: Array | None = None
    #: Where it is followed, the map from its unknowns to those of the model that it came from.
    T: Array | None = None

    @classmethod
    def from_system(cls, system: System) -> DenseModel:
        """The dense form of a small system of NumPy or SciPy matrices, with all its damping."""
        system = without_mass(system) if isinstance(system, FirstOrderSystem) else system
        n, p = system.order, system.outputs
        M, K = to_array(system.M), to_array(system.K)
        K, F = K.real, K.imag + system.loss_factor * K.real
        F = F if system.structural_damping is None else F + to_array(system.structural_damping)
        a, b = system.rayleigh
        E = a * M + b * K + (0 if system.E is None else to_array(system.E))
        if system.modal_damping is not None:
            E = E + _modal_matrix(M, K, ModalDamping(system.modal_damping))
        Cp, Cv = (np.zeros((p, n)) if C is None else to_array(C) for C in (system.Cp, system.Cv))
        Ca = None if system.Ca is None else to_array(system.Ca)
        return cls(M, E, K, to_array(system.B), Cp, Cv, Ca, system.D, F if F.any() else None)

    @classmethod
    def from_state_space(cls, A: Array, B: Array, C: Array) -> DenseModel:
        return cls(np.zeros_like(A), np.eye(len(A)), -A, B, C, np.zeros_like(C))

    @property
    def order(self) -> int:
        return len(self.K)

    @property
    def is_first_order(self) -> bool:
        return not self.M.any() and not self.Cv.any()

    @property
    def stiffness(self) -> Array:
        """K + iF."""
        return self.K if self.F is None else self.K + 1j * self.F

    @property
    def sensors(self) -> tuple[Array, ...]:
        """Cp, Cv and any Ca: the coefficients of the output matrix in s."""
        return (self.Cp, self.Cv) if self.Ca is None else (self.Cp, self.Cv, self.Ca)

    @property
    def feedthrough(self) -> Array | float:
        return 0.0 if self.D is None else self.D

    def as_system(self, interface: Sequence[str] = (), **names: Any) -> SecondOrderSystem:
        """With matrices of its own."""
        kind: Any = partial(Superelement, interface=interface) if interface else SecondOrderSystem
        own = self.changed(np.array, *OPERATORS, *SENSORS, "B", "D")
        return kind(own.M, own.E, own.stiffness, own.B, own.Cp, own.Cv, Ca=own.Ca, D=own.D, **names)

    def changed(self, change: Callable[[Array], Array], *names: str) -> DenseModel:
        """With a change made to those of the named matrices that it has."""
        present = (name for name in names if getattr(self, name) is not None)
        return replace(self, **{name: change(getattr(self, name)) for name in present})

    def with_velocities(self, frequency: float) -> DenseModel:
        """ωx' in place of x'', and no feedthrough: a model of like size that has Gramians."""
        Cv = self.Cv if self.Ca is None else self.Cv + frequency * self.Ca
        return replace(self, Cv=Cv, Ca=None, D=None)

    def at(self, s: Any) -> Array:
        """Q(s)."""
        return (s * self.M + self.E) * s + self.stiffness

    def sizes_at(self, points: Array) -> Array:
        """The diagonal of |s|²|M| + |s||E| + |K|, shaped (points, unknowns)."""
        m, e, k = (np.abs(np.diag(matrix)) for matrix in (self.M, self.E, self.K))
        s = np.abs(points)[:, None]
        return (s * m + e) * s + k

    def with_port_weights(self, inputs: Array, outputs: Array) -> DenseModel:
        weighed = self.changed(lambda columns: columns * inputs, "B", "D")
        return weighed.changed(lambda rows: outputs[:, None] * rows, *SENSORS, "D")

    def pencil(self, frequency: float) -> tuple[Array, Array]:
        """𝓔 and 𝓐 of the companion form (13), with time counted in units of 1/`frequency`."""
        identity, zero = np.eye(self.order), np.zeros_like(self.M)
        return (
            np.block([[identity, zero], [zero, frequency**2 * self.M]]),
            np.block([[zero, identity], [-self.stiffness, -frequency * self.E]]),
        )

    def state_space(self, solve: Callable[[Array, Array], Array] = np.linalg.solve) -> StateSpace:
        """A, B, C and D of q' = A q + B u, y = C q + D u, for q = [x; x'], or x in first order."""
        n, D = self.order, np.zeros((len(self.Cp), self.B.shape[1])) + self.feedthrough
        if self.is_first_order:
            A, B = np.hsplit(solve(self.E, np.hstack([-self.K, self.B])), [n])
            return A, B, self.Cp.copy(), D
        accelerations = solve(self.M, np.hstack([-self.K, -self.E, self.B]))
        rates = np.vstack([np.eye(n, accelerations.shape[1], n), accelerations])
        outputs = np.hstack([self.Cp, self.Cv, D])
        if self.Ca is not None:
            outputs = outputs + self.Ca @ accelerations
        (A, B), (C, D) = (np.hsplit(rows, [2 * n]) for rows in (rates, outputs))
        return A, B, C, D

    def scaled(self, diagonal: Array) -> DenseModel:
        """The same model in unknowns that bring `diagonal` near one."""
        scaling = np.diag(unit_scaling(diagonal))
        return self.project(scaling, scaling)

    def project(self, W: Array, T: Array) -> DenseModel:
        """WᵀMT, WᵀET, WᵀKT, WᵀB, Cp T and Cv T, as in (15)."""
        moved = self.changed(lambda matrix: matrix @ T, *OPERATORS, *READINGS)
        return moved.changed(lambda matrix: W.T @ matrix, *OPERATORS, "B")

    def restrict(self, unknowns: Array | slice) -> DenseModel:
        """The model with all other unknowns held at zero."""
        kept = self.changed(lambda matrix: matrix[unknowns], *OPERATORS, "B")
        return kept.changed(lambda matrix: matrix[:, unknowns], *OPERATORS, *READINGS)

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
            Cp=polynomial(self.sensors, alpha),
            Cv=self.Cv if self.Ca is None else self.Cv + 2 * alpha * self.Ca,
        )


def to_array(matrix: object) -> Array:
    """A NumPy, SciPy or row-wise given matrix as a dense array."""
    rows = whole(matrix)
    return rows.toarray() if scipy.sparse.issparse(rows) else np.asarray(rows)


def _modal_matrix(M: Array, K: Array, damping: ModalDamping) -> Array:
    """With G = K + ω²M and XᵀGX = I, it is GX diag(2ζωm) XᵀG, whether M is singular or not."""
    m, k = np.abs(np.diag(M)), np.abs(np.diag(K))
    rates = k[m * k > 0] / m[m * k > 0]
    G = K + (rates.min() if len(rates) else 1.0) * M
    G += np.diag(np.diag(G) == 0)
    scaling = np.outer(*[unit_scaling(np.abs(np.diag(G)))] * 2)
    try:
        if not all(is_symmetric(scaling * A, NEARLY_SYMMETRIC) for A in (M, K)):
            raise np.linalg.LinAlgError
        X = scipy.linalg.eigh(scaling * M, scaling * G)[1] * np.sqrt(np.diag(scaling))[:, None]
    except np.linalg.LinAlgError:
        raise InputError(
            "Modal damping has a matrix only where M and K are symmetric and semidefinite. Reduce "
            "the model first, and give result.rom."
        ) from None
    forces = G @ X
    return forces * damping.of_modes(*(np.sum(X * (A @ X), axis=0) for A in (M, K))) @ forces.T
