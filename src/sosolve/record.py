"""Closing a run: the record of its engine, counts, times and notes."""

from __future__ import annotations

import time
from importlib import metadata
from typing import Any

from sosolve.engine import Engine
from sosolve.monitor import Phase


def run_record(engine: Engine) -> dict[str, Any]:
    """The fields of `Result` that describe the run and not the models. Collective."""
    comm, monitor = engine.comm, engine.monitor
    everyone = comm.allgather(monitor.phases)
    phases = {
        name: Phase(phase.seconds, sum(own[name].peak_bytes for own in everyone if name in own))
        for name, phase in everyone[0].items()
    }
    counts = dict.fromkeys(("factorisations", "block_solves", "right_hand_sides"), 0)
    return comm.broadcast(
        {
            "engine": engine.name,
            "ranks": comm.size,
            "versions": {"sosolve": version()} | engine.versions(),
            "counts": counts | dict(monitor.counts),
            "phases": phases,
            "seconds": time.perf_counter() - monitor.started,
            "rank_0_seconds": comm.seconds_alone,
            "notes": list(monitor.notes),
            "warnings": list(monitor.warnings),
        }
    )


def version() -> str:
    try:
        return metadata.version("sosolve")
    except metadata.PackageNotFoundError:
        return "unknown"
