"""SLEPc's modal analysis of a MAT file: the yardstick S, and the modes that judge a run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from benchmarks.harness import Bench, Record
from benchmarks.models import stored_response, whole
from benchmarks.superposition import Modes, Work

#: Added to the judge's usual frequencies, since a pair's error peaks at its antiresonances.
_FINE_GRID = 1500


def write_structure(path: Path, M: Any, K: Any, ports: Any) -> Path:
    scipy.io.savemat(path, {"M": whole(M), "K": whole(K), "B": scipy.sparse.csc_matrix(ports)})
    return path


def analyse(
    bench: Bench, structure: Path, modes: int, levels: dict[int, int], shift: float = 0.0
) -> tuple[Record, Modes]:
    """`levels` says how many levels of residual vectors the ports up to each key get."""
    path = bench.path("modes.npz")
    words = (f"{ports}:{count}" for ports, count in sorted(levels.items()) if ports)
    run = bench.worker("modal", structure, modes, shift, path, *words)
    run["modes_seconds"] = round(run["seconds"] - run["vector_seconds"], 3)
    with np.load(path) as found:
        return run, Modes(found["squares"], found["shapes"])


def judged_run(
    bench: Bench, modes: Modes, work: Work, by_pairs: bool, *arguments: Any, **options: Any
) -> Record:
    """A run of sosolve in a band, with the error of the model that it stored against the modes."""
    assert work.band is not None
    out = bench.path("out")
    run = bench.sosolve(*arguments, out=out, **options)
    if run["stopped"]:
        return run
    hertz = np.r_[modes.points(work), np.linspace(*work.band, _FINE_GRID), run["worst_at"]]
    values = stored_response(out / "rom.mat", hertz)
    errors = work.errors(values, modes.response(work, hertz), by_pairs)
    return run | {"checked_error": errors.max(), "checked_at": hertz[errors.argmax()]}
