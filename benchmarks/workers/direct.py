"""H of the full model by direct solves. Arguments: MODEL, Rayleigh's A and B, NPY file, Hz..."""

import sys
from dataclasses import replace

import numpy as np

import sosolve
from benchmarks.workers.plain_petsc import WORLD


def main(model: str, a: str, b: str, path: str, *hertz: str) -> None:
    system = replace(sosolve.load(model), rayleigh=(float(a), float(b)))
    values = sosolve.frequency_response(system, list(map(float, hertz)))
    if WORLD.rank == 0:
        np.save(path, values)


if __name__ == "__main__":
    main(*sys.argv[1:])
