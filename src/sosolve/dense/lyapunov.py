"""The projected Lyapunov equation (20), for a matrix that need not be stable."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from sosolve.arrays import Array

# LAPACK's Sylvester solver works entry by entry, so it only gets blocks up to this order.
_LEAF = 64


def solve_lyapunov(T: Array, side: Array) -> tuple[Array, bool]:
    """Y with T Y + Y Tᵀ + `side` = 0 by the Bartels-Stewart method, and whether T is stable.

    Y is huge or not finite if two eigenvalues of T add up to zero.
    """
    schur, U = scipy.linalg.schur(T)
    with np.errstate(all="ignore"):
        Y = U @ _sylvester(schur, schur, -U.T @ side @ U) @ U.T
        return (Y + Y.T) / 2, bool(np.diag(schur).max() < 0)


def _sylvester(A: Array, B: Array, C: Array) -> Array:
    """X with A X + X Bᵀ = C for quasi-triangular A and B, by halving the larger one."""
    if len(A) < len(B):
        return _sylvester(B, A, C.T).T
    if len(A) <= _LEAF:
        X, scale, _ = scipy.linalg.lapack.dtrsyl(A, B, C, tranb="T")
        return X / scale
    half = len(A) // 2
    half += bool(A[half, half - 1])
    lower = _sylvester(A[half:, half:], B, C[half:])
    upper = _sylvester(A[:half, :half], B, C[:half] - A[:half, half:] @ lower)
    return np.vstack([upper, lower])


def relative_residual(half: Array, side: Array) -> float:
    """‖H + Hᵀ + `side`‖ / ‖`side`‖, where H is the term 𝓐 P 𝓔ᵀ of a Lyapunov equation."""
    return float(np.linalg.norm(half + half.T + side) / (np.linalg.norm(side) or 1.0))
