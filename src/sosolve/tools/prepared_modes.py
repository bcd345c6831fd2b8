"""The lowest frequencies of a model as a reduction takes it: constrained, coupled or cleaned.

Everything here is collective.
"""

from dataclasses import replace

import numpy as np

from sosolve.arrays import Array
from sosolve.distributed.solves import factorise_near
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import random_block
from sosolve.model.terms import MASS, Weights
from sosolve.projection.subspace import Subspace

_SPARE = 4  # columns beyond the modes that are wanted, which then converge at a good rate
_SCOUTING_STEPS, _MOST_STEPS = 3, 30  # to place the shift roughly, and to converge
_CONVERGED = 1e-10  # change in a step of the squared frequencies
_MOST_PASSES = 8  # each gains a decade or more
_MASSLESS = 1e-12  # a mode with a smaller ω²m beside its k + ω²m has no frequency


def squared_frequencies(system: DistributedSystem, rigid: int, count: int) -> Array:
    """The lowest ω² beside those of the `rigid` modes, ascending. A buckled mode's is negative.

    Rough passes bound them from above, and bring the shift down to them.
    """
    shift = system.frequency
    for _ in range(_MOST_PASSES):
        rough = _by_block_krylov(system, shift, rigid, count, _SCOUTING_STEPS)
        if not len(rough):
            return rough
        before, shift = shift, 0.3 * float(np.sqrt(np.abs(rough[: count // 2 + 1]).max()))
        if shift > before / 2:
            break
    return _by_block_krylov(system.precise(), shift, rigid, count, _MOST_STEPS)


def _by_block_krylov(
    system: DistributedSystem, shift: float, rigid: int, count: int, steps: int
) -> Array:
    subspace, factors = Subspace(replace(system, frequency=shift)), system.factorisation()

    def factorise(s: complex) -> None:
        factors.factorise(system.multiples(Weights(m=s * s, k=1.0)))

    def lowest() -> Array:
        model = subspace.projection.modal().exact
        mass, stiffness = np.diag(model.M), np.diag(model.K)
        heavy = shift**2 * mass > _MASSLESS
        squares = stiffness[heavy] / mass[heavy]
        return np.sort(squares[np.argsort(np.abs(squares))][rigid : rigid + count])

    factorise_near(system.engine, factorise, shift)
    block, values = random_block(system.layout, rigid + count + _SPARE), np.empty(0)
    for _ in range(steps):
        block = subspace.extend(factors.solve(system.apply(MASS, block)))
        before, values = values, system.comm.on_root(lowest)
        settled = len(before) == len(values) and np.allclose(before, values, _CONVERGED, 0)
        if settled or not block.shape[1]:
            break
    if system.is_precise:
        subspace.sharpen()
        values = system.comm.on_root(lowest)
    factors.release()
    subspace.destroy()
    return values
