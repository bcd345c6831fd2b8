"""The dual sign function iteration (Algorithm 7), for indefinite right-hand sides."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.compression import Indefinite, compress

_MOST_STEPS = 100  # a stable matrix takes some tens
# Convergence is quadratic, so one more step from here reaches rounding.
_NEARLY_THERE = 1e-8


def dual_sign_iteration(
    A: Array, primal: Indefinite, dual: Indefinite
) -> tuple[Indefinite, Indefinite, Sequence[float]]:
    """X₁ and X₂ with A X₁ + X₁ Aᵀ + `primal` = 0 and Aᵀ X₂ + X₂ A + `dual` = 0.

    Newton's iteration A ← (A/c + c·A⁻¹)/2 tends to −I for a stable A. One inverse per step serves
    both equations, whose factors double in width and are compressed again. A generalized pair is
    brought to this form by 𝓔⁻¹ beforehand, which saves two products per step.

    Also returns the distance from −I at each step. Raises LinAlgError if it does not vanish.
    """
    identity = np.eye(len(A))
    distances: list[float] = []
    for _ in range(_MOST_STEPS):
        distances.append(float(np.linalg.norm(A + identity, 1)))
        inverse = np.linalg.inv(A)
        c = np.sqrt(scipy.linalg.norm(A) / scipy.linalg.norm(inverse))
        primal, dual = _advance(primal, inverse, c), _advance(dual, inverse.T, c)
        A = (A / c + c * inverse) / 2
        if distances[-1] < _NEARLY_THERE:
            return (
                Indefinite(primal.Z / np.sqrt(2), primal.signs),
                Indefinite(dual.Z / np.sqrt(2), dual.signs),
                distances,
            )
    raise np.linalg.LinAlgError("The sign iteration does not converge: the matrix is not stable.")


def _advance(iterate: Indefinite, inverse: Array, c: float) -> Indefinite:
    Z, signs = iterate
    wider = np.hstack([Z / np.sqrt(2 * c), inverse @ Z * np.sqrt(c / 2)])
    return compress(wider, np.tile(signs, 2))
