"""A growing orthonormal basis V, with the projection of the model onto it kept up to date."""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Layout, by_parts
from sosolve.engine.tall import (
    column_norms,
    dominant_directions,
    new_directions,
    random_block,
    real_span,
)
from sosolve.projection.projected import Projection

_LEAST_SKETCH_ROWS = 192  # keeps lengths to about 10 %
_ENTRIES_PER_SKETCH_COLUMN = 3  # with fewer, two point forces can cancel in the sketch
_DEPENDENT = 1e-13  # a combination of unit columns this short is rounding


class Subspace:
    """One real n × k basis for both Gramians and both halves of the state. Collective."""

    def __init__(self, system: DistributedSystem) -> None:
        self.system, comm = system, system.comm
        self.basis = system.engine.basis(system.layout)
        self.ports = np.hstack([system.B, system.Cp_t, system.Cv_t])
        self._sketch = _sketching_matrix(system.layout, self.ports.shape[1])
        sizes = np.max(comm.allgather(system.diagonal_sizes().max(axis=1, initial=0.0)), axis=0)
        #: Its matrices are kept on rank 0 only.
        self.projection = Projection(system, comm.sum(self._sketch @ self.ports), sizes)

    @property
    def size(self) -> int:
        return self.basis.size

    def extend(self, block: Block, drop: float = 1e-12, most: int | None = None) -> Block:
        """Add what is new in a real or complex block, and return those columns."""
        with self.system.engine.monitor.phase("basis"):
            new = new_directions(self.system.comm, self.basis, real_span(block), drop)
            new = new[:, : self.system.size - self.size][:, :most]
            if new.shape[1]:
                self._append(new)
        return new

    def independent_columns(self, block: Block) -> Block:
        """A block with the same span, without zero, repeated or dependent columns."""
        lengths = column_norms(self.system.comm, block)
        unit = block[:, lengths > 0] / lengths[lengths > 0]
        return dominant_directions(self.system.comm, unit, _DEPENDENT)

    def complete(self) -> None:
        """Make an empty basis the identity. For small models only."""
        self._append(self.system.layout.identity())

    def mark(self) -> None:
        """Remember the present size as one that was judged. Not collective."""
        if self.size not in self.projection.marks:
            self.projection.marks.append(self.size)

    def lift(self, coefficients: Array) -> Block:
        """V Y for real or complex coefficients that all ranks hold."""
        return by_parts(self.basis.combine, coefficients)

    def _append(self, new: Block) -> None:
        comm, projection = self.system.comm, self.projection
        self.basis.append(new)
        for name, term in self.system.terms.items():
            columns, sketch = rows, transposed_sketch = self._measure(term.apply(new))
            if not term.symmetric:
                rows, transposed_sketch = self._measure(term.apply(new, transpose=True))
            if comm.is_root:
                projection.terms[name].extend(columns, rows.T, (sketch, transposed_sketch))
        projection.ports = np.vstack([projection.ports, comm.sum(new.T @ self.ports)])

    def _measure(self, image: Block) -> tuple[Array, Array]:
        return self.basis.inner(image), self.system.comm.sum(self._sketch @ image)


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
