"""A superelement as Nastran DMIG entries or as Abaqus matrix input. Nothing here is collective."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import count, product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sosolve.arrays import Sparse
from sosolve.dense.symmetry import NEARLY_SYMMETRIC, is_symmetric
from sosolve.errors import InputError
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.interop import matrices_of
from sosolve.model.rigid_body import FRAME_DOFS
from sosolve.model.system import System
from sosolve.readers.dofs import component_number


class _Syntax(NamedTuple):
    """What a program's input may hold."""

    comment: str
    #: The characters of a real number, and the letter of its exponent.
    width: int
    exponent: str
    largest_node: int


#: Large fields, since Nastran cuts or refuses a free field that is wider than a fixed one.
_DMIG = _Syntax("$ ", 16, "D", 99_999_999)
_MATRIX_INPUT = _Syntax("** ", 20, "E", 999_999_999)
_LINE_WIDTH = 80  # Nastran's limit, and below Abaqus's

#: New points are numbered from here, beyond most meshes and within Nastran's eight digits.
_FIRST_NEW = 9_000_001
_NASTRAN = {"K": "KAAX", "M": "MAAX", "E": "BAAX", "F": "K4AAX"}
_NASTRAN_USE = {"K": "K2GG", "M": "M2GG", "E": "B2GG", "F": "K42GG"}
_ABAQUS = {"K": "STIFFNESS", "M": "MASS", "E": "VISCOUS DAMPING", "F": "STRUCTURAL DAMPING"}

#: A node and a component, which is 0 for a scalar point.
_Point = tuple[int, int]


def refuse_without_interface(model: System | ExportedModel | None) -> None:
    if not getattr(model, "interface", ()):
        raise InputError(
            "Nastran and Abaqus take a superelement, whose first unknowns are physical DOFs. "
            "Reduce the model with --interface DOF."
        )


def write_dmig(model: ExportedModel, path: Path) -> None:
    """For INCLUDE in the bulk data of a Nastran deck."""
    points, matrices = _points(model, _DMIG), _matrices(model)
    uses = (f"Case control: {_NASTRAN_USE[name]} = {_NASTRAN[name]}" for name in matrices)
    lines = _comments([*_remarks(model, points), *uses], _DMIG)
    for node, position in _frame_nodes(model, points).values():
        x, y, z = (_real(value, _DMIG) for value in position)
        # The basic system is named, or a GRDSET would choose another.
        lines += [_large_fields("GRID*", node, 0, x, y), _large_fields("*", z, 0)]
    lines += [f"SPOINT  {node:8}" for node, component in points if not component]
    for name, matrix in matrices.items():
        # Symmetric, in double precision.
        lines += [_large_fields("DMIG*", _NASTRAN[name], 0, 6, 2), _large_fields("*", 0)]
        for j, column in enumerate(points):
            lines.append(_large_fields("DMIG*", _NASTRAN[name], *column))
            lines += [_large_fields("*", *points[i], x) for i, x in _column(matrix, j, _DMIG)]
    _write(path, lines)


def write_abaqus(model: ExportedModel, path: Path) -> None:
    """For *INCLUDE in the model data of an Abaqus/Standard deck."""
    points, matrices = _points(model, _MATRIX_INPUT), _matrices(model)
    lines = _comments(_remarks(model, points), _MATRIX_INPUT)
    if frames := _frame_nodes(model, points):
        lines.append("*NODE, NSET=SOSOLVE_FRAMES")
    for node, position in frames.values():
        lines.append(", ".join([str(node), *(_real(value, _MATRIX_INPUT) for value in position)]))
    if new := [node for node, component in points if not component]:
        lines += ["*NODE, NSET=SOSOLVE_INTERNAL", *(f"{node}, 0., 0., 0." for node in new)]
    labels = [f"{node}, {component or 1}" for node, component in points]
    for name, matrix in matrices.items():
        lines.append(f"*MATRIX INPUT, NAME=SOSOLVE_{name}, TYPE=SYMMETRIC")
        for j, label in enumerate(labels):
            lines += [f"{label}, {labels[i]}, {x}" for i, x in _column(matrix, j, _MATRIX_INPUT)]
    uses = (f"{_ABAQUS[name]}=SOSOLVE_{name}" for name in matrices)
    _write(path, [*lines, f"*MATRIX ASSEMBLE, {', '.join(uses)}"])


def _matrices(model: ExportedModel) -> dict[str, Sparse]:
    found = matrices_of(model.system)
    K, M, E = (scipy.sparse.csc_matrix(found[name]) for name in "KME")
    for name, matrix in {"K": K, "M": M, "E": E}.items():
        if not is_symmetric(matrix, NEARLY_SYMMETRIC):
            raise InputError(
                f"{name} is not symmetric, and a superelement's file holds one triangle of it. "
                "Write a .mat file."
            )
    every = {"K": K.real, "M": M, "E": E, "F": K.imag}
    return {name: A for name, A in every.items() if name in "KM" or A.count_nonzero()}


def _column(matrix: Sparse, column: int, syntax: _Syntax) -> list[tuple[int, str]]:
    """Of the upper triangle. The diagonal stays, so that every matrix lists every unknown."""
    values = matrix[: column + 1, column].toarray().ravel()
    rows = [*np.flatnonzero(values[:column]).tolist(), column]
    return [(row, _real(values[row], syntax)) for row in rows]


def _points(model: ExportedModel, syntax: _Syntax) -> list[_Point]:
    """Each frame gets a new grid point. What else has none of its own becomes a scalar point."""
    refuse_without_interface(model)
    known = [_grid_point(dof, syntax) for dof in model.interface]
    known += [None] * (model.system.order - len(known))
    taken = {point[0] for point in known if point}
    free = (node for node in count(_FIRST_NEW) if node not in taken)
    for first in _frames(model).values():
        known[first : first + len(FRAME_DOFS)] = product([next(free)], range(1, 7))
    return [point or (next(free), 0) for point in known]


def _frames(model: ExportedModel) -> dict[str, int]:
    """Where the six DOFs of each frame begin among the unknowns."""
    dofs = model.interface
    return {
        name: first
        for name in getattr(model.system, "frames", ())
        for first in range(len(dofs))
        if dofs[first : first + len(FRAME_DOFS)] == tuple(f"{name}:{each}" for each in FRAME_DOFS)
    }


def _frame_nodes(
    model: ExportedModel, points: Sequence[_Point]
) -> dict[str, tuple[int, Sequence[float]]]:
    """The number and the coordinates of each frame's grid point."""
    positions = getattr(model.system, "frames", {})
    return {name: (points[first][0], positions[name]) for name, first in _frames(model).items()}


def _grid_point(dof: str, syntax: _Syntax) -> _Point | None:
    if not (parts := re.fullmatch(r"\+?([0-9]+):(\w+)", dof)):
        return None
    node, component = int(parts[1]), component_number(parts[2]) or 0
    return (node, component) if 0 < node <= syntax.largest_node and 0 < component <= 6 else None


def _remarks(model: ExportedModel, points: Sequence[_Point]) -> Iterator[str]:
    interface = model.interface
    inner = points[len(interface) :]
    yield f"A superelement by sosolve: {len(interface)} interface DOFs, {len(inner)} internal."
    if inner:
        yield f"The internal unknowns are the points {inner[0][0]} to {inner[-1][0]}."
    for name, (node, _) in _frame_nodes(model, points).items():
        yield f"The point {node} is the frame {name!a}."
    for dof, (node, component) in zip(interface, points, strict=False):
        if not component:
            yield f"The point {node} is the interface DOF {dof!a}."


def _comments(texts: Iterable[str], syntax: _Syntax) -> list[str]:
    width = _LINE_WIDTH - len(syntax.comment)
    return [syntax.comment + line for text in texts for line in textwrap.wrap(text, width)]


def _large_fields(head: str, *fields: int | str) -> str:
    return head.ljust(8) + "".join(str(field).rjust(_DMIG.width) for field in fields)


def _real(value: float, syntax: _Syntax) -> str:
    """With as many digits as fit."""
    for decimals in range(syntax.width - len("0.E+0"), 0, -1):
        mantissa, _, exponent = f"{value:.{decimals}E}".partition("E")
        if len(text := f"{mantissa}{syntax.exponent}{int(exponent):+}") <= syntax.width:
            break
    return text


def _write(path: Path, lines: Iterable[str]) -> None:
    with path.open("w", encoding="ascii") as file:
        file.writelines(f"{line}\n" for line in lines)
