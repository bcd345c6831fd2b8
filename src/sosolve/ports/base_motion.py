"""Base excitation: the load −M r on the motion relative to it. Not collective."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.model.system import RowSource
from sosolve.monitor import Monitor
from sosolve.readers.dofs import component_number
from sosolve.readers.node_map import NodeMap
from sosolve.readers.source import split_name

UNCOUPLED_MASS = (
    "The mass is not lumped. If the export has dropped the supported DOFs, the load lacks the mass "
    "that couples the elements at the supports to them: a share that vanishes as the mesh gets "
    "finer. To have it, export the model unsupported, and give the supports as --fix or "
    "--constraints."
)
_AXES = "XYZ"
_ROWS_AT_A_TIME = 30_000  # of a mass matrix that is never whole


def base_axes(words: Sequence[str]) -> list[str]:
    """X, Y or Z for each word, such as `z`, `3`, `UZ` or `NAME=Z`."""
    numbers = [component_number(split_name(word)[1]) or 0 for word in words]
    for word, number in zip(words, numbers, strict=True):
        if not 1 <= number <= len(_AXES):
            raise InputError(f"--base-acceleration {word} is no direction. Give X, Y or Z.")
    return [_AXES[number - 1] for number in numbers]


def axis_columns(axes: Sequence[str]) -> list[int]:
    return [_AXES.index(axis) for axis in axes]


def rigid_translations(axes: Sequence[str], known: NodeMap | None) -> Array:
    """r: a column for each axis, with the unknowns when all moves by one along it."""
    if known is None:
        raise InputError(
            "--base-acceleration needs to know the direction of each row, and the matrices carry "
            "no DOF labels. Give --dof-map FILE; or give the load -M r as --B."
        )
    for axis, column in zip(axes, axis_columns(axes), strict=True):
        if cause := known.reasons[known.base_causes[column]]:
            raise InputError(f"--base-acceleration {axis} cannot be applied: {cause}.")
        if not known.base[:, column].any():
            raise InputError(
                f"--base-acceleration {axis} moves nothing: the model has no displacement along "
                f"{axis}. Choose a direction that it has."
            )
    return known.base[:, axis_columns(axes)]


def inertia_loads(mass: Any, translations: Array, monitor: Monitor) -> tuple[Array, bool]:
    """−M r, and whether the mass is lumped."""
    size = len(translations)
    step = _ROWS_AT_A_TIME * getattr(mass, "block", 1)
    loads, is_lumped = np.empty_like(translations), True
    for start in range(0, size, step):
        stop = min(start + step, size)
        rows = mass.rows(start, stop) if isinstance(mass, RowSource) else mass[start:stop]
        rows = scipy.sparse.csr_matrix(rows)
        loads[start:stop] = -(rows @ translations)
        is_lumped &= rows.count_nonzero() == np.count_nonzero(rows.diagonal(start))
    monitor.note(
        "With a moving base, displacements and velocities are relative to it, and accelerations "
        "absolute."
    )
    return loads, is_lumped
