"""Supports that a program has left in the matrices, and a free interface that it has rounded.

Everything is collective.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from sosolve.arrays import Array, Sparse
from sosolve.dense.modal import EXPORT_ROUNDING
from sosolve.dense.poles import FASTEST
from sosolve.distributed.constraints import emptied, first_row
from sosolve.distributed.definiteness import typical
from sosolve.distributed.digits import SHORT_EXPORT, rounding_of
from sosolve.distributed.spreading import low_frequency, with_unit_diagonal
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import random_block
from sosolve.errors import InputError
from sosolve.model.terms import DAMPING, MASS, STIFFNESS

_ALIKE = 1e-2  # a penalty is at least a hundred times the stiffness that it is added to
_RIGID_MOTIONS = 6  # of a body, and so the most unknowns of a determinate interface
_FEWEST_MODES = 3  # two may as well be the ends of a rod, held by penalties


def without_supports(system: DistributedSystem) -> DistributedSystem:
    """The scaled model with neither. It is the same object if it has none."""
    uncoupled = _uncoupled_in_stiffness(system)
    if not system.comm.any(uncoupled.any()):
        return system
    supports, free = _supports(system, uncoupled), _rounded_interface(system, uncoupled)
    counts = system.comm.sum([supports.sum(), free.sum()])
    if not counts.any():
        return system
    has_own_frequency, monitor = system.frequency == low_frequency(system), system.engine.monitor
    had_diagonal = [supports & (term.matrix.diagonal() != 0) for term in system.terms]
    if counts[0]:
        monitor.note(
            f"{counts[0]:,.0f} rows have nothing but a diagonal entry. They are taken for "
            "supports, and held at zero."
        )
        system = _held(system, supports)
    if counts[1]:
        monitor.note(
            f"{counts[1]:,.0f} rows of K hold only rounding, as the interface of a free "
            "superelement does. They were set to zero; --rigid-modes 0 keeps them."
        )
        system = system.with_rows(_emptying(system, free), system.terms_in(STIFFNESS))
    if has_own_frequency:
        system = replace(system, frequency=low_frequency(system))
    # A regular M stays regular, as some solvers need, and the supports act at once.
    for term, rows in zip(system.terms, had_diagonal, strict=True):
        power = 2 if term.coefficient.quadratic else 0 if term is system.stiffness else 1
        if power:
            term.matrix.add_to_diagonal(rows / (2 * FASTEST * system.frequency) ** power)
    return with_unit_diagonal(system)


def without_penalty_mass(system: DistributedSystem) -> DistributedSystem:
    """For natural frequencies. OpenSees adds a penalty to M as well as to K, which leaves the
    response alone, and gives each constraint a mode at 1 rad/s.
    """
    mass, stiffness = (system.diagonal(part) / system.scaling**2 for part in (MASS, STIFFNESS))
    penalised = (mass > 0) & np.isclose(stiffness, mass, rtol=_ALIKE, atol=0)
    if not (system.comm.any(penalised.any()) and _dwarf_their_couplings(system, penalised)):
        return system
    probe = penalised[:, None] * random_block(system.layout, 1) / system.scaling[:, None]
    own = system.diagonal(MASS) * probe[:, 0]
    is_tied = penalised & ~np.isclose(system.apply(MASS, probe)[:, 0], own, rtol=_ALIKE, atol=0)
    ties = " Each tie by a penalty still shows as a mode at 0.159 Hz." * system.comm.any(
        is_tied.any()
    )
    system.engine.monitor.note(
        f"M holds the same penalties as K. The frequencies are without those of supports.{ties}"
    )
    system = system.with_rows(_emptying(system, penalised & ~is_tied), system.terms_in(MASS))
    return with_unit_diagonal(replace(system, frequency=low_frequency(system)))


def _dwarf_their_couplings(system: DistributedSystem, rows: Array) -> bool:
    """Whether these rows of K are tied to the others, and only weakly beside their diagonal."""
    root = np.sqrt(np.abs(system.diagonal(STIFFNESS)))
    weights = np.divide(1, root, out=np.zeros_like(root), where=root > 0)
    sizes = system.engine.matrix(system.layout, abs(system.rows(STIFFNESS)))
    couplings = weights * sizes.apply((weights * ~rows)[:, None])[:, 0]
    sizes.destroy()
    return 0 < system.comm.max(float(couplings[rows].max(initial=0.0))) < _ALIKE**0.5


def _uncoupled_in_stiffness(system: DistributedSystem) -> Array:
    """The rows of K whose other entries are negligible beside the diagonal, or zero with it."""
    diagonal, probe = system.diagonal(STIFFNESS)[:, None], random_block(system.layout, 2)
    others = system.apply(STIFFNESS, probe) - diagonal * probe
    return np.asarray((np.abs(others) <= EXPORT_ROUNDING**0.5 * np.abs(diagonal)).all(axis=1))


def _supports(system: DistributedSystem, candidates: Array) -> Array:
    """Rows that read a(s)·x = 0, whatever their columns hold, and whatever a(s) is.

    A load there prescribes a motion, and is no support's, unless nothing else can feel it. A model
    that is diagonal throughout is in modal form, and has no supports.
    """
    comm, alone = system.comm, candidates.copy()
    for term in system.terms:
        entries = term.matrix.local_rows()[candidates] != 0
        alone[candidates] &= entries.getnnz(axis=1) == (term.matrix.diagonal()[candidates] != 0)
    if not comm.any((~alone).any()):
        return ~alone
    probe = ~alone[:, None] * random_block(system.layout, 1)
    acts = np.hstack([term.apply(probe, transpose=True) for term in system.terms]).any(axis=1)
    is_felt = acts | system.is_read
    damping, stiffness = system.diagonal(DAMPING), system.diagonal(STIFFNESS)
    mass = system.diagonal(MASS)
    is_harmless = ~acts & (mass == 0) & (stiffness > 0)
    is_harmless |= _own_modes(system, alone & ~acts & (mass * stiffness > 0))
    is_self_excited = (damping < 0) & (stiffness > 0)
    is_driven = system.is_loaded & is_felt
    is_massless = (mass == 0) & (system.apply(MASS, probe, True)[:, 0] != 0)
    if row := first_row(system, alone & is_massless & system.is_loaded):
        raise InputError(
            f"A force acts on row {row}, a support, and would prescribe its motion. Take the force "
            "off that row. To shake the supports, give --base-acceleration."
        )
    return np.asarray(alone & ~(is_driven | is_harmless | is_self_excited))


def _own_modes(system: DistributedSystem, oscillators: Array) -> Array:
    """Those that are no placeholders, which have the same number in M and K, or are all alike."""
    mass, stiffness = (system.diagonal(part)[oscillators] for part in (MASS, STIFFNESS))
    comm, rates, modes = system.comm, stiffness / mass, oscillators.copy()
    highest, lowest = comm.max(rates.max(initial=0.0)), -comm.max(-rates.min(initial=np.inf))
    is_alone = comm.sum(len(rates)) < 2
    modes[oscillators] = (stiffness != mass) & (is_alone or highest > lowest)
    return modes


def _held(system: DistributedSystem, supports: Array) -> DistributedSystem:
    if system.comm.any(system.B.any()) and not system.comm.any(system.B[~supports].any()):
        raise InputError("All forces are on supported unknowns. Put them on free ones.")
    system = system.with_rows(_emptying(system, supports))
    system.add_springs(supports)
    return system.with_ports(lambda B: B * ~supports[:, None], lambda C_t: C_t)


def _rounded_interface(system: DistributedSystem, uncoupled: Array) -> Array:
    """The statically determinate interface of a free superelement, whose stiffness is rounding.

    Its own diagonal cannot show that. All its other unknowns are modes, which are `uncoupled` in
    K, and in M coupled to the interface alone, so the interface is judged by their frequencies.
    """
    comm, mass, none = system.comm, system.diagonal(MASS), np.zeros_like(uncoupled)
    rates = np.divide(system.diagonal(STIFFNESS), mass, out=np.zeros_like(mass), where=mass > 0)
    usual = typical(comm, rates)
    soft = (-EXPORT_ROUNDING * usual < rates) & (rates < rounding_of(SHORT_EXPORT) * usual)
    soft &= mass > 0
    root = np.sqrt(np.where(mass > 0, mass, np.inf))
    probe = (~soft / root)[:, None] * random_block(system.layout, 1)
    inertia = system.apply(MASS, probe)[:, 0] - mass * probe[:, 0]
    is_coupled = np.abs(inertia / root) > EXPORT_ROUNDING**0.5
    is_modal = soft | (uncoupled & ~is_coupled)
    count = comm.sum(soft.sum())
    if system.rigid_modes == 0 or count > _RIGID_MOTIONS or system.size - count < _FEWEST_MODES:
        return none
    is_superelement = not comm.any((~is_modal).any()) and comm.any(is_coupled.any())
    return soft & (rates != 0) if is_superelement else none


def _emptying(system: DistributedSystem, rows: Array) -> Callable[[Sparse], Sparse]:
    unknowns = system.comm.allgather(system.layout.start + np.flatnonzero(rows))
    return partial(emptied, np.concatenate(unknowns), system.layout)
