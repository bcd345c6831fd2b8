"""What one solve with a random load tells about factors: the softest modes dominate it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from sosolve.arrays import Block
from sosolve.engine.interface import Matrix, Operator
from sosolve.engine.tall import random_block
from sosolve.errors import SingularMatrixError

# Relative to the diagonal. Rigid-body modes come out below this, from rounding alone.
_ZERO_EIGENVALUE = 1e-15
#: Of the softest stiffness. A projection soon holds the few modes that are misjudged by less.
_LARGEST_MISJUDGEMENT = 100.0


def singular_matrix() -> SingularMatrixError:
    return SingularMatrixError(
        "The matrix to factorise is singular: the shift is an eigenvalue, or part of the model "
        "has neither mass nor support. Check the constraints."
    )


def refuse_singular(
    matrices: Sequence[Matrix], coefficients: Sequence[complex], solve: Operator
) -> None:
    """Raise SingularMatrixError if `solve` inverts a sum that is singular to working precision.

    One step of inverse iteration from a random vector is enough: a null vector swamps the rest
    of the solution, whose Rayleigh quotient is then the eigenvalue. Collective.
    """
    layout, weights = matrices[0].layout, _weights(matrices, coefficients)
    probe = random_block(layout, 1, seed=1)
    image = solve(weights * probe)
    with np.errstate(all="ignore"):
        image = weights * image
        overlap, square = layout.comm.sum([np.vdot(probe, image), np.vdot(image, image)])
    if not np.isfinite(square) or abs(overlap) < _ZERO_EIGENVALUE * abs(square):
        raise singular_matrix()


def is_useful(matrices: Sequence[Matrix], coefficients: Sequence[complex], solve: Operator) -> bool:
    """Whether an inexact `solve` has the softest modes' stiffness roughly right. Collective."""
    layout = matrices[0].layout
    # A load of one sign, like gravity, reaches the softest modes far better than noise alone.
    load = _weights(matrices, coefficients) * (1 + random_block(layout, 1, seed=1))
    shape = solve(load)
    forces = sum(c * matrix.apply(shape) for c, matrix in zip(coefficients, matrices, strict=True))
    believed, true = layout.comm.sum([np.vdot(shape, load), np.vdot(shape, forces)])
    with np.errstate(all="ignore"):
        return bool(1 / _LARGEST_MISJUDGEMENT < abs(true / believed) < _LARGEST_MISJUDGEMENT)


def _weights(matrices: Sequence[Matrix], coefficients: Sequence[complex]) -> Block:
    """The square root of the size of the diagonal, which makes a probe independent of units."""
    terms = zip(coefficients, matrices, strict=True)
    return np.sqrt(sum(np.abs(c * matrix.diagonal()) for c, matrix in terms))[:, None]
