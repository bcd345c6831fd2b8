"""The DOFs by which a model's rigid motions are told apart. Not collective."""

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.model.rigid_body import RigidReadings, rigid_displacements
from sosolve.readers.dofs import unpack
from sosolve.readers.node_map import NodeMap

_SPARE = 60  # DOFs beyond the six that are needed, which show whether a motion is rigid at all


def rigid_readings(known: NodeMap, positions: Array) -> RigidReadings | None:
    """From the position of each key's node. None if no position is known."""
    nodes, components = unpack(known.keys).T
    is_usable = (known.causes == 0) & ~np.isnan(positions).any(axis=1)
    moves = is_usable & known.directions.any(axis=1)
    if not moves.any():
        return None
    origin = positions[moves].mean(axis=0)
    values = rigid_displacements(known.directions, positions - origin)
    # Only its own rotations show that a straight beam turns about its axis.
    is_global = np.isin(nodes, nodes[moves]) & ~np.isin(nodes, nodes[is_turned(known)])
    turns = np.flatnonzero(is_usable & is_global & (components >= 4) & (components <= 6))
    values[turns, components[turns] - 1] = 1
    keys = np.union1d(np.flatnonzero(moves), turns)
    best = scipy.linalg.qr(values[keys].T, mode="r", pivoting=True)[1][:6]
    keys = keys[np.union1d(best, np.linspace(0, len(keys) - 1, _SPARE, dtype=int))]
    return RigidReadings(known.motions[keys], values[keys], origin)


def is_turned(known: NodeMap) -> Array:
    """Which keys are translations that are not known to be along their global axis."""
    components = unpack(known.keys)[:, 1:]
    axes = components == np.arange(1, 4)
    return np.asarray(axes.any(axis=1) & (known.directions != axes).any(axis=1))
