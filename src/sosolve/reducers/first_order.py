"""Square-root balanced truncation of a first-order model: Algorithms 1 to 3."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.reducers.interface import Balanced, Ladder

_ROUNDING = 1e-14  # singular vectors below this share of the largest value are rounding


def first_order_balancing(matrices: Sequence[Array], gain: float | None) -> Balanced:
    """From Lᵀ𝓔R, Lᵀ𝓐R, Lᵀ𝓑 and 𝓒R. The error bound (7), if one holds, is multiplied by `gain`.

    With Lᵀ𝓔R = U Σ Vᵀ, the projections are W = L U Σ^(-1/2) and T = R V Σ^(-1/2). The model of
    each order is a leading block of the highest one.
    """
    E, A, B, C = matrices
    U, values, Vt = scipy.linalg.svd(E, full_matrices=False, lapack_driver="gesvd")
    highest = int(np.count_nonzero(values > _ROUNDING * values.max(initial=0.0)))
    W, T = (vectors[:, :highest] / np.sqrt(values[:highest]) for vectors in (U, Vt.T))
    CT = C @ T
    largest = DenseModel(np.zeros((highest,) * 2), W.T @ E @ T, -W.T @ A @ T, W.T @ B, CT, 0 * CT)

    def truncate(order: int) -> DenseModel:
        # WᵀET is I only up to rounding, so it is divided out.
        return DenseModel.from_state_space(*largest.restrict(slice(order)).state_space())

    ladder = Ladder("bt", highest, truncate, [values], None if gain is None else 2 * gain)
    return Balanced([ladder], {"hankel": values}, {})
