"""Making a basis hold the static shapes of a superelement's interface. Everything is collective."""

import numpy as np

from sosolve.arrays import Array
from sosolve.basis.shifted_solver import LOW_SHIFT, ShiftedSolver
from sosolve.dense.interface_modes import interface_modes
from sosolve.errors import InputError
from sosolve.model.terms import STIFFNESS
from sosolve.projection.subspace import Subspace

#: The energy of a shape's error, over its own: rigid-body masses are then right to the root of it.
EXACT = 1e-20
_MOST_STEPS, STALLED = 40, 0.5  # a step that does not halve that energy has reached rounding


def add_constraint_modes(subspace: Subspace, solver: ShiftedSolver, count: int) -> None:
    """For the first `count` inputs, by their true residuals K Ψ − B S, with the factors at hand."""
    system, projection = subspace.system, subspace.projection

    def shapes() -> tuple[Array, Array, Array]:
        """Ψ in the basis, the static stiffness S, and the size of each shape."""
        modal = projection.modal()
        if not modal.dissipative:
            raise InputError(
                "A superelement needs semidefinite M, E and K, and this model's are not. Check "
                "their signs, or reduce it without --interface."
            )
        stiffness = np.diag(modal.model.K) * ~modal.rigid
        static = interface_modes(stiffness, modal.model.B[:, :count]).static
        return modal.transform @ static, static.T * stiffness @ static, np.sum(static**2, axis=0)

    before = np.inf
    for _ in range(_MOST_STEPS):
        static, reactions, sizes = system.comm.on_root(shapes)
        if projection.is_complete:
            break
        at_a_low_shift(solver, system.frequency)
        residuals = system.apply(STIFFNESS, subspace.lift(static)) - system.B[:, :count] @ reactions
        corrections = solver.solve(residuals)
        energy = float((np.abs(system.comm.sum(np.sum(residuals * corrections, 0))) / sizes).max())
        if not EXACT < energy < STALLED * before or not subspace.extend(corrections).shape[1]:
            break
        before = energy
    subspace.reproject_accurately()


def at_a_low_shift(solver: ShiftedSolver, frequency: float) -> None:
    """Have it solve with nearly K alone."""
    if solver.shift.imag or solver.shift.real > 5 * LOW_SHIFT * frequency:
        solver.move_to(LOW_SHIFT * frequency)
