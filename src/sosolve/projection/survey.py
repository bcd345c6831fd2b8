"""Looking for the full model's modes from random loads, which excite all that the ports may miss.

Everything is collective.
"""

import numpy as np

from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import random_block
from sosolve.model.ranges import Range
from sosolve.model.settings import Settings
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.terms import MASS
from sosolve.projection.diagnosis import refuse_growing_modes
from sosolve.projection.growth import Growth
from sosolve.projection.projected import Projection
from sosolve.projection.shifts import ShiftedSolver
from sosolve.projection.subspace import Subspace

_LOADS = 2  # enough to see both modes of a double pole
_SETTLED = 0.02  # change in a step of the lowest stiffness, once that mode is found
_MOST_STEPS = 40  # the lowest mode takes some three for each mode below the shift


def _with_random_ports(system: DistributedSystem) -> DistributedSystem:
    """Loads that give every mass-normalised mode a share of about one."""
    sizes = system.diagonal_sizes()
    weights = np.sqrt(sizes[0] + sizes[1] / system.frequency)[:, None]
    loads = weights * random_block(system.layout, _LOADS, seed=5)
    return system.with_loads(loads)


def lowest_modes(system: DistributedSystem, solver: ShiftedSolver) -> tuple[Projection, bool]:
    """Inverse iteration at a low, real shift, and whether it has found the softest mode.

    Raises InputError as soon as that mode shows buckling.
    """
    subspace = Subspace(_with_random_ports(system))
    block, history = subspace.system.B, [np.inf]

    def lowest_stiffness() -> float:
        refuse_growing_modes(subspace.projection)
        modal = subspace.projection.modal()
        return 0.0 if modal.rigid.any() else float(np.diag(modal.model.K).min())

    found = False
    while not found and len(history) <= _MOST_STEPS:
        block = subspace.extend(solver.solve(block))
        history.append(system.comm.on_root(lowest_stiffness))
        found = not (block.shape[1] and history[-1]) or history[-2] < (1 + _SETTLED) * history[-1]
        block = system.apply(MASS, block)
    subspace.destroy()
    return subspace.projection, found


def pole_search(system: DistributedSystem, bands: Range, most: int, refuses: bool) -> Growth:
    """A growth, not yet run, whose projection will have every pole in the bands."""
    subspace = Subspace(_with_random_ports(system))
    if system.size <= SMALL_MODEL:
        subspace.complete()
    settings = Settings(range=bands, max_basis=most)
    growth = Growth(subspace, settings, (bands,), alpha=0.0, refuses=refuses)
    growth.start()
    return growth
