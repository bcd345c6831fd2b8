"""Models in the forms that other programs load. Nothing here is collective."""

from __future__ import annotations

import math
import os
import textwrap
import warnings
from collections.abc import Callable, Collection
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from sosolve.errors import InputError
from sosolve.exports.atomic import replacing, replacing_set
from sosolve.exports.c_code import is_written_header, write_c
from sosolve.exports.exported_model import ExportedModel
from sosolve.exports.fmu import write_fmu
from sosolve.exports.gate import Gate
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
from sosolve.readers.stored_ports import frame_variables, port_variables

_Variables: TypeAlias = dict[str, Any]

_MATRIX_FILES = tuple(
    f"{name}.mtx" for name in ("M", "E", "K", "B", "Cp", "Cv", "Ca", "A", "C", "D")
)


def save(
    system: System,
    path: str | os.PathLike[str],
    *,
    state_space: bool = False,
    export: str | None = None,
    sample_rate: float | None = None,
) -> None:
    """Write a model atomically, in the form that the ending of `path` names.

    A .mat or .npz file, or a folder of MatrixMarket files, holds M, E, K, B, Cp and Cv, or E, A, B
    and C for a first-order model; and Ca and D where they are used. Structural damping makes K
    complex. A .fmu file is an FMU, and a .c file is C code, with a header beside it. A superelement
    also goes to a .pch file, as Nastran DMIG, or to a .inp file for Abaqus.

    Args:
        state_space: The same as export="state-space".
        export: A form of `--export`. With "state-space" or "modal-state-space", the matrices are
            the A, B, C and D of q' = A q + B u, y = C q + D u.
        sample_rate: In Hz. C code steps at it, an FMU suggests it, and a modal state space gains
            Ad, Bd and Ts.

    Raises:
        InputError: For another file ending, or a form that the model cannot have.

    Warns if an FMU lacks its binaries.
    """
    path = Path(path)
    check_local(system)
    form = _form_to_save(path, export, state_space)
    if unused := check_sample_rate([form] if form else [], sample_rate):
        raise InputError(unused)
    model = ExportedModel(system, sample_rate=sample_rate and float(sample_rate))
    if form not in _FORMS_BY_ENDING.values():
        _save_matrices(_STATE_SPACES.get(form, _variables)(model), path)
    elif EXPORTS[form].companions:
        with Gate().writing_with_companions(path, is_written_header) as new:
            EXPORTS[form].write(model, new / path.name)
    else:
        with replacing(path) as temporary:
            warning = EXPORTS[form].write(model, temporary)
        if warning:
            warnings.warn(warning, stacklevel=2)


def _form_to_save(path: Path, export: str | None, state_space: bool) -> str:
    """A key of `EXPORTS`, or nothing for the model's own matrices."""
    by_ending = _FORMS_BY_ENDING.get(path.suffix.lower(), "")
    form = export or ("state-space" if state_space else by_ending)
    if not form:
        return ""
    if form not in EXPORTS:
        raise InputError(f"export is {export!r}. Choose from {', '.join(EXPORTS)}.")
    ending = Path(EXPORTS[form].name).suffix
    if form in _STATE_SPACES and not by_ending:
        return form
    if path.suffix.lower() != ending:
        cure = f"End the name in {ending}" if ending else "Give a folder"
        raise InputError(f"{path.name} cannot hold the form {form}. {cure}.")
    return by_ending


def _save_matrices(variables: _Variables, path: Path) -> None:
    if write := {".mat": _write_mat, ".npz": _write_npz}.get(path.suffix.lower()):
        with replacing(path) as temporary:
            write(variables, temporary)
    elif path.suffix[1:].isalpha() and not path.is_dir():
        raise InputError(
            f"sosolve does not write {path.suffix} files. End the name in .mat or .npz, or "
            f"{', '.join(_FORMS_BY_ENDING)}, or give a folder for MatrixMarket files."
        )
    else:
        with replacing_set(path, (*_MATRIX_FILES, "Ad.mtx", "Bd.mtx"), marker="B.mtx") as temporary:
            _write_matrix_market(variables, temporary)


def check_sample_rate(forms: Collection[str], rate: Any) -> str:
    """Refuse one that is missing or no rate. Returns a message if none of the forms uses it."""
    if rate is None:
        if needy := [form for form in forms if EXPORTS[form].needs_sample_rate]:
            raise InputError(f"--export {needy[0]} steps at a fixed rate. Give --sample-rate HZ.")
        return ""
    hertz = float(rate) if isinstance(rate, Real) and not isinstance(rate, bool) else math.nan
    if not (hertz > 0 and 0 < 1 / hertz < math.inf):
        raise InputError(f"--sample-rate is {rate!r}. Give a positive number of Hz, such as 10000.")
    if any(EXPORTS[form].is_modal for form in forms):
        return ""
    users = ", ".join(form for form, export in EXPORTS.items() if export.is_modal)
    return f"--sample-rate has no effect here. It goes with --export {users}."


def export_mat(model: ExportedModel, path: Path) -> None:
    _write_mat(_variables(model), path)


def export_state_space(model: ExportedModel, path: Path) -> None:
    _write_mat(_state_space_variables(model), path)


def export_modal_state_space(model: ExportedModel, path: Path) -> None:
    _write_mat(_modal_variables(model), path)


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
        variables |= {"interface": interface, **frame_variables(model.system)}
    return variables | _warnings(model)


def _state_space_variables(model: ExportedModel) -> _Variables:
    matrices = dict(zip("ABCD", state_space(model.system), strict=True))
    return matrices | _port_names(model.system) | _warnings(model)


def _modal_variables(model: ExportedModel) -> _Variables:
    """A and B stay those of continuous time, so that no reader takes one kind for the other."""
    system, modal = model.system, model.modal
    variables: _Variables = dict(zip("ABCD", modal.matrices(), strict=True))
    variables["block_sizes"] = np.array(modal.sizes, float)
    if model.sample_rate is not None:
        step = 1 / model.sample_rate
        change, Bd, _, _ = modal.increments(step).matrices()
        variables |= {"Ad": np.eye(len(change)) + change, "Bd": Bd, "Ts": step}
    names = {"input_names": system.input_names, "output_names": system.output_names}
    return variables | names | _port_names(system) | _warnings(model)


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
    #: Writes to the path, and may return a warning. A SosolveError from it loses only this export.
    write: Callable[[ExportedModel, Path], str | None]
    parts: tuple[str, ...] = ()
    #: Raises InputError for a full model whose reduced one will not have this form.
    check: Callable[[System], None] = lambda system: None
    #: Further files that it writes beside the path.
    companions: tuple[str, ...] = ()
    #: Whether it is made from the modal state space, and so takes a sample rate.
    is_modal: bool = False
    needs_sample_rate: bool = False

    @property
    def files(self) -> list[str]:
        return [f"{self.name}/{part}" for part in self.parts] or [self.name, *self.companions]


_modal_export = partial(Export, check=refuse_without_state_space, is_modal=True)
EXPORTS = {
    "npz": Export("rom.npz", export_npz),
    "mtx": Export("rom_mtx", export_matrix_market, _MATRIX_FILES),
    "state-space": Export(
        "rom_state_space.mat", export_state_space, check=refuse_without_state_space
    ),
    "modal-state-space": _modal_export("rom_modal_state_space.mat", export_modal_state_space),
    "c": _modal_export("rom.c", write_c, companions=("rom.h",), needs_sample_rate=True),
    "fmu": _modal_export("rom.fmu", write_fmu),
    "dmig": Export("rom.pch", write_dmig, check=refuse_without_interface),
    "dmig-fixed": Export("rom_fixed.pch", write_dmig, check=refuse_without_interface),
    "abaqus": Export("rom.inp", write_abaqus, check=refuse_without_interface),
}
#: For `save`: the forms that an ending names, and those that any file of matrices can hold.
_FORMS_BY_ENDING = {".fmu": "fmu", ".c": "c", ".pch": "dmig", ".inp": "abaqus"}
_STATE_SPACES = {"state-space": _state_space_variables, "modal-state-space": _modal_variables}
