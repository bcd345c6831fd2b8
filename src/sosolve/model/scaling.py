"""Scaling the unknowns, so that units and penalties do not decide what counts as small."""

import numpy as np

from sosolve.arrays import Array


def unit_scaling(diagonal: Array) -> Array:
    """Powers of two d, which round nothing, with d²·`diagonal` near one. A zero keeps d = 1."""
    return np.exp2(-np.round(np.log2(np.where(diagonal > 0, diagonal, 1.0)) / 2))
