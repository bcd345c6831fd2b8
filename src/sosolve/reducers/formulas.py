"""Reduced models by the eight second-order balancing formulas of Table 1."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.characteristic import (
    RECIPES,
    Decomposition,
)
from sosolve.dense.model import DenseModel
from sosolve.reducers.interface import ModelFamily, ModelKind, Reducer, Sources


class SecondOrderBalancing(Reducer):
    """Algorithms 4 to 6, by one formula."""

    uses_gramians = True

    def __init__(self, formula: str) -> None:
        self.name, self.needs_inverse_mass = formula, RECIPES[formula].inverse_mass
        self.is_one_sided = self.can_be_refined = RECIPES[formula].left is None

    def families(self, sources: Sources) -> list[ModelFamily]:
        model, alpha = sources.gramians.projected[0], sources.gramians.alpha
        return [_Truncation(self.name, model, sources.decompositions, alpha).family(self)]


class _Truncation:
    """The `decompositions` belong to `model` shifted by `alpha`. Reduced models are not shifted.

    Only the spans of W and T decide the transfer function. Orthonormal columns replace the scaling
    by Σ^(-1/2), which would make the reduced matrices as ill conditioned as Σ.
    """

    def __init__(
        self,
        formula: str,
        model: DenseModel,
        decompositions: dict[str, Decomposition],
        alpha: float,
    ) -> None:
        self._formula, self._model, self._alpha = formula, model, alpha
        right, left, _ = self._recipe = RECIPES[formula]
        self._right, self._left = decompositions[right], decompositions[left or right]
        self._all_values = {kind: each.values for kind, each in decompositions.items()}
        self._highest = min(len(self._right.values), len(self._left.values))

    def family(self, kind: ModelKind) -> ModelFamily:
        values = [self._right.values, self._left.values]
        if self._formula == "so":
            return ModelFamily(kind, self._highest, self._joined, values, self._all_values)
        return ModelFamily(kind, self._highest, self._projected, values[:1], self._all_values)

    def _projected(self, order: int) -> DenseModel:
        return self._largest.leading(order)

    @cached_property
    def _largest(self) -> DenseModel:
        """The model (15) of the highest order. All lower ones are its leading blocks."""
        T = self._orthonormal(self._right.right)
        if self._recipe.left is None:
            return self._model.project(T, T)
        W = self._left.left
        if self._recipe.inverse_mass:
            W = np.linalg.solve(self._model.M.T, W)
        return self._model.project(self._orthonormal(W), T)

    def _joined(self, order: int) -> DenseModel:
        """Project the companion form onto diag(Tp, Tv), and restore the second-order form (16).

        The first block row reads WpᵀTp p' = WpᵀTv v, so v = S⁻¹p' with S = (WpᵀTp)⁻¹WpᵀTv.
        """
        apart, of_positions, of_velocities = self._apart
        model, kept = apart.leading(order), np.s_[:order, :order]
        inverse = np.linalg.solve(of_velocities[kept], of_positions[kept])
        model = model.changed(lambda matrix: matrix @ inverse, "M", "E", "Cv", "Ca")
        return model.shifted(-self._alpha)

    @cached_property
    def _apart(self) -> tuple[DenseModel, Array, Array]:
        """The second block row, in p and v; and WpᵀTp and WpᵀTv."""
        position, velocity, model = self._right, self._left, self._model.shifted(self._alpha)
        Wp, Tp, Wv, Tv = map(
            self._orthonormal, (position.left, position.right, velocity.left, velocity.right)
        )
        moving, still = model.project(Wv, Tv), model.project(Wv, Tp)
        apart = still.with_matrices(M=moving.M, E=moving.E, Cv=moving.Cv, Ca=moving.Ca)
        return apart, Wp.T @ Tp, Wp.T @ Tv

    def _orthonormal(self, columns: Array) -> Array:
        return np.linalg.qr(columns[:, : self._highest])[0]
