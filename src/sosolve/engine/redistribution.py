"""Moving rows between the ranks, by a plan that is made once. Everything here is collective."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.interface import Layout


class Redistribution:
    """Takes this rank's row i to row `places[i]` of `layout`. Each place is named once."""

    def __init__(self, layout: Layout, places: Array) -> None:
        self._comm = comm = layout.comm
        self.places = places
        owners = np.searchsorted(layout.offsets, places, side="right") - 1
        by_owner = np.argsort(owners, kind="stable")
        self._leaving = np.split(by_owner, np.searchsorted(owners[by_owner], range(1, comm.size)))
        arriving = comm.exchange(lambda rank: places[self._leaving[rank]])
        self._arriving = [each - layout.start for each in arriving]
        self._on_arrival = inverse_permutation(np.concatenate(self._arriving))
        self._on_return = inverse_permutation(by_owner)

    def forward(self, block: Block) -> Block:
        """This rank's rows in the layout, of a block or a vector."""
        return self._moved(block, self._leaving, self._on_arrival)

    def backward(self, block: Block) -> Block:
        """The inverse of `forward`."""
        return self._moved(block, self._arriving, self._on_return)

    def _moved(self, block: Block, sent: list[Array], order: Array) -> Block:
        if scipy.sparse.issparse(block):
            rows: Sparse = block
            pieces = self._comm.exchange(lambda rank: rows[sent[rank]])
            return scipy.sparse.vstack(pieces, format="csr")[order]
        # Transposed, since blocks are stored column by column.
        pieces = self._comm.exchange(lambda rank: block.T.take(sent[rank], axis=-1))
        return np.concatenate(pieces, axis=-1).take(order, axis=-1).T


def inverse_permutation(order: Array) -> Array:
    """Not collective."""
    inverse = np.empty_like(order)
    inverse[order] = np.arange(len(order), dtype=order.dtype)
    return inverse
