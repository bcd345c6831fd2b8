"""A state space in coordinates that make A block diagonal, with blocks as small as is safe.

This is the method of Bavely and Stewart. Poles are split off the real Schur form one at a time,
by Sylvester equations, and those whose eigenvectors are nearly parallel stay together.
Nothing here is collective.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dtrexc, dtrsyl
from scipy.sparse.csgraph import connected_components

from sosolve.arrays import Array

#: The largest entry of a transformation that splits two blocks. Their responses may be so many
#: times their sum, which costs up to four of a float's seven digits.
_LARGEST_GAIN = 1e4
#: Of an entry of the Schur form, over its norm: what an inversion and the QR iteration leave.
_ROUNDING = 1e-14
#: Over the frequency of interest. A round number might be a pole of an unstable model.
_SHIFT = 1.0123


class DiagonalBlock(NamedTuple):
    """q' = A q + B u, which adds C q to the outputs."""

    A: Array
    B: Array
    C: Array

    def scaled(self, units: Array | float) -> DiagonalBlock:
        """With each state counted in these units."""
        units = np.broadcast_to(units, len(self.A))
        rows = units[:, None]
        return DiagonalBlock(self.A * (units / rows), self.B / rows, self.C * units)

    def restricted(self, states: Array | slice) -> DiagonalBlock:
        return DiagonalBlock(self.A[states][:, states], self.B[states], self.C[:, states])


def diagonal_blocks(whole: DiagonalBlock, frequency: float) -> list[DiagonalBlock]:
    """Blocks whose responses add up to that of the `whole`, most accurately near `frequency`.

    A real pole has a block of size 1. A complex pair σ ± iω has [[σ, ω], [−ω, σ]], and a defective
    double pole has size 2 as well. Only poles that are defective beyond that share a larger block.

    The work is done on S = (τ − A)⁻¹, in which slow poles keep their digits beside fast ones.
    """
    shift = _SHIFT * frequency
    S = np.linalg.inv(shift * np.eye(len(whole.A)) - whole.A)
    units = scipy.linalg.matrix_balance(S, permute=False, separate=True)[1][0]
    S, B, C = DiagonalBlock(S, whole.B, whole.C).scaled(units)
    T, Z = scipy.linalg.schur(S)
    rounding = _ROUNDING * np.linalg.norm(T, 1)
    clusters = _clusters(DiagonalBlock(T, Z.T @ B, C @ Z))
    parts = (part for cluster in clusters for part in _in_pairs(cluster, rounding))
    return [_standardised(_inverted(part, shift, rounding)) for part in parts]


def coupled_groups(is_coupled: Array) -> list[Array]:
    """The sets of indices that the entries of a Boolean matrix connect."""
    count, labels = connected_components(is_coupled, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _clusters(rest: DiagonalBlock) -> Iterator[DiagonalBlock]:
    """Split a real Schur form, from the top."""
    size = _leading_size(rest.A)
    while size < len(rest.A):
        (T, B, C), own, others = rest, slice(size), slice(size, None)
        X, scale, _ = dtrsyl(T[own, own], T[others, others], -T[own, others], isgn=-1)
        is_apart = np.abs(X).max(axis=0) <= _LARGEST_GAIN * scale
        if is_apart.all():
            yield DiagonalBlock(T[own, own].copy(), B[own] - X @ B[others], C[:, own].copy())
            rest = DiagonalBlock(T[others, others], B[others], C[:, others] + C[:, own] @ X)
            size = _leading_size(rest.A)
            continue
        # X is solved column by column, so the first that is too large marks the pole at fault.
        T, Z, _ = dtrexc(T, np.eye(len(T)), size + is_apart.argmin() + 1, size + 1)
        rest = DiagonalBlock(T, Z.T @ B, C @ Z)
        size += _leading_size(T[others, others])
    yield rest


def _leading_size(T: Array) -> int:
    return 2 if len(T) > 1 and T[1, 0] else 1


def _in_pairs(cluster: DiagonalBlock, rounding: float) -> list[DiagonalBlock]:
    """Split a cluster of like double poles, such as those of rigid-body modes.

    If N = T − μ has a square that is a multiple of I, each of its large singular values has a left
    and a right vector that together span an invariant subspace.
    """
    size = len(cluster.A)
    mean = np.trace(cluster.A) / size * np.eye(size)
    N = cluster.A - mean
    left, values, right = np.linalg.svd(N)
    if size == 1 or (size == 2 and values[1] > rounding):
        return [cluster]
    count = min(size // 2, np.count_nonzero(values > rounding))
    pairs = np.stack([left[:, :count], right[:count].T], axis=2).reshape(size, -1)
    Z = np.linalg.qr(pairs, "complete")[0]
    N = Z.T @ N @ Z
    N[np.abs(N) <= rounding] = 0
    turned = DiagonalBlock(N + mean, Z.T @ cluster.B, cluster.C @ Z)
    return [turned.restricted(group) for group in coupled_groups(N != 0)]


def _inverted(block: DiagonalBlock, shift: float, rounding: float) -> DiagonalBlock:
    """From S back to A. Poles that are on the imaginary axis up to rounding are put on it."""
    inverse = np.linalg.inv(block.A)
    A = shift * np.eye(len(inverse)) - inverse
    size = np.abs(inverse).max()
    # The second bound spares a pole so fast that its S is itself hardly more than rounding.
    A[np.abs(A) <= min(rounding * size**2, np.sqrt(_ROUNDING) * size)] = 0
    return block._replace(A=A)


def _standardised(block: DiagonalBlock) -> DiagonalBlock:
    """A complex pair as [[σ, ω], [−ω, σ]], turned so that the inputs drive the second state.

    Then the first is the displacement, which would otherwise be a difference of large velocities.
    """
    A = block.A
    if len(A) != 2 or A[0, 1] * A[1, 0] >= 0:
        return block
    A, B, C = block.scaled(np.array([1, np.sign(A[0, 1]) * np.sqrt(-A[1, 0] / A[0, 1])]))
    sine, cosine = np.linalg.eigh(B @ B.T)[1][:, -1]
    Z = np.array([[cosine, sine], [-sine, cosine]])
    # The skew part is the same in any direction, and would leave its rounding in σ.
    turning = A[0, 1] * np.array([[0, 1], [-1, 0]])
    return DiagonalBlock(turning + Z.T @ np.diag(np.diag(A)) @ Z, Z.T @ B, C @ Z)
