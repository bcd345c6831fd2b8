"""Closing a run: the record of its engine, counts, times and notes."""

from __future__ import annotations

import time
from importlib import metadata
from typing import Any

from sosolve.distributed.system import DistributedSystem
from sosolve.monitor import Phase, peak_resident_bytes


def run_record(system: DistributedSystem) -> dict[str, Any]:
    """The fields of `Result` that describe the run and not the models. Collective."""
    engine, comm, monitor = system.engine, system.comm, system.engine.monitor
    own = {
        "rows": system.layout.local_size,
        "halo": system.stiffness.matrix.halo,
        "flops": monitor.own_flops,
        "peak_bytes": peak_resident_bytes(),
        "bytes_sent": comm.sent.total(),
        "cpu_seconds": time.process_time(),
    }
    by_rank = comm.allgather(own)
    everyone = comm.allgather(monitor.phases)
    phases = {
        name: Phase(phase.seconds, sum(each[name].peak_bytes for each in everyone if name in each))
        for name, phase in everyone[0].items()
    }
    counts = dict.fromkeys(("factorisations", "block_solves", "right_hand_sides"), 0)
    return comm.broadcast(
        {
            "engine": engine.name,
            "ranks": comm.size,
            "versions": {"sosolve": version()} | engine.versions(),
            "counts": counts | {"groups": 1} | dict(monitor.counts),
            "phases": phases,
            "seconds": time.perf_counter() - monitor.started,
            "rank_0_seconds": comm.seconds_alone,
            "per_rank": {name: [each[name] for each in by_rank] for name in own},
            "notes": list(monitor.notes),
            "warnings": list(monitor.warnings),
        }
    )


def version() -> str:
    try:
        return metadata.version("sosolve")
    except metadata.PackageNotFoundError:
        return "unknown"
