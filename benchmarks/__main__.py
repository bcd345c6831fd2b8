"""Run benchmarks, store their figures, and rewrite docs/performance.md from all stored figures."""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import (
    craig_bampton,
    fishtail,
    many_modes,
    meshed,
    orders,
    printed,
    rivals,
    shock,
    stated,
    store,
)
from benchmarks.harness import ROOT, Bench, BenchmarkError, Record
from benchmarks.page import write_page


class Benchmark(NamedTuple):
    measure: Callable[[Bench], Record | None]
    #: Roughly, on two cores.
    minutes: float
    takes_real_fishtail: bool = False
    takes_job: bool = False


BENCHMARKS = {
    "casting": Benchmark(meshed.usual, 2.5, takes_job=True),
    "casting-64": Benchmark(meshed.many_ranks, 12, takes_job=True),
    "casting-large": Benchmark(meshed.large, 5, takes_job=True),
    "casting-shock": Benchmark(shock.shocks, 7, takes_job=True),
    "panel": Benchmark(many_modes.panel, 9),
    "panel-step": Benchmark(many_modes.panel_step, 3),
    "panel-ports": Benchmark(many_modes.panel_ports, 2),
    "crankshaft": Benchmark(many_modes.crankshaft, 2),
    "fishtail-band": Benchmark(fishtail.band, 3, True),
    "fishtail-shuffled": Benchmark(fishtail.shuffled, 2),
    "fishtail-window": Benchmark(fishtail.window, 1.5, True),
    "fishtail-largest": Benchmark(fishtail.largest, 4),
    "fishtail-ranks": Benchmark(fishtail.ranks, 0.5),
    "panel-damping": Benchmark(stated.panel, 1),
    "fishtail-damping": Benchmark(stated.fishtail, 5),
    "superelements": Benchmark(craig_bampton.superelements, 2),
    "pymor-solid": Benchmark(rivals.pymor_solid, 5),
    "pymor-chain": Benchmark(rivals.pymor_chain, 0.5),
    "orders": Benchmark(orders.orders, 1),
    "rival-orders": Benchmark(orders.rival_orders, 10),
    "paper": Benchmark(printed.paper, 8),
    "reading": Benchmark(printed.reading, 5),
}


def parse() -> argparse.Namespace:
    listing = "\n".join(
        f"  {name:22} {each.minutes:4g}  {each.measure.__doc__}"
        for name, each in BENCHMARKS.items()
    )
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog=f"benchmarks, with their minutes on two cores:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help="the benchmarks to run (default: all)")
    add("--render", action="store_true", help="measure nothing, only rewrite the page")
    add("--scale", type=float, default=1.0, help="shrink the models, for a smoke run")
    add("--time-limit", type=float, default=600, metavar="S", help="seconds for each rival (600)")
    add("--fishtail", type=Path, metavar="PATH", help="the real fishtail, in place of the stand-in")
    add("--job", type=Path, metavar="TOML", help="a job on a CalculiX deck, to replace the casting")
    add("--beside", type=Path, metavar="DIR", help="another checkout, to run on the fishtail too")
    add("--data", type=Path, default=ROOT.parent / "shared" / "data", metavar="DIR",
        help="holds models/, with the public models of the order benchmarks")  # fmt: skip
    add("--out", type=Path, metavar="DIR", help="keep figures and page there, not in the project")
    given = parser.parse_args()
    if unknown := [name for name in given.names if name not in BENCHMARKS]:
        parser.error(f"there is no benchmark {unknown[0]}; choose from {', '.join(BENCHMARKS)}")
    if not (given.scale > 0 and given.time_limit > 0):
        parser.error("--scale and --time-limit must be positive")
    if given.fishtail and not given.fishtail.exists():
        parser.error(f"{given.fishtail} does not exist; docs/examples.md says where to get it")
    if given.job and not given.job.is_file():
        parser.error(f"the job file {given.job} does not exist")
    if given.beside and not (given.beside / "src" / "sosolve").is_dir():
        parser.error(f"{given.beside} is no checkout of sosolve")
    if given.scale != 1 or given.job:
        given.out = given.out or ROOT / "out" / "benchmarks"
    return given


def main() -> int:
    given = parse()
    results = given.out / "results" if given.out else ROOT / "benchmarks" / "results"
    real, job, beside = (
        path and path.resolve() for path in (given.fishtail, given.job, given.beside)
    )
    everything = [name for name, each in BENCHMARKS.items() if each.takes_real_fishtail or not real]
    failed = []
    with tempfile.TemporaryDirectory() as scratch, threadpool_limits(1):
        bench = Bench(Path(scratch), given.scale, given.time_limit, given.data, real, job, beside)
        for name in [] if given.render else given.names or (["casting"] if job else everything):
            print(name, flush=True)
            benchmark = BENCHMARKS[name]
            try:
                record = benchmark.measure(bench)
            except BenchmarkError as error:
                print(f"{name} failed. {error}", file=sys.stderr)
                failed.append(name)
                continue
            prefix = "real-" if real and benchmark.takes_real_fishtail else ""
            suffix = f"@{job.parent.name}-{job.stem}" if job and benchmark.takes_job else ""
            if record is not None:
                store.save(results, prefix + name + suffix, record, given.scale)
    print(f"Wrote {write_page(store.load_all(results), given.out or ROOT / 'docs')}")
    if failed:
        print(f"Failed: {', '.join(failed)}", file=sys.stderr)
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
