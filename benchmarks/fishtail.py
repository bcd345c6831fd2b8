"""The fishtail stand-in, a bulky solid with one mode in its band, up to the largest size."""

from __future__ import annotations

import subprocess
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from benchmarks.harness import TARGET, Bench, Record
from benchmarks.modal_analysis import analyse, judged_run, write_structure
from benchmarks.models import whole
from benchmarks.superposition import Modes, Work
from sosolve.examples import load_example
from sosolve.exports.converted_model import write_model

FULL_SIZE = 780_000
_HERTZ = (0, 20)
_BAND = ("--band", *_HERTZ, "--max-error", TARGET)
#: The judge's modes, of which one lies in the band, and its levels of residual vectors.
_JUDGES_MODES, _JUDGES_LEVELS = 4, 4


def band(bench: Bench) -> Record:
    """Full size, 0 to 20 Hz."""
    if bench.real_fishtail:
        return bench.sosolve(_model(bench), *_damping(bench), *_BAND)
    return _judged(bench, _model(bench))


def shuffled(bench: Bench) -> Record:
    """The same from a converted file, with the nodes in a random order."""
    write_model(_with_shuffled_nodes(_stand_in(bench)), path := bench.path("shuffled.sosolve"))
    record = _judged(bench, path)
    path.unlink()
    return record


def window(bench: Bench) -> Record:
    """Full size, 0 to 0.5 s."""
    return bench.sosolve(_model(bench), *_damping(bench), "--window", 0, 0.5, "--max-error", TARGET)


def largest(bench: Bench) -> Record:
    """1,500,000 unknowns, 0 to 20 Hz."""
    return bench.sosolve(bench.example("fishtail-like", 1_500_000), *_BAND)


def ranks(bench: Bench) -> Record:
    """200,000 unknowns on 1 and on 2 ranks."""
    model = bench.example("fishtail-like", 200_000)
    return {name: bench.sosolve(model, *_BAND, ranks=n) for name, n in (("one", 1), ("two", 2))}


def _judged(bench: Bench, model: str | Path) -> Record:
    """A run of this checkout, and one of the other if there is one, against SLEPc's modes."""
    modes, work = bench.once("fishtail's modes", lambda: _analysed(bench))
    run = judged_run(bench, modes, work, False, model, *_BAND)
    if bench.beside:
        other = judged_run(bench, modes, work, False, model, *_BAND, checkout=bench.beside)
        run["beside"] = other | {"commit": _commit(bench.beside)}
    return run


def _analysed(bench: Bench) -> tuple[Modes, Work]:
    system = _stand_in(bench)
    ports = scipy.sparse.hstack([system.B, system.Cp.T])
    inputs, count = system.inputs, ports.shape[1]
    path = write_structure(bench.path("structure.mat"), system.M, system.K, ports)
    _, modes = analyse(bench, path, _JUDGES_MODES, {count: _JUDGES_LEVELS})
    path.unlink()
    return modes, Work(range(inputs), range(inputs, count), system.rayleigh, band=_HERTZ)


def _stand_in(bench: Bench) -> Any:
    return load_example("fishtail-like", bench.size(FULL_SIZE))


def _with_shuffled_nodes(system: Any) -> Any:
    nodes = np.random.default_rng(0).permutation(system.order // 3)
    rows = (3 * nodes[:, None] + np.arange(3)).ravel()
    M, K = (whole(matrix)[rows][:, rows].sorted_indices() for matrix in (system.M, system.K))
    B, C_t = (scipy.sparse.csr_matrix(ports)[rows] for ports in (system.B, system.Cp.T))
    return replace(system, M=M, K=K, B=B, Cp=C_t.T)


def _commit(checkout: Path) -> str:
    command = ["git", "-C", str(checkout), "describe", "--always", "--dirty"]
    return subprocess.run(command, capture_output=True, text=True).stdout.strip() or checkout.name


def _model(bench: Bench) -> str | Path:
    return bench.real_fishtail or bench.example("fishtail-like", FULL_SIZE)


def _damping(bench: Bench) -> tuple[object, ...]:
    """The paper's damping, for real data that comes without any."""
    if bench.real_fishtail and _is_undamped(bench.real_fishtail):
        return ("--rayleigh", 1e-4, 2e-4)
    return ()


@cache
def _is_undamped(path: Path) -> bool:
    from sosolve.loading import load

    system = load(path)
    return system.E is None and not any(system.rayleigh)
