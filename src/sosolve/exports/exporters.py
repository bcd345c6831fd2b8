"""Models in the forms that other programs load. Nothing here is collective."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from sosolve.errors import InputError
from sosolve.exports.atomic import replacing, replacing_set
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.interop import (
    check_local,
    matrices_of,
    refuse_without_state_space,
    state_space,
)
from sosolve.exports.mat_file import write_mat
from sosolve.exports.superelement_decks import refuse_without_interface, write_abaqus, write_dmig
from sosolve.model.system import System
from sosolve.readers.formats import numpy_files
from sosolve.readers.formats.variables import versioned
from sosolve.readers.stored_ports import port_variables

_Variables: TypeAlias = dict[str, Any]

_MATRIX_FILES = tuple(
    f"{name}.mtx" for name in ("M", "E", "K", "B", "Cp", "Cv", "Ca", "A", "C", "D")
)


def save(system: System, path: str | os.PathLike[str], *, state_space: bool = False) -> None:
    """Write a model atomically: to a .mat or .npz file, or else to a MatrixMarket folder.

    A superelement also goes to a .pch file, as Nastran DMIG, or to a .inp file for Abaqus.

    The matrices are M, E, K, B, Cp and Cv, or E, A, B and C for a first-order model; and Ca and D
    where they are used. Structural damping makes K complex.
    With `state_space` they are the A, B, C and D of q' = A q + B u, y = C q + D u. Raises
    InputError for another file ending, or if a state-space form would need a singular inverse.
    """
    path, model = Path(path), ExportedModel(system)
    if write_deck := {".pch": write_dmig, ".inp": write_abaqus}.get(path.suffix.lower()):
        check_local(system)
        refuse_without_interface(None if state_space else model)
        with replacing(path) as temporary:
            write_deck(model, temporary)
        return
    variables = _state_space_variables(model) if state_space else _variables(model)
    if write := {".mat": _write_mat, ".npz": _write_npz}.get(path.suffix.lower()):
        with replacing(path) as temporary:
            write(variables, temporary)
    elif path.suffix[1:].isalpha() and not path.is_dir():
        raise InputError(
            f"sosolve does not write {path.suffix} files. End the name in .mat or .npz, or give "
            "a folder for MatrixMarket files."
        )
    else:
        with replacing_set(path, _MATRIX_FILES, marker="B.mtx") as temporary:
            _write_matrix_market(variables, temporary)


def export_mat(model: ExportedModel, path: Path) -> None:
    _write_mat(_variables(model), path)


def export_state_space(model: ExportedModel, path: Path) -> None:
    _write_mat(_state_space_variables(model), path)


def export_npz(model: ExportedModel, path: Path) -> None:
    _write_npz(_variables(model), path)


def export_matrix_market(model: ExportedModel, folder: Path) -> None:
    _write_matrix_market(_variables(model), folder)


def _write_mat(variables: _Variables, path: Path) -> None:
    write_mat(path, versioned(variables))


def _write_npz(variables: _Variables, path: Path) -> None:
    rows = {k: v.tocsr() for k, v in variables.items() if scipy.sparse.issparse(v)}
    numpy_files.write_npz(path, versioned(variables | rows))


def _write_matrix_market(variables: _Variables, folder: Path) -> None:
    import scipy.io

    folder.mkdir(exist_ok=True)
    matrices = {name: value for name, value in variables.items() if np.ndim(value) == 2}
    remarks = (f" {name}: {variables[name]!a}" for name in variables if name not in matrices)
    # The format allows 1,024 characters a line, and readers in C take the rest for the size.
    comment = "\n".join(line for remark in remarks for line in textwrap.wrap(remark, 1000))
    for name, matrix in matrices.items():
        with (folder / f"{name}.mtx").open("wb") as stream:
            scipy.io.mmwrite(stream, matrix, comment, precision=17, symmetry="general")


def _variables(model: ExportedModel) -> _Variables:
    """The matrices, the names of the ports, the DOFs of any interface, and any warnings."""
    variables = matrices_of(model.system) | _port_names(model.system)
    if interface := model.interface:
        variables["interface"] = interface
    return variables | _warnings(model)


def _state_space_variables(model: ExportedModel) -> _Variables:
    matrices = dict(zip("ABCD", state_space(model.system), strict=True))
    return matrices | _port_names(model.system) | _warnings(model)


def _warnings(model: ExportedModel) -> _Variables:
    """Empty for a stable model that meets its target."""
    found: _Variables = {"shortfall": model.shortfall} if model.shortfall else {}
    return found if model.stable else found | {"unstable": 1.0}


def _port_names(system: System) -> _Variables:
    """Those that say more than u1, u2, ... and y1, y2, ..., and what else is known of the ports."""
    ports = {"input_names": ("u", system.input_names), "output_names": ("y", system.output_names)}
    return port_variables(system) | {
        key: tuple(names)
        for key, (letter, names) in ports.items()
        if any(name != f"{letter}{number}" for number, name in enumerate(names, 1))
    }


class Export(NamedTuple):
    """A form for `--export`: its name in a run's folder, and the files that it may consist of."""

    name: str
    #: Writes to the path. A SosolveError from it loses only this export, and not the run.
    write: Callable[[ExportedModel, Path], None]
    parts: tuple[str, ...] = ()
    #: Raises InputError for a full model whose reduced one will not have this form.
    check: Callable[[System], None] = lambda system: None

    @property
    def files(self) -> list[str]:
        return [f"{self.name}/{part}" for part in self.parts] or [self.name]


EXPORTS = {
    "npz": Export("rom.npz", export_npz),
    "mtx": Export("rom_mtx", export_matrix_market, _MATRIX_FILES),
    "state-space": Export(
        "rom_state_space.mat", export_state_space, check=refuse_without_state_space
    ),
    "dmig": Export("rom.pch", write_dmig, check=refuse_without_interface),
    "dmig-fixed": Export("rom_fixed.pch", write_dmig, check=refuse_without_interface),
    "abaqus": Export("rom.inp", write_abaqus, check=refuse_without_interface),
}
