"""Symmetric low-rank matrices Z S Zᵀ, possibly indefinite, kept narrow."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array

# Eigenvalues this far below the largest are rounding error, with and without squaring Z.
_NEGLIGIBLE, _NEGLIGIBLE_IF_DEFINITE = 1e-16, 1e-22


class Indefinite(NamedTuple):
    """The matrix Z diag(signs) Zᵀ, with signs of ±1."""

    Z: Array
    signs: Array

    def definite_part(self) -> tuple[Array, float]:
        """A factor of the positive part, and the relative size of the negative part.

        The columns must be orthogonal, as `compress` leaves them. A Gramian has no negative
        part, so its size tells how much the iteration lost.
        """
        sizes = np.sum(self.Z**2, axis=0)
        negative = sizes[self.signs < 0].max(initial=0.0)
        return self.Z[:, self.signs > 0], float(negative and negative / sizes.max())


def compress(Z: Array, S: Array) -> Indefinite:
    """Z S Zᵀ with orthogonal columns of descending length. S is symmetric, or its diagonal."""
    S = np.diag(S) if S.ndim == 1 else S
    if np.array_equal(S, np.eye(len(S))):
        # The SVD keeps the small directions, which squaring would drown.
        vectors, lengths, _ = np.linalg.svd(Z, full_matrices=False)
        values, least = lengths**2, _NEGLIGIBLE_IF_DEFINITE
    else:
        orthonormal, triangle = np.linalg.qr(Z)
        values, rotation = np.linalg.eigh(triangle @ S @ triangle.T)
        vectors, least = orthonormal @ rotation, _NEGLIGIBLE
    sizes = np.abs(values)
    kept = np.argsort(-sizes)[: np.count_nonzero(sizes > least * sizes.max(initial=0.0))]
    return Indefinite(vectors[:, kept] * np.sqrt(sizes[kept]), np.sign(values[kept]))


def padded(coordinates: Array, size: int) -> Array:
    """Coordinates in a basis that has since grown to `size`."""
    return np.pad(coordinates, ((0, size - len(coordinates)), (0, 0)))


def narrowed(factor: Array, slack: int = 1) -> Array:
    """A factor of the same Gramian, if this has over `slack` times as many columns as rows."""
    return np.linalg.qr(factor.T, mode="r").T if factor.shape[1] > slack * len(factor) else factor
