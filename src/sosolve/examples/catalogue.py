"""The examples by name."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping
from numbers import Integral
from types import MappingProxyType
from typing import NamedTuple

from sosolve.errors import InputError
from sosolve.examples.chain import chain
from sosolve.examples.crankshaft import crankshaft_like
from sosolve.examples.fishtail import fishtail_like
from sosolve.examples.panel import panel
from sosolve.examples.solid import solid
from sosolve.model.system import SecondOrderSystem

_LARGEST_SIZE = 100_000_000


class _Example(NamedTuple):
    build: Callable[[int], SecondOrderSystem]
    default_size: int
    smallest_size: int
    summary: str


_CATALOGUE = {
    "chain": _Example(chain, 12_000, 3, "the paper's chain of masses, springs and dampers"),
    "solid": _Example(solid, 288, 24, "a clamped steel block with discrete dampers"),
    "panel": _Example(panel, 90_720, 200, "a clamped steel plate with 59 modes below 2 kHz"),
    "fishtail-like": _Example(
        fishtail_like, 780_000, 100, "a stand-in for the fishtail: a stiff blade in a soft hull"
    ),
    "crankshaft-like": _Example(
        crankshaft_like, 42_000, 1500, "a stand-in for the crankshaft: free-free, with 35 ports"
    ),
}

#: What each example is, in one line.
EXAMPLES: Mapping[str, str] = MappingProxyType(
    {
        name: f"{example.summary} (about {example.default_size:,} unknowns)"
        for name, example in _CATALOGUE.items()
    }
)


def load_example(name: str, size: int | None = None) -> SecondOrderSystem:
    """One of `EXAMPLES`, with about `size` unknowns. Raises InputError for any other name.

    Not collective, and cheap at any size: M and K of the solids are `RowSource`s, which each
    rank assembles for itself later. `system.K.rows(0, system.order)` is the whole matrix.

    >>> load_example("chain", 150)
    SecondOrderSystem(order=150, inputs=1, outputs=3)
    """
    if not isinstance(name, str) or name not in _CATALOGUE:
        close = difflib.get_close_matches(str(name).lower(), _CATALOGUE, n=1)
        hint = f" Did you mean {close[0]}?" if close else ""
        raise InputError(
            f"There is no example {name!r}.{hint} Choose from {', '.join(_CATALOGUE)}."
        )
    example = _CATALOGUE[name]
    if size is None:
        return example.build(example.default_size)
    if not isinstance(size, Integral) or not example.smallest_size <= size <= _LARGEST_SIZE:
        raise InputError(
            f"The example {name} cannot have the size {size!r}. Give a whole number of unknowns "
            f"from {example.smallest_size} to {_LARGEST_SIZE}, or none for {example.default_size}."
        )
    return example.build(int(size))
