"""A generated stand-in for the artificial fishtail: its size and character, not its geometry."""

from __future__ import annotations

from functools import partial

import numpy as np

from sosolve.arrays import Array, Sparse
from sosolve.examples.elements import Material
from sosolve.examples.mesh import Mesh, cells_for
from sosolve.model.system import SecondOrderSystem

_SILICONE = Material(0.6e6, 0.45, 1100.0)
_CARBON = Material(30e9, 0.3, 1500.0)

# In metres. Height and width fall linearly from the root to the tip.
_LENGTH, _HEIGHTS, _WIDTHS, _BLADE = 0.3, (0.09, 0.05), (0.045, 0.02), 0.003
_NODES_AT_FULL_SIZE = (208, 50, 25)


def fishtail_like(size: int) -> SecondOrderSystem:
    """A clamped, tapered silicone hull around a carbon blade, with E = 1e-4 M + 2e-4 K.

    The input is a pressure on one flank, and the outputs are the three displacements of the
    blade's upper corner at the tip. The paper's ranges are 0 to 20 Hz and 0 to 0.5 s.
    """
    mesh = fishtail_mesh(size)
    blade_face = _hull_cells(mesh.cells[2]) / mesh.cells[2]
    return SecondOrderSystem(
        M=mesh.mass,
        E=None,
        K=mesh.stiffness,
        B=_flank_pressure(mesh),
        Cp=mesh.sensors([mesh.unknown(1, 1, blade_face, direction) for direction in range(3)]),
        rayleigh=(1e-4, 2e-4),
        name="fishtail stand-in",
        input_names=["pressure"],
        output_names=[f"tip displacement {axis}" for axis in "xyz"],
    )


def fishtail_mesh(size: int) -> Mesh:
    """Grid lines follow the blade, so it is equally thick on every mesh."""
    cells = cells_for(size, _NODES_AT_FULL_SIZE, fewest=3)
    hull = _hull_cells(cells[2])
    shape = partial(_tapered, hull / cells[2])
    return Mesh(cells, shape, (_SILICONE, _CARBON), partial(_blade_in_hull, hull, cells[2]))


def _hull_cells(across: int) -> int:
    """Bricks on each side of the blade, which gets about a twelfth of all."""
    return (across - max(across // 12, 1)) // 2


def _blade_in_hull(hull: int, across: int, layer: int) -> Array:
    return np.repeat([0, 1, 0], [hull, across - 2 * hull, hull])


def _tapered(hull: float, u: Array, v: Array, w: Array) -> tuple[Array, Array, Array]:
    height, width = (np.interp(u, (0, 1), ends) for ends in (_HEIGHTS, _WIDTHS))
    knots = (0, hull, 1 - hull, 1)
    in_blade, in_hull = np.interp(w, knots, (-1, -1, 1, 1)), np.interp(w, knots, (-1, 0, 0, 1))
    return _LENGTH * u, height * (v - 0.5), (_BLADE * in_blade + (width - _BLADE) * in_hull) / 2


def _flank_pressure(mesh: Mesh) -> Sparse:
    """Nodal forces of a pressure that is 1 Pa in the middle and falls as a sine to both ends.

    It rises towards the upper edge, so that it twists the tail as well as bending it.
    """
    along, high, _ = mesh.cells
    points = np.stack([mesh.points(plane)[:, 0].copy() for plane in range(along + 1)])
    nodes = np.stack([mesh.nodes(plane)[:, 0].copy() for plane in range(along + 1)])
    areas = np.cross(points[1:, 1:] - points[:-1, :-1], points[:-1, 1:] - points[1:, :-1]) / 2
    u, v = ((np.arange(count) + 0.5) / count for count in (along, high))
    pressure = np.outer(np.sin(np.pi * u), 0.5 + v)
    forces = np.zeros_like(points)
    for i, j in np.ndindex(2, 2):
        forces[i : i + along, j : j + high] += pressure[:, :, None] * areas / 4
    return mesh.load(nodes, forces)
