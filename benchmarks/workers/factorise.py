"""One MUMPS analysis and factorisation of K. Arguments: MODEL, and MUMPS controls as JSON."""

from __future__ import annotations

import json
import sys
import time

import numpy as np

from benchmarks.workers.plain_petsc import WORLD, PETSc, distributed, report, use_mumps
from sosolve.io.loading import load


def main(model: str, controls: str) -> None:
    K = distributed(load(model).K)
    solver = PETSc.KSP().create()
    solver.setOperators(K)
    use_mumps(solver, json.loads(controls))
    PETSc.Log.begin()
    WORLD.Barrier()
    start = time.perf_counter()
    solver.setUp()
    WORLD.Barrier()
    seconds = time.perf_counter() - start
    if status := min(solver.getPC().getFactorMatrix().getMumpsInfog(1), 0):
        sys.exit(f"MUMPS failed with INFOG(1) = {status}.")

    # Compressed factors are only worth their speed if they still solve.
    known, load_vector = K.createVecs()
    known.array[:] = np.random.default_rng(WORLD.rank).standard_normal(known.local_size)
    K.mult(known, load_vector)
    solution = known.duplicate()
    solver.solve(load_vector, solution)
    report(
        unknowns=K.size[0],
        factorisation_seconds=round(seconds, 3),
        analysis_seconds=round(PETSc.Log.Event("MatCholFctrSym").getPerfInfo()["time"], 3),
        solve_error=(solution - known).norm() / known.norm(),
        controls=json.loads(controls),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
