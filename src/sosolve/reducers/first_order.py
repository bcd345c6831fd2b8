"""Square-root balanced truncation to a first-order model: Algorithms 1 to 3."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg

from sosolve.dense.modal import ModalForm
from sosolve.dense.model import DenseModel
from sosolve.gramians.interface import Gramians
from sosolve.model.settings import Settings
from sosolve.model.system import FirstOrderSystem, System
from sosolve.reducers.interface import ModelFamily, Reducer, Sources

_ROUNDING = 1e-14  # singular vectors below this share of the largest value are rounding


class FirstOrderBalancing(Reducer):
    """Of the companion form (13), which is the model itself if that has no mass.

    With Lᵀ𝓔R = U Σ Vᵀ, the projections are W = L U Σ^(-1/2) and T = R V Σ^(-1/2). The model of
    each order is a leading block of the highest one.
    """

    name, alternative = "bt", "--gramians modified"
    # It has no one-sided model to fall back on, and an error bound to keep.
    uses_gramians = needs_exact_gramians = True

    def families(self, sources: Sources) -> list[ModelFamily]:
        gramians = sources.gramians
        (model, Z), alpha = gramians.projected, gramians.alpha
        model = model.shifted(alpha)
        E = Z.Lp.T @ Z.Rp + Z.Lv.T @ (model.M @ Z.Rv)
        A = Z.Lp.T @ Z.Rv - Z.Lv.T @ (model.K @ Z.Rp + model.E @ Z.Rv) + alpha * E
        B, C = Z.Lv.T @ model.B, model.Cp @ Z.Rp + model.Cv @ Z.Rv
        U, values, Vt = scipy.linalg.svd(E, full_matrices=False, lapack_driver="gesvd")
        highest = int(np.count_nonzero(values > _ROUNDING * values.max(initial=0.0)))
        W, T = (vectors[:, :highest] / np.sqrt(values[:highest]) for vectors in (U, Vt.T))
        largest = DenseModel.of(None, E, -A, B, C).project(W, T)
        factor = 2 * gramians.gain if _has_error_bound(sources.settings, gramians) else None
        at = partial(_truncated, largest)
        return [ModelFamily(self, highest, at, [values], {"hankel": values}, factor)]

    def conditioned(self, model: DenseModel, modal: ModalForm) -> DenseModel:
        """A balanced realization is well conditioned as it is."""
        return model

    def as_system(self, model: DenseModel, names: Mapping[str, Any]) -> System:
        D = None if model.D is None else model.D.copy()
        return FirstOrderSystem(
            -model.K, model.B.copy(), model.Cp.copy(), model.E.copy(), D=D, **names
        )


def _has_error_bound(settings: Settings, gramians: Gramians) -> bool:
    """Whether (7) holds: for exact, infinite or modified Gramians of the model as it is."""
    is_exact = gramians.convergence.converged and settings.solver != "two-step"
    is_plain = not (gramians.alpha or settings.by_pairs or settings.keep)
    return is_exact and is_plain and (settings.is_modified or not settings.range.is_limited)


def _truncated(largest: DenseModel, order: int) -> DenseModel:
    # WᵀET is I only up to rounding, so it is divided out.
    A, B, C, _ = largest.leading(order).state_space()
    return DenseModel.of(None, np.eye(order), -A, B, C)
