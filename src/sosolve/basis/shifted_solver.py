"""The shifted solver: the factorisations that a basis grows from, and when to replace them."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.distributed.groups import ShiftGroups
from sosolve.distributed.solves import factorise_beside
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.groups import useful_ranks
from sosolve.engine.interface import Factorisation
from sosolve.engine.redistribution import inverse_permutation
from sosolve.errors import InputError
from sosolve.model import sizes
from sosolve.model.ranges import Range
from sosolve.model.terms import Part, Weights, value_at
from sosolve.projection.projected import Projection

#: Costs are counted in the time of one operation inside a factorisation. They are modelled, not
#: measured, so that a run takes the same path on a busy machine as on an idle one.
_PER_FACTOR_ENTRY, _PER_FACTOR_ROW, _PER_CALL = 60.0, 1e5, 5e7
_LEAST_STEPS = 3  # at one shift, before their rate of convergence means anything
#: Factorisations' worth of steps at one real shift. Residuals stay level while mode after mode
#: converges, so their rate alone would have a symmetric model move too early.
_PATIENCE = 2
_SLOW_PATIENCE = 0.5  # the same, where the error is known to fall only like a power of the steps
_SOFT_MODES = 12  # as many pivots as approximate factors may get the sign of wrong
_ELSEWHERE = 0.03  # a shift nearer than this share gives the same directions
_REAL_REACH = 3.0  # and so does a real one within this factor of another
#: A band that starts below this share of its end is served by a real shift, at the second share.
#: The shift is low, so that the softest mode stands out at once, and shows any buckling.
_LOW_BAND, LOW_SHIFT = 0.15, 0.02
_LOWEST_SHIFT = 1e-3  # of the range's frequency: keeps the matrix of a free body invertible
#: More shifts at once than this add vectors, and save no steps.
MOST_SHIFTS = 8
#: With fewer rows, a rank's products are mostly messages. So many ranks can share the dense search.
_ROWS_PER_RANK, _RANKS_FOR_THE_SEARCH = 5000, 4
_RINGING = 0.35  # modes with more damping than this are reached as well from the real axis


class Load(NamedTuple):
    """Right-hand sides or states, and whether they belong to the transposed equations."""

    block: Block
    dual: bool


class ShiftedSolver:
    """Solves with Q(σ) for a real σ, or with K + ωE − ω²M, the real stand-in for Q(jω).

    The stand-in is Re Q + Im Q. It differs from Q(jω) by a factor near one on all modes but the
    few next to ω, and those it amplifies, which is what the basis needs. That argument needs
    symmetry, so a shift with both parts, which `shift_towards` gives without it, is factorised
    as it is.

    The first shift has all ranks. After a move, each group of ranks may have a shift of its own.
    All calls are collective.
    """

    def __init__(
        self, system: DistributedSystem, first_shift: complex, rough: bool = False
    ) -> None:
        """`rough` allows factors in single precision, whose noise only a short iteration bears."""
        self._system, self._groups = system, ShiftGroups(system, allows_single=rough)
        #: One for each group, by rising size.
        self.shifts = [first_shift]
        self.is_factorised = False
        self._spent = self._dense_cost = 0.0
        self._excesses: list[float] = []

    @property
    def shift(self) -> complex:
        """The smallest one."""
        return self.shifts[0]

    @property
    def most_shifts(self) -> int:
        """How many the next move can take at once."""
        is_wanted = self._system.size >= sizes.WORTH_GROUPS or self._system.engine.groups
        return self._groups.wanted(MOST_SHIFTS) if is_wanted else 1

    @property
    def usable_ranks(self) -> int | None:
        """As many as the job keeps busy. None for a large model that was never factorised."""
        size, flops = self._system.size, self._groups.flops
        if not flops and size >= sizes.WORTH_GROUPS:
            return None
        groups = MOST_SHIFTS if size >= sizes.WORTH_GROUPS else 1
        return max(groups * useful_ranks(flops), size // _ROWS_PER_RANK, _RANKS_FOR_THE_SEARCH)

    @property
    def _cost(self) -> float:
        """Of a factorisation; known after the first one."""
        return self._groups.flops + _PER_FACTOR_ROW * self._system.size + _PER_CALL

    def solve(self, block: Block, points: Array | None = None) -> Block:
        """Each column at the shift nearest to its one of the `points`, or all at the smallest."""
        if points is None or len(self.shifts) == 1:
            return self._solve([block], False)[0]
        nearest = self._nearest(points)
        parts = self._solve([block[:, nearest == i] for i in range(len(self.shifts))], False)
        return np.hstack(parts)[:, inverse_permutation(np.argsort(nearest, kind="stable"))]

    def solve_all(
        self,
        loads: Sequence[Load],
        points: Array | None = None,
        most: int | None = None,
        exactly: bool = False,
    ) -> Iterator[Load]:
        """The states for all loads of a step, at every shift that is the nearest to some point.

        Those of a load have about `most` columns in all, for which its first columns are left out.
        To solve `exactly`, approximate factors take a step of iterative refinement.
        """
        count = len(self.shifts)
        active = np.arange(count) if points is None else np.unique(self._nearest(points))
        for block, dual in loads:
            block = block if most is None else block[:, -math.ceil(most / len(active)) :]
            blocks = [block if i in active else block[:, :0] for i in range(count)]
            states = self._solve(blocks, dual)
            if exactly and self.is_approximate:
                left = [
                    load - self._system.apply(_matrix_for(shift), state, dual)
                    if load.shape[1]
                    else load
                    for shift, load, state in zip(self.shifts, blocks, states, strict=True)
                ]
                states = list(map(np.add, states, self._solve(left, dual)))
            yield Load(states[0] if count == 1 else np.hstack(states), dual)

    def factors(self) -> Factorisation:
        """For solves that do not serve the basis, and so say nothing for another shift."""
        if not self.is_factorised or self._groups.count > 1:
            self.move_to(self.shift)
        return self._groups.factors

    @property
    def is_approximate(self) -> bool:
        return self._groups.is_approximate

    @property
    def is_complex(self) -> bool:
        return any(shift.real and shift.imag for shift in self.shifts)

    @property
    def is_cheaper_than_judging(self) -> bool:
        """Whether one more solve at this shift costs less than the latest step's dense work."""
        cost = _PER_FACTOR_ENTRY * self._groups.entries
        return cost < self._dense_cost + _PER_CALL

    def reconsider(
        self,
        wanted: Sequence[complex],
        excess: float,
        dense_cost: float,
        is_slow: bool = False,
        exactly: bool = False,
    ) -> bool:
        """Move to `wanted` if the steps so far have cost more than a factorisation, and the steps
        still to come, at the present rate, would too. Returns whether it moved.

        If it is to solve `exactly`, exact factors are by then cheaper than refinement.
        """
        self._dense_cost = dense_cost
        self._spent += dense_cost + _PER_CALL
        self._excesses.append(min(max(excess, 1.0), sys.float_info.max))
        steps = len(self._excesses)
        patience: float = _PATIENCE if self._system.symmetric else 1
        # Once the residuals pass, only the last checks are open, and the end is usually near.
        patience = _SLOW_PATIENCE if is_slow else patience * (1 if excess > 1 else 2)
        if not self.is_factorised or self._spent < self._cost * patience:
            return False
        elsewhere = any(_is_apart(shift, self.shifts) for shift in wanted)
        # A complex shift has done most of what it can after one solve.
        move = self.is_complex and elsewhere
        if steps >= _LEAST_STEPS and not move:
            gain = math.log(self._excesses[-_LEAST_STEPS] / self._excesses[-1]) / (_LEAST_STEPS - 1)
            to_come = math.log(excess) / gain if gain > 0 and excess > 1 else math.inf
            stuck = gain <= 0 and self.is_approximate
            costly = (to_come - _LEAST_STEPS) * self._spent / steps > self._cost
            move = (elsewhere or stuck) and costly
        if move:
            self.move_to(*wanted, approximate=elsewhere and not exactly)
        return move

    def move_to(self, *shifts: complex, approximate: bool = True) -> None:
        """Factorise at real or imaginary shifts, or next to one at which the matrix is singular.

        If there are too few groups, it takes an even selection.
        """
        groups, distinct = self._groups, list[complex]()
        for shift in sorted(shifts, key=abs):
            distinct += [shift] * _is_apart(shift, distinct)
        with self._system.engine.monitor.phase("factorisation"):
            groups.regroup(len(distinct))
            places = (np.arange(groups.count) + 0.5) * len(distinct) / groups.count
            chosen = [distinct[int(place)] for place in places]
            self.shifts = groups.map(partial(self._move_group, approximate=approximate), chosen)
        self.is_factorised, self._spent, self._excesses = True, 0.0, []

    def release(self) -> None:
        self._groups.release()
        self.is_factorised, self.shifts = False, self.shifts[:1]

    def _solve(self, blocks: Sequence[Block], transpose: bool) -> list[Block]:
        if not self.is_factorised:
            self.move_to(self.shift)
        widest = max(block.shape[1] for block in blocks)
        self._spent += _PER_FACTOR_ENTRY * self._groups.entries * (1 + widest / 8)
        return self._groups.solve(blocks, transpose)

    def _nearest(self, points: Array) -> Array:
        """For each point, the shift whose relative distance is the least. Not collective."""
        shifts = np.array(self.shifts)
        return np.argmin(np.abs(points[:, None] - shifts) / np.abs(shifts), axis=1)

    def _move_group(self, shift: complex, approximate: bool) -> complex:
        """Collective within a group. Returns the shift that it has taken."""
        system, factors = self._groups.system, self._groups.factors
        taken = factorise_beside(partial(self._factorise, approximate=approximate), shift)
        if taken != shift:
            system.engine.monitor.note("A singular shift was moved.")
        explicable = _SOFT_MODES if factors.is_approximate else 0
        if not shift.imag and (factors.negative_pivots or 0) > explicable:
            return self._refuse_if_unstable(taken.real)
        return taken

    def _factorise(self, shift: complex, approximate: bool) -> None:
        self._groups.factors.factorise(self._system.multiples(_matrix_for(shift)), approximate)

    def _refuse_if_unstable(self, shift: float) -> float:
        """For symmetric matrices and M ≥ 0, an indefinite Q(σ) means a real pole beyond σ."""
        system, factors = self._groups.system, self._groups.factors
        mass, _, stiffness = system.comm.sum(system.diagonal_sizes().sum(axis=1))
        if system.comm.any((system.diagonal(value_at(shift)) <= 0).any()) or not mass:
            return shift  # coupled fields, which are indefinite by design
        # At this shift the mass outweighs the rounding of K, even in a ten-digit export.
        safe = max(shift, 1e-4 * math.sqrt(stiffness / mass))
        if safe > shift or factors.is_approximate:
            self._factorise(safe, approximate=False)
        if count := factors.negative_pivots:
            raise InputError(
                f"The full model is unstable, or its mass is indefinite: σ²M + σE + K has {count} "
                f"negative eigenvalues at σ = {safe:.3g} rad/s. Check the signs of K and E, and "
                "any preload."
            )
        return safe


def _matrix_for(shift: complex) -> Part:
    """Q(σ), or its real stand-in for an imaginary σ."""
    if shift.imag and not shift.real:
        return Weights(-(shift.imag**2), shift.imag, 1.0, 1.0)
    return value_at(shift if shift.imag else shift.real)


def _is_apart(shift: complex, others: Sequence[complex]) -> bool:
    return all(
        abs(shift - other) > _ELSEWHERE * abs(other)
        if shift.imag or other.imag
        else not 1 / _REAL_REACH < shift.real / other.real < _REAL_REACH
        for other in others
    )


def first_shift(system: DistributedSystem, limits: Range, prefers_real: bool = False) -> complex:
    """A shift from which a few solves reach the whole range. Collective."""
    if limits.angular:
        low, high = limits.angular[0][0], limits.angular[-1][1]
        # A real shift keeps the matrix definite, and its factorisation free of pivoting.
        is_low = low < _LOW_BAND * high
        return LOW_SHIFT * high if is_low else 1j * math.sqrt((low**2 + high**2) / 2)
    mass, damping, stiffness = system.comm.sum(system.diagonal_sizes().sum(axis=1))
    if not stiffness or prefers_real:
        return system.frequency
    # Modes matter up to the end of the spectrum, or until damping stops them from ringing.
    top = 1 / max(math.sqrt(mass / stiffness), damping / stiffness, 1e-4 / system.frequency)
    return min(2 * math.sqrt(system.frequency * top), top)


def shift_towards(point: complex, projection: Projection, prefers_real: bool) -> complex:
    """The imaginary shift if a symmetric model rings near `point`, and otherwise the real one.

    For rank 0.
    """
    modal, omega, shift = projection.modal(), abs(point.imag), complex(abs(point))
    poles = modal.response.poles
    near = poles[(poles.imag > 0.6 * omega) & (poles.imag < 1.6 * omega)]
    if not projection.symmetric and omega > point.real:
        shift = point + 1e-3 * omega
    elif omega > 3 * point.real and (np.abs(near.real) < _RINGING * near.imag).any():
        shift = complex(omega) if prefers_real else 1j * omega
    lowest = _LOWEST_SHIFT * modal.frequency
    return shift if abs(shift) > lowest else lowest
