"""Each rank's rows of a matrix, wherever the matrix is held."""

from typing import Any

import scipy.sparse

from sosolve.arrays import Sparse
from sosolve.engine.interface import Engine, Layout
from sosolve.errors import InputError
from sosolve.model.system import RowSource, finite_matrix, is_petsc, real_matrix


def own_rows(
    engine: Engine, layout: Layout, name: str, matrix: Any, transpose: bool = False
) -> Sparse:
    """This rank's CSR rows of rank 0's matrix or its transpose, or None for None. Collective."""
    comm, checked = engine.comm, finite_matrix if name == "K" else real_matrix
    kind = comm.broadcast(
        matrix if matrix is None or isinstance(matrix, RowSource) else is_petsc(matrix)
    )
    if kind is None:
        return None
    if isinstance(kind, RowSource):
        return comm.on_all(lambda: checked(name, kind.rows(layout.start, layout.stop)))
    if kind:
        if engine.name != "petsc" or comm.any(not is_petsc(matrix)):
            raise InputError(
                f"{name} is a PETSc matrix. Pass it on every rank, and use the PETSc engine."
            )
        local = engine.rows_of_petsc(matrix, layout, transpose)
        return comm.on_all(lambda: checked(name, local))
    whole = comm.only_on_root(lambda: scipy.sparse.csr_matrix(matrix.T if transpose else matrix))
    return whole if comm.size == 1 else comm.deal(lambda rank: whole[layout.rows_of(rank)])
