"""Each rank's rows of a matrix, wherever the matrix is held."""

from typing import Any

import scipy.sparse

from sosolve.arrays import Sparse
from sosolve.distributed.shared_matrix import SharedMatrix, joined, row_range
from sosolve.engine.interface import Engine, Layout
from sosolve.engine.shares import own_share
from sosolve.errors import InputError
from sosolve.model.system import RowSource, finite_matrix, is_petsc, real_matrix


def own_rows(
    engine: Engine,
    layout: Layout,
    name: str,
    matrix: Any,
    transpose: bool = False,
    keep: bool = False,
) -> Sparse:
    """This rank's CSR rows of rank 0's matrix or its transpose, or None for None. Collective.

    The shares of a `SharedMatrix` are freed, unless a later call needs them and says `keep`.
    """
    comm, checked = engine.comm, finite_matrix if name == "K" else real_matrix
    kind = comm.broadcast(
        matrix if matrix is None or isinstance(matrix, RowSource) else is_petsc(matrix)
    )
    if kind is None:
        return None
    if isinstance(kind, SharedMatrix):
        pieces = comm.on_all(lambda: _cut(own_share(kind.shares, keep), layout, transpose))
        pieces = comm.exchange(pieces.__getitem__)
        return comm.on_all(lambda: checked(name, joined(pieces)))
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


def _cut(share: Sparse, layout: Layout, transpose: bool) -> list[Sparse]:
    share = share.T.tocsr() if transpose else share
    return [row_range(share, *layout.offsets[rank : rank + 2]) for rank in range(layout.comm.size)]
