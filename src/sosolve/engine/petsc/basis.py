"""A growing basis in a SLEPc BV."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.interface import Basis, Layout
from sosolve.engine.petsc import library
from sosolve.engine.petsc.library import SLEPc

_FIRST_CAPACITY = 16  # columns; it grows by copying


class SlepcBasis(Basis):
    """Products work in place on the BV's local rows: its own would need each block as a BV."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._capacity = _FIRST_CAPACITY
        self._vectors = SLEPc.BV().create(library.mpi_of(layout))
        self._vectors.setSizes(library.sizes_of(layout), self._capacity)
        # The default type is one long vector, whose length overflows 32 bits much sooner.
        self._vectors.setType(SLEPc.BV.Type.MAT)

    def append(self, block: Block) -> None:
        start, stop = self.size, self.size + block.shape[1]
        if stop > self._capacity:
            self._capacity = max(stop, 3 * self._capacity // 2)
            self._vectors.setActiveColumns(0, max(start, 1))
            self._vectors.resize(self._capacity, copy=True)
        with self._local(start, stop) as columns:
            columns[:] = block
        self.size = stop

    def inner(self, block: Block) -> Array:
        with self._local(0, self.size) as V:
            return self._layout.comm.sum((block.T @ V).T.real)

    def combine(self, coefficients: Array) -> Block:
        with self._local(0, self.size) as V:
            # Transposed, so that the result is column-major, as PETSc's products want it.
            return (coefficients.T @ V.T).T.real

    def columns(self, start: int, stop: int) -> Block:
        with self._local(start, min(stop, self.size)) as columns:
            return columns.real.copy(order="F")

    def destroy(self) -> None:
        self._vectors.destroy()

    @contextmanager
    def _local(self, start: int, stop: int) -> Iterator[Block]:
        """A view of this rank's rows of some columns."""
        if stop <= start:
            yield np.empty((self._layout.local_size, 0))
            return
        self._vectors.setActiveColumns(start, stop)
        dense = self._vectors.getMat()
        try:
            yield dense.getDenseArray()
        finally:
            self._vectors.restoreMat(dense)
