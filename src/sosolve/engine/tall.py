"""Dense algebra on tall blocks, written once for both engines."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import Basis, Layout

_RESOLVED_SQUARE = 1e-12  # a Gram matrix gives four digits of an eigenvalue this far down
_COLUMNS_AT_A_TIME = 32  # enough for fast products, and keeps the copy of a wide block small


def column_ranges(count: int) -> list[slice]:
    """The columns of a wide block, some at a time. There is one range at least. Not collective."""
    starts = range(0, max(count, 1), _COLUMNS_AT_A_TIME)
    return [slice(start, start + _COLUMNS_AT_A_TIME) for start in starts]


def column_norms(comm: Communicator, block: Block) -> Array:
    """The 2-norm of every column. Collective."""
    return np.sqrt(comm.sum(np.einsum("ij,ij->j", block.conj(), block).real))


def triangular_factor(comm: Communicator, block: Block) -> Array:
    """R of X = QR, without forming XᴴX, which would lose half the digits. Collective."""
    local = np.linalg.qr(block, mode="r") if block.size else block[:0]
    pieces = comm.gather(local)
    return comm.on_root(lambda: np.linalg.qr(np.vstack(pieces), mode="r"))


def new_directions(comm: Communicator, basis: Basis, block: Block, drop: float = 1e-12) -> Block:
    """Orthonormal columns for what a real block adds to an orthonormal basis. Collective.

    A direction goes if less than `drop` of the columns' length lies outside the basis.
    """
    lengths = column_norms(comm, block)
    usable = np.isfinite(lengths) & (lengths > 0)
    block = np.asfortranarray(block if usable.all() else block[:, usable]) / lengths[usable]
    # The first round finds the directions; the second removes the rounding that it magnified.
    for least in (drop, 0.1):
        if block.shape[1] == 0:
            break
        if basis.size:
            block -= basis.combine(basis.inner(block))
        # Transposed, so that it stays column-major.
        block = (_whitening(comm, block, least).T @ block.T).T
    return block


def _whitening(comm: Communicator, block: Block, least: float) -> Array:
    """T with X T orthonormal, leaving out singular values of X below `least`."""
    # The Gram matrix is several times cheaper than QR, and enough for a well-conditioned X.
    gram = comm.sum(block.T @ block)
    squares, vectors = comm.on_root(lambda: np.linalg.eigh(gram))
    if squares[0] > max(_RESOLVED_SQUARE * squares[-1], least**2):
        return vectors / np.sqrt(squares)
    values, right = singular_pairs(comm, block)
    return right[:, values > least] / values[values > least]


def singular_pairs(comm: Communicator, block: Block) -> tuple[Array, Array]:
    """A block's singular values, descending, and its right singular vectors. Collective."""
    triangle = triangular_factor(comm, block)
    _, values, right = comm.on_root(lambda: np.linalg.svd(triangle, full_matrices=False))
    return values, right.T


def dominant_directions(comm: Communicator, block: Block, cut: float, least: float = 0.0) -> Block:
    """Nearly orthonormal columns for a real block's singular values above both `least` and `cut`
    times the largest. Collective.
    """
    if block.shape[1] == 0:
        return block
    values, right = singular_pairs(comm, block)
    kept = values > max(cut * values[0], least)
    return block @ (right[:, kept] / values[kept])


def transposed_rows(layout: Layout, rows: Sparse) -> Sparse:
    """This rank's rows of Aᵀ, from its rows of a square A. Collective."""
    by_columns = rows.tocsc()
    pieces = layout.comm.exchange(lambda rank: by_columns[:, layout.rows_of(rank)])
    return scipy.sparse.vstack(pieces).T.tocsr()


def side_by_side(matrices: Iterable[Any]) -> Sparse:
    """Blocks or sparse matrices as one sparse array, stored by columns. Not collective."""
    pieces = [scipy.sparse.csc_array(each) for each in matrices]
    return scipy.sparse.csc_array(scipy.sparse.hstack(pieces, "csc"))


def real_span(block: Block) -> Block:
    """Real columns with the span of a block and its conjugate. Not collective."""
    return np.hstack([block.real, block.imag]) if np.iscomplexobj(block) else block


def random_block(layout: Layout, columns: int, seed: int = 0) -> Block:
    """Entries uniform in (-1, 1) that do not depend on the number of ranks. Not collective."""
    generator = np.random.PCG64(seed)
    generator.advance(layout.start * columns)
    return 2 * np.random.Generator(generator).random((layout.local_size, columns)) - 1
