"""A superelement's interface as the first ports of a model. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.io.dofs import LabelledSystem, label
from sosolve.io.ports import Ports, has_inputs, has_outputs
from sosolve.io.source import ModelSource
from sosolve.model.system import SENSORS, SecondOrderSystem, is_petsc
from sosolve.monitor import Monitor


def with_interface(system: Any, wanted: Any, ports: Ports | None = None) -> Any:
    """With a force and a displacement at each of these DOFs before its other ports."""
    wanted = ModelSource(interface=wanted).interface
    if not wanted:
        return system
    if not isinstance(system, SecondOrderSystem):
        raise InputError("An interface needs a second-order model. Give it as M, E and K.")
    if any(is_petsc(getattr(system, name)) for name in ("B", *SENSORS)):
        raise InputError("Beside an interface, give B and the outputs as NumPy or SciPy matrices.")
    dofs = getattr(system, "dofs", None)
    ports = ports or Ports(ModelSource(), system.order, dofs, False, Monitor())
    own = ports.selection("interface", wanted)
    _refuse_repeats(own, wanted)
    blank = scipy.sparse.csr_matrix((system.outputs, system.order))
    B = scipy.sparse.csr_matrix(system.B).T.tocsr()
    C = [
        blank if (A := getattr(system, n)) is None else scipy.sparse.csr_matrix(A) for n in SENSORS
    ]
    D = np.zeros((system.outputs, system.inputs)) if system.D is None else system.D
    is_more = (abs(C[1]) + abs(C[2])).getnnz(axis=1) + D.any(axis=1) > 0
    inputs = np.flatnonzero(has_inputs(system) & (~_among(B, own) | D.any(axis=0)))
    outputs = np.flatnonzero(has_outputs(system) & (~_among(C[0], own) | is_more))
    changes = {
        name: scipy.sparse.vstack([own * (name == "Cp"), A[outputs]], "csr")
        for name, A in zip(SENSORS, C, strict=True)
        if name == "Cp" or getattr(system, name) is not None
    }
    changes |= {
        "B": scipy.sparse.vstack([own, B[inputs]]).T,
        "D": np.pad(D[outputs][:, inputs], (len(wanted), 0)),
        "input_names": [f"force {dof}" for dof in wanted] + [system.input_names[j] for j in inputs],
        "output_names": [f"displacement {dof}" for dof in wanted]
        + [system.output_names[i] for i in outputs],
        "interface": [_label(dof, dofs) for dof in wanted],
    }
    kept = {field.name: getattr(system, field.name) for field in fields(system)}
    return (type(system) if isinstance(system, LabelledSystem) else LabelledSystem)(
        **kept | changes
    )


def _among(rows: Sparse, others: Sparse) -> Array:
    """Which rows are equal to one of the others."""
    lengths, own = (np.ravel(A.multiply(A).sum(axis=1)) for A in (rows, others))
    overlaps = (rows @ others.T).toarray()
    return np.asarray(((overlaps == lengths[:, None]) & (overlaps == own)).any(axis=1))


def _refuse_repeats(rows: Sparse, wanted: Sequence[str]) -> None:
    for count in range(1, len(wanted)):
        if _among(rows[count], rows[:count]).any():
            raise InputError(f"--interface names the DOF {wanted[count]} twice. List each once.")


def _label(dof: str, dofs: Array | None) -> str:
    """A row by its node and component, where the model knows them."""
    return label(dofs[int(dof) - 1]) if dofs is not None and dof.lstrip("+").isdigit() else dof
