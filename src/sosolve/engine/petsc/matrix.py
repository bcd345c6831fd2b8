"""Sparse matrices in PETSc's AIJ format."""

from __future__ import annotations

import ctypes
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.engine.interface import Layout, Matrix, by_parts
from sosolve.engine.petsc import library
from sosolve.engine.petsc.library import PETSc, as_dense, owned, scalars, sizes_of
from sosolve.errors import ResourceError

WIDER_INDICES = "a PETSc configured with --with-64-bit-indices"


class PetscMatrix(Matrix):
    def __init__(self, layout: Layout, rows: Sparse) -> None:
        self.layout = layout
        self._aij = assemble(layout, rows)
        # Making a vector is collective, and dearer than a small product.
        self._work = self._aij.createVecs()
        self.halo = _ghosts(self._aij)

    def apply(self, block: Block, transpose: bool = False) -> Block:
        if library.IS_COMPLEX and np.iscomplexobj(block):
            return self._multiply(block, transpose)
        return by_parts(lambda part: self._multiply(part, transpose).real, block)

    def diagonal(self) -> Array:
        return self._aij.getDiagonal(self._work[0]).array_r.real.copy()

    def local_rows(self) -> Sparse:
        return stored_rows(self._aij).real if library.IS_COMPLEX else stored_rows(self._aij)

    def scale(self, factors: Array) -> None:
        vector = self._work[0]
        vector.array[:] = factors
        self._aij.diagonalScale(vector, vector)

    def add_to_diagonal(self, values: Array) -> None:
        # Inserting entries one by one into a full AIJ matrix would take quadratic time.
        rows = self.local_rows() + diagonal_rows(self.layout, values)
        self._aij.destroy()
        self._aij = assemble(self.layout, rows)

    def destroy(self) -> None:
        for handle in (self._aij, *self._work):
            handle.destroy()

    def _multiply(self, block: Block, transpose: bool) -> Block:
        layout, block = self.layout, scalars(block)
        image = np.empty_like(block, order="F")
        layout.comm.sent["products"] += self.halo * block.shape[1] * block.itemsize
        # PETSc's block product reads the matrix once for several columns, but needs a set-up.
        if block.shape[1] > 2 and not transpose and np.diff(layout.offsets).all():
            with owned(as_dense(layout, block)) as X, owned(as_dense(layout, image)) as Y:
                self._aij.matMult(X, result=Y)
            return image
        multiply = self._aij.multTranspose if transpose else self._aij.mult
        x, y = self._work
        for column, result in zip(block.T, image.T, strict=True):
            x.array[:] = column
            multiply(x, y)
            result[:] = y.array_r
        return image


def assemble(layout: Layout, rows: Sparse) -> Any:
    """An AIJ matrix from a copy of each rank's rows. Collective."""
    rows = scipy.sparse.csr_matrix(rows)
    refuse_overflow(layout, rows.nnz)
    if not rows.has_canonical_format:
        rows = rows.copy()
        rows.sum_duplicates()
    arrays = (
        rows.indptr.astype(PETSc.IntType, copy=False),
        rows.indices.astype(PETSc.IntType, copy=False),
        rows.data.astype(PETSc.ScalarType, copy=False),
    )
    sizes = sizes_of(layout)
    return PETSc.Mat().createAIJ((sizes, sizes), csr=arrays, comm=library.mpi_of(layout))


def _ghosts(aij: Any) -> int:
    count = np.zeros(1, PETSc.IntType)
    library.call("MatGetGhosts", aij, count.ctypes.data_as(ctypes.c_void_p), None)
    return int(count[0])


def refuse_overflow(layout: Layout, local_entries: int) -> None:
    """Raise ResourceError for a matrix that PETSc's integers cannot address. Collective."""
    limit, entries = library.LARGEST_INDEX, int(layout.comm.max(local_entries))
    if layout.size > limit:
        raise ResourceError(
            f"A matrix has {layout.size:,} rows, and the 32-bit indices of this PETSc end at "
            f"{limit:,}. Use {WIDER_INDICES}."
        )
    if entries > limit:
        raise ResourceError(
            f"One rank would hold {entries:,} entries of a matrix, and the 32-bit indices of "
            f"this PETSc end at {limit:,}. Use more ranks, or {WIDER_INDICES}."
        )


def stored_rows(aij: Any) -> Sparse:
    """A copy of this rank's rows of an AIJ matrix, as CSR."""
    pointers, columns, values = aij.getValuesCSR()
    shape = (len(pointers) - 1, aij.getSize()[1])
    return scipy.sparse.csr_matrix((values, columns, pointers), shape)


def diagonal_rows(layout: Layout, values: Array) -> Sparse:
    """This rank's rows of a diagonal matrix."""
    arrays = (values, np.arange(layout.start, layout.stop), np.arange(layout.local_size + 1))
    return scipy.sparse.csr_matrix(arrays, sizes_of(layout))
