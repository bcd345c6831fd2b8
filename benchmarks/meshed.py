"""A meshed casting from its deck, or any other job on a deck, beside SLEPc and on many ranks."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import casting
from benchmarks.deck_job import DeckJob, read_job
from benchmarks.harness import Bench, Record
from benchmarks.modal_analysis import analyse, judged_run, write_structure
from benchmarks.superposition import Modes

_MEMORY_RANKS, _MANY_RANKS = 8, 64
#: Of residual vectors. Modal damping is no polynomial in ω², so it needs more than Rayleigh's.
_JUDGES_LEVELS = 8
#: In mm. On a coarser mesh, the bearing seats would lose their shape.
_COARSEST = 40.0


class _Judged(NamedTuple):
    """A job, and SLEPc's modes up to twice its band."""

    job: DeckJob
    slepc: Record
    modes: Modes

    def run(self, bench: Bench, ranks: int) -> Record:
        return judged_run(bench, self.modes, self.job.work, True, self.job.path, ranks=ranks)

    def description(self) -> Record:
        assert self.job.work.band is not None
        low, high = (2 * np.pi * np.array(self.job.work.band)) ** 2
        inside = (low <= self.modes.squares) & (self.modes.squares <= high)
        return {"deck": self.job.deck.name, "modes_in_band": int(inside.sum())}


def usual(bench: Bench) -> Record:
    """141,000 unknowns from the deck on 2, 1 and 8 ranks, and SLEPc's modes."""
    record = _beside_slepc(bench, casting.USUAL)
    judged = _judged(bench, casting.USUAL)
    return record | {"one": judged.run(bench, 1), "eight": judged.run(bench, _MEMORY_RANKS)}


def large(bench: Bench) -> Record:
    """430,000 unknowns from the deck on 2 ranks, and SLEPc's modes."""
    return _beside_slepc(bench, casting.FINE)


def many_ranks(bench: Bench) -> Record:
    """141,000 unknowns on 64 oversubscribed ranks, and on 2 for the projection."""
    record = _beside_slepc(bench, casting.USUAL)
    ranks = _MANY_RANKS if bench.scale >= 1 else _MEMORY_RANKS
    return record | {"many": _judged(bench, casting.USUAL).run(bench, ranks)}


def _beside_slepc(bench: Bench, element_size: float) -> Record:
    judged = _judged(bench, element_size)
    two = bench.once(("two ranks", bench.job or element_size), lambda: judged.run(bench, 2))
    return judged.description() | {"slepc": judged.slepc, "two": two}


def job_for(bench: Bench, element_size: float) -> DeckJob:
    """The user's, or that of the casting, which is meshed once."""
    return read_job(bench.job or bench.once(element_size, lambda: _casting(bench, element_size)))


def _judged(bench: Bench, element_size: float) -> _Judged:
    def analysed() -> _Judged:
        job = job_for(bench, element_size)
        assert job.work.band is not None
        structure = write_structure(bench.path("structure.mat"), *job.matrices())
        count = bench.worker("mode_count", structure, 2 * job.work.band[1])["modes"]
        found = analyse(bench, structure, max(count, 1), {len(job.ports): _JUDGES_LEVELS})
        structure.unlink()
        return _Judged(job, *found)

    return bench.once(("modes", bench.job or element_size), analysed)


def _casting(bench: Bench, element_size: float) -> Path:
    # A thin wall's unknowns grow with the inverse square of the element size.
    size = min(element_size / bench.scale**0.5, _COARSEST)
    return casting.write_casting(bench.path("casting"), size)
