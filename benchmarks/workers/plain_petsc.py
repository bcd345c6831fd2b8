"""PETSc as a user would drive it by hand, for the rivals."""

from __future__ import annotations

import importlib
import json
from typing import Any

import scipy.io

# The binary wheel finds its MPI library only once mpi4py has loaded it.
WORLD = importlib.import_module("mpi4py.MPI").COMM_WORLD
PETSc = importlib.import_module("petsc4py.PETSc")


def _own_range(size: int) -> tuple[int, int]:
    """This rank's rows, in whole nodes of three unknowns where the size allows."""
    block = 1 if size % 3 else 3
    first, last = (block * (size // block * r // WORLD.size) for r in (WORLD.rank, WORLD.rank + 1))
    return first, last


def read_structure(path: str) -> tuple[Any, Any, Any]:
    """M and K of a MAT file as PETSc matrices, and this rank's rows of B."""
    found = scipy.io.loadmat(path)
    start, stop = _own_range(found["B"].shape[0])
    ports = found["B"].tocsr()[start:stop].toarray()
    return _distributed(found["M"]), _distributed(found["K"]), ports


def _distributed(matrix: Any) -> Any:
    """From a symmetric matrix, whose stored columns therefore serve as rows."""
    size = matrix.shape[0]
    start, stop = _own_range(size)
    rows = matrix.T.tocsr()[start:stop].sorted_indices()
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    result = PETSc.Mat().createAIJ([(stop - start, size)] * 2, csr=csr)
    result.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return result


def use_mumps(solver: Any, size: int, controls: dict[str, Any]) -> None:
    """Make a KSP a direct LDLᵀ solver. `controls` are named like icntl_35."""
    if size % 3 == 0:
        # Order nodes of three unknowns, which is faster.
        controls = controls | {"icntl_15": -3}
    for name, value in controls.items():
        PETSc.Options()[f"{solver.getOptionsPrefix() or ''}mat_mumps_{name}"] = value
    solver.setType("preonly")
    solver.getPC().setType("cholesky")
    solver.getPC().setFactorSolverType("mumps")


def report(**findings: Any) -> None:
    if WORLD.rank == 0:
        print(json.dumps(findings), flush=True)
