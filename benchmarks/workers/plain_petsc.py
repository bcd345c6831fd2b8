"""PETSc as a user would drive it by hand, for the rivals."""

from __future__ import annotations

import importlib
import json
from typing import Any

import scipy.sparse

# The binary wheel finds its MPI library only once mpi4py has loaded it.
WORLD = importlib.import_module("mpi4py.MPI").COMM_WORLD
PETSc = importlib.import_module("petsc4py.PETSc")


def own_range(size: int) -> tuple[int, int]:
    """This rank's rows, in whole nodes of three unknowns where the size allows."""
    block = 1 if size % 3 else 3
    first, last = (block * (size // block * r // WORLD.size) for r in (WORLD.rank, WORLD.rank + 1))
    return first, last


def distributed(matrix: Any) -> Any:
    """A symmetric PETSc matrix from a `RowSource`, or from a matrix that every rank has read."""
    size = matrix.shape[0]
    start, stop = own_range(size)
    if hasattr(matrix, "rows"):
        rows = matrix.rows(start, stop)
    else:
        rows = scipy.sparse.csr_matrix(matrix)[start:stop].sorted_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    result = PETSc.Mat().createAIJ([(stop - start, size)] * 2, csr=csr)
    result.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return result


def use_mumps(solver: Any, controls: dict[str, Any]) -> None:
    """Make a KSP a direct LDLᵀ solver. `controls` are named like icntl_35."""
    for name, value in controls.items():
        PETSc.Options()[f"{solver.getOptionsPrefix() or ''}mat_mumps_{name}"] = value
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")


def report(**findings: Any) -> None:
    if WORLD.rank == 0:
        print(json.dumps(findings), flush=True)
