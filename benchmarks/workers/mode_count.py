"""How many modes lie below a frequency, by the inertia of K − ω²M. Arguments: MAT file, Hz."""

import sys

import numpy as np

from benchmarks.workers.plain_petsc import PETSc, read_structure, report, use_mumps


def main(structure: str, hertz: str) -> None:
    M, K, _ = read_structure(structure)
    K.axpy(-((2 * np.pi * float(hertz)) ** 2), M)
    K.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    solver = PETSc.KSP().create()
    solver.setOperators(K)
    # Only the signs of the pivots are needed, so the factors are discarded.
    use_mumps(solver, K.size[0], {"icntl_13": 1, "icntl_14": 50, "icntl_31": 1})
    solver.setUp()
    report(modes=solver.getPC().getFactorMatrix().getMumpsInfog(12))


if __name__ == "__main__":
    main(*sys.argv[1:])
