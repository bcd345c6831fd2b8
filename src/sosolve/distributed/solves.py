"""Direct solves with Q(s). Everything here is collective."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sosolve.arrays import Array
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Engine, Factorisation
from sosolve.errors import InputError, SingularMatrixError
from sosolve.model.terms import Weights

_BESIDE_A_POLE = 1e-6  # far enough for the factors, and too near to matter as a shift


def direct_transfer(
    system: DistributedSystem, factors: Factorisation, points: Array
) -> tuple[Array, Array]:
    """H(s) of (2) at each point, and the part of it that a step of iterative refinement added.

    Both are shaped (points, outputs, inputs), and NaN at a pole.
    """
    shape = (2, len(points), system.Cp_t.shape[1], system.B.shape[1])
    values, corrections = np.full(shape, np.nan, dtype=complex)
    for i, s in enumerate(points):
        try:
            factors.factorise(system.multiples(Weights.at(s)))
        except SingularMatrixError:
            continue
        states = factors.solve(system.B)
        residual = system.B - system.apply(Weights.at(s), states)
        corrections[i] = system.output(factors.solve(residual), s)
        values[i] = system.output(states, s) + corrections[i]
    return values, corrections


def factorise_near(engine: Engine, factorise: Callable[[complex], None], shift: complex) -> complex:
    """Factorise at `shift`, or just beside it if it is a pole. Returns the shift."""
    engine.stop_if_requested()
    for point in (shift, shift + _BESIDE_A_POLE * abs(shift)):
        with suppress(SingularMatrixError):
            factorise(point)
            return point
    raise InputError(
        f"The model's equations are singular at and around s = {shift:.4g}. Check for "
        "unknowns that no equation determines."
    )
