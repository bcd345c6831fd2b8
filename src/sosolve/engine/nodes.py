"""Telling the nodes of a mesh from the pattern of its matrix."""

import numpy as np

from sosolve.arrays import Sparse
from sosolve.engine.interface import Layout

_NODE_SIZES = (6, 3, 2)  # unknowns of a node in shells, solids and planes
_SAMPLED_ROWS = 3000  # enough to tell the node size of a mesh
# Blocks that straddle two nodes of a mesh are at most about half full.
_LEAST_BLOCK_FILL = 0.6


def node_size(layout: Layout, rows: Sparse) -> int:
    """How many consecutive unknowns share their neighbours, as those of a node do. Collective."""
    if layout.block > 1:
        return layout.block
    sizes = [size for size in _NODE_SIZES if layout.size % size == 0]
    # Whole nodes from the middle of this rank's rows, away from the boundary of the mesh.
    first = max(0, layout.local_size - _SAMPLED_ROWS) // 2
    first = min(first + -(layout.start + first) % 6, layout.local_size)
    sample = rows[first : first + _SAMPLED_ROWS].tocoo()
    row, column = sample.row.astype(np.int64) + first + layout.start, sample.col.astype(np.int64)
    counts = np.zeros((len(sizes), 2))
    for count, size in zip(counts, sizes, strict=True):
        above = column // size > row // size
        blocks = np.unique((row // size * layout.size + column // size)[above])
        count[:] = above.sum(), size**2 * len(blocks)
    entries, places = layout.comm.sum(counts).T
    fill = entries / np.maximum(places, 1)
    least = max(_LEAST_BLOCK_FILL, 0.95 * fill.max(initial=0))
    return next((size for size, share in zip(sizes, fill, strict=True) if share >= least), 1)
