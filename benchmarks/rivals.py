"""sosolve against pyMOR's second-order balanced truncation, both for the same error."""

from __future__ import annotations

from typing import Any

import numpy as np

from benchmarks.harness import TARGET, Bench, Record
from benchmarks.models import (
    direct_response,
    is_stable,
    read_mat,
    reduced_response,
    relative_error,
    write_example,
)

_HIGHEST_ORDER = 12


def pymor_solid(bench: Bench) -> Record:
    """The fishtail stand-in with 12,000 unknowns."""
    # The extra points are where the first resonance lies.
    hertz = np.r_[np.linspace(0, 15, 4), np.linspace(16, 20, 9)]
    return _against_pymor(bench, bench.example("fishtail-like", 12_000), hertz)


def pymor_chain(bench: Bench) -> Record:
    """The 12,000-mass chain."""
    return _against_pymor(bench, bench.example("chain", 12_000), np.geomspace(1, 100, 101))


def _against_pymor(bench: Bench, model: str, hertz: Any) -> Record:
    """Both read one MAT file. pyMOR is timed to its first model, and judged by its best."""
    path, ours, theirs = bench.path("model.mat"), bench.path("out"), bench.path("pymor")
    rayleigh = write_example(model, path)
    given = (path, "--rayleigh", *rayleigh)
    run = bench.sosolve(*given, "--band", hertz[0], hertz[-1], "--max-error", TARGET, out=ours)
    race = bench.worker("pymor_truncation", *given, ranks=0)
    solver = min(race["solvers"], key=race["solvers"].get)
    options = ("--order", _HIGHEST_ORDER, "--solver", solver, "--out", theirs)
    rival = bench.worker("pymor_truncation", *given, *options, ranks=0, limit=bench.time_limit)
    rival["seconds"] = round(rival["seconds"] - rival.get("other_models_seconds", 0), 3)
    rival |= {"solver": solver, "version": race["version"]}

    exact = direct_response(read_mat(path, rayleigh), hertz)
    run["checked_error"] = relative_error(
        reduced_response(read_mat(ours / "rom.mat"), hertz), exact
    )
    roms = [(read_mat(file), file.stem.partition("-")[0]) for file in theirs.glob("*.mat")]
    judged = [
        {
            "order": rom.order,
            "formula": name,
            "error": relative_error(reduced_response(rom, hertz), exact),
        }
        for rom, name in roms
        if is_stable(rom)
    ]
    best = min(judged, key=lambda each: (max(each["error"], TARGET), each["order"]), default={})
    return {"sosolve": run, "pymor": rival | best}
