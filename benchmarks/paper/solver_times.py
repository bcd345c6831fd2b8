"""Time every solver on a few models, and write the table into docs/solvers.md."""

from __future__ import annotations

import argparse
import re
import threading
import time
from pathlib import Path
from typing import Any

import psutil
from threadpoolctl import threadpool_limits

from benchmarks.tables import number, table
from sosolve.engine import open_engine
from sosolve.errors import InputError, Interrupted
from sosolve.examples import load_example
from sosolve.model.ranges import make_range
from sosolve.model.settings import SOLVERS, Settings
from sosolve.reduction import run_reduction

PAGE = Path(__file__).parents[2] / "docs" / "solvers.md"
CASES: tuple[tuple[str, int, dict[str, Any]], ...] = (
    ("solid", 288, {"band": (50, 1000)}),
    ("solid", 288, {"window": (0, 0.02)}),
    ("solid", 3000, {"band": (50, 1000)}),
    ("chain", 12_000, {"band": (1, 100)}),
    ("chain", 12_000, {"window": (0, 20)}),
)
# The dense solver cannot be stopped half-way, and its time grows with the cube of the size.
_LARGEST_DENSE = 1000
_TOTAL_SECONDS = 230


def timed(example: str, size: int, settings: Settings, limit: float) -> str:
    """The table's entry for one run: wall time, and factorisations in brackets."""
    if settings.solver == "dense" and size > _LARGEST_DENSE:
        return "not run"
    with open_engine() as engine:
        alarm = threading.Timer(limit, setattr, (engine.monitor, "stop_requested", True))
        alarm.start()
        start = time.perf_counter()
        try:
            result = run_reduction(lambda: load_example(example, size), settings, engine)
        except Interrupted:
            return f"over {limit:.0f} s"
        except InputError:
            return "refuses"
        finally:
            alarm.cancel()
        entry = f"{number(time.perf_counter() - start)} s ({result.counts['factorisations']})"
    return entry if result.convergence.converged else f"{entry}, not converged"


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.paper.solver_times", description=__doc__
    )
    parser.add_argument("--limit", type=float, default=30, metavar="S", help="seconds a run (30)")
    parser.add_argument("--dry-run", action="store_true", help="print the table only")
    given = parser.parse_args()
    deadline, rows = time.monotonic() + _TOTAL_SECONDS, []
    # The first run pays for imports.
    timed("solid", 24, Settings(solver="rksm", formula="pv"), given.limit)
    for example, size, limits in CASES:
        range_ = make_range(**limits)
        row = [f"{example}, {load_example(example, size).order:,}", str(range_)]
        for solver in SOLVERS:
            limit = min(given.limit, deadline - time.monotonic())
            settings = Settings(range=range_, solver=solver, formula="pv")
            row.append(timed(example, size, settings, limit) if limit > 1 else "not run")
        rows.append(row)
    with open_engine() as engine:
        method = (
            f"Wall time of the whole reduction with formula pv; factorisations in brackets.\n"
            f"Engine {engine.name}, {engine.comm.size} rank with one BLAS thread, on "
            f"{psutil.cpu_count()} cores."
        )
    text = table(" | ".join(["model, unknowns", "range", *SOLVERS]), rows) + f"\n\n{method}\n"
    print(text)
    if not given.dry_run:
        between = r"(?s)(?<=<!-- times -->\n).*(?=<!-- end of times -->)"
        page = re.sub(between, lambda _: text, PAGE.read_text(encoding="utf-8"))
        PAGE.write_text(page, encoding="utf-8")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
