"""Groups of ranks, each of which holds all rows and works on a task of its own.

A sparse factorisation gains little from more than a few ranks, and its solves even less. So further
ranks are better spent on other shifts. Everything here is collective unless it says otherwise.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
import scipy.sparse

from sosolve.arrays import Block
from sosolve.engine.interface import Engine, Layout, raised_on_every_rank
from sosolve.engine.memory import memory_demand

T = TypeVar("T")

#: With fewer operations of a factorisation than this, a rank mostly waits for the others.
FLOPS_PER_RANK = 1e10
#: A group needs its own matrices and blocks besides the factors, and the basis has yet to grow.
_MEMORY_OVER_FACTORS = 1.5


def useful_ranks(flops: float) -> int:
    """As many as a factorisation of so many operations keeps busy. Not collective."""
    return max(1, math.ceil(flops / FLOPS_PER_RANK))


def wanted_groups(engine: Engine, flops: float, tasks: int) -> int:
    """For such factorisations, whatever memory allows. Not collective."""
    ranks = engine.comm.size
    return max(1, min(engine.groups or ranks // useful_ranks(flops), ranks, tasks))


def groups_that_fit(engine: Engine, factor_bytes: float) -> int:
    """How many sets of such factors the free memory holds, spread evenly over the ranks."""
    comm = engine.comm
    one = memory_demand(comm, int(_MEMORY_OVER_FACTORS * factor_bytes / comm.size) + 1)
    return max(1, one.available // one.needed)


class RankGroups:
    """`count` groups of consecutive ranks. A single one is the engine, and copies nothing."""

    def __init__(self, engine: Engine, layout: Layout, count: int) -> None:
        self._whole, self._whole_layout, self.count = engine, layout, count
        comm = engine.comm
        #: This rank's group, with its engine and its layout of all rows.
        self.index, self.engine, self.layout = comm.rank * count // comm.size, engine, layout
        if count > 1:
            self.engine = engine.split(self.index)
            self.layout = Layout.even(self.engine.comm, layout.size, layout.block)
            self._spans = comm.allgather((self.index, self.layout.start, self.layout.stop))

    def spread(self, blocks: Sequence[Block]) -> Block:
        """This group's one of the blocks, dense or sparse, in the group's layout."""
        if self.count == 1:
            return blocks[0]

        def piece(rank: int) -> Block:
            group, start, stop = self._spans[rank]
            return blocks[group][_within(self._whole_layout, start, stop)]

        return _stacked(self._whole.comm.exchange(piece))

    def collected(self, block: Block) -> list[Block]:
        """Every group's block in the layout of all ranks: the inverse of `spread`."""
        if self.count == 1:
            return [block]
        offsets = self._whole_layout.offsets
        pieces = self._whole.comm.exchange(
            lambda rank: block[_within(self.layout, offsets[rank], offsets[rank + 1])]
        )
        return [
            _stacked(
                [piece for piece, span in zip(pieces, self._spans, strict=True) if span[0] == i]
            )
            for i in range(self.count)
        ]

    def run(self, work: Callable[[], T]) -> T:
        """Work that is collective within each group. Its failures, notes and counts reach all."""
        if self.count == 1:
            return work()
        comm, monitor = self._whole.comm, self._whole.monitor
        before, failure, value = monitor.counts.copy(), None, None
        try:
            value = work()
        except Exception as error:
            if not raised_on_every_rank(error):
                raise  # the rest of its group may be waiting for this rank
            failure = error

        def outcome() -> Any:
            if failure is not None:
                raise failure
            return value

        result: T = comm.on_all(outcome)
        told = self.of_all((monitor.counts - before, monitor.notes, monitor.warnings))
        for counts, notes, warnings in told[: self.index] + told[self.index + 1 :]:
            monitor.counts.update(counts)
            for note in notes:
                monitor.note(note)
            for warning in warnings:
                monitor.warn(warning)
        return result

    def of_all(self, value: T) -> list[T]:
        """Every group's small value, as its first rank has it."""
        if self.count == 1:
            return [value]
        firsts = self._whole.comm.allgather([value] if self.engine.comm.is_root else [])
        return [each for first in firsts for each in first]

    def close(self) -> None:
        """Free the groups, with all that their engines made."""
        if self.count > 1:
            self.engine.close()


def _within(layout: Layout, start: int, stop: int) -> slice:
    """Those of this rank's rows that lie between two rows of the whole."""
    return slice(*(min(max(row - layout.start, 0), layout.local_size) for row in (start, stop)))


def _stacked(pieces: list[Block]) -> Block:
    if scipy.sparse.issparse(pieces[0]):
        return scipy.sparse.vstack(pieces, format="csr")
    return np.concatenate([piece.T for piece in pieces], axis=-1).T  # column-major
