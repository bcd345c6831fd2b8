"""A plate with many modes in its band: the kind of model that a modal analysis is made for."""

import math

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.examples.elements import STEEL
from sosolve.examples.mesh import Mesh
from sosolve.model.system import SecondOrderSystem

_SIDES = (1.2, 0.83, 0.012)
_NODES_AT_FULL_SIZE = (120, 84, 3)
_DAMPER = 500.0  # N s/m


def panel(
    size: int,
    inputs: int = 4,
    outputs: int = 8,
    dampers: int = 0,
    rayleigh: tuple[float, float] = (4.0, 1.5e-6),
) -> SecondOrderSystem:
    """A steel plate of 1.2 × 0.83 × 0.012 m, clamped on a short edge, and two bricks thick.

    Outputs and grounded dampers are on out-of-plane displacements at seeded places, and the
    forces act on the first outputs. At 90,720 unknowns, 59 modes lie below 2 kHz.
    """
    along, across, through = _NODES_AT_FULL_SIZE
    scale = math.sqrt(size / (3 * along * across * through))
    mesh = Mesh((round(scale * along), round(scale * across) - 1, through - 1), _plate, (STEEL,))

    def places(count: int, seed: int) -> list[int]:
        points = np.random.default_rng(seed).random((count, 3))
        return [mesh.unknown(u, v, w, direction=2) for u, v, w in points]

    observed, damped = mesh.sensors(places(outputs, 0)), mesh.sensors(places(dampers, 1))
    return SecondOrderSystem(
        M=mesh.mass,
        E=scipy.sparse.csr_matrix(_DAMPER * damped.T @ damped) if dampers else None,
        K=mesh.stiffness,
        B=observed[:inputs].T,
        Cp=observed,
        rayleigh=rayleigh,
        name="panel",
        input_names=[f"force {i + 1}" for i in range(inputs)],
        output_names=[f"displacement {i + 1}" for i in range(outputs)],
    )


def _plate(u: Array, v: Array, w: Array) -> tuple[Array, Array, Array]:
    return _SIDES[0] * u, _SIDES[1] * v, _SIDES[2] * w
