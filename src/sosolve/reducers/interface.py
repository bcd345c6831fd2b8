"""What a way of reducing offers to the search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel


@dataclass(frozen=True, eq=False)
class Ladder:
    """A family of reduced models, one for each order up to `highest`."""

    name: str
    highest: int
    #: The model of an order. Raises LinAlgError where there is none.
    at: Callable[[int], DenseModel]
    #: The characteristic values that it truncates, descending: one kind, two for so, or none.
    values: Sequence[Array] = ()
    #: What the tail of those values is multiplied by to bound the H∞ error, if theory has a bound.
    bound_factor: float | None = None

    def order_for(self, tol: float) -> int:
        """The least r ≥ 1 with σ_{r+1} + σ_{r+2} + … ≤ tol·σ₁, for each kind of values.

        >>> Ladder("", 4, print, [np.array([1, 1e-2, 6e-5, 6e-5])]).order_for(1e-4)
        3
        """
        return max(1, *(int(np.sum(np.cumsum(v[::-1]) > tol * v[0])) for v in self.values))

    def error_bound(self, order: int) -> float | None:
        factor = self.bound_factor
        return None if factor is None else factor * float(self.values[0][order:].sum())


class Balanced(NamedTuple):
    """All that one pair of Gramians gives."""

    ladders: list[Ladder]
    characteristic_values: dict[str, Array]
    #: Formulas that were asked for and do not exist, each with the reason.
    skipped: dict[str, str]
    first_order: bool = False
