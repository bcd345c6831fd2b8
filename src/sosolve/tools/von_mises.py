"""The von Mises stress, from six components in the order XX, YY, ZZ, XY, XZ, YZ."""

import numpy as np
import scipy.linalg

from sosolve.arrays import Array

#: Its square is σᵀAσ with this A.
SQUARE_FORM = scipy.linalg.block_diag(1.5 * np.eye(3) - 0.5, 3 * np.eye(3))


def largest_change(changes: Array) -> Array:
    """The most that it moves if the components, along the first axis, move by up to `changes`.

    It obeys the triangle inequality, and so does its RMS value.
    """
    return np.sqrt(np.einsum("i...,ik,k...->...", changes, np.abs(SQUARE_FORM), changes))
