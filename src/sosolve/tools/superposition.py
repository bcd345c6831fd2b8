"""Responses of a full model that is too large to step, or has modal damping and so no matrix.

They are superposed from all modes of a small model, and otherwise from the Ritz modes of a rational
Krylov space. Its real shifts span the whole spectrum, so the modes beyond it count as well. It
shares no vector with a reduction. Everything is collective.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from sosolve.accuracy.norms import peak
from sosolve.arrays import Array, Block
from sosolve.distributed.dissipation import check_modal_damping
from sosolve.distributed.groups import ShiftGroups
from sosolve.distributed.solves import factorise_beside
from sosolve.distributed.system import DistributedSystem
from sosolve.model.signals import Drive
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.terms import MASS, STIFFNESS, value_at
from sosolve.projection.projected import BOTH, Projection
from sosolve.projection.subspace import Subspace
from sosolve.tools.exact_stepping import superposed_outputs
from sosolve.tools.implicit_stepping import Run

_SHIFT_RATIO, _STEPS = 10.0, 7  # between real shifts, and at each: they give H to seven digits
_HIGHEST = 1e6  # over the frequency of interest: modes beyond it are damped to no effect
_KNOWN = 1e-9  # a direction this near the basis adds only the square of that
_GROWTH, _SHIFT_STEP = 1.4, 3.0  # of the basis from one time response to the next, and its shift
_ROUNDING = 1e-12  # of a superposed response, even on a basis that can grow no further
_LARGEST_BASIS = 2000  # beyond this an eigenproblem takes minutes


class Superposition:
    """Of a `cleaned` system. `lowest` is the slowest rate of interest, in rad/s.

    Without it there are no real shifts, which frequencies need for modal damping only.
    """

    def __init__(
        self, system: DistributedSystem, lowest: float | None, in_time: bool = False
    ) -> None:
        check_modal_damping(system)
        self._subspace = subspace = Subspace(system)
        self._groups, self._held_back = ShiftGroups(system), list[Block]()
        if system.size <= SMALL_MODEL:
            subspace.complete()
        else:
            sides = subspace.projection.sides_in_time if in_time else subspace.projection.sides
            self._ports = subspace.port_loads(sides if system.symmetric else BOTH)
            # One at a time: deep Krylov sequences that are interleaved lose a digit.
            for shift in _real_shifts(system, lowest) if lowest else ():
                self._interpolate([shift], _STEPS)
        self._is_accurate = False

    def transfer(self, points: Array) -> tuple[Array, Array]:
        """H(s), and how far the last Krylov step at each shift has moved it."""
        subspace, system = self._subspace, self._subspace.system
        done = 0
        for shifts in self._groups.rounds(list(system.beside(points))):
            system.engine.monitor.status(f"solving at {done + 1} of {len(points)} frequencies")
            self._interpolate(shifts, 2)
            done += len(shifts)
        self._reproject()

        def values() -> Array:
            with np.errstate(all="ignore"):
                return subspace.projection.modal().response.transfer(points)

        before = system.comm.on_root(values)
        self._release()
        after = system.comm.on_root(values)
        return after, np.abs(after - before)

    def runs(self, drive: Drive, times: Array) -> Iterator[Run]:
        """Time responses on ever larger bases, until the caller has enough."""
        subspace, system = self._subspace, self._subspace.system

        def outputs() -> Array:
            return superposed_outputs(subspace.projection.modal().response.expansion, drive, times)

        self._reproject()
        before = system.comm.on_root(outputs)
        if subspace.projection.is_complete:
            yield Run(before, 0.0, 0)
            return
        self._release()
        shift = 0.0
        self._groups.regroup(1)
        while True:
            # The modes that are still lacking get faster, and the shift follows them.
            wanted = system.comm.on_root(lambda: _lower_quartile(subspace.projection))
            if wanted > _SHIFT_STEP * shift:
                self._factorise([shift := wanted])
            # The ports' own solves are in the basis by now. A mix of all columns leads out of it.
            size = subspace.size
            mixes = np.random.default_rng(size).standard_normal((size, self._ports.shape[1]))
            loads = system.apply(MASS, subspace.lift(mixes))
            while subspace.size < _GROWTH * size and loads.shape[1]:
                loads = system.apply(MASS, subspace.extend(self._groups.solve([loads])[0]))
            system.engine.monitor.status(f"superposing {subspace.size} modes")
            after = system.comm.on_root(outputs)
            changes = np.abs(after - before) + _ROUNDING * np.abs(after)
            yield Run(after, peak(changes), 0, changes.max(axis=0))
            before = after
            if not size < subspace.size <= _LARGEST_BASIS:
                return

    def holding(self, columns: Block) -> tuple[Projection, Array]:
        """The projection once these columns have joined the basis, and their coefficients."""
        self._subspace.extend(columns)
        return self._subspace.projection, self._subspace.basis.inner(columns)

    def destroy(self) -> None:
        self._groups.release()
        self._subspace.destroy()

    def _interpolate(self, shifts: Sequence[complex], steps: int) -> None:
        """The last step's directions are held back, so that their effect can be seen."""
        subspace, system = self._subspace, self._subspace.system
        if subspace.projection.is_complete:
            return
        self._factorise(shifts)
        blocks = self._groups.solve([self._ports] * len(shifts))
        for _ in range(steps - 1):
            added = [subspace.extend(block, _KNOWN) for block in blocks]
            blocks = self._groups.solve([system.apply(MASS, new) for new in added])
        self._held_back += blocks

    def _factorise(self, shifts: Sequence[complex]) -> None:
        system, groups = self._subspace.system, self._groups

        def factorise(s: complex) -> None:
            groups.factors.factorise(system.multiples(value_at(s)))

        system.engine.stop_if_requested()
        groups.map(partial(factorise_beside, factorise), shifts)

    def _reproject(self) -> None:
        if not self._is_accurate:
            self._subspace.reproject_accurately()
        self._is_accurate = True

    def _release(self) -> None:
        while self._held_back:
            self._subspace.extend(self._held_back.pop(), _KNOWN)


def suits(system: DistributedSystem) -> bool:
    """Whether the model is too large to take whole, and a structure with stable projections."""
    is_plain = system.has_mass and system.symmetric and system.second_field is None
    has_multipliers = system.comm.any((system.diagonal(STIFFNESS) <= 0).any())
    return is_plain and not has_multipliers and system.size > SMALL_MODEL


def _lower_quartile(projection: Projection) -> float:
    """Of the rates of its modes, but at least the frequency of interest."""
    modal = projection.modal()
    return max(float(np.quantile(np.abs(modal.response.poles), 0.25)), modal.frequency)


def _real_shifts(system: DistributedSystem, lowest: float) -> Array:
    mass, _, stiffness = system.diagonal_sizes()
    with np.errstate(all="ignore"):
        fastest = system.comm.max(float(np.nan_to_num(stiffness / mass).max(initial=0.0))) ** 0.5
    low, high = lowest / 3, float(np.clip(fastest, system.frequency, _HIGHEST * system.frequency))
    return np.geomspace(low, high, 2 + int(math.log(max(high / low, 1), _SHIFT_RATIO)))
