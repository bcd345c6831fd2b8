"""A cost model that carries a run on 2 ranks over to many cores, by what was counted on both."""

from __future__ import annotations

from typing import NamedTuple

from benchmarks.harness import Record

#: An assumption: one rank's part of a 100 Gbit/s link that 16 ranks share.
BYTES_PER_SECOND = 100e9 / 8 / 16


class Part(NamedTuple):
    """In seconds."""

    measured: float
    projected: float


def projected(two: Record, many: Record) -> dict[str, Part]:
    """The parts of the time on 2 ranks, each scaled by the load of the busiest of many ranks.

    No time of the run on many ranks enters, since they took turns on a few cores.
    """

    def scaled(seconds: float, load: tuple[float, float]) -> Part:
        return Part(seconds, seconds * load[1] / load[0])

    serial = two["outside_seconds"] + two["rank_0_seconds"]
    factorising, solving = (two["phases"][name] for name in ("factorisation", "solves"))
    rest = max(two["seconds"] - serial - factorising - solving, 0)
    flops, columns, entries = zip(_loads(two), _loads(many), strict=True)
    return {
        "start-up and rank 0 alone": Part(serial, serial),
        "factorisations": scaled(factorising, flops),
        "solves": scaled(solving, columns),
        "all other work": scaled(rest, entries),
        "messages": Part(0, max(many["per_rank"]["bytes_sent"]) / BYTES_PER_SECOND),
    }


def _loads(run: Record) -> tuple[float, float, float]:
    """The busiest rank's flops, a group's right-hand sides, and the most basis entries."""
    each, counts = run["per_rank"], run["counts"]
    rows = max(own + foreign for own, foreign in zip(each["rows"], each["halo"], strict=True))
    columns = counts["right_hand_sides"] / counts["groups"]
    return max(each["flops"]), columns, rows * run["basis_size"]
