"""A superelement's interface as the first ports of a model. Nothing here is collective."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.model.rigid_body import FRAME_DOFS
from sosolve.model.system import SENSORS, SecondOrderSystem, is_petsc
from sosolve.ports.matrices import Ports
from sosolve.ports.naming import COMPONENTS, checked_names, dof_port
from sosolve.ports.rows import PortRows
from sosolve.readers.loaded_system import LabelledSystem, facts_of, has_inputs, has_outputs
from sosolve.readers.logging_monitor import LoggingMonitor
from sosolve.readers.source import ModelSource, split_name

#: Rows whose directions agree to this are the same but for rounding.
_SAME_ROW_TOLERANCE = 1e-12


def with_interface(system: Any, wanted: Any, ports: Ports | None = None) -> Any:
    """With a force and a displacement at each of these DOFs before its other ports."""
    wanted = ModelSource(interface=wanted).interface
    if not wanted:
        return system
    if not isinstance(system, SecondOrderSystem):
        raise InputError("An interface needs a second-order model. Give it as M, E and K.")
    if any(is_petsc(getattr(system, name)) for name in ("B", *SENSORS)):
        raise InputError("Beside an interface, give B and the outputs as NumPy or SciPy matrices.")
    rows = PortRows(system.order, getattr(system, "dofs", None), facts_of(system), LoggingMonitor())
    ports = ports or Ports(ModelSource(), rows, False)
    own, words, frames = _expanded(wanted, ports.rows)
    dofs = [split_name(word)[1] for word in words]
    _refuse_repeats(own, dofs)
    if ports.rows is rows:
        rows.report_rows({"interface": dofs})
    blank = scipy.sparse.csr_matrix((system.outputs, system.order))
    B = scipy.sparse.csr_matrix(system.B).T.tocsr()
    C = [
        blank if (A := getattr(system, n)) is None else scipy.sparse.csr_matrix(A) for n in SENSORS
    ]
    D = np.zeros((system.outputs, system.inputs)) if system.D is None else system.D
    has_other_terms = (abs(C[1]) + abs(C[2])).getnnz(axis=1) + D.any(axis=1) > 0
    inputs = np.flatnonzero(has_inputs(system) & (~_among(B, own) | D.any(axis=0))).tolist()
    outputs = np.flatnonzero(has_outputs(system) & (~_among(C[0], own) | has_other_terms)).tolist()
    changes = {
        name: scipy.sparse.vstack([own * (name == "Cp"), A[outputs]], "csr")
        for name, A in zip(SENSORS, C, strict=True)
        if name == "Cp" or getattr(system, name) is not None
    }
    forces = [dof_port("force", word, ports.rows) for word in words]
    forces += [system.input_ports[j] for j in inputs]
    motions = [dof_port("displacement", word, ports.rows) for word in words]
    motions += [system.output_ports[i] for i in outputs]
    changes |= {
        "B": scipy.sparse.vstack([own, B[inputs]]).T,
        "D": np.pad(D[outputs][:, inputs], (len(dofs), 0)),
        "input_names": checked_names("inputs", forces),
        "output_names": checked_names("outputs", motions),
        "input_ports": forces,
        "output_ports": motions,
        "interface": [ports.rows.name(dof) for dof in dofs],
        "frames": frames,
    }
    kept = {field.name: getattr(system, field.name) for field in fields(system)}
    return (type(system) if isinstance(system, LabelledSystem) else LabelledSystem)(
        **kept | changes
    )


def _expanded(
    wanted: Sequence[str], known: PortRows
) -> tuple[Sparse, list[str], dict[str, tuple[float, ...]]]:
    """A row and a `[NAME=]DOF` for each DOF, with six for a bare set; and where those sets are."""
    rows, words, frames = [], [], {}
    for word in wanted:
        name, place = split_name(word)
        if not known.is_bare_set(place):
            rows.append(known.read("interface", place)[0])
            words.append(word)
            continue
        six, position = known.frame("interface", place)
        rows.append(six)
        for axis, ending in zip(COMPONENTS, FRAME_DOFS, strict=True):
            words.append(f"{f'{name} {axis}=' * bool(name)}{place}:{ending}")
        if np.isfinite(position).all():
            frames[place] = tuple(position.tolist())
    return scipy.sparse.vstack(rows, "csr"), words, frames


def _among(rows: Sparse, others: Sparse) -> Array:
    """Which rows are equal to one of the others."""
    lengths, own = (np.ravel(A.multiply(A).sum(axis=1)) for A in (rows, others))
    overlaps = (rows @ others.T).toarray()
    distances = lengths[:, None] + own - 2 * overlaps
    return np.asarray((distances <= _SAME_ROW_TOLERANCE * own).any(axis=1))


def _refuse_repeats(rows: Sparse, wanted: Sequence[str]) -> None:
    """A superelement's unknowns must be able to move on their own."""
    gram = (rows @ rows.T).toarray()
    lengths = gram.diagonal().copy()
    for count, dof in enumerate(wanted):
        if gram[count, count] <= _SAME_ROW_TOLERANCE * lengths[count]:
            if _among(rows[count], rows[:count]).any():
                raise InputError(f"--interface names the DOF {dof} twice. List each once.")
            raise InputError(f"--interface {dof} follows from the DOFs before it. Leave it out.")
        rest = slice(count + 1, None)
        gram[rest, rest] -= np.outer(gram[rest, count], gram[count, rest] / gram[count, count])
