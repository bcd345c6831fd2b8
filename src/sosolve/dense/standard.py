"""The dense method: both Gramians of a small first-order model, by the sign function iteration."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.compression import compress
from sosolve.dense.gramians import propagate
from sosolve.dense.lyapunov import relative_residual
from sosolve.dense.right_hand_sides import RightHandSide, band_logarithm
from sosolve.dense.sign import dual_sign_iteration
from sosolve.dense.symmetry import cholesky_factor
from sosolve.model.ranges import Intervals, Range


class StandardForm(NamedTuple):
    """z' = A z + B u, y = C z, with the state q = `right` z and the equations times `left`."""

    A: Array
    B: Array
    C: Array
    left: Array
    right: Array


class DenseGramians(NamedTuple):
    """P = R Rᵀ and Q = L Lᵀ, and the evidence on their accuracy."""

    R: Array
    L: Array
    #: Relative residuals of the two Lyapunov equations.
    residuals: Sequence[float]
    #: The larger of the two negative parts that were dropped, relative to its Gramian.
    loss: float
    #: The distance from −I at each step.
    distances: Sequence[float]
    #: The product of the two right-hand sides' gains.
    gain: float


def standard_form(E: Array, A: Array, B: Array, C: Array, energy: Array | None) -> StandardForm:
    """Remove 𝓔, in coordinates where rounding does little harm.

    These are orthonormal in `energy` if that is positive definite; otherwise they balance 𝓔⁻¹𝓐.
    """
    identity = np.eye(len(A))
    rows = 1 / np.abs(E).max(axis=1)
    inverse = np.linalg.inv(rows[:, None] * E) * rows
    upper = None if energy is None else cholesky_factor(energy)
    if upper is None:
        _, (scaling, _) = scipy.linalg.matrix_balance(inverse @ A, permute=False, separate=True)
        upper = np.diag(1 / scaling)
    left, right = upper @ inverse, scipy.linalg.solve_triangular(upper, identity)
    return StandardForm(left @ (A @ right), left @ B, C @ right, left, right)


def sign_gramians(
    form: StandardForm, ranges: tuple[Range, Range], as_given: Sequence[Array] | None = None
) -> DenseGramians:
    """The Gramians of a stable model, in the coordinates that it had before `standard_form`.

    With `as_given` they are the modified Gramians. Its two matrices take a primal and a dual
    state to vectors whose Euclidean inner product is the one to diagonalise in.
    """
    back = (form.right, form.left.T)
    logarithm, sides, gain = cache(partial(band_logarithm, form.A)), [], 1.0

    def limited(A: Array, B: Array, dual: int) -> RightHandSide:
        def action(bands: Intervals) -> Array:
            return (logarithm(bands).T if dual else logarithm(bands)) @ B

        return RightHandSide.of(ranges[dual], B, action, partial(propagate, A, B))

    for index, side in enumerate([limited(form.A, form.B, 0), limited(form.A.T, form.C.T, 1)]):
        if as_given is not None:
            side = side.modified(np.linalg.qr(as_given[index] @ (back[index] @ side.states), "r"))
        sides.append(compress(side.states, side.signature))
        gain *= side.gain
    primal, dual, distances = dual_sign_iteration(form.A, *sides)
    (R, primal_loss), (L, dual_loss) = primal.definite_part(), dual.definite_part()
    pairs = zip((form.A, form.A.T), (R, L), sides, strict=True)
    residuals = [relative_residual((A @ Z) @ Z.T, (X * signs) @ X.T) for A, Z, (X, signs) in pairs]
    return DenseGramians(
        back[0] @ R, back[1] @ L, residuals, max(primal_loss, dual_loss), distances, gain
    )
