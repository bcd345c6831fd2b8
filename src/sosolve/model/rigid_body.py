"""Small rigid motions, and the mass properties that they give. Nothing here is collective."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array, Sparse

#: The components of a frame, as its DOFs are named.
FRAME_DOFS = ("1", "2", "3", "RX", "RY", "RZ")


class RigidReadings(NamedTuple):
    """Some DOFs of a model, from which its rigid motion can be told."""

    #: A row over the unknowns for each DOF.
    rows: Sparse
    #: What each reads under unit translations along X, Y, Z and rotations about them at `origin`.
    values: Array
    origin: Array


@dataclass(frozen=True, eq=False)
class MassProperties:
    """Those of a free body, in the global axes and in the model's units."""

    mass: float
    #: The centre of mass.
    centre: Array
    #: The 3 × 3 tensor about that centre, so that Ixy is −∫xy dm.
    inertia: Array

    @classmethod
    def of(cls, matrix: Array, origin: Array) -> MassProperties:
        """From the 6 × 6 mass matrix of translations, and of rotations about `origin`."""
        mass, coupling = float(np.trace(matrix[:3, :3])) / 3, matrix[:3, 3:]
        offset = (coupling - coupling.T)[[1, 2, 0], [2, 0, 1]] / (2 * mass)
        steiner = mass * (offset @ offset * np.eye(3) - np.outer(offset, offset))
        return cls(mass, origin + offset, matrix[3:, 3:] - steiner)


def rigid_displacements(directions: Array, arms: Array) -> Array:
    """How far points at `arms` move in their `directions` under the six unit rigid motions."""
    return np.hstack([directions, np.cross(arms, directions)])
