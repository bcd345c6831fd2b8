"""A frame: the rigid motion that fits a set of nodes best, as an RBE3 with equal weights.

With arms rᵢ from the nodes' mean position, t and θ minimise Σ |uᵢ − t − θ × rᵢ|². So t is the mean
of the uᵢ, and J θ = Σ rᵢ × uᵢ with J = Σ (|rᵢ|² I − rᵢ rᵢᵀ). Nothing here is collective.
"""

import math

import numpy as np

from sosolve.arrays import Array

#: Nodes this close to a line, beside their spread along it, are off it by a deck's rounding only.
#: An axis that is square to their line but for this cosine is taken to be square to it.
_STRAIGHT = 1e-3
_ONE_POINT = 1e-9  # a spread, beside the coordinates, that is their rounding


def mean_position(points: Array) -> Array:
    """Summed without rounding, so that it lies exactly in a plane of symmetry through 0."""
    return np.array([math.fsum(each) for each in points.T]) / len(points)


def rotation_weights(points: Array, axis: int) -> Array | None:
    """A row wᵢ for each point, such that Σ wᵢ·uᵢ is the rotation about a global axis.

    None if the points do not determine it: they coincide, or lie on a line not square to the axis.

    >>> rotation_weights(np.array([[0.0, 0, 0], [4, 0, 0]]), axis=2).round(9) + 0
    array([[ 0.  , -0.25,  0.  ],
           [ 0.  ,  0.25,  0.  ]])
    """
    arms = points - mean_position(points)
    if np.abs(arms).max() <= _ONE_POINT * np.abs(points).max():
        return None
    moments, axes = np.linalg.eigh(np.sum(arms**2) * np.eye(3) - arms.T @ arms)
    is_felt = moments > _STRAIGHT**2 * moments[-1]
    if np.linalg.norm(axes[axis, ~is_felt]) > _STRAIGHT:
        return None
    return np.cross(axes[:, is_felt] @ (axes[axis, is_felt] / moments[is_felt]), arms)
