"""Checking that the full model is stable, as far as its size allows. Everything is collective."""

import math

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import EXPORT_ROUNDING
from sosolve.distributed.definiteness import is_nonnegative
from sosolve.distributed.digits import rounding_of
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import random_block, transposed_rows, triangular_factor
from sosolve.model.ranges import make_range
from sosolve.model.settings import Settings
from sosolve.model.terms import MASS
from sosolve.projection.growth import Growth
from sosolve.projection.projected import Projection
from sosolve.projection.shifts import ShiftedSolver
from sosolve.projection.survey import lowest_modes, pole_search

#: Poles are sought up to these multiples of the range's highest frequency. The next multiple is
#: tried while the basis is small, and none may take more than the largest.
_REACHES, _SMALL_BASIS, _LARGEST_BASIS = (2, 4, 8), 120, 800
_LOW_SHIFT = 0.05  # of the range's frequency: from here the softest mode stands out
#: A factorisation that takes a second or two. A window gets no dearer one just for this check.
_CHEAP = 5e10
_PROPORTIONAL = 1e-9  # misfit of E = aM + bK, also in a ten-digit export


def checked_stability(growth: Growth, needs_rigid: bool) -> tuple[str, Projection | None]:
    """How far a large model was found stable, and a projection with its rigid-body modes, if any.

    Raises InputError if it is unstable. The `growth` has not begun, and lends its factors.
    """
    system, solver = growth.subspace.system, growth.solver
    if growth.is_finished_run:
        return "The full model's stability was checked by the run that left the checkpoint.", None
    if not only_buckling_could_grow(system):
        return _searched(system, growth.settings)
    claim = "M and K are symmetric and the damping only takes energy away"
    low = _LOW_SHIFT * system.frequency
    if solver.shift.imag or solver.shift.real > low:
        if not (solver.shift.imag or needs_rigid):
            solver.move_to(solver.shift)
            if solver.cost > _CHEAP:
                return (
                    f"{claim}. Buckling was sought only in the modes that the ports excite.",
                    None,
                )
        solver = ShiftedSolver(system, low / 10)
    projection, found = lowest_modes(system, solver)
    if solver is not growth.solver:
        solver.release()
    if found:
        return (
            f"{claim}, and the softest mode has not buckled: the full model is stable.",
            projection,
        )
    return f"{claim}. No buckled mode was found, though the softest has not converged.", projection


def _searched(system: DistributedSystem, settings: Settings) -> tuple[str, Projection]:
    monitor, top = system.engine.monitor, system.frequency / (2 * math.pi)
    # Not from 0, where a rigid-body mode has its pole. Real poles are next to the first shift.
    stages = [make_range(band=(1e-3 * top, reach * top)) for reach in _REACHES]
    growth, reached = pole_search(system, stages[0], _LARGEST_BASIS, refuses=True), 0.0
    for bands in stages:
        growth.ranges = (bands,)
        if not growth.run():
            break
        reached = bands.intervals[0][1]
        if growth.subspace.size > _SMALL_BASIS:
            break
    growth.solver.release()
    growth.subspace.destroy()
    text = "Symmetry does not prove the full model stable"
    if reached:
        text += f". It has no unstable pole up to {reached:.4g} Hz, and was not checked above."
        monitor.note(text)
    else:
        text += (
            f", and the search for its poles up to {_REACHES[0] * top:.4g} Hz has not converged. "
            "Only those that the ports excite in the range were checked."
        )
        monitor.warn(text)
    return text, growth.subspace.projection


def only_buckling_could_grow(system: DistributedSystem) -> bool:
    """Whether M and K are symmetric and damping semidefinite, a second field's sign turned."""
    layout, comm = system.layout, system.comm
    second = False if system.second_field is None else system.second_field
    signs = np.where(second, -1.0, np.ones(layout.local_size))
    if not (system.terms["M"].symmetric and system.terms["K"].symmetric):
        return False
    if comm.any((signs * system.diagonal(MASS) < 0).any()):
        return False
    others = [name for name in "EF" if name in system.terms and not _is_proportional(system, name)]
    return all(_takes_energy(system, name, signs) for name in others)


def _takes_energy(system: DistributedSystem, name: str, signs: Array) -> bool:
    layout = system.layout
    rows = system.terms[name].matrix.local_rows().multiply(signs[:, None]).tocsr()
    part = (rows + transposed_rows(layout, rows)) / 2
    # What is left of a skew matrix is rounding.
    part = part.multiply(abs(part) > EXPORT_ROUNDING * abs(rows)).tocsr()
    return is_nonnegative(
        system.engine, layout, part, max(EXPORT_ROUNDING, rounding_of(system.digits))
    )


def _is_proportional(system: DistributedSystem, name: str) -> bool:
    """Whether a damping matrix is aM + bK with a, b ≥ 0, which needs no factorisation to tell."""
    probe = random_block(system.layout, 1)
    images = np.hstack([system.terms[each].matrix.apply(probe) for each in ("M", "K", name)])
    triangle = triangular_factor(system.comm, images)
    factors = np.linalg.lstsq(triangle[:, :2], triangle[:, 2], rcond=None)[0]
    misfit = triangle[:, :2] @ np.maximum(factors, 0) - triangle[:, 2]
    fits = np.linalg.norm(misfit) <= _PROPORTIONAL * np.linalg.norm(triangle[:, 2])
    return system.comm.broadcast(bool(fits))
