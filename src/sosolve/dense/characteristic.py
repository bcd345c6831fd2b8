"""The four kinds of characteristic values, and which of them each formula uses (Table 1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.arrays import Array, Block
from sosolve.dense.compression import narrowed

POSITION, VELOCITY = "position", "velocity"
POSITION_VELOCITY, VELOCITY_POSITION = "position-velocity", "velocity-position"
KINDS = (POSITION, POSITION_VELOCITY, VELOCITY_POSITION, VELOCITY)

#: Characteristic values below this share of the largest are rounding, and so are their vectors.
_ROUNDING = 1e-15


@dataclass(frozen=True, eq=False)
class Factors:
    """Gramian factors of the companion form with J = I: P = R Rᵀ and Q = L Lᵀ.

    R = [Rp; Rv] and L = [Lp; Lv] are split into their position and velocity rows, as in (14).
    """

    Rp: Array | Block
    Rv: Array | Block
    Lp: Array | Block
    Lv: Array | Block


class Formula(NamedTuple):
    """Which decompositions give T and W in WᵀMT, WᵀET, WᵀKT, WᵀB, Cp T, Cv T."""

    #: The kind whose right singular vectors give T, and whose values set the order.
    right: str
    #: The kind whose left singular vectors give W. None means W = T.
    left: str | None
    #: Whether W carries M⁻ᵀ, as it must when it comes from Lp.
    inverse_mass: bool = False


RECIPES = {
    "p": Formula(POSITION, VELOCITY),
    "pm": Formula(POSITION, POSITION, inverse_mass=True),
    "pv": Formula(POSITION_VELOCITY, POSITION_VELOCITY),
    "vp": Formula(VELOCITY_POSITION, POSITION_VELOCITY),
    "vpm": Formula(VELOCITY_POSITION, VELOCITY_POSITION, inverse_mass=True),
    "v": Formula(VELOCITY, VELOCITY),
    "fv": Formula(POSITION, None),
    # No projection: it balances positions and velocities apart, and then joins them.
    "so": Formula(POSITION, VELOCITY),
}


@dataclass(frozen=True, eq=False)
class Decomposition:
    """U Σ Vᵀ = Lᵀ(I or M)R, kept as Σ, L U and R V."""

    values: Array
    left: Array
    right: Array


def kinds_used_by(formula: str) -> set[str]:
    right, left, _ = RECIPES[formula]
    return {right, left or right}


def decompose(M: Array, factors: Factors, kind: str) -> Decomposition:
    """The singular value decomposition that defines one kind of characteristic values."""
    R = factors.Rp if kind in (POSITION, POSITION_VELOCITY) else factors.Rv
    L = factors.Lp if kind in (POSITION, VELOCITY_POSITION) else factors.Lv
    L, R = narrowed(L), narrowed(R)
    product = L.T @ (R if kind in (POSITION, VELOCITY_POSITION) else M @ R)
    try:
        U, values, Vt = scipy.linalg.svd(product, full_matrices=False)
    except np.linalg.LinAlgError:
        U, values, Vt = scipy.linalg.svd(product, full_matrices=False, lapack_driver="gesvd")
    rank = max(1, int(np.sum(values > _ROUNDING * values[0])))
    return Decomposition(values[:rank], L @ U[:, :rank], R @ Vt[:rank].T)
