"""Making a basis hold every mode up to the model's frequency, also those that no port excites.

Everything is collective.
"""

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.basis.constraint_modes import EXACT, STALLED, at_a_low_shift
from sosolve.basis.shifted_solver import ShiftedSolver
from sosolve.engine.tall import random_block
from sosolve.model.settings import INTERFACE_ERROR, Settings
from sosolve.model.terms import MASS, STIFFNESS, value_at
from sosolve.modes.analysis import Pencil, nearest_modes
from sosolve.projection.subspace import Subspace

#: What the basis leaves out must be stiffer than this multiple of the band's highest eigenvalue.
#: A missing mode then outgrows all else in the search, by the square of that in each of its steps.
_CLEAR, _SEARCH_STEPS = 2.0, 7
_FIRST_WIDTH, _WIDEST = 4, 64  # random loads in a search, which double while it finds more
_UNSEEN = 1e-3  # of the target: the error of an eigenvalue that has converged
_ROUNDING = 1e-12  # an energy, beside k + ω²m, that may stall for rounding alone


def add_free_modes(subspace: Subspace, solver: ShiftedSolver, settings: Settings) -> str:
    """Returns why it could not, if so, as a sentence."""
    share, largest = _UNSEEN * (settings.target or INTERFACE_ERROR), settings.max_basis
    width, before = _FIRST_WIDTH, np.inf
    while not subspace.projection.is_complete:
        at_a_low_shift(solver, subspace.system.frequency)
        subspace.system.engine.stop_if_requested()
        block, energy = _corrections(subspace, solver, share)
        if not energy or STALLED * before < energy < _ROUNDING:
            block, energy = _left_out(subspace, solver, width), np.inf
            width = min(2 * width, _WIDEST)
        if block.shape[1] and subspace.size >= largest:
            return (
                f"The body's modes have not converged within --max-basis {largest}. Raise that, "
                "or narrow the band."
            )
        if not block.shape[1] or not subspace.extend(block, most=largest - subspace.size).shape[1]:
            break
        before = energy
    return ""


def _corrections(subspace: Subspace, solver: ShiftedSolver, share: float) -> tuple[Block, float]:
    """For the projection's modes whose eigenvalues are off by more than this share; and the
    largest energy of those corrections, or 0.
    """
    system = subspace.system

    def modes() -> tuple[Array, Array, Array]:
        modal = subspace.projection.modal()
        k, m = np.diag(modal.exact.K), np.diag(modal.exact.M)
        inside = k < _CLEAR**0.5 * system.frequency**2 * m
        return modal.transform[:, inside], k[inside], m[inside]

    coefficients, k, m = system.comm.on_root(modes)
    shapes = subspace.lift(coefficients)
    if not len(k):
        return shapes, 0.0
    residuals = system.apply(STIFFNESS, shapes) - system.apply(MASS, shapes) * (k / m)
    corrections = solver.solve(residuals)
    energies = np.abs(system.comm.sum(np.sum(residuals * corrections, axis=0)))
    is_open = energies > share * np.abs(k) + EXACT
    return corrections[:, is_open], float(energies[is_open].max(initial=0.0))


def _left_out(subspace: Subspace, solver: ShiftedSolver, width: int) -> Block:
    """The softest motions that are orthogonal to the basis in K + ω²M, unless all are stiff."""
    system, comm = subspace.system, subspace.system.comm
    X = comm.on_root(lambda: subspace.projection.modal().transform)

    def solve(loads: Block) -> Block:
        block = solver.solve(loads)
        for _ in range(2):  # once is too little, as the basis has nearly all of a solution
            shares = subspace.basis.inner(system.apply(value_at(system.frequency), block))
            block = block - subspace.lift(X @ (X.T @ shares))
        return block

    loads = system.apply(MASS, random_block(system.layout, width, seed=subspace.size))
    shift = -(abs(solver.shift) ** 2)
    found = nearest_modes(Pencil.of(system), solve, shift, solve(loads), width, 0.0, _SEARCH_STEPS)
    is_clear = comm.broadcast(bool((found.values > _CLEAR * system.frequency**2).all()))
    return found.shapes[:, : 0 if is_clear else width]
