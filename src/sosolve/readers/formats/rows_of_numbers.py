"""The rows of a list or table, of which each rank holds a consecutive run. Not collective."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.engine.shares import Holders, Shares


@dataclass(frozen=True)
class NumberRows:
    """Each share is a list of columns. Functions take them in that form, as a step does."""

    shares: Shares
    counts: list[int]
    width: int

    @classmethod
    def in_shares(cls, shares: Shares) -> NumberRows:
        counts, widths = zip(*shares.collect(_shape), strict=True)
        return cls(shares, list(counts), widths[0])

    @classmethod
    def of(cls, columns: Sequence[Array]) -> NumberRows:
        """Columns that this process holds, and goes on to work with by itself."""
        return cls.in_shares(Holders().make(list, columns))

    def __len__(self) -> int:
        return sum(self.counts)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self), self.width

    def __rmul__(self, factor: float) -> NumberRows:
        return self.changed(_scaled, factor)

    def changed(self, function: Callable[..., list[Array]], *arguments: Any) -> NumberRows:
        return self.in_shares(self.shares.map(function, *arguments))

    def columns(self, count: int | None = None) -> list[Array]:
        """The first `count` rows, or all, on this rank."""
        shares = self.shares.collect(_head, count)
        if len(shares) == 1:
            return shares[0]
        return [np.concatenate(parts)[:count] for parts in zip(*shares, strict=True)]

    def table(self) -> Array:
        return np.column_stack(self.columns())

    def first(self, test: Callable[..., Array], *arguments: Any) -> tuple[int, list[Any]] | None:
        """The position and the numbers of the first row that `test` marks, if it marks any."""
        for rank, found in enumerate(self.shares.collect(_first, test, *arguments)):
            if found is not None:
                return sum(self.counts[:rank]) + found[0], found[1]
        return None


def _shape(columns: list[Array]) -> tuple[int, int]:
    return len(columns[0]), len(columns)


def _scaled(columns: list[Array], factor: float) -> list[Array]:
    return [factor * column for column in columns]


def _head(columns: list[Array], count: int | None) -> list[Array]:
    return [column[:count] for column in columns]


def _first(
    columns: list[Array], test: Callable[..., Array], *arguments: Any
) -> tuple[int, list[Any]] | None:
    marked = test(columns, *arguments)
    if not marked.any():
        return None
    at = int(np.argmax(marked))
    return at, [column[at] for column in columns]
