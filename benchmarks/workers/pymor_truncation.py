"""pyMOR's second-order balanced truncation of a MAT file, or a race of its sparse solvers."""

from __future__ import annotations

import argparse
import itertools
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pymor
import scipy.io
from pymor.bindings.scipy import ScipySpSolveSolver
from pymor.core.config import config
from pymor.core.defaults import set_defaults
from pymor.core.logger import set_log_levels
from pymor.models.iosys import SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.reductors import sobt

from benchmarks.models import Model, dense, read_mat

REDUCTORS = {
    "pv": sobt.SOBTpvReductor,
    "p": sobt.SOBTpReductor,
    "vp": sobt.SOBTvpReductor,
    "v": sobt.SOBTvReductor,
    "fv": sobt.SOBTfvReductor,
    "so": sobt.SOBTReductor,
}
#: The sparse direct solvers that pyMOR has bindings for. UMFPACK needs scikit-umfpack.
SOLVERS: dict[str, dict[str, Any]] = {
    f"SuperLU {ordering}": {"use_umfpack": False, "permc_spec": ordering}
    for ordering in ("COLAMD", "MMD_AT_PLUS_A", "MMD_ATA", "NATURAL")
} | ({"UMFPACK": {"use_umfpack": True}} if config.HAVE_UMFPACK else {})


def to_pymor(model: Model) -> SecondOrderModel:
    return SecondOrderModel.from_matrices(*model[:5], model.Cv if model.Cv.any() else None)


def from_pymor(rom: SecondOrderModel) -> Model:
    M, E, K, B, Cp, Cv, _ = rom.to_matrices()
    return Model(*map(dense, (M, E, K, B, Cp, 0 * Cp if Cv is None else Cv)))


def race(model: Model) -> dict[str, float]:
    """Seconds for what one ADI step costs: a complex factorisation and three block solves."""
    s = 10 + 100j
    seconds = {}
    for name, options in SOLVERS.items():
        Q = NumpyMatrixOperator(s * s * model.M + s * model.E + model.K)
        right_side = Q.range.from_numpy(model.Cp.T.astype(np.complex128))
        start = time.perf_counter()
        for _ in range(3):
            Q.apply_inverse(right_side, solver=ScipySpSolveSolver(**options))
        seconds[name] = round(time.perf_counter() - start, 4)
    return seconds


def truncate(model: Model, order: int, solver: str, out: Path) -> float:
    """Write each formula at every order up to this. Return the seconds after the first model."""
    owner = "pymor.bindings.scipy.ScipySpSolveSolver"
    set_defaults({f"{owner}.{name}": value for name, value in SOLVERS[solver].items()})
    fom, finished = to_pymor(model), []
    out.mkdir(exist_ok=True)
    for name, each in itertools.product(REDUCTORS, range(1, order + 1)):
        with suppress(ValueError):  # the Gramians have too low a rank for that order
            rom = from_pymor(REDUCTORS[name](fom).reduce(each))
            scipy.io.savemat(out / f"{name}-{each}.mat", rom._asdict())
        finished.append(time.perf_counter())
    return finished[-1] - finished[0]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("--rayleigh", nargs=2, type=float, default=(0.0, 0.0))
    parser.add_argument("--order", type=int, help="without it, the solvers race")
    parser.add_argument("--solver", choices=SOLVERS)
    parser.add_argument("--out", type=Path)
    given = parser.parse_args()
    set_log_levels({"pymor": "ERROR"})
    model = read_mat(given.model, given.rayleigh)
    if given.order is None:
        print(json.dumps({"solvers": race(model), "version": pymor.__version__}))
    else:
        extra = truncate(model, given.order, given.solver, given.out)
        print(json.dumps({"other_models_seconds": round(extra, 3)}))


if __name__ == "__main__":
    main()
