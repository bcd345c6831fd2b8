"""Four public models with ports and a band each, and what counts as accurate on them."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from benchmarks.harness import TARGET, BenchmarkError
from benchmarks.models import (
    Model,
    dense,
    direct_response,
    is_stable,
    reduced_response,
    relative_error,
)

_POINTS = 801


class Case(NamedTuple):
    model: Model
    hertz: Any
    exact: Any

    def error(self, rom: Model, every: int = 1) -> float:
        try:
            response = reduced_response(rom, self.hertz[::every])
        except np.linalg.LinAlgError:
            return np.inf
        return relative_error(response, self.exact[::every])

    def accepts(self, rom: Model) -> bool:
        """Whether a model is stable and within the target. A coarse look rejects most."""
        return self.error(rom, every=40) <= TARGET and self.error(rom) <= TARGET and is_stable(rom)


def load_case(name: str, data: Path) -> Case:
    read, band = CASES[name]
    try:
        model = read(data / "models")
    except OSError as error:
        raise BenchmarkError(f"{error}. Give the folder of the models with --data.") from None
    hertz = np.linspace(*band, _POINTS)
    return Case(model, hertz, direct_response(model, hertz))


def _with_ports(M: Any, E: Any, K: Any, forces: list[int], displacements: list[int]) -> Model:
    identity = scipy.sparse.identity(K.shape[0], format="csr")
    B, Cp = (identity[np.array(rows) - 1].toarray() for rows in (forces, displacements))
    return Model(M.tocsc(), E.tocsc(), K.tocsc(), B.T, Cp, 0 * Cp)


def _reactor(folder: Path) -> Model:
    folder /= "bcsst26_reactor_floor"
    M, K = (scipy.io.mmread(folder / f"bcsst{letter}26.mtx") for letter in "mk")
    return _with_ports(M, 2 * M + 1e-4 * K, K, [301, 1203], [301, 903, 1501])


def _shaft(folder: Path) -> Model:
    found = scipy.io.loadmat(folder / "nlevp_shaft" / "shaft.mat")
    return _with_ports(found["M"], found["C"] + 1e-6 * found["K"], found["K"], [20], [20, 200])


def _sandwich(folder: Path) -> Model:
    found = scipy.io.loadmat(folder / "nlevp_sandwich_beam" / "sandwich_beam_3360.mat")
    K = found["Ke"] + 3.504e5 * found["Kv"]
    return _with_ports(found["M"], 30 * found["Kv"], K, [3359], [1679, 3359])


def _iss(folder: Path) -> Model:
    found = scipy.io.loadmat(folder / "slicot_iss" / "iss.mat")
    A, B, C = (dense(found[name]) for name in "ABC")
    n = len(A) // 2
    M, E, K = map(scipy.sparse.csc_matrix, (np.eye(n), -A[n:, n:], -A[n:, :n]))
    return Model(M, E, K, B[n:], C[:, :n], C[:, n:])


#: How to read each case, and its band in Hz.
CASES: dict[str, tuple[Callable[[Path], Model], tuple[float, float]]] = {
    "reactor": (_reactor, (10, 40)),
    "shaft": (_shaft, (100, 1000)),
    "sandwich": (_sandwich, (200, 2000)),
    "iss": (_iss, (1, 3)),
}
