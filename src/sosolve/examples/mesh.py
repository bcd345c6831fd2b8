"""A grid of bricks bent into shape, and assembled one plane of nodes at a time."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.examples.elements import CORNERS, Material, mass_matrices, stiffness_matrices
from sosolve.model.system import RowSource

VOID = -1
_VTK = [(i, j, k) for k in (0, 1) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))]

_Elements = Callable[[Array, Array], Array]


def _all_of_the_first_material(layer: int) -> int:
    return 0


@dataclass(frozen=True)
class MeshRows(RowSource):
    """A stiffness matrix that knows its mesh."""

    mesh: Mesh | None = None


@dataclass(frozen=True)
class Mesh:
    """`cells` bricks along x, y and z. Layer i of bricks lies between planes i and i + 1 of nodes.

    `shape(u, v, w)` maps arrays of points in the unit cube to their x, y and z. `filling(layer)`
    gives the bricks of a layer their index into `materials`, or `VOID`. Nodes are numbered plane
    by plane, with three unknowns each; those in the void have none, nor has a `clamped` plane 0.
    """

    cells: tuple[int, int, int]
    shape: Callable[[Array, Array, Array], tuple[Array, Array, Array]]
    materials: tuple[Material, ...]
    filling: Callable[[int], Array | int] = _all_of_the_first_material
    clamped: bool = True

    @property
    def size(self) -> int:
        """The number of unknowns."""
        return 3 * int(self._nodes_before[-1])

    @property
    def mass(self) -> RowSource:
        return RowSource(self.size, partial(self._rows, mass_matrices), block=3)

    @property
    def stiffness(self) -> RowSource:
        return MeshRows(self.size, partial(self._rows, stiffness_matrices), 3, self)

    def points(self, plane: int) -> Array:
        """Where the nodes of a plane lie, as [j, k, xyz]."""
        along, high, wide = self.cells
        v, w = np.meshgrid(np.linspace(0, 1, high + 1), np.linspace(0, 1, wide + 1), indexing="ij")
        return np.stack(self.shape(np.full_like(v, plane / along), v, w), axis=-1)

    def nodes(self, plane: int) -> Array:
        """The numbers of a plane's nodes as [j, k], with −1 for those without unknowns."""
        free = self._free_nodes(plane)
        numbers = np.full(free.shape, -1, dtype=np.int32)
        if free.any():
            numbers[free] = np.arange(*self._nodes_before[plane : plane + 2])
        return numbers

    def bricks(self) -> tuple[Array, Array, Array]:
        """The points that any brick has, their `nodes`, and each brick's points in VTK's order."""
        planes, (along, high, wide) = range(self.cells[0] + 1), self.cells
        places = np.arange((along + 1) * (high + 1) * (wide + 1)).reshape(along + 1, high + 1, -1)
        solid = np.array([self._layer(layer) != VOID for layer in range(along)])
        corners = [places[i : i + along, j : j + high, k : k + wide][solid] for i, j, k in _VTK]
        used, bricks = np.unique(np.column_stack(corners), return_inverse=True)
        points = np.array([self.points(plane) for plane in planes]).reshape(-1, 3)
        nodes = np.ravel([self.nodes(plane) for plane in planes])
        return points[used], nodes[used], bricks.reshape(-1, len(_VTK))

    def unknown(self, u: float, v: float, w: float, direction: int) -> int:
        """The row of one displacement of the node nearest to a point of the unit cube."""
        plane, j, k = (round(at * count) for at, count in zip((u, v, w), self.cells, strict=True))
        return 3 * int(self.nodes(max(plane, self.clamped))[j, k]) + direction

    def load(self, nodes: Array, forces: Array) -> Sparse:
        """One column of B, from forces [..., xyz] on `nodes`. Repeated nodes add up."""
        free = nodes >= 0
        rows = (3 * nodes[free][:, None] + np.arange(3)).ravel()
        entries = (forces[free].ravel(), (rows, np.zeros_like(rows)))
        column = scipy.sparse.csc_matrix(entries, shape=(self.size, 1))
        column.eliminate_zeros()
        return column

    def sensors(self, unknowns: list[int]) -> Sparse:
        """Rows of the identity."""
        entries = (np.ones(len(unknowns)), (np.arange(len(unknowns)), unknowns))
        return scipy.sparse.csr_matrix(entries, shape=(len(unknowns), self.size))

    @cached_property
    def _nodes_before(self) -> Array:
        counts = [self._free_nodes(plane).sum() for plane in range(self.cells[0] + 1)]
        return np.cumsum([0, *counts])

    def _layer(self, layer: int) -> Array:
        inside = 0 <= layer < self.cells[0]
        return np.broadcast_to(self.filling(layer) if inside else VOID, self.cells[1:])

    def _bricks_around(self, plane: int) -> Iterator[tuple[int, int, tuple[slice, slice]]]:
        """For each corner: its index, the layer of bricks that have it in `plane`, and its nodes.

        Bricks come in ascending order, so Aᵢⱼ and Aⱼᵢ add the same numbers in the same order.
        """
        _, high, wide = self.cells
        for corner, (i, j, k) in reversed(list(enumerate(CORNERS))):
            yield corner, plane - i, (slice(j, j + high), slice(k, k + wide))

    def _free_nodes(self, plane: int) -> Array:
        free = np.zeros((self.cells[1] + 1, self.cells[2] + 1), dtype=bool)
        if plane >= self.clamped:
            solid = {layer: self._layer(layer) != VOID for layer in (plane - 1, plane)}
            for _, layer, nodes in self._bricks_around(plane):
                free[nodes] |= solid[layer]
        return free

    def _layer_matrices(self, elements: _Elements, layer: int) -> Array:
        """Element matrices as [j, k, a, direction, b, direction], zero in the void."""
        _, high, wide = self.cells
        filling = self._layer(layer)
        solid = filling != VOID
        planes = self.points(layer), self.points(layer + 1)
        corners = np.stack([planes[i][j : j + high, k : k + wide] for i, j, k in CORNERS], axis=2)
        matrices = elements(corners[solid], np.array(self.materials)[filling[solid]])
        if solid.all():
            return matrices.reshape(high, wide, *matrices.shape[1:])
        padded = np.zeros((high, wide, *matrices.shape[1:]))
        padded[solid] = matrices
        return padded

    def _plane_rows(self, matrices: Callable[[int], Array], plane: int) -> Sparse:
        """All rows of one plane, gathered in a 3 × 3 × 3 stencil around each node."""
        _, high, wide = self.cells
        directions = matrices(max(plane - 1, 0)).shape[-1]
        stencil = np.zeros((high + 1, wide + 1, directions, 3, 3, 3, directions))
        coupled = np.zeros((high + 1, wide + 1, 3, 3, 3), dtype=bool)
        for corner, layer, nodes in self._bricks_around(plane):
            if 0 <= layer < self.cells[0]:
                reach = tuple(slice(1 - step, 3 - step) for step in CORNERS[corner])
                rows = matrices(layer)[:, :, corner].reshape(high, wide, directions, 2, 2, 2, -1)
                stencil[(*nodes, slice(None), *reach)] += rows
                coupled[(*nodes, *reach)] |= self._layer(layer)[:, :, None, None, None] != VOID

        numbers = np.stack([self.nodes(plane + step) for step in (-1, 0, 1)])
        padded = np.pad(numbers, ((0, 0), (1, 1), (1, 1)), constant_values=-1)
        neighbours = np.stack(
            [
                padded[i, j : j + high + 1, k : k + wide + 1]
                for i, j, k in itertools.product(range(3), repeat=3)
            ],
            axis=-1,
        )
        free = numbers[1] >= 0
        coupled = coupled.reshape(neighbours.shape) & (neighbours >= 0) & free[:, :, None]

        # A scalar element matrix couples each direction to itself alone.
        offsets = np.arange(3, dtype=np.int32).reshape((1, 1, 3) if directions == 3 else (3, 1, 1))
        layout = (high + 1, wide + 1, 3, 27, directions)
        kept = np.broadcast_to(coupled[:, :, None, :, None], layout).copy()
        values = np.broadcast_to(stencil.reshape(*layout[:2], directions, 27, directions), layout)
        columns = np.broadcast_to(3 * neighbours[:, :, None, :, None] + offsets, layout)
        pointers = np.cumsum(np.r_[0, np.repeat(directions * coupled[free].sum(axis=1), 3)])
        entries = np.ascontiguousarray(values)[kept], np.ascontiguousarray(columns)[kept], pointers
        return scipy.sparse.csr_matrix(entries, shape=(len(pointers) - 1, self.size))

    def _rows(self, elements: _Elements, start: int, stop: int) -> Sparse:
        """Rows `start` to `stop` as sorted CSR, with no more than two layers held at a time."""
        matrices = lru_cache(maxsize=2)(partial(self._layer_matrices, elements))
        # Pages that are never written cost no memory, so the longest possible rows are reserved.
        capacity = (stop - start) * (81 if elements is stiffness_matrices else 27)
        values, columns = np.empty(capacity), np.empty(capacity, dtype=np.int32)
        pointers = np.zeros(stop - start + 1, dtype=np.int64)
        for plane, (begin, end) in enumerate(itertools.pairwise(3 * self._nodes_before)):
            first, last = max(begin, start), min(end, stop)
            if first >= last:
                continue
            rows = self._plane_rows(matrices, plane)
            wanted = rows.indptr[first - begin : last - begin + 1].astype(np.int64)
            placed = wanted - wanted[0] + pointers[first - start]
            pointers[first - start : last - start + 1] = placed
            values[placed[0] : placed[-1]] = rows.data[wanted[0] : wanted[-1]]
            columns[placed[0] : placed[-1]] = rows.indices[wanted[0] : wanted[-1]]
        entries = values[: pointers[-1]], columns[: pointers[-1]], pointers
        return scipy.sparse.csr_matrix(entries, shape=(stop - start, self.size))


def cells_for(size: int, nodes: tuple[int, int, int], fewest: int) -> tuple[int, int, int]:
    """The cells of a clamped block with about `size` unknowns and the proportions of `nodes`.

    The cross-section keeps at least `fewest` bricks each way.
    """
    scale = (size / (3 * np.prod(nodes))) ** (1 / 3)
    high, wide = (max(round(scale * count) - 1, fewest) for count in nodes[1:])
    return max(round(size / (3 * (high + 1) * (wide + 1))), 2), high, wide
