"""SLEPc's modes and residual vectors. Arguments: MAT file, modes, shift in Hz, NPZ, levels.

One factorisation serves the shift-and-invert eigensolver and the static solutions for the columns
of B. Each further level of vectors answers the inertia forces of the one before. The levels are
given as END:COUNT, any number of times, for the columns of B from the previous END to this one.
"""

import importlib
import sys
import time
from typing import Any

import numpy as np
import scipy.linalg

from benchmarks.workers.plain_petsc import WORLD, PETSc, read_structure, report, use_mumps

SLEPc = importlib.import_module("slepc4py.SLEPc")


def main(structure: str, modes: str, hertz: str, path: str, *levels: str) -> None:
    M, K, B = read_structure(structure)
    eigensolver = SLEPc.EPS().create()
    eigensolver.setOperators(K, M)
    eigensolver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eigensolver.setDimensions(int(modes))
    eigensolver.setTarget(-((2 * np.pi * float(hertz)) ** 2))
    eigensolver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eigensolver.getST().setType("sinvert")
    solver = eigensolver.getST().getKSP()
    use_mumps(solver, K.size[0], {"icntl_13": 1})
    eigensolver.solve()
    found = time.perf_counter()

    def applied(operation: Any, block: Any) -> Any:
        shape = (len(block), K.size[0]), (PETSc.DECIDE, block.shape[1])
        given, image = (PETSc.Mat().createDense(shape).setUp() for _ in range(2))
        given.getDenseArray()[:] = block
        given.assemble()
        image.assemble()
        operation(given, image)
        return image.getDenseArray().real.copy()

    vector, columns = K.createVecRight(), []
    for index in range(int(modes)):
        eigensolver.getEigenvector(index, vector)
        columns.append(vector.array.real.copy())
    V = np.column_stack(columns)
    MV, first = applied(M.matMult, V), 0
    for end, count in (map(int, word.split(":")) for word in levels):
        loads, first = B[:, first:end], end
        for _ in range(count):
            new = applied(solver.matSolve, loads)
            for _ in range(2):
                new -= V @ WORLD.allreduce(MV.T @ new)
                loads = applied(M.matMult, new)
                masses, turn = WORLD.bcast(np.linalg.eigh(WORLD.allreduce(new.T @ loads)))
                kept = masses > 1e-14 * masses[-1]
                to_unit_mass = turn[:, kept] / np.sqrt(masses[kept])
                new, loads = new @ to_unit_mass, loads @ to_unit_mass
            V, MV = np.hstack([V, new]), np.hstack([MV, loads])
    stiffness, mass, ports = (WORLD.allreduce(V.T @ Z) for Z in (applied(K.matMult, V), MV, B))
    if WORLD.rank == 0:
        squares, turn = scipy.linalg.eigh(stiffness, mass)
        np.savez(path, squares=squares, shapes=turn.T @ ports)
    report(modes=int(modes), vector_seconds=round(time.perf_counter() - found, 3))


if __name__ == "__main__":
    main(*sys.argv[1:])
