"""A cost model that carries the 2-rank time of the full-size run over to 64 ranks."""

from __future__ import annotations

import math
from typing import NamedTuple

from benchmarks.harness import Record

RANKS = 64


class Projection(NamedTuple):
    """In seconds: what rank 0 did alone or outside all phases, and the whole at 64 ranks."""

    serial: float
    projected: float
    #: If all other work halved with every doubling of the ranks.
    ideal: float


def projected(run: Record, one_rank: Record, two_ranks: Record) -> Projection:
    """From a 2-rank run. Its shared work keeps the gain that it showed from 1 to 2 ranks."""
    gain = min(max(_shared(one_rank) / _shared(two_ranks), 1), 2)
    shared, doublings = _shared(run), math.log2(RANKS / 2)
    serial = run["seconds"] - shared
    return Projection(serial, serial + shared / gain**doublings, serial + shared / 2**doublings)


def _shared(run: Record) -> float:
    return sum(run["phases"].values()) - run["rank_0_seconds"]
