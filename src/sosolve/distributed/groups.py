"""Factorising a model at several shifts at once, in groups of ranks. Everything is collective."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from sosolve.arrays import Block
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.groups import RankGroups, groups_that_fit, wanted_groups
from sosolve.engine.interface import Factorisation

T = TypeVar("T")


class ShiftGroups:
    """Groups that each have a copy of the model, and one factorisation.

    At first all ranks are one group. The analysis of its factorisation tells `regroup` how many
    ranks are worth giving to one, and how many fit into memory.
    """

    #: This group's model and factors.
    system: DistributedSystem
    factors: Factorisation

    def __init__(self, whole: DistributedSystem, allows_single: bool = False) -> None:
        self._whole, self._allows_single = whole, allows_single
        #: The most that a group's latest factorisation took, as `Factorisation` defines it.
        self.flops = self.entries = self._bytes = 0.0
        self.is_approximate = False
        self._form(1)

    @property
    def count(self) -> int:
        """Not collective."""
        return self._ranks.count

    def wanted(self, shifts: int) -> int:
        """The number of groups for so many shifts, if memory allows. Not collective."""
        return wanted_groups(self._whole.engine, self.flops, shifts) if self.flops else 1

    def regroup(self, shifts: int) -> None:
        """Before factorising at so many shifts. It may release the present factors."""
        engine, wanted = self._whole.engine, self.wanted(shifts)
        if wanted == self.count:
            return
        self.factors.release()
        count = min(wanted, groups_that_fit(engine, self._bytes))
        if count < wanted:
            engine.monitor.note(
                f"{wanted} groups of ranks could work on different shifts at once, but the memory "
                f"holds the factors of only {count}."
            )
        if count != self.count:
            self._ranks.close()
            self._form(count)

    def map(self, work: Callable[[Any], T], shifts: Sequence[Any]) -> list[T]:
        """Group i does `work(shifts[i])` with its `system` and `factors`. Results must be small."""
        ranks, own = self._ranks, shifts[self._ranks.index :][:1]
        results = ranks.run(lambda: [work(shift) for shift in own])
        factors = self.factors
        told = ranks.of_all(
            (results, (factors.flops, factors.entries, factors.bytes, factors.is_approximate))
        )[: len(shifts)]
        self.flops, self.entries, self._bytes, self.is_approximate = map(
            max, zip(*(costs for _, costs in told), strict=True)
        )
        return [result for (result,), _ in told]

    def rounds(self, shifts: Sequence[T]) -> Iterator[Sequence[T]]:
        """The shifts, as many at a time as there are groups for them."""
        done = 0
        while done < len(shifts):
            if self.count == 1 and done <= 1:  # later, the answer would be the same
                self.regroup(len(shifts) - done)
            yield shifts[done : done + self.count]
            done += self.count

    def solve(self, blocks: Sequence[Block], transpose: bool = False) -> list[Block]:
        """Group i solves with `blocks[i]`, which may lack columns. Further groups wait."""
        ranks = self._ranks
        with self._whole.engine.monitor.phase("solves"):
            own = ranks.spread([*blocks, *[blocks[0][:, :0]] * (self.count - len(blocks))])
            solved = ranks.run(lambda: self.factors.solve(own, transpose) if own.shape[1] else own)
            return ranks.collected(solved)[: len(blocks)]

    def release(self) -> None:
        """Free the factors and the copies, and become one group again."""
        self.factors.release()
        if self.count > 1:
            self._ranks.close()
            self._form(1)
        for term, given in zip(self.system.terms, self._whole.terms, strict=True):
            if term.split is not None and given.split is None:
                term.split.destroy()
        self.system = self._whole

    def _form(self, count: int) -> None:
        whole, counts = self._whole, self._whole.engine.monitor.counts
        self._ranks = RankGroups(whole.engine, whole.layout, count)
        self.system = whole if count == 1 else _copied(whole, self._ranks)
        self.factors = self.system.factorisation()
        self.factors.allows_single = self._allows_single
        counts["groups"] = max(counts["groups"], count)


def _copied(system: DistributedSystem, ranks: RankGroups) -> DistributedSystem:
    """With all that solves and responses need."""

    def copy(block: Any) -> Any:
        return ranks.spread([block] * ranks.count)

    terms = tuple(
        replace(
            term,
            matrix=ranks.engine.matrix(ranks.layout, copy(term.matrix.local_rows())),
            correction=term.correction and tuple(map(copy, term.correction)),
            split=None,
        )
        for term in system.terms
    )
    copied = replace(
        system.with_ports(copy, copy),
        engine=ranks.engine,
        layout=ranks.layout,
        terms=terms,
        scaling=copy(system.scaling),
        second_field=None,
        equation_weights=1.0,
        renumbering=None,
    )
    return copied.precise() if system.is_precise else copied
