"""A growing basis in SLEPc's BVs."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.interface import Basis, Layout
from sosolve.engine.petsc import library
from sosolve.engine.petsc.library import SLEPc

#: Columns. The first BV grows by copying from the one to the other. Further ones are never copied.
_FIRST_CAPACITY, _WIDEST = 16, 128


class SlepcBasis(Basis):
    """Products work in place on the BVs' local rows: their own would need each block as a BV."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        # SLEPc finds a column by a product of PETSc's integers, which must not overflow.
        addressable = library.LARGEST_INDEX // max(1, int(np.diff(layout.offsets).max()))
        self._widest = max(1, min(_WIDEST, addressable))
        self._capacity = min(_FIRST_CAPACITY, self._widest)
        self._filled: list[Any] = []
        self._vectors = self._created(self._capacity)

    def append(self, block: Block) -> None:
        start, stop = self.size, self.size + block.shape[1]
        if self._capacity < min(stop, self._widest):
            self._capacity = min(max(stop, 3 * self._capacity // 2), self._widest)
            self._vectors.resize(self._capacity, copy=True)
        while self._capacity < stop:
            width = min(self._capacity // 3 + 1, self._widest)
            self._filled.append(self._vectors)
            self._vectors, self._capacity = self._created(width), self._capacity + width
        for V, columns in self._parts(start, stop):
            V[:] = block[:, columns]
        self.size = stop

    def inner(self, block: Block) -> Array:
        products = np.empty((self.size, block.shape[1]))
        for V, columns in self._parts(0, self.size):
            products[columns] = (V.T @ block).real
        return self._layout.comm.sum(products)

    def combine(self, coefficients: Array) -> Block:
        total = None
        for V, columns in self._parts(0, self.size):
            # Transposed, so that the result is column-major, as PETSc's products want it.
            part = (coefficients[columns].T @ V.T).T.real
            total = part if total is None else np.add(total, part, out=total)
        empty = self._layout.local_size, *coefficients.shape[1:]
        return np.zeros(empty) if total is None else total

    def columns(self, start: int, stop: int) -> Block:
        stop = max(start, min(stop, self.size))
        copy = np.empty((self._layout.local_size, stop - start), order="F")
        for V, columns in self._parts(start, stop):
            copy[:, columns] = V.real
        return copy

    def destroy(self) -> None:
        for vectors in (*self._filled, self._vectors):
            vectors.destroy()

    def _created(self, width: int) -> Any:
        vectors = SLEPc.BV().create(library.mpi_of(self._layout))
        vectors.setSizes(library.sizes_of(self._layout), width)
        vectors.setType(SLEPc.BV.Type.MAT)
        return vectors

    def _parts(self, start: int, stop: int) -> Iterator[tuple[Block, slice]]:
        """Views of this rank's rows of some columns, each with its place among those columns."""
        first = 0
        for vectors in (*self._filled, self._vectors):
            width = vectors.getSizes()[1]
            low, high = max(start, first), min(stop, first + width)
            if low < high:
                with _local_rows(vectors, width) as V:
                    yield V[:, low - first : high - first], slice(low - start, high - start)
            first += width


@contextmanager
def _local_rows(vectors: Any, width: int) -> Iterator[Block]:
    vectors.setActiveColumns(0, width)
    dense = vectors.getMat()
    try:
        yield dense.getDenseArray()
    finally:
        vectors.restoreMat(dense)
