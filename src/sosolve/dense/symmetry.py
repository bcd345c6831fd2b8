"""Symmetry and definiteness of small matrices, up to rounding."""

import numpy as np

from sosolve.arrays import Array

#: Asymmetry that a short export can leave, and that changes no mode enough to matter.
NEARLY_SYMMETRIC = 1e-7


def symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def is_symmetric(matrix: Array, rounding: float = 1e-13) -> bool:
    """Symmetric up to rounding, for a matrix whose unknowns are scaled."""
    return bool(np.abs(matrix - matrix.T).max() <= rounding * np.abs(matrix).max())


def is_semidefinite(matrix: Array, rounding: float = 1e-12) -> bool:
    """Whether the symmetric part has no eigenvalue below −rounding times the largest entry."""
    slack = rounding * np.abs(matrix).max() + np.finfo(float).tiny
    return cholesky_factor(matrix + slack * np.eye(len(matrix))) is not None


def cholesky_factor(matrix: Array) -> Array | None:
    """The upper factor of the symmetric part, or None unless that is positive definite."""
    try:
        return np.linalg.cholesky(symmetric_part(matrix)).T
    except np.linalg.LinAlgError:
        return None


def unit_diagonal(matrix: Array) -> Array:
    """The matrix scaled alike from both sides, so that its rounding errors are of one size."""
    root = np.sqrt(np.abs(np.diag(matrix)))
    root = np.maximum(root, 1e-7 * root.max()) if root.any() else root + 1
    return matrix / np.outer(root, root)
