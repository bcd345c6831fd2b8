"""The paper's errors between two sampled responses: local and global, absolute and relative."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from sosolve.accuracy.norms import matrix_norms, ratio
from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.ranges import make_range


@dataclass(frozen=True, eq=False)
class Comparison:
    """Pointwise errors, and their maxima over all points (global) and over the range (local)."""

    global_absolute: float
    global_relative: float
    local_absolute: float
    local_relative: float
    #: ‖full − reduced‖₂ at every point.
    absolute: Array
    #: `absolute` over ‖full‖₂. It is NaN, and left out of the maxima, where the full one is zero.
    relative: Array

    def __str__(self) -> str:
        return (
            "         absolute   relative\n"
            f"global  {self.global_absolute:9.3e}  {self.global_relative:9.3e}\n"
            f"local   {self.local_absolute:9.3e}  {self.local_relative:9.3e}"
        )


def compare(
    points: Any, full: Any, reduced: Any, *, band: Any = None, window: Any = None
) -> Comparison:
    """Errors of a reduced response, given like the full one with a leading axis over `points`.

    The points are in Hz with a `band`, and in seconds with a `window`. Not collective.
    Raises InputError if the shapes differ, or if no point lies in the range.

    >>> print(compare([1, 2, 3], [1, 2, 4], [1.1, 2, 3], band=(1, 2)))
             absolute   relative
    global  1.000e+00  2.500e-01
    local   1.000e-01  1.000e-01
    """
    range = make_range(band, window)
    points, full, reduced = np.asarray(points), np.asarray(full), np.asarray(reduced)
    if any(each.dtype.kind not in "iufc" for each in (points, full, reduced)):
        raise InputError(
            "Give the points and both responses as arrays: of a simulation, `outputs`."
        )
    if full.shape != reduced.shape or full.shape[:1] != points.shape or not 0 < full.ndim < 4:
        raise InputError(
            f"The points have shape {points.shape}, and the responses {full.shape} and "
            f"{reduced.shape}. Evaluate both models at these points, with the same ports."
        )
    local = range.contains(points)
    if not local.any():
        raise InputError(f"None of the points lies in {range}. Sample the range too.")
    size = matrix_norms(full)
    with np.errstate(invalid="ignore"):
        absolute = matrix_norms(full - reduced)
    defined = size != 0
    relative = np.where(defined, ratio(absolute, size), np.nan)
    return Comparison(
        global_absolute=_largest(absolute),
        global_relative=_largest(relative[defined]),
        local_absolute=_largest(absolute[local]),
        local_relative=_largest(relative[local & defined]),
        absolute=absolute,
        relative=relative,
    )


def _largest(values: Array) -> float:
    return float(values.max()) if len(values) else np.nan
