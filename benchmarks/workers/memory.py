"""The resident memory of each rank, outside MUMPS, while it reduces MODEL on 0 to 20 Hz.

Whatever a rank gains while it analyses, factorises or solves is put down to MUMPS.
"""

from __future__ import annotations

import sys

import psutil

from benchmarks.harness import MUMPS_PHASES
from benchmarks.workers.plain_petsc import WORLD, report
from sosolve.engine import open_engine
from sosolve.io.loading import load
from sosolve.model.ranges import make_range
from sosolve.model.settings import Settings
from sosolve.monitor import Monitor, peak_resident_bytes
from sosolve.reduction import run_reduction


class MemoryMonitor(Monitor):
    def __init__(self) -> None:
        super().__init__()
        self.at_start = self._previous = psutil.Process().memory_info().rss
        self.outside = self._inside = self._depth = 0
        self._has_met_mumps = False

    def show(self, kind: str, text: str) -> None:
        resident = psutil.Process().memory_info().rss
        if self._depth:
            self._inside += resident - self._previous
        else:
            # Until MUMPS starts, the high-water mark also shows what set-up holds only briefly.
            held = resident - self._inside if self._has_met_mumps else peak_resident_bytes()
            self.outside = max(self.outside, held)
        if text in MUMPS_PHASES and kind in ("begin", "end"):
            self._depth += 1 if kind == "begin" else -1
            self._has_met_mumps = True
        self._previous = resident


def main(model: str) -> None:
    monitor = MemoryMonitor()
    with open_engine("petsc", monitor=monitor) as engine:
        result = run_reduction(lambda: load(model), Settings(range=make_range((0, 20))), engine)
    report(
        unknowns=result.full_order,
        outside_bytes=max(WORLD.allgather(monitor.outside)),
        start_bytes=max(WORLD.allgather(monitor.at_start)),
        rank_peak_bytes=max(WORLD.allgather(peak_resident_bytes())),
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
