"""Writing recovered fields: as an array, or on a mesh for ParaView. Not collective."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.exports.cells import Frame
from sosolve.exports.gate import Gate
from sosolve.exports.meshes import Geometry
from sosolve.exports.vtu import write_vtu
from sosolve.exports.xdmf import arrays_file, holds_arrays_of, write_xdmf
from sosolve.ports.stresses import von_mises
from sosolve.tools.recovery import Recovery

ON_A_MESH = (".vtu", ".xdmf")
#: ParaView takes six components for XX YY ZZ XY YZ XZ.
_PARAVIEW_ORDER = [0, 1, 2, 3, 5, 4]


def check_ending(path: Path) -> None:
    if path.suffix.lower() not in (".npy", *ON_A_MESH):
        raise InputError(f"sosolve writes no field as {path.name}. End it in .npy, .vtu or .xdmf.")


def files_of(path: Path) -> list[Path]:
    """All that writing a field to `path` makes."""
    return [path, arrays_file(path)] if path.suffix.lower() == ".xdmf" else [path]


def write_array(found: Recovery, path: Path, gate: Gate) -> None:
    with gate.writing(path) as temporary, temporary.open("wb") as file:
        np.save(file, found.values)


def write_on_mesh(
    field: Recovery,
    stress: Recovery | None,
    derived: Recovery | None,
    geometry: Geometry,
    path: Path,
    gate: Gate,
) -> None:
    """A VTU file names each array after its point. In XDMF the points are the steps of a series.

    `stress` has six rows for each point.
    `derived` is what an operator made of the field, with so many rows for each point or cell.
    """
    frame = partial(_frame, field, stress, derived, geometry)
    if path.suffix.lower() == ".vtu":
        frames = (
            frame(index, f" #{index + 1} at {at:.6g} {field.unit}" * (len(field.points) > 1))
            for index, at in enumerate(field.points)
        )
        with gate.writing(path) as temporary:
            write_vtu(temporary, geometry.points, geometry.cells, frames)
    else:
        steps = ((float(at), frame(index, "")) for index, at in enumerate(field.points))
        with gate.writing_with_companions(path, partial(holds_arrays_of, path)) as new:
            write_xdmf(new / path.name, geometry.points, geometry.cells, steps)


def _frame(
    field: Recovery,
    stress: Recovery | None,
    derived: Recovery | None,
    geometry: Geometry,
    index: int,
    suffix: str,
) -> Frame:
    def arrays(found: Recovery, name: str, shaped: Callable[[Array], Any]) -> dict[str, Any]:
        parts: dict[str, Any] = {"": np.real}
        if np.iscomplexobj(found.values):
            parts = {" real": np.real, " imaginary": np.imag}
        return {
            f"{name}{_load_name(found, load)}{suffix}{word}": shaped(part(values))
            for load, values in enumerate(found.values[index].T)
            for word, part in parts.items()
        }

    points, cells = len(geometry.points), [len(nodes) for _, nodes in geometry.cells]
    blank = np.where(geometry.unknown, np.nan, 0.0).reshape(-1, 1)
    on_points = arrays(
        field, "displacement", lambda x: (geometry.motion @ x).reshape(-1, 3) + blank
    )
    if stress is not None:
        on_points |= arrays(stress, "stress", lambda y: y.reshape(-1, 6)[:, _PARAVIEW_ORDER])
        for load, values in enumerate(stress.values[index].T):
            name = f"von Mises{_load_name(stress, load)}{suffix}"
            on_points[name] = von_mises(values.reshape(-1, 6))[:, None]
    if derived is None:
        return on_points, {}
    rows = derived.values.shape[1]
    if (rows % points == 0) == (rows % sum(cells) == 0):
        raise InputError(
            f"The operator has {rows:,} rows, and the mesh {points:,} points and {sum(cells):,} "
            "cells, so it is not clear where its values belong. Write a .npy file."
        )
    if rows % points == 0:
        return on_points | arrays(derived, "operator", lambda y: y.reshape(points, -1)), {}
    cuts = np.cumsum(cells)[:-1]
    return on_points, arrays(
        derived, "operator", lambda y: np.split(y.reshape(sum(cells), -1), cuts)
    )


def _load_name(found: Recovery, load: int) -> str:
    name = "".join(letter if letter.isprintable() else "_" for letter in found.loads[load])
    return f" for {load + 1} ({name})" * (len(found.loads) > 1)
