"""Renumbering the unknowns, so that a rank's rows are a compact piece of the mesh.

A mesher's numbering has no locality: in a product, each rank needs most entries of the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from sosolve.arrays import Array, Sparse
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Layout
from sosolve.engine.nodes import node_size
from sosolve.engine.redistribution import Redistribution, inverse_permutation
from sosolve.model import sizes

#: A numbering is kept if at most this share of the couplings reaches farther than a rank's rows.
_FAR_SHARE = 0.1
_FEWEST_PIECES = 8  # on fewer ranks, the caches need that much locality


def renumbered(system: DistributedSystem) -> DistributedSystem:
    """With the nodes in a local order, unless they are in one. Collective.

    The unknowns of a node stay together, and every rank keeps its number of rows.
    """
    layout = system.layout
    if system.size < sizes.WORTH_RENUMBERING:
        return system
    numbers = _new_numbers(layout, system.stiffness.matrix.local_rows())
    if numbers is None:
        return system
    plan = Redistribution(layout, numbers[layout.start : layout.stop].copy())

    def permuted(rows: Sparse) -> Sparse:
        moved: Sparse = plan.forward(rows)
        result = scipy.sparse.csr_matrix(
            (moved.data, numbers[moved.indices], moved.indptr), moved.shape
        )
        result.sort_indices()
        return result

    system = system.with_rows(permuted).with_ports(plan.forward, plan.forward)
    return replace(system, scaling=plan.forward(system.scaling), renumbering=plan)


def local_order(graph: Sparse, cuts: Sequence[int]) -> Array:
    """An order of the nodes in which those between two `cuts` lie together. Not collective.

    It is recursive bisection by the reverse Cuthill-McKee order, which sweeps along the mesh.
    """
    if not graph.shape[0]:
        return np.empty(0, np.int32)
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    middle = len(cuts) // 2
    for part in (cuts[: middle + 1], cuts[middle:]) if len(cuts) > 2 else ():
        if len(part) > 2:
            nodes = order[part[0] - cuts[0] : part[-1] - cuts[0]]
            nodes[:] = nodes[local_order(graph[nodes][:, nodes], part)]
    return order


def _new_numbers(layout: Layout, rows: Sparse) -> Array | None:
    """Of all unknowns, or None if the present ones will do."""
    graph, block = _node_graph(layout, rows)
    if _is_local(layout, graph, block):
        return None
    pieces, cuts = layout.comm.gather(graph), [offset // block for offset in layout.offsets]
    nodes = layout.comm.on_root(
        lambda: inverse_permutation(local_order(scipy.sparse.vstack(pieces, format="csr"), cuts))
    )
    return (block * nodes[:, None] + np.arange(block, dtype=nodes.dtype)).ravel()


def _node_graph(layout: Layout, rows: Sparse) -> tuple[Sparse, int]:
    """The neighbours of the nodes whose first row is this rank's, and the rows of a node."""
    block = node_size(layout, rows)
    first = rows[-layout.start % block :: block]
    arrays = (np.ones(first.nnz, bool), first.indices // block, first.indptr)
    graph = scipy.sparse.csr_matrix(arrays, (first.shape[0], layout.size // block))
    graph.sum_duplicates()
    return graph, block


def _is_local(layout: Layout, graph: Sparse, block: int) -> bool:
    own = np.repeat(np.arange(graph.shape[0]) + layout.start // block, np.diff(graph.indptr))
    reach = graph.shape[1] // max(layout.comm.size, _FEWEST_PIECES)
    far, total = layout.comm.sum([np.count_nonzero(np.abs(graph.indices - own) > reach), graph.nnz])
    return bool(far <= _FAR_SHARE * total)
