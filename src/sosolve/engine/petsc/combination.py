"""The sum Σ cᵢ Aᵢ as MUMPS takes it, on a pattern that does not depend on the values of the cᵢ.

A real PETSc takes a complex sum R + iJ in the real-equivalent form

    ⎡R   J⎤ ⎡ Re x⎤   ⎡Re b⎤
    ⎣J  −R⎦ ⎣−Im x⎦ = ⎣Im b⎦,

which is symmetric if the sum is, and whose transpose stands for the transposed sum. Its unknowns
are interleaved, so that each rank keeps its rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.interface import Layout, Matrix
from sosolve.engine.petsc.matrix import diagonal_rows


def summed_rows(matrices: Sequence[Matrix], weights: Array, upper: bool) -> Sparse:
    """This rank's rows of the sum, or of its upper triangle, with the whole diagonal stored.

    Entries that cancel stay, which SciPy's own sum would drop. Terms with no weight are left out.
    """
    layout = matrices[0].layout
    total = diagonal_rows(layout, np.zeros(layout.local_size, weights.dtype))
    for weight, matrix in zip(weights, matrices, strict=True):
        if weight != 0:
            term = _upper(layout, matrix.local_rows()) if upper else matrix.local_rows()
            union = _marks(total, 1) + _marks(term, 2)
            values = np.zeros(union.nnz, weights.dtype)
            values[union.data != 2] = total.data
            values[union.data != 1] += weight * term.data
            total = scipy.sparse.csr_matrix((values, union.indices, union.indptr), union.shape)
    return total


def doubled_layout(layout: Layout) -> Layout:
    return Layout(layout.comm, tuple(2 * offset for offset in layout.offsets), 2 * layout.block)


def real_equivalent(rows: Sparse) -> Sparse:
    """Complex rows with each entry as a real 2 × 2 block."""
    real, imaginary = rows.data.real, rows.data.imag
    blocks = np.stack([real, imaginary, imaginary, -real], axis=1).reshape(-1, 2, 2)
    shape = (2 * rows.shape[0], 2 * rows.shape[1])
    return scipy.sparse.bsr_matrix((blocks, rows.indices, rows.indptr), shape).tocsr()


def real_right_side(block: Block) -> Block:
    interleaved = np.empty((2 * len(block), block.shape[1]), order="F")
    interleaved[0::2], interleaved[1::2] = block.real, block.imag
    return interleaved


def complex_solution(interleaved: Block) -> Block:
    return interleaved[0::2] - 1j * interleaved[1::2]


def _marks(rows: Sparse, mark: int) -> Sparse:
    marks = np.full(rows.nnz, mark, np.int8)
    return scipy.sparse.csr_matrix((marks, rows.indices, rows.indptr), rows.shape)


def _upper(layout: Layout, rows: Sparse) -> Sparse:
    numbers = np.arange(layout.start, layout.stop, dtype=rows.indices.dtype)
    kept = np.flatnonzero(rows.indices >= np.repeat(numbers, np.diff(rows.indptr)))
    arrays = (rows.data[kept], rows.indices[kept], np.searchsorted(kept, rows.indptr))
    return scipy.sparse.csr_matrix(arrays, rows.shape)
