"""Run the paper's experiments from their job files, and print its tables. Works under mpiexec."""

from __future__ import annotations

import argparse
import sys
from typing import Any

from threadpoolctl import threadpool_limits

from benchmarks.paper.experiments import EXPERIMENTS, Experiment, Rows
from benchmarks.tables import table
from sosolve.engine import open_engine, world
from sosolve.errors import SosolveError
from sosolve.examples import load_example
from sosolve.model.result import Result
from sosolve.model.settings import FORMULAS

# The chain's response is local, so this many masses give the same figures as 12,000.
_QUICK_CHAIN = 150


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.paper", description=__doc__)
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(EXPERIMENTS)} (default: all)")
    add("--size", type=int, default=1500, metavar="N",
        help="unknowns of the crankshaft stand-in (1500; the paper's model has 42126)")  # fmt: skip
    add("--quick", action="store_true", help=f"only the chain, with {_QUICK_CHAIN} masses")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in EXPERIMENTS]:
        parser.error(f"there is no experiment {unknown[0]}; choose from {', '.join(EXPERIMENTS)}")
    return given


def main() -> int:
    given, succeeded = parse(), True
    usual = [name for name, each in EXPERIMENTS.items() if each.published or not given.quick]
    for name in given.names or usual:
        experiment = EXPERIMENTS[name]
        chain_size = _QUICK_CHAIN if given.quick else None
        size = chain_size if experiment.example == "chain" else given.size
        with open_engine() as engine:
            full = experiment.responses(load_example(experiment.example, size), engine)
            _say(*engine.monitor.warnings)
        for job in experiment.jobs:
            with open_engine() as engine:
                result, rows = experiment.run(job, size, full, engine)
            _say(_section(job, experiment, result, rows), *result.warnings)
            succeeded &= result.convergence.converged
    return 0 if succeeded else 3


def _section(job: str, experiment: Experiment, result: Result, rows: Rows) -> str:
    lines = []
    for title, entries in rows.items():
        lines.append([title, *map(_entry, entries)])
        if title in experiment.published:
            lines.append(["  published", *map(_entry, experiment.published[title])])
    return (
        f"## {job}\n\n{result.model_name}, {result.full_order:,} unknowns, "
        f"{result.settings.range}, solver {result.convergence.solver}. "
        f"{result.convergence.message}\n\n"
        + table(" | ".join(["", *FORMULAS]), [[f"{first:22}", *rest] for first, *rest in lines])
        + "\n"
    )


def _entry(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return f"{ {None: '-', True: 'yes', False: 'no'}[value]:>9}"
    return f"{value:9}" if isinstance(value, int) else f"{value:9.3e}"


def _say(*texts: str) -> None:
    for text in texts if world().is_root else ():
        print(text, flush=True)


if __name__ == "__main__":
    try:
        with threadpool_limits(1):
            sys.exit(main())
    except SosolveError as error:
        _say(str(error))
        sys.exit(error.exit_status)
