"""The whole of a symmetric matrix, from the half that a file lists. Not collective."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.distributed.shared_matrix import of_each_share, with_each_share
from sosolve.errors import InputError
from sosolve.readers.contents import dimensions

#: The `mirror` of a file that says so. Any other complex triangle is that of a symmetric matrix.
HERMITIAN = 2

_ROUNDING = 1e-8  # how far two listings of one entry may differ


class _Disagreement(NamedTuple):
    """An entry that differs from its mirror image. The worst and then the first one is least."""

    margin: float
    row: int
    column: int
    value: Any
    image: Any


def complete_symmetric(origin: str, matrix: Any, sign: int = 1) -> tuple[Any, bool]:
    """The whole of a matrix marked (skew-)symmetric, and whether it listed some pair twice.

    Each pair may be listed on either side of the diagonal, or on both if the values agree.
    """
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{origin} is marked symmetric, but is {dimensions(matrix.shape)}.")
    if scipy.sparse.issparse(matrix) and matrix.format == "coo":
        return _complete_hypersparse(origin, matrix, sign)
    if sign == HERMITIAN and np.iscomplexobj(matrix):
        return _complete_hermitian(origin, matrix)
    sign = min(sign, 1)
    listed, on_diagonal = np.sum(of_each_share(matrix, _without_zeros), axis=0).tolist()
    if sign < 0 and on_diagonal:
        raise InputError(f"{origin} is marked skew-symmetric, but has a diagonal. Mark it general.")
    total = with_each_share(matrix, _with_image, sign)
    if total.nnz == 2 * listed - on_diagonal:
        return total, False
    del total
    scale = np.zeros(matrix.shape[0])
    for rows, values in of_each_share(matrix, _diagonal_entries):
        scale[rows] = np.sqrt(np.abs(values))
    if found := list(filter(None, of_each_share(matrix, _worst_pair, sign, scale))):
        _, i, j, value, image = min(found)
        raise InputError(
            f"{origin} is marked symmetric, but lists both {value:g} and {image:g} for row "
            f"{i + 1}, column {j + 1} and its mirror image. Mark it general, or list one triangle."
        )
    return with_each_share(matrix, _with_missing_images, sign), True


def _without_zeros(share: Sparse) -> tuple[int, int]:
    """Removes stored zeros. The number of entries left, and of those on the diagonal."""
    if not share.data.all():
        share.eliminate_zeros()
    return share.nnz, int(np.count_nonzero(share.diagonal()))


def _diagonal_entries(share: Sparse) -> tuple[Array, Array]:
    diagonal = share.diagonal()
    return np.flatnonzero(diagonal), diagonal[diagonal != 0]


def _with_image(share: Sparse, sign: int) -> Sparse:
    """Right if no pair is listed twice."""
    image = share.T.asformat(share.format)
    total = share + image if sign > 0 else share - image
    rows, values = _diagonal_entries(share)
    if rows.size:
        total[rows, rows] = values
    return total


def _pairs(share: Sparse) -> Sparse:
    """The entries whose mirror image is listed too."""
    return share.multiply(share.T != 0).tocsr()


def _worst_pair(share: Sparse, sign: int, scale: Array) -> _Disagreement | None:
    pairs = _pairs(share)
    gaps = (pairs - sign * pairs.T).tocoo()
    if not gaps.nnz:
        return None
    own = np.abs(np.asarray(pairs[gaps.row, gaps.col]).ravel())
    margins = _ROUNDING * np.maximum(scale[gaps.row] * scale[gaps.col], own) - np.abs(gaps.data)
    at = margins.argmin()
    i, j = gaps.row[at], gaps.col[at]
    return _Disagreement(margins[at], i, j, pairs[i, j], pairs[j, i]) if margins[at] < 0 else None


def _with_missing_images(share: Sparse, sign: int) -> Sparse:
    return share + sign * (share - _pairs(share)).T


def _complete_hermitian(origin: str, matrix: Sparse) -> tuple[Sparse, bool]:
    if matrix.diagonal().imag.any():
        raise InputError(
            f"{origin} is marked Hermitian, but its diagonal is not real. Mark it symmetric."
        )
    real, both = complete_symmetric(origin, matrix.real.copy())
    imaginary, _ = complete_symmetric(origin, matrix.imag.copy(), -1)
    return real + 1j * imaginary if imaginary.nnz else real, both


def _complete_hypersparse(origin: str, matrix: Sparse, sign: int) -> tuple[Sparse, bool]:
    """The same on the rows that have entries, so that memory does not grow with the others."""
    used, local = np.unique(np.concatenate([matrix.row, matrix.col]), return_inverse=True)
    packed = scipy.sparse.csr_matrix((matrix.data, local.reshape(2, -1)), (used.size + 1,) * 2)
    whole, both = complete_symmetric(origin, packed, sign)
    whole = whole.tocoo()
    entries = (whole.data, (used[whole.row], used[whole.col]))
    return scipy.sparse.coo_matrix(entries, matrix.shape), both
