"""The inverse of the leading matrix, which a state-space form needs. Not collective."""

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError


def solve_regular(matrix: Array, right: Array, noun: str) -> Array:
    """matrix⁻¹ right, with singularity judged after scaling, so that units do not decide it."""
    rows = np.abs(matrix).max(axis=1, keepdims=True)
    if rows.all():
        columns = np.abs(matrix / rows).max(axis=0)
        if columns.all():
            scaled = matrix / rows / columns
            if np.linalg.matrix_rank(scaled) == len(scaled):
                return np.linalg.solve(scaled, right / rows) / columns[:, None]
    raise singular(noun)


def singular(noun: str) -> InputError:
    return InputError(
        f"The model's {noun} is singular, so it has no state-space form q' = A q + B u. "
        "Use its own matrices (rom.mat or to_pymor), or reduce it to a lower order."
    )
