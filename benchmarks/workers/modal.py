"""Modal truncation with static correction by SLEPc. Arguments: MODEL, modes, controls, ROM file.

One factorisation of K serves the shift-and-invert eigensolver and the static solution.
"""

from __future__ import annotations

import importlib
import json
import sys
from typing import Any

import numpy as np
import scipy.io

from benchmarks.models import dense
from benchmarks.workers.plain_petsc import WORLD, distributed, own_range, report, use_mumps
from sosolve.io.loading import load

SLEPc = importlib.import_module("slepc4py.SLEPc")


def main(model: str, modes: str, controls: str, path: str) -> None:
    system = load(model)
    M, K = distributed(system.M), distributed(system.K)
    rows = slice(*own_range(system.order))
    B, Cp = dense(system.B[rows]), dense(system.Cp[:, rows])

    eigensolver = SLEPc.EPS().create()
    eigensolver.setOperators(K, M)
    eigensolver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
    eigensolver.setDimensions(int(modes))
    eigensolver.setTolerances(1e-6)
    eigensolver.setTarget(0.0)
    eigensolver.setWhichEigenpairs(SLEPc.EPS.Which.TARGET_MAGNITUDE)
    eigensolver.getST().setType("sinvert")
    solver = eigensolver.getST().getKSP()
    use_mumps(solver, json.loads(controls))
    eigensolver.solve()

    vector, image = K.createVecs()
    columns = []
    for index in range(int(modes)):
        eigensolver.getEigenvector(index, vector)
        columns.append(vector.array.real.copy())
    for force in B.T:
        image.array[:] = force
        solver.solve(image, vector)
        columns.append(vector.array.real / vector.norm())
    V = np.column_stack(columns)

    def projected(matrix: Any) -> Any:
        products = []
        for column in V.T:
            vector.array[:] = column
            matrix.mult(vector, image)
            products.append(V.T @ image.array.real)
        return WORLD.allreduce(np.array(products))

    rom = {"M": projected(M), "K": projected(K)}
    rom |= {"B": WORLD.allreduce(V.T @ B), "Cp": WORLD.allreduce(Cp @ V)}
    if WORLD.rank == 0:
        a, b = system.rayleigh
        scipy.io.savemat(path, rom | {"E": a * rom["M"] + b * rom["K"]})
    report(modes=int(modes), order=len(columns))


if __name__ == "__main__":
    main(*sys.argv[1:])
