"""Direct solves with Q(s). Everything here is collective."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.channels import CHANNEL_FLOOR
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Engine, Factorisation
from sosolve.errors import InputError, SingularMatrixError
from sosolve.model.terms import value_at

#: How far to move a shift off a pole: as little as the factors allow.
_BESIDE_A_POLE = (0.0, 1e-6, 1e-2)
#: Iterative refinement ends at this relative correction, or after so many steps.
_REFINED, _MOST_REFINEMENTS = 1e-9, 8


def direct_transfer(
    system: DistributedSystem, factors: Factorisation, points: Array
) -> tuple[Array, Array]:
    """H(s) of the terms at each point, and iterative refinement's last correction to it.

    Both are shaped (points, outputs, inputs), and NaN at a pole. Only a `precise` system has
    residuals that are worth a second step.
    """
    shape = (2, len(points), system.output_count, system.B.shape[1])
    values, corrections = np.full(shape, np.nan, dtype=complex)
    for i, s in enumerate(points):
        with suppress(SingularMatrixError):
            factors.factorise(system.multiples(value_at(s)))
            states = factors.solve(system.B)
            for _ in range(_MOST_REFINEMENTS if system.is_precise else 1):
                step = factors.solve(system.B - system.apply(value_at(s), states))
                states = states + step
                values[i], corrections[i] = np.hsplit(
                    system.output(np.hstack([states, step]), s), 2
                )
                sizes = np.abs(values[i])
                scales = np.maximum(sizes, CHANNEL_FLOOR * sizes.max())
                if (np.abs(corrections[i]) <= _REFINED * scales).all():
                    break
    return values if system.feedthrough is None else values + system.feedthrough, corrections


def factorise_near(engine: Engine, factorise: Callable[[complex], None], shift: complex) -> complex:
    """`factorise_beside`, unless the run was asked to stop."""
    engine.stop_if_requested()
    return factorise_beside(factorise, shift)


def factorise_beside(factorise: Callable[[complex], None], shift: complex) -> complex:
    """Factorise at `shift`, or just beside it if it is a pole. Returns the shift."""
    for point in (shift + share * abs(shift) for share in _BESIDE_A_POLE):
        with suppress(SingularMatrixError):
            factorise(point)
            return point
    raise InputError(
        f"The model's equations are singular at and around s = {shift:.4g} rad/s: part of it can "
        "move with no mass, damping or stiffness. Constrain the loose unknowns, such as drilling "
        "rotations."
    )
