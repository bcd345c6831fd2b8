"""Reduced models by the eight second-order balancing formulas of Table 1."""

from __future__ import annotations

from functools import cache

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.characteristic import (
    KINDS,
    POSITION,
    RECIPES,
    VELOCITY,
    Factors,
    decompose,
)
from sosolve.dense.model import DenseModel
from sosolve.errors import InputError
from sosolve.gramians.interface import Solution
from sosolve.model.settings import Settings
from sosolve.reducers.interface import Balanced, Ladder


def second_order_balancing(solution: Solution, settings: Settings) -> Balanced:
    """Algorithms 4 to 6, for each formula that the settings ask for."""
    if settings.formula in solution.skipped:
        raise InputError(
            f"The formula {settings.formula} cannot be used: {solution.skipped[settings.formula]}. "
            "Choose another, or --formula auto."
        )
    model, factors = solution.projected
    balancer = _Balancer(solution.unweighted(model), factors, solution.alpha)
    skipped = {name: why for name, why in solution.skipped.items() if name in settings.formulas}
    ladders = [balancer.ladder(name) for name in settings.formulas if name not in skipped]
    return Balanced(ladders, {kind: balancer.decomposition(kind).values for kind in KINDS}, skipped)


class _Balancer:
    """`factors` belong to `model` shifted by `alpha`; the reduced models are not shifted."""

    def __init__(self, model: DenseModel, factors: Factors, alpha: float) -> None:
        self._model, self._alpha = model, alpha
        self.decomposition = cache(lambda kind: decompose(model.M, factors, kind))

    def ladder(self, formula: str) -> Ladder:
        right, left, _ = RECIPES[formula]
        values = [self.decomposition(kind).values for kind in (right, left or right)]
        highest = min(map(len, values))
        if formula == "so":
            return Ladder(formula, highest, self._join_positions_and_velocities, values)
        largest = self._project(formula, highest)
        return Ladder(formula, highest, lambda order: largest.restrict(slice(order)), values[:1])

    def _project(self, formula: str, order: int) -> DenseModel:
        """The model (15) of the highest order. All lower ones are its leading blocks.

        Only the spans of W and T decide the transfer function. Orthonormal columns replace the
        scaling by Σ^(-1/2), which would make the reduced matrices as ill conditioned as Σ.
        """
        right, left, inverse_mass = RECIPES[formula]
        T = _orthonormal(self.decomposition(right).right[:, :order])
        if left is None:
            return self._model.project(T, T)
        W = self.decomposition(left).left[:, :order]
        if inverse_mass:
            W = np.linalg.solve(self._model.M.T, W)
        return self._model.project(_orthonormal(W), T)

    def _join_positions_and_velocities(self, order: int) -> DenseModel:
        """Project the companion form onto diag(Tp, Tv), and restore the second-order form (16).

        The first block row reads WpᵀTp p' = WpᵀTv v, so v = S⁻¹p' with S = (WpᵀTp)⁻¹WpᵀTv.
        """
        position, velocity = self.decomposition(POSITION), self.decomposition(VELOCITY)
        Wp, Tp, Wv, Tv = (
            _orthonormal(vectors[:, :order])
            for vectors in (position.left, position.right, velocity.left, velocity.right)
        )
        Tv = Tv @ np.linalg.solve(Wp.T @ Tv, Wp.T @ Tp)
        model = self._model.shifted(self._alpha)
        M, E, K = Wv.T @ model.M @ Tv, Wv.T @ model.E @ Tv, Wv.T @ model.K @ Tp
        reduced = DenseModel(M, E, K, Wv.T @ model.B, model.Cp @ Tp, model.Cv @ Tv)
        return reduced.shifted(-self._alpha)


def _orthonormal(columns: Array) -> Array:
    return np.linalg.qr(columns)[0]
