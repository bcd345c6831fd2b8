"""A small solid with the features that trip reduction methods up."""

from __future__ import annotations

import scipy.sparse

from sosolve.arrays import Array
from sosolve.examples.elements import STEEL
from sosolve.examples.mesh import Mesh, cells_for
from sosolve.model.system import SecondOrderSystem

# Each damper ties one displacement to the ground: where, in which direction, and N s/m.
_DAMPERS = (
    ((1.0, 0.0, 0.0), 2, 1500.0),
    ((0.75, 1.0, 0.0), 1, 3000.0),
    ((0.5, 0.0, 1.0), 2, 4000.0),
    ((0.25, 1.0, 1.0), 0, 8000.0),
)
# Weighted by a millisecond, the velocity is about as large as the displacements.
_VELOCITY_WEIGHT = 1e-3


def solid(size: int) -> SecondOrderSystem:
    """A steel cantilever of 1 × 0.15 × 0.1 m with four dampers and light Rayleigh damping.

    A point force acts on a corner of the tip. The outputs are the displacement of that same
    unknown, a displacement at mid-length, and the velocity under the force. So the damping is not
    proportional, a port is collocated, and neither Cp nor Cv is zero.

    The band 50 to 1000 Hz holds five modes. The window 0 to 0.02 s spans two periods of the first.
    """
    mesh = Mesh(cells_for(size, nodes=(8, 4, 3), fewest=1), _block, (STEEL,))
    dampers = mesh.sensors([mesh.unknown(*point, direction) for point, direction, _ in _DAMPERS])
    tip, middle = mesh.unknown(1, 1, 1, direction=2), mesh.unknown(0.5, 0, 0, direction=2)
    observed = mesh.sensors([tip, middle, tip])
    return SecondOrderSystem(
        M=mesh.mass,
        E=dampers.T.multiply([rate for *_, rate in _DAMPERS]) @ dampers,
        K=mesh.stiffness,
        B=mesh.sensors([tip]).T,
        Cp=scipy.sparse.diags([1.0, 1.0, 0.0]) @ observed,
        Cv=scipy.sparse.diags([0.0, 0.0, _VELOCITY_WEIGHT]) @ observed,
        rayleigh=(5.0, 2e-6),
        name="clamped solid with dampers",
        input_names=["tip force"],
        output_names=["tip displacement", "mid-length displacement", "tip velocity times 1 ms"],
    )


def _block(u: Array, v: Array, w: Array) -> tuple[Array, Array, Array]:
    return u, 0.15 * v, 0.1 * w
