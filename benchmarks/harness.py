"""Starting whole commands, and measuring their time and memory from outside."""

from __future__ import annotations

import itertools
import json
import os
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import psutil

ROOT = Path(__file__).resolve().parents[1]

#: A measurement, as it is stored in JSON.
Record: TypeAlias = dict[str, Any]

#: The error that every run is asked for.
TARGET = 1e-3

T = TypeVar("T")

_SAMPLE_SECONDS = 0.5
_SMALLEST_MODEL = 1500
_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


class BenchmarkError(Exception):
    """A measurement could not be made."""


@dataclass
class Bench:
    """What all benchmarks share: the options, and a scratch folder."""

    scratch: Path
    #: Multiplies the size of every generated model. Below 1 it is a smoke run.
    scale: float
    #: Seconds after which a rival is stopped and reported as "more than".
    time_limit: float
    #: The folder of the public reference models.
    data: Path
    #: The real fishtail, to be measured instead of the stand-in.
    real_fishtail: Path | None = None
    #: A job file for a CalculiX deck, to be measured instead of the casting.
    job: Path | None = None
    #: Another checkout, whose sosolve is measured too on the fishtail.
    beside: Path | None = None
    _numbers: Iterator[int] = field(default_factory=itertools.count)
    _kept: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, make: Callable[[], T]) -> T:
        """What several benchmarks need, made by the first that asks for it."""
        if key not in self._kept:
            self._kept[key] = make()
        return self._kept[key]

    def example(self, name: str, size: int) -> str:
        return f"example:{name}:{self.size(size)}"

    def size(self, unknowns: int) -> int:
        return max(round(self.scale * unknowns), _SMALLEST_MODEL)

    def path(self, stem: str) -> Path:
        """A name in the scratch folder that is not yet taken."""
        return self.scratch / f"{next(self._numbers)}-{stem}"

    def sosolve(
        self, *arguments: Any, ranks: int = 2, limit: float | None = None, out: Path | None = None,
        checkout: Path = ROOT,
    ) -> Record:  # fmt: skip
        """Time `sosolve run`, and keep the gist of its result.json. `ranks=0` uses no launcher."""
        out = out or self.path("out")
        words = [sys.executable, "-m", "sosolve", "run", *arguments, "--out", out]
        run, _ = self._timed(words, ranks, limit, (0, 3), checkout=checkout)
        # The scratch folder lasts through all benchmarks, and a basis can take gigabytes.
        shutil.rmtree(out / "checkpoint", ignore_errors=True)
        if run["stopped"]:
            return run
        result = json.loads((out / "result.json").read_text())
        phases = result["phases"]
        # The ranks' own high-water marks catch peaks that fall between two samples.
        peak = max(run["peak_bytes"], *(phase["peak_bytes"] for phase in phases.values()))
        kept = ("success", "shortfall", "formula", "order", "stable", "error", "counts", "versions")
        # An older checkout does not count by rank.
        run |= {key: result[key] for key in ("per_rank",) if key in result}
        return run | {key: result[key] for key in kept} | {
            "outside_seconds": round(run["seconds"] - result["seconds"], 3),
            "peak_bytes": peak,
            "unknowns": result["model"]["order"],
            "worst_at": result["formulas"][result["formula"]]["worst_at"],
            "rank_0_seconds": round(result["rank_0_seconds"], 3),
            "basis_size": result["convergence"]["basis_size"],
            "phases": {name: round(phase["seconds"], 3) for name, phase in phases.items()},
        }  # fmt: skip

    def verify(self, out: Path) -> Record:
        """Time `sosolve verify` on a run's folder. It has to pass."""
        return self._timed([sys.executable, "-m", "sosolve", "verify", out], 2, None, (0,))[0]

    def worker(
        self, name: str, *arguments: Any, ranks: int = 2, limit: float | None = None,
        threads: int = 1,
    ) -> Record:  # fmt: skip
        """Time a program of `benchmarks.workers`, and add what it reports."""
        words = [f"benchmarks.workers.{name}", *arguments]
        run, output = self._timed([sys.executable, "-m", *words], ranks, limit, (0,), threads)
        reports = [json.loads(line) for line in output.splitlines() if line.startswith("{")]
        return run | (reports[-1] if reports else {})

    def _timed(
        self, words: Sequence[Any], ranks: int, limit: float | None, statuses: tuple[int, ...],
        threads: int = 1, checkout: Path = ROOT,
    ) -> tuple[Record, str]:  # fmt: skip
        command = [*_launcher(ranks), *map(str, words)]
        environment = _OPEN_MPI | os.environ | dict.fromkeys(_THREADS, str(threads))
        paths = (str(checkout / "src"), os.environ.get("PYTHONPATH"))
        environment["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
        log = self.path("log")
        print(f"  {max(ranks, 1)} × {' '.join(map(str, words[2:]))}", end="", flush=True)
        with log.open("w") as output:
            start = time.perf_counter()
            process = subprocess.Popen(
                command, cwd=ROOT, env=environment, stdin=subprocess.DEVNULL,
                stdout=output, stderr=subprocess.STDOUT,
            )  # fmt: skip
            with _Watch(process.pid, limit) as watch:
                status = process.wait()
                seconds = time.perf_counter() - start
        print(f": {'stopped after ' * watch.stopped}{seconds:.1f} s", flush=True)
        text = log.read_text(errors="replace")
        if status not in statuses and not watch.stopped:
            raise BenchmarkError(f"The command ended with status {status}:\n{text[-3000:]}")
        run = {"seconds": round(seconds, 3), "stopped": watch.stopped, "ranks": max(ranks, 1)}
        return run | {"peak_bytes": watch.peak_bytes}, text


class _Watch(threading.Thread):
    """Samples the resident memory of a process and its children, and ends them at a time limit."""

    def __init__(self, pid: int, limit: float | None) -> None:
        super().__init__()
        self.peak_bytes, self.stopped = 0, False
        self._process = psutil.Process(pid)
        self._deadline = time.monotonic() + (limit or float("inf"))
        self._over = threading.Event()

    def run(self) -> None:
        while not self._over.wait(_SAMPLE_SECONDS):
            with suppress(psutil.Error):
                total = sum(member.memory_info().rss for member in self._family())
                self.peak_bytes = max(self.peak_bytes, total)
            if time.monotonic() > self._deadline:
                self.stopped = True
                self._kill()

    def _family(self) -> list[psutil.Process]:
        with suppress(psutil.Error):
            return [*self._process.children(recursive=True), self._process]
        return []

    def _kill(self) -> None:
        for member in self._family():
            with suppress(psutil.Error):
                member.kill()

    def __enter__(self) -> _Watch:
        self.start()
        return self

    def __exit__(self, kind: type | None, *details: object) -> None:
        self._over.set()
        self.join()
        if kind is not None:
            self._kill()


def _launcher(ranks: int) -> list[str]:
    if not ranks:
        return []
    beside_python = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if launcher := beside_python or shutil.which("mpiexec"):
        return [launcher, "-n", str(ranks)]
    raise BenchmarkError("There is no mpiexec. The benchmarks need PETSc: see docs/install.md.")
