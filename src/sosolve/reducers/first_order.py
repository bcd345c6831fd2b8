"""Square-root balanced truncation of a first-order model: Algorithms 1 to 3."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.gramians.interface import Solution
from sosolve.model.result import Convergence
from sosolve.model.settings import Settings
from sosolve.reducers.interface import Balanced, Ladder

_ROUNDING = 1e-14  # singular vectors below this share of the largest value are rounding


def has_error_bound(settings: Settings, ended: Convergence, alpha: float) -> bool:
    """Whether (7) holds: for exact, infinite or modified Gramians of the model as it is."""
    is_exact = ended.converged and settings.solver != "two-step"
    is_plain = not (alpha or settings.by_pairs or settings.keep)
    return is_exact and is_plain and (settings.is_modified or not settings.range.is_limited)


def companion_balancing(solution: Solution, settings: Settings) -> Balanced:
    """For the companion form (13) of a second-order model, from that model's own Gramians."""
    (model, Z), alpha = solution.projected, solution.alpha
    model = solution.unweighted(model).shifted(alpha)
    E = Z.Lp.T @ Z.Rp + Z.Lv.T @ (model.M @ Z.Rv)
    A = Z.Lp.T @ Z.Rv - Z.Lv.T @ (model.K @ Z.Rp + model.E @ Z.Rv)
    matrices = E, A + alpha * E, Z.Lv.T @ model.B, model.Cp @ Z.Rp + model.Cv @ Z.Rv
    has_bound = has_error_bound(settings, solution.convergence, alpha)
    return first_order_balancing(matrices, 1.0 if has_bound else np.inf)


def first_order_balancing(matrices: Sequence[Array], gain: float) -> Balanced:
    """From Lᵀ𝓔R, Lᵀ𝓐R, Lᵀ𝓑 and 𝓒R. The error bound (7) is multiplied by `gain`, if finite.

    With Lᵀ𝓔R = U Σ Vᵀ, the projections are W = L U Σ^(-1/2) and T = R V Σ^(-1/2). The model of
    each order is a leading block of the highest one.
    """
    E, A, B, C = matrices
    U, values, Vt = scipy.linalg.svd(E, full_matrices=False, lapack_driver="gesvd")
    highest = int(np.count_nonzero(values > _ROUNDING * values.max(initial=0.0)))
    W, T = (vectors[:, :highest] / np.sqrt(values[:highest]) for vectors in (U, Vt.T))
    CT = C @ T
    largest = DenseModel(np.zeros((highest,) * 2), W.T @ E @ T, -W.T @ A @ T, W.T @ B, CT, 0 * CT)

    ladder = Ladder(
        "bt", highest, partial(_truncated, largest), [values], 2 * gain if gain < np.inf else None
    )
    return Balanced([ladder], {"hankel": values}, {}, first_order=True)


def _truncated(largest: DenseModel, order: int) -> DenseModel:
    # WᵀET is I only up to rounding, so it is divided out.
    return DenseModel.from_state_space(*largest.leading(order).state_space()[:3])
