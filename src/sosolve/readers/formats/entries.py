"""Sparse matrices from lists of entries: index checks, repeated entries and DOF labels."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.distributed.shared_matrix import from_listed
from sosolve.errors import InputError
from sosolve.readers.contents import (
    MAX_DIMENSION,
    StoredMatrix,
    check_size,
    dimensions,
    is_hypersparse,
)
from sosolve.readers.dofs import are_valid_labels, pack, unpack
from sosolve.readers.formats.rows_of_numbers import NumberRows
from sosolve.readers.formats.symmetry import complete_symmetric

#: Names the place of the entry with a given position in the list, such as `K.mtx, line 12`.
Locator = Callable[[int], str]

_LAST_DIGITS = 1e-12  # asymmetry that assembly leaves in a symmetric matrix


def from_entries(
    origin: str,
    rows: Array,
    columns: Array,
    values: Array,
    shape: tuple[int, int] | None,
    mirror: int,
    locate: Locator,
) -> StoredMatrix:
    """`from_entry_rows` for entries that this process holds."""
    return from_entry_rows(origin, NumberRows.of([rows, columns, values]), shape, mirror, locate)


def from_entry_rows(
    origin: str, entries: NumberRows, shape: tuple[int, int] | None, mirror: int, locate: Locator
) -> StoredMatrix:
    """The matrix of rows, columns and values, counted from 1, or from 0 if an index is 0.

    Without a `shape` the matrix is square, and ends with its last entry. `mirror` is 1 for a
    symmetric matrix, -1 for a skew one, `HERMITIAN`, or 0 where the file does not say.
    """
    if found := entries.first(_is_not_finite):
        raise InputError(
            f"{locate(found[0])}: the value is NaN or infinite. Check how it was exported."
        )
    extents = np.array(entries.shares.collect(_extent))
    lowest, highest = extents[:, 0].min(), extents[:, 1:].max(axis=0)
    first = 0 if lowest == 0 else 1
    limits = shape or (MAX_DIMENSION, MAX_DIMENSION)
    fits = lowest >= 0 and all(top - first < n for top, n in zip(highest, limits, strict=True))
    if not fits and (found := entries.first(_is_outside, limits)):
        at, (row, column, _) = found
        raise InputError(
            f"{locate(at)}: entry ({row:.0f}, {column:.0f}) lies outside "
            f"{'the matrix of' if shape else 'the size limit of'} {dimensions(limits)}. "
            "Correct the index or the header."
        )
    size = shape or (int(max(highest)) + 1 - first,) * 2
    check_size(origin, *size)
    flaw = ""
    if shape is None and not entries.first(_is_on_diagonal_at, max(highest).item()):
        flaw = (
            f"{origin} lacks the diagonal entry of its last row, so it seems truncated. Copy it "
            "again; if it is whole, add that entry with the value 0."
        )
    for side in (0, 1):
        if found := entries.first(_is_fraction, side):
            at, index = found[0], found[1][side]
            raise InputError(f"{locate(at)}: the index {index:g} is not a whole number.")
    notes = [f"{origin} counts rows and columns from 0."] if first == 0 else []
    matrix = _matrix(entries, first, size)
    if repeats := len(entries) - matrix.nnz:
        notes.append(f"{origin} repeats {repeats:,} entries, which were added up as in assembly.")
    if mirror:
        matrix, both = complete_symmetric(origin, matrix, mirror)
        if both:
            notes.append(
                f"{origin} is marked symmetric but lists both triangles; each counts once."
            )
    reaches_the_end = shape is not None and (highest[0] == size[0] or highest[1] == size[1])
    base = first if first == 0 or reaches_the_end or not len(entries) else None
    return StoredMatrix(
        matrix,
        origin,
        complete=bool(mirror),
        open_ended=shape is None,
        index_base=base,
        notes=tuple(notes),
        flaw=flaw,
    )


def _is_not_finite(entries: list[Array]) -> Array:
    return ~np.isfinite(entries[2])


def _extent(entries: list[Array]) -> list[Array]:
    """The lowest index, the highest row and the highest column."""
    rows, columns, _ = entries
    lowest = np.minimum(rows.min(initial=1), columns.min(initial=1))
    return [lowest, rows.max(initial=0), columns.max(initial=0)]


def _is_outside(entries: list[Array], limits: tuple[int, int]) -> Array:
    rows, columns, _ = entries
    return ~((rows >= 1) & (rows <= limits[0]) & (columns >= 1) & (columns <= limits[1]))


def _is_on_diagonal_at(entries: list[Array], index: float) -> Array:
    return (entries[0] == index) & (entries[1] == index)


def _is_fraction(entries: list[Array], side: int) -> Array:
    indices = entries[side]
    return indices != np.floor(indices) if indices.dtype.kind == "f" else np.zeros(0, bool)


def _from_zero(entries: list[Array], first: int) -> list[Array]:
    *indices, values = entries
    return [*(side.astype(np.int32, copy=False) - np.int32(first) for side in indices), values]


def _matrix(entries: NumberRows, first: int, shape: tuple[int, int]) -> Sparse:
    """In the shares of the entries, if it can be a mass or a stiffness."""
    is_thin = is_hypersparse(shape[0], len(entries))
    if shape[0] == shape[1] and not is_thin:
        return from_listed(entries.shares.map(_from_zero, first), shape[0])
    rows, columns, values = _from_zero(entries.columns(), first)
    matrix = scipy.sparse.coo_matrix((values, (rows, columns)), shape)
    if not is_thin:
        return matrix.tocsr()
    matrix.sum_duplicates()
    return matrix


def from_labelled_entries(
    origin: str, labels: Sequence[Array], values: Array, mirror: int, locate: Locator
) -> StoredMatrix:
    """`from_labelled_rows` for entries that this process holds."""
    return from_labelled_rows(origin, NumberRows.of([*labels, values]), mirror, locate)


def from_labelled_rows(
    origin: str, entries: NumberRows, mirror: int, locate: Locator
) -> StoredMatrix:
    """The square matrix on the sorted DOFs that occur among the entries.

    Each has the node and component of its row, the same of its column, and a value.
    """
    for side in (0, 2):
        if found := entries.first(_has_invalid_label, side):
            at, (node, component) = found[0], found[1][side : side + 2]
            raise InputError(f"{locate(at)}: {node:g}:{component:g} is not a node and a component.")
    numbered = entries.shares.map(_with_own_numbers)
    # Most DOFs occur on many ranks, so the ranks remove the repeats before rank 0 gets them.
    dealt = numbered.map(_dealt_dofs, numbered.holders.count).exchanged()
    dofs = np.sort(np.concatenate(dealt.collect(_distinct)))
    entries = NumberRows.in_shares(numbered.map(_with_common_numbers, dofs))
    del numbered
    matrix = from_entry_rows(origin, entries, None, mirror, locate)
    return replace(matrix, dofs=dofs, open_ended=False, index_base=1)


def _has_invalid_label(entries: list[Array], side: int) -> Array:
    return ~are_valid_labels(entries[side], entries[side + 1])


def _with_own_numbers(entries: list[Array]) -> tuple[Array, ...]:
    *labels, values = entries
    if not len(values):
        return np.empty(0, np.int64), *np.empty((2, 0), np.int32), values
    return *_numbered(*(part.astype(_integers(part), copy=False) for part in labels)), values


def _dealt_dofs(numbered: tuple[Array, ...], count: int) -> list[Array]:
    dofs = numbered[0]
    owners = unpack(dofs)[:, 0] % count
    return [dofs[owners == rank] for rank in range(count)]


def _distinct(pieces: list[Array]) -> Array:
    dofs = np.sort(np.concatenate(pieces))
    return dofs[np.diff(dofs, prepend=dofs[:1] - 1) > 0]


def _with_common_numbers(numbered: tuple[Array, ...], dofs: Array) -> list[Array]:
    own, rows, columns, values = numbered
    if len(own) == len(dofs):
        return [rows, columns, values]
    places = np.append(0, np.searchsorted(dofs, own) + 1).astype(np.int32)
    return [places[rows], places[columns], values]


def _integers(array: Array) -> type:
    return np.int32 if array.dtype == np.int32 else np.int64


def _numbered(*labels: Array) -> tuple[Array, Array, Array]:
    """The distinct DOFs, and the place among them, from 1, of each row and each column."""
    pairs = (labels[:2], labels[2:])
    lowest = min(int(nodes.min()) for nodes, _ in pairs)
    per_node = max(int(components.max()) for _, components in pairs) + 1
    span = (max(int(nodes.max()) for nodes, _ in pairs) - lowest + 1) * per_node
    if span > min(4 * labels[0].size, MAX_DIMENSION):
        keys = [pack(*pair) for pair in pairs]
        dofs = np.unique(np.concatenate([np.unique(side) for side in keys]))
        return dofs, np.searchsorted(dofs, keys[0]) + 1, np.searchsorted(dofs, keys[1]) + 1
    # Nodes are mostly numbered without large gaps, and then a table avoids sorting.
    slots = [(nodes - lowest) * per_node + components for nodes, components in pairs]
    present = np.zeros(span, bool)
    for side in slots:
        present[side] = True
    places = np.cumsum(present, dtype=np.int32)
    nodes, components = np.divmod(np.flatnonzero(present), per_node)
    return pack(nodes + lowest, components), places[slots[0]], places[slots[1]]


def is_unsymmetric(matrix: Sparse) -> bool:
    return bool(abs(matrix - matrix.T).max() > _LAST_DIGITS * abs(matrix).max())


def from_compressed(
    origin: str, values: Array, indices: Array, pointers: Array, shape: tuple[int, int], by: str
) -> Sparse:
    """A `csr` or `csc` matrix from a file's arrays, checked so that SciPy stays in bounds."""
    check_size(origin, *shape)
    major, minor = shape if by == "csr" else shape[::-1]
    valid = (
        values.ndim == indices.ndim == pointers.ndim == 1
        and indices.dtype.kind in "iu"
        and pointers.dtype.kind in "iu"
        and pointers.size == major + 1
        and pointers[0] == 0
        and (pointers[1:] >= pointers[:-1]).all()
        and pointers[-1] <= min(values.size, indices.size)
    )
    if valid and (used := indices[: pointers[-1]]).size:
        valid = used.min() >= 0 and used.max() < minor
    if not valid or values.dtype.kind not in "biufc":
        raise InputError(f"{origin}: the sparse indices are inconsistent. Export the file again.")
    values = values[: used.size].astype(complex if values.dtype.kind == "c" else float, copy=False)
    index = np.int32 if used.size < 2**31 else np.int64
    arrays = (values, used.astype(index, copy=False), pointers.astype(index, copy=False))
    return (scipy.sparse.csr_matrix if by == "csr" else scipy.sparse.csc_matrix)(arrays, shape)
