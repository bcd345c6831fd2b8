"""A growing orthonormal basis V, with the projection of the model onto it kept up to date."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Layout, by_parts
from sosolve.engine.tall import (
    column_ranges,
    dominant_directions,
    new_directions,
    random_block,
    real_span,
    side_by_side,
)
from sosolve.model.terms import DAMPING, STIFFNESS
from sosolve.projection.projected import BOTH, Projection, Sides, sides_worth_solving

_LEAST_SKETCH_ROWS = 192  # keeps lengths to about 10 %
_ENTRIES_PER_SKETCH_COLUMN = 3  # with fewer, two point forces can cancel in the sketch
_MIXES = 4  # so that no port is nearly missed by all of them
_DEPENDENT = 1e-13  # a combination of unit columns this short is rounding


class Subspace:
    """One real n × k basis for both Gramians and both halves of the state. Collective."""

    def __init__(self, system: DistributedSystem) -> None:
        self.system, comm = system, system.comm
        self.basis = system.engine.basis(system.layout)
        self._ports_by_side = [
            side_by_side(term.matrix for term in terms) for terms in (system.inputs, system.outputs)
        ]
        #: The terms of B(s) and of C(s)ᵀ side by side, sparse.
        self.ports = side_by_side(self._ports_by_side)
        sides = sides_worth_solving(system.B.shape[1], system.output_count)
        columns = sum(self._ports_by_side[dual].shape[1] for dual in sides)
        self._sketch = _sketching_matrix(system.layout, columns)
        #: Its matrices are kept on rank 0 only.
        self.projection = Projection(
            system, comm.sum((self._sketch @ self.ports).toarray()), _largest_entries(system)
        )

    @property
    def size(self) -> int:
        return self.basis.size

    def extend(self, block: Block, drop: float = 1e-12, most: int | None = None) -> Block:
        """Add what is new in a real or complex block, and return those columns.

        No column mixes the fields of a coupled model.
        """
        block, second, added = real_span(block), self.system.second_field, []
        with self.system.engine.monitor.phase("basis"):
            for in_second in (False,) if second is None else (False, True):
                part = block if second is None else (second == in_second)[:, None] * block
                new = new_directions(self.system.comm, self.basis, part, drop)
                new = new[:, : self.system.size - self.size][:, :most]
                if new.shape[1]:
                    self._append(new, np.full(new.shape[1], in_second))
                added.append(new)
        return added[0] if second is None else np.hstack(added)

    def port_loads(self, sides: Sides = BOTH, solved: Sides = BOTH) -> Block:
        """Independent columns that span the ports of these sides.

        A side that is not to be `solved` gives a few random combinations. They tell a port that
        reads nothing, by symmetry, from one that reads little.
        """
        comm, blocks = self.system.comm, []
        for dual in sides:
            ports = self._ports_by_side[dual]
            lengths = np.sqrt(comm.sum(ports.power(2).sum(axis=0)))
            unit = ports[:, lengths > 0].multiply(1 / lengths[None, lengths > 0])
            mixes = np.random.default_rng(0).standard_normal((unit.shape[1], _MIXES))
            blocks.append(unit.toarray() if dual in solved else unit @ mixes / len(mixes) ** 0.5)
        return dominant_directions(comm, np.hstack(blocks), _DEPENDENT)

    def complete(self, rows: Array | None = None) -> None:
        """Make an empty basis the identity, or its columns for some `rows`. For small models."""
        system = self.system

        def gathered(mask: Array | None, default: bool) -> Array:
            own = np.full(system.layout.local_size, default) if mask is None else mask
            return np.concatenate(system.comm.allgather(own))

        kept = gathered(rows, True)
        self._append(system.layout.identity()[:, kept], gathered(system.second_field, False)[kept])

    def reproject_accurately(self) -> None:
        """Project again with precise products, onto columns that keep smooth and rough apart.

        Otherwise the stiffness of a smooth mode is a small difference of large entries.
        """
        system = self.system = self.system.precise()
        base = system.comm.on_root(self.projection.graded_basis)
        parts: list[list[Array]] = [[] for _ in system.terms]
        for some in column_ranges(self.size):
            shapes = self.lift(base[:, some])
            for columns, term in zip(parts, system.terms, strict=True):
                columns.append(base.T @ self.basis.inner(term.apply(shapes)))
        # Of two mirrored entries, the one from the smoother column's forces is the better.
        matrices = [
            np.tril(matrix) + np.tril(matrix, -1).T if term.symmetric else matrix
            for matrix, term in zip(map(np.hstack, parts), system.terms, strict=True)
        ]
        self.projection.take_accurate(base, matrices)

    def destroy(self) -> None:
        self.basis.destroy()

    def mark(self) -> None:
        """Remember the present size as one that was judged. Not collective."""
        if self.size not in self.projection.marks:
            self.projection.marks.append(self.size)

    def lift(self, coefficients: Array) -> Block:
        """V Y for real or complex coefficients that all ranks hold."""
        return by_parts(self.basis.combine, coefficients)

    def coordinates(self, columns: Sparse) -> Array:
        """VᵀX for a sparse X, which may be wide."""
        ranges = column_ranges(columns.shape[1])
        return np.hstack([self.basis.inner(columns[:, some].toarray()) for some in ranges])

    def _append(self, new: Block, second: Array) -> None:
        comm, projection = self.system.comm, self.projection
        self.basis.append(new)
        terms, width = self.system.terms, new.shape[1]
        sides = [(term, False) for term in terms]
        sides += [(term, True) for term in terms if not term.symmetric]
        # Side by side, since reading the basis takes longer than multiplying by a narrow block.
        images = np.empty((len(new), len(sides) * width), order="F")
        for (term, transposed), image in zip(sides, np.hsplit(images, len(sides)), strict=True):
            image[:] = term.apply(new, transposed)
        inner, sketches = (np.hsplit(each, len(sides)) for each in self._measure(images))
        measured = dict(zip(sides, zip(inner, sketches, strict=True), strict=True))
        if comm.is_root:
            for term, projected in zip(terms, projection.terms, strict=True):
                columns, sketch = measured[term, False]
                rows, transposed_sketch = measured.get((term, True), (columns, sketch))
                projected.extend(columns, rows.T, (sketch, transposed_sketch))
        projection.second = np.append(projection.second, second)
        projection.ports = np.vstack([projection.ports, comm.sum(new.T @ self.ports)])

    def _measure(self, image: Block) -> tuple[Array, Array]:
        return self.basis.inner(image), self.system.comm.sum(self._sketch @ image)


def _largest_entries(system: DistributedSystem) -> Array:
    """Of M, E and K. They are on the diagonal, unless a first-order model oscillates."""
    sizes = system.diagonal_sizes().max(axis=1, initial=0.0)
    if not system.has_mass:
        sizes[1:] = [np.abs(system.rows(p).data).max(initial=0.0) for p in (DAMPING, STIFFNESS)]
    return np.max(system.comm.allgather(sizes), axis=0)


def _sketching_matrix(layout: Layout, ports: int) -> Sparse:
    """This rank's columns of a sparse random S with E[SᵀS] = I, the same on any rank count."""
    rows = max(_LEAST_SKETCH_ROWS, 3 * ports)
    if layout.size <= rows:
        return scipy.sparse.eye(layout.size, layout.local_size, -layout.start, format="csc")
    entries = _ENTRIES_PER_SKETCH_COLUMN
    draws = random_block(layout, entries, seed=1)
    # Each entry of a column falls into its own stretch of rows, so that none cancels another.
    stretch = rows // entries
    where = np.minimum(np.abs(draws) * stretch, stretch - 1).astype(np.int32)
    where += stretch * np.arange(entries, dtype=np.int32)
    values = np.copysign(entries**-0.5, draws)
    starts = entries * np.arange(layout.local_size + 1)
    return scipy.sparse.csc_matrix(
        (values.ravel(), where.ravel(), starts), shape=(rows, layout.local_size)
    )
