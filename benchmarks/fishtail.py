"""The fishtail at full size, and the two factorisations that it is measured against."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path

from benchmarks.harness import Bench, Record

FULL_SIZE = 780_000
BAND = ("--band", 0, 20)

_BLOCKS = {"icntl_13": 1, "icntl_15": -3, "icntl_28": 1}
TUNED = _BLOCKS | {"icntl_35": 2, "icntl_36": 1, "cntl_7": 1e-9}
#: The benchmark `tuning` races these at a smaller size.
VARIANTS: dict[str, Record] = {
    "defaults": {},
    "node blocks, no ScaLAPACK": _BLOCKS,
    "block low-rank (tuned)": TUNED,
    "with compressed updates": TUNED | {"icntl_37": 1},
    "with full-rank factors": TUNED | {"icntl_35": 3},
    "with ScaLAPACK": TUNED | {"icntl_13": 0},
    "with coarser compression": TUNED | {"cntl_7": 1e-7},
    "in single precision": TUNED | {"pc_precision": "single"},
}


def factorisation(bench: Bench, model: str | Path, controls: Record) -> Record:
    return bench.worker("factorise", model, json.dumps(controls))


def tuning(bench: Bench) -> Record:
    """Every variant of MUMPS's controls at 90,000 unknowns."""
    model = bench.example("fishtail-like", 90_000)
    return {"runs": {name: factorisation(bench, model, each) for name, each in VARIANTS.items()}}


def default_factorisation(bench: Bench) -> Record:
    """F at full size: one analysis and factorisation of K with MUMPS's defaults."""
    return factorisation(bench, _model(bench), {})


def tuned_factorisation(bench: Bench) -> Record:
    """The same with tuned controls."""
    return factorisation(bench, _model(bench), TUNED)


def band(bench: Bench) -> Record:
    """Full size, 0 to 20 Hz, all eight formulas."""
    return bench.sosolve(_model(bench), *_damping(bench), *BAND, "--formula", "all")


def window(bench: Bench) -> Record:
    """Full size, 0 to 0.5 s, all eight formulas."""
    return bench.sosolve(_model(bench), *_damping(bench), "--window", 0, 0.5, "--formula", "all")


def _model(bench: Bench) -> str | Path:
    return bench.real_fishtail or bench.example("fishtail-like", FULL_SIZE)


def _damping(bench: Bench) -> tuple[object, ...]:
    """The paper's damping, for real data that comes without any."""
    if bench.real_fishtail and _is_undamped(bench.real_fishtail):
        return ("--rayleigh", 1e-4, 2e-4)
    return ()


@cache
def _is_undamped(path: Path) -> bool:
    from sosolve.io.loading import load

    system = load(path)
    return system.E is None and not any(system.rayleigh)
