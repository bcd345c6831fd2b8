"""A model as named variables, the form that MAT, NPZ and HDF5 files share."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.errors import InputError
from sosolve.model.system import SENSORS, FirstOrderSystem, System, whole
from sosolve.readers.contents import Contents, StoredMatrix
from sosolve.readers.dofs import unpack
from sosolve.readers.loaded_system import facts_of, has_inputs, has_outputs
from sosolve.readers.stored_ports import frame_variables, port_variables

#: The newest version of the variables that `variables_of` makes. Files carry theirs by this name.
FORMAT_VERSION = 2
VERSION_VARIABLE = "sosolve_format_version"
#: What a reader of version 1 would overlook, as it would a complex K. Other files stay at 1.
_SINCE_2 = {"Ca", "D", "modal_damping", "loss_factor", "structural_damping", "nodal_dofs"}


def versioned(variables: Mapping[str, Any]) -> dict[str, Any]:
    """With the oldest version that has a place for them. A state-space form always had a zero D."""
    used = {name for name in _SINCE_2 & variables.keys() if name != "D" or variables["D"].any()}
    is_new = bool(used) or np.iscomplexobj(variables.get("K", 0))
    return {**variables, VERSION_VARIABLE: np.array(1.0 + is_new)}


def variables_of(system: System) -> dict[str, Any]:
    """Matrices, and tuples of strings, from which `contents_of` restores the system."""
    if isinstance(system, FirstOrderSystem):
        square, outputs = ("A", "E"), ("C",)
    else:
        square, outputs = ("M", "E", "K", "structural_damping"), SENSORS  # type: ignore[assignment]
    names = [*square]
    if has_inputs(system):
        names += ["B", "input_names"]
    if has_outputs(system):
        names += [*outputs, "D", "output_names"]
    variables = {name: value for name in names if (value := getattr(system, name)) is not None}
    if np.iscomplexobj(K := variables.get("K", 0)):
        F = scipy.sparse.csr_matrix(K.imag) + whole(variables.get("structural_damping", 0))  # type: ignore[union-attr]
        variables |= {"K": K.real.copy(), "structural_damping": scipy.sparse.csr_matrix(F)}  # type: ignore[union-attr]
    for name in ("rayleigh", "modal_damping", "loss_factor"):
        if np.any(numbers := getattr(system, name, None)):
            variables[name] = np.atleast_1d(np.array(numbers))
    if getattr(system, "constraints", None) is not None:
        variables["constraints"] = scipy.sparse.csr_matrix(system.constraints)  # type: ignore[union-attr]
    if (count := getattr(system, "rigid_modes", None)) is not None:
        variables["rigid_modes"] = np.array([float(count)])
    if (dofs := getattr(system, "dofs", None)) is not None:
        variables["dofs"] = unpack(dofs)
    variables |= facts_of(system).variables() | port_variables(system)
    if interface := getattr(system, "interface", ()):
        variables |= {"interface": tuple(interface), **frame_variables(system)}
    if system.name:
        variables["name"] = (system.name,)
    return versioned(variables)


def contents_of(origin: str, variables: Mapping[str, Any]) -> Contents:
    """Sort variables into matrices and texts. What sosolve wrote itself needs no guessing."""
    version = variables.get(VERSION_VARIABLE)
    if version is not None and np.ravel(version).tolist() not in ([1], [FORMAT_VERSION]):
        raise InputError(
            f"{origin} has format version {np.squeeze(version)}, and this sosolve reads up to "
            f"{FORMAT_VERSION}. Upgrade sosolve."
        )
    # The SuiteSparse collection keeps its matrix there, beside auxiliary data.
    contents = Contents(origin, {}, main="Problem.A" if "Problem.A" in variables else None)
    for name, value in variables.items():
        if isinstance(value, tuple):
            # The names of ports may sit in a struct; `Problem.name` is a path and not a name.
            short = name.rpartition(".")[2]
            contents.texts[short if short.endswith("_names") else name] = value
        elif name != VERSION_VARIABLE:
            where = f"{origin}:{name}" if name else origin
            contents.matrices[name] = StoredMatrix(value, where, complete=version is not None)
    return contents


def contents_of_system(system: System, origin: str) -> Contents:
    return contents_of(origin, variables_of(system))
