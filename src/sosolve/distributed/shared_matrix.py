"""A square sparse matrix that the ranks hold in shares while rank 0 puts a model together.

Each share is a CSR matrix of the full shape. It holds all or nothing of an entry and its mirror
image, so that a share can be transposed, mirrored or compared with its transpose by itself.
The functions here take a plain SciPy matrix too, as its own only share. None is collective.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from operator import add, attrgetter, mul
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.engine.shares import Holders, Shares, all_ranks
from sosolve.model.system import RowSource

T = TypeVar("T")

#: Entries of each share from which the ranks' limits are estimated, to a few percent.
_SAMPLE = 1000


@dataclass(frozen=True, eq=False)
class SharedMatrix(RowSource):
    """Its `rows` serve within `on_root_with_shares`. Afterwards, only `own_rows` does."""

    shares: Shares = field(kw_only=True)
    nnz: int = field(kw_only=True)

    def __rmul__(self, factor: float) -> SharedMatrix:
        return of_shares(self.shares.map(mul, factor))


def of_shares(shares: Shares) -> Any:
    """A `SharedMatrix`; or the matrix itself, if it was made without the ranks."""
    if not shares.holders.splits:
        return shares.collect(_itself)[0]
    sizes, counts = zip(*shares.collect(_size_and_count), strict=True)
    return SharedMatrix(sizes[0], partial(_collected_rows, shares), shares=shares, nnz=sum(counts))


def is_sparse(matrix: Any) -> bool:
    return isinstance(matrix, SharedMatrix) or scipy.sparse.issparse(matrix)


def is_unread(matrix: Any) -> bool:
    """Whether this is a source of rows that no rank holds yet."""
    return isinstance(matrix, RowSource) and not isinstance(matrix, SharedMatrix)


def of_each_share(matrix: Any, function: Callable[..., T], *arguments: Any) -> list[T]:
    if isinstance(matrix, SharedMatrix):
        return matrix.shares.collect(function, *arguments)
    return [function(matrix, *arguments)]


def with_each_share(matrix: Any, function: Callable[..., Sparse], *arguments: Any) -> Any:
    """The matrix of the changed shares. `function` must keep mirror images together."""
    if isinstance(matrix, SharedMatrix):
        return of_shares(matrix.shares.map(function, *arguments))
    return function(matrix, *arguments)


def gathered(matrix: Any) -> Any:
    """A `SharedMatrix` whole on rank 0, and anything else as it is."""
    return matrix.rows(0, matrix.size) if isinstance(matrix, SharedMatrix) else matrix


def from_listed(entries: Shares, size: int, limits: Array | None = None) -> Any:
    """From shares of any rows, columns and values, counted from 0. Repeated entries add up."""
    if entries.holders.count > 1:
        limits = _even_limits(entries, size) if limits is None else limits
        entries = entries.map(_pieces, limits).exchanged().map(_concatenated)
    return of_shares(entries.map(_compressed, size))


def from_rows(source: RowSource) -> Any:
    """A source's rows, of which each rank reads some. They must be real."""
    holders = all_ranks()
    if holders.count == 1:
        return of_shares(holders.make(source.rows, 0, source.size))
    return from_listed(holders.start(_listed_rows, source), source.size)


def in_whole_blocks(matrix: Any, block: int) -> Any:
    """The same matrix, with each square of `block` rows and columns in one share."""
    if not isinstance(matrix, SharedMatrix):
        return matrix
    entries = matrix.shares.map(_listed)
    return from_listed(entries, matrix.size, _even_limits(entries, matrix.size) // block * block)


def total(matrices: Sequence[Any]) -> Any:
    """The sum of CSR and shared matrices of one shape, from the first to the last."""
    shared = [matrix for matrix in matrices if isinstance(matrix, SharedMatrix)]
    if not shared or any(map(np.iscomplexobj, matrices)):
        return sum(map(gathered, matrices[1:]), gathered(matrices[0]))
    largest = max(shared, key=attrgetter("nnz"))
    holders, size = largest.shares.holders, largest.size
    limits = _even_limits(largest.shares.map(_listed), size)
    terms = (from_listed(_entries(matrix, holders), size, limits).shares for matrix in matrices)
    result = next(terms)
    for term in terms:
        result = result.map(add, term)
    return of_shares(result)


def joined(pieces: Sequence[Sparse]) -> Sparse:
    """The CSR matrix that has the entries of these, which have one shape and none in common."""
    filled = [piece for piece in pieces if piece.nnz] or pieces[:1]
    if len(filled) == 1:
        return filled[0]
    count, shape = len(filled), filled[0].shape
    # Row by row, the pieces are laid end to end. An addition would drop stored zeros.
    order = np.arange(count * shape[0]).reshape(count, -1).T.ravel()
    laid = scipy.sparse.vstack(filled, "csr")[order]
    rows = scipy.sparse.csr_matrix((laid.data, laid.indices, laid.indptr[::count].copy()), shape)
    rows.sort_indices()
    return rows


def row_range(matrix: Sparse, start: int, stop: int) -> Sparse:
    """Consecutive rows of a CSR matrix, which may use its memory."""
    pointers = matrix.indptr[start : stop + 1]
    rows, part = scipy.sparse.csr_matrix((stop - start, matrix.shape[1])), slice(*pointers[[0, -1]])
    # The constructor would copy a small part of a large array.
    rows.data, rows.indices = matrix.data[part], matrix.indices[part]
    rows.indptr = pointers - pointers[0]
    return rows


def _collected_rows(shares: Shares, start: int, stop: int) -> Sparse:
    return joined(shares.collect(row_range, start, stop))


def _itself(share: Sparse) -> Sparse:
    return share


def _size_and_count(share: Sparse) -> tuple[int, int]:
    return share.shape[0], share.nnz


def _entries(matrix: Any, holders: Holders) -> Shares:
    if isinstance(matrix, SharedMatrix):
        return matrix.shares.map(_listed)
    return holders.on_root(_listed(matrix), _listed(matrix[:0]))


def _listed(share: Sparse) -> list[Array]:
    entries = share.tocoo(copy=False)
    return [entries.row, entries.col, entries.data]


def _listed_rows(rank: int, count: int, source: RowSource) -> list[Array]:
    nodes = source.size // source.block
    start, stop = (source.block * (nodes * each // count) for each in (rank, rank + 1))
    rows, columns, values = _listed(source.rows(start, stop if rank + 1 < count else source.size))
    return [rows + start, columns, values]


def _even_limits(entries: Shares, size: int) -> Array:
    """Rank r gets the entries whose larger index is from limit r up to limit r + 1.

    Exports list a triangle in that order, so that few of their entries have to move.
    """
    samples, counts = zip(*entries.collect(_sample), strict=True)
    indices = np.concatenate([*samples, [size]])
    weights = np.repeat([*counts, 0], [*map(len, samples), 1])
    order, count = np.argsort(indices), entries.holders.count
    reached = np.cumsum(weights[order])
    inner = indices[order][np.searchsorted(reached, reached[-1] * np.arange(1, count) / count)]
    return np.array([0, *inner, size])


def _sample(entries: list[Array]) -> tuple[Array, int]:
    """Some of the larger indices, and the number of entries that each stands for."""
    step = max(len(entries[0]) // _SAMPLE, 1)
    return np.maximum(entries[0][::step], entries[1][::step]), step


def _pieces(entries: list[Array], limits: Array) -> list[list[Array]]:
    larger = np.maximum(entries[0], entries[1])
    if (larger[1:] < larger[:-1]).any():
        ranks = np.arange(len(limits) - 1, dtype=np.min_scalar_type(len(limits)))
        order = np.argsort(np.repeat(ranks, np.diff(limits))[larger], kind="stable")
        entries, larger = [part[order] for part in entries], larger[order]
    cuts = np.searchsorted(larger, limits.astype(larger.dtype)).tolist()
    return [[part[cuts[r] : cuts[r + 1]] for part in entries] for r in range(len(limits) - 1)]


def _concatenated(pieces: list[list[Array]]) -> list[Array]:
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]


def _compressed(entries: list[Array], size: int) -> Sparse:
    rows, columns, values = entries
    return scipy.sparse.coo_matrix((values, (rows, columns)), (size, size)).tocsr()
