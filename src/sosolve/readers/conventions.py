"""What one file leaves ambiguous and the others decide: triangles, index base, size, DOF order."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.distributed.shared_matrix import (
    gathered,
    in_whole_blocks,
    is_sparse,
    is_unread,
    of_each_share,
    with_each_share,
)
from sosolve.errors import InputError
from sosolve.monitor import Monitor
from sosolve.readers.contents import StoredMatrix, dimensions
from sosolve.readers.dofs import align, union
from sosolve.readers.formats.symmetry import complete_symmetric

#: The matrices of each role. A role has several when its option is a sum.
Parts = dict[str, list[StoredMatrix]]

_SAMPLE_ROWS = 200  # a corner that settles most matrices without a pass over all
_ROUNDING = 1e-6  # asymmetry that a short text export can leave
_ROTATIONS_OF_A_NODE = 3
# With two blocks on the diagonal, half a matrix looks just like two fields coupled one way.
_ONE_BLOCK = "the upper of its two blocks off the diagonal"


def settle_index_base(parts: Parts, base: int | None) -> Parts:
    """Files whose indices fit both bases count from 1. Beside a 0-based file, the user must say."""
    matrices = [matrix for group in parts.values() for matrix in group]
    from_zero = next((matrix for matrix in matrices if matrix.index_base == 0), None)
    undecided = next((matrix for matrix in matrices if matrix.index_base is None), None)
    if base is None and from_zero and undecided:
        raise InputError(
            f"{from_zero.origin} counts rows from 0, and {undecided.origin} may count from 0 or "
            "from 1. Say how the latter counts: --index-base 0 or --index-base 1."
        )
    if base != 0:
        return parts
    return {role: [_counted_from_zero(matrix) for matrix in parts[role]] for role in parts}


def _counted_from_zero(matrix: StoredMatrix) -> StoredMatrix:
    if matrix.index_base is not None:
        return matrix
    shape = tuple(size + matrix.open_ended for size in matrix.shape)
    return replace(matrix, values=with_each_share(matrix.values, _placed, shape, 1), index_base=0)


def _placed(values: Sparse, shape: tuple[int, int], offset: int) -> Sparse:
    """The entries in a matrix of another shape, `offset` further along the diagonal."""
    old = values.tocoo()
    entries = (old.data, (old.row + offset, old.col + offset))
    return scipy.sparse.coo_matrix(entries, shape).asformat(values.format)


def listed_half(values: Any) -> str | None:
    """Words for the half that a matrix lists, if no entry off the diagonal has a mirror image.

    A program's triangle is one in its own order of the DOFs, which need not be the rows' order.
    """
    if is_unread(values):
        return None
    values = values.tocsr() if scipy.sparse.issparse(values) else values
    if (size := _block_size(values)) > 1:
        return _ONE_BLOCK if values.shape[0] == 2 * size else "its upper triangle of blocks"
    lower, upper, paired = np.any(of_each_share(values, _sides), axis=0)
    if paired:
        return None
    if lower and upper:
        return "one entry of each symmetric pair"
    return "its lower triangle" if lower else "its upper triangle" if upper else None


def _sides(values: Any) -> tuple[bool, bool, bool]:
    """Whether there are entries below the diagonal, above it, and some that mirror each other."""
    start = int(np.argmax(values.diagonal() != 0)) if values.shape[0] else 0
    corner = slice(start, start + _SAMPLE_ROWS)
    # A corner usually shows a pair, which avoids a pass over a large matrix.
    for part in (values[corner, corner], values):
        part = scipy.sparse.csr_matrix(part)
        rows = np.repeat(np.arange(part.shape[0], dtype=np.int32), np.diff(part.indptr))
        listed = part.data != 0
        lower, upper = (
            (side & listed).any() for side in (rows > part.indices, rows < part.indices)
        )
        if lower and upper and scipy.sparse.triu((part != 0).multiply(part.T != 0), 1).nnz:
            return True, True, True
    return lower, upper, False


def _block_size(values: Any) -> int:
    """The size of the blocks, if these lie as in PETSc's SBAIJ; else 1.

    That stores whole blocks on and above the diagonal, so the symmetric ones on it have pairs.
    """
    if not is_sparse(values) or not values.nnz:
        return 1
    order, size = values.shape[0], max(of_each_share(values, _reach_below)) + 1
    if not 1 < size < order or order % size or any(of_each_share(values, _is_below_blocks, size)):
        return 1
    shares = of_each_share(in_whole_blocks(values, size), _block_facts, size)
    blocks, coupled, asymmetry, largest = np.transpose(shares)
    if blocks.sum() * size**2 != values.nnz or not coupled.any():
        return 1
    return size if asymmetry.max() <= _ROUNDING * largest.max() else 1


def _first_columns(values: Sparse) -> tuple[Array, Array]:
    """The rows that have entries, and the lowest column of each."""
    rows = np.flatnonzero(np.diff(values.indptr))
    return rows, np.minimum.reduceat(values.indices, values.indptr[rows])


def _reach_below(values: Sparse) -> int:
    return int(np.subtract(*_first_columns(values)).max(initial=0))


def _is_below_blocks(values: Sparse, size: int) -> bool:
    rows, first = _first_columns(values)
    return bool((first // size < rows // size).any())


def _block_facts(values: Sparse, size: int) -> tuple[int, bool, float, float]:
    """The number of blocks, whether any is off the diagonal, and `_asymmetry` of those on it."""
    entries = values.tocoo()
    own = entries.row // size == entries.col // size
    places = entries.row // size * np.int64(values.shape[0]) + entries.col // size
    parts = (entries.data[own], (entries.row[own], entries.col[own]))
    diagonal = scipy.sparse.csr_matrix(parts, values.shape)
    return np.unique(places).size, bool(entries.data[~own].any()), *_asymmetry(diagonal)


def _asymmetry(values: Any) -> tuple[float, float]:
    """The largest difference between mirror images, and the largest entry."""
    return abs(values - values.T).max(), abs(values).max()


def settle_triangles(parts: Parts, rule: str, monitor: Monitor) -> Parts:
    """Complete the matrices that list one triangle without saying so.

    No structure has a triangular stiffness. A triangular mass or damping can be real, as with
    one-way coupling or feedback, so these follow the stiffness, and are asked about otherwise.
    """
    settled: Parts = {}
    halved, mirrored = False, dict[str, list[str]]()
    for role in sorted(parts, key=lambda role: role != "stiffness"):
        settled[role] = []
        for matrix in parts[role]:
            side = None if matrix.complete or rule == "keep" else listed_half(matrix.values)
            if side:
                if not (rule == "mirror" or halved or _is_usual_half(role, side, settled)):
                    raise InputError(
                        f"{matrix.origin} lists only {side}. If that is half "
                        "of a symmetric matrix, give --triangle mirror; if not, --triangle keep."
                    )
                halved |= role == "stiffness"
                mirrored.setdefault(side, []).append(matrix.origin)
                half = with_each_share(matrix.values, scipy.sparse.csr_matrix)
                whole, _ = complete_symmetric(matrix.origin, half)
                matrix = replace(matrix, values=whole, complete=True)
            settled[role].append(matrix)
    for side, origins in mirrored.items():
        monitor.note(
            f"{'Each of ' * (len(origins) > 1)}{' and '.join(origins)} lists only {side}, and was "
            "taken as symmetric (--triangle keep takes it as it is)."
        )
    return settled


def _is_usual_half(role: str, side: str, settled: Parts) -> bool:
    if side == _ONE_BLOCK or role not in ("stiffness", "mass"):
        return False
    return role == "stiffness" or all(_is_symmetric(m.values) for m in settled["stiffness"])


def _is_symmetric(values: Any) -> bool:
    if is_unread(values):
        return False
    asymmetry, largest = np.max(of_each_share(values, _asymmetry), axis=0)
    return bool(asymmetry <= _ROUNDING * largest)


def settle_order(parts: Parts, monitor: Monitor) -> tuple[Parts, Array | None]:
    """Give all matrices the same rows: by label where they have labels, else by their size."""
    matrices = [matrix for group in parts.values() for matrix in group]
    for caveat in dict.fromkeys(caveat for matrix in matrices for caveat in matrix.caveats):
        monitor.warn(caveat)
    labelled = [matrix.dofs for matrix in matrices if matrix.dofs is not None]
    dofs = union(labelled) if labelled else None
    if dofs is not None:
        moved = [m for m in matrices if m.dofs is not None and not np.array_equal(m.dofs, dofs)]
        bare = [matrix for matrix in matrices if matrix.dofs is None and not _is_scalar(matrix)]
        if bare and (moved or any(matrix.reordered for matrix in matrices)):
            raise InputError(
                f"{bare[0].origin} has no DOF labels, and the other matrices were put in order by "
                "theirs, so its rows cannot be placed. Export it with its labels or mapping file."
            )
        for role in parts:
            _report_alignment(role, parts[role], dofs, monitor)
        parts = {role: [align(m, dofs, square=True) for m in parts[role]] for role in parts}
    return _same_size(parts, monitor), dofs


def _is_scalar(matrix: StoredMatrix) -> bool:
    """A multiple of the identity, which is the same in any order."""
    if not is_sparse(matrix.values) or matrix.values.nnz != matrix.shape[0]:
        return False
    values = gathered(matrix.values)
    return bool(values[0, 0] != 0 and (values.diagonal() == values[0, 0]).all())


def _report_alignment(role: str, terms: list[StoredMatrix], dofs: Array, monitor: Monitor) -> None:
    # Without a count in the file, a lost end looks just like nodes that have no mass.
    last = max(dofs.max() if term.dofs is None else term.dofs.max() for term in terms)
    lost = np.count_nonzero(dofs > last)
    for matrix in terms:
        if matrix.dofs is None or np.array_equal(matrix.dofs, dofs):
            continue
        text = (
            f"{matrix.origin} lists {matrix.dofs.size:,} of the model's {dofs.size:,} DOFs, and "
            "was aligned by node and component."
        )
        if lost > {"mass": _ROTATIONS_OF_A_NODE, "stiffness": 0}.get(role, lost):
            monitor.warn(f"{text} It lacks the last {lost:,}, so check that it is not truncated.")
        else:
            monitor.note(text)


def _same_size(parts: Mapping[str, list[StoredMatrix]], monitor: Monitor) -> Parts:
    leader = max(next(iter(parts.values())), key=lambda matrix: matrix.shape)
    size = leader.shape[0]

    def fitted(role: str, matrix: StoredMatrix) -> StoredMatrix:
        missing = size - matrix.shape[0]
        if missing == 0:
            return matrix
        problem = (
            f"{matrix.origin} is {dimensions(matrix.shape)}, but {leader.origin} is "
            f"{dimensions(leader.shape)}."
        )
        shorter = matrix if missing > 0 else leader
        if not shorter.open_ended:
            raise InputError(f"{problem} Export both from one model, with the same constraints.")
        if missing < 0 or (role == "mass" and missing > _ROTATIONS_OF_A_NODE):
            last = max(size, matrix.shape[0])
            raise InputError(
                f"{problem} {shorter.origin} may be truncated. If its last rows really are empty, "
                f"add the line '{last} {last} 0'."
            )
        report = monitor.warn if role == "mass" else monitor.note
        report(f"{problem} Its last {missing:,} rows were taken as empty; check that it is whole.")
        return replace(matrix, values=with_each_share(matrix.values, _placed, (size, size), 0))

    return {role: [fitted(role, matrix) for matrix in parts[role]] for role in parts}
