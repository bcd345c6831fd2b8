"""Inputs and outputs: B, Cp, Cv, Ca and D from stored matrices, or from lists of DOFs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.dense.model import to_array
from sosolve.distributed.shared_matrix import gathered
from sosolve.errors import InputError
from sosolve.model.ports import BASE_ACCELERATION, Port
from sosolve.model.system import SENSORS, real_matrix, whole
from sosolve.monitor import Monitor
from sosolve.ports.base_motion import (
    UNCOUPLED_MASS,
    axis_columns,
    base_axes,
    inertia_loads,
    rigid_translations,
)
from sosolve.ports.naming import dof_port
from sosolve.ports.rows import PortRows
from sosolve.readers.contents import StoredMatrix, dimensions, is_hypersparse, is_zero
from sosolve.readers.dofs import align
from sosolve.readers.loaded_system import PLACEHOLDER_NAMES
from sosolve.readers.source import SENSOR_OPTIONS, ModelSource, split_name


@dataclass(frozen=True)
class Ports:
    """Makes the port matrices of a model whose unknowns `rows` knows."""

    source: ModelSource
    rows: PortRows
    required: bool
    #: By role, what `NAME=FILE` calls the ports of a stored matrix.
    names: Mapping[str, str] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.rows.size

    @property
    def monitor(self) -> Monitor:
        return self.rows.monitor

    def inputs(self, stored: StoredMatrix | None, known: Sequence[Port], M: Any) -> dict[str, Any]:
        """`B` and `input_ports`, as keyword arguments of a system. Any base comes last."""
        force, axes = self.source.force, base_axes(self.source.base_acceleration)
        if force and self.source.B:
            raise InputError("Both --B and --force give the inputs. Leave one out.")
        if force:
            B = self.selection("force", force).T
            ports = [dof_port("force", dof, self.rows) for dof in force]
        elif stored is not None:
            B = self._oriented("B", stored)
            if self.required and is_zero(B):
                raise InputError(
                    f"B ({stored.origin}) is zero, so nothing drives the model. "
                    "Give a B with a load in it, or --force DOF."
                )
            ports = self._of_matrix("B", stored, known, B.shape[1])
            if "B" in self.names:
                ports = _renamed(self.names["B"], ports, _titles(stored, B.shape[1]))
        elif axes:
            B, ports = scipy.sparse.csr_matrix((self.size, 0)), []
        elif self.required and not self.source.lists_inputs:
            raise InputError(
                "The model has no inputs. Give --force DOF, --base-acceleration X, or --B FILE; "
                "or from a deck, --pressure SURFACE or --load-case N."
            )
        else:
            B, ports = scipy.sparse.csr_matrix((self.size, 1)), [Port(*PLACEHOLDER_NAMES)]
        if axes:
            translations = rigid_translations(axes, self.rows.map)
            loads, is_lumped = inertia_loads(M, translations, self.monitor)
            if not (is_lumped or self.source.fix or self.source.reads_elements):
                self.monitor.note(UNCOUPLED_MASS)
            masses = (-(translations * loads).sum(axis=0)).tolist()
            for word, axis, mass in zip(self.source.base_acceleration, axes, masses, strict=True):
                name = split_name(word)[0] or f"{BASE_ACCELERATION} {axis}"
                ports.append(Port(name, BASE_ACCELERATION, component=axis, mass=mass))
            B = scipy.sparse.hstack([scipy.sparse.csr_matrix(B), scipy.sparse.csr_matrix(loads)])
        return {"B": B, "input_ports": ports}

    def outputs(self, stored: Mapping[str, StoredMatrix], known: Sequence[Port]) -> dict[str, Any]:
        """`Cp`, `Cv`, `Ca` and `output_ports`, as keyword arguments of a system."""
        C = {role: self._oriented(role, stored[role]) for role in SENSORS if role in stored}
        if self.source.lists_motions:
            return self._stacked(C)
        if not C and self.required and not self.source.lists_outputs:
            raise InputError(
                "The model has no outputs. Give --displacement DOF, --velocity DOF or "
                "--acceleration DOF; or --Cp FILE, --Cv FILE or --Ca FILE."
            )
        if not C:
            return {
                "Cp": scipy.sparse.csr_matrix((1, self.size)),
                "output_ports": [Port(*PLACEHOLDER_NAMES)],
            }
        nonzero = {role: matrix for role, matrix in C.items() if not is_zero(matrix)}
        if self.required and not nonzero:
            origins = ", ".join(stored[role].origin for role in C)
            raise InputError(
                f"The output matrix ({origins}) is zero, so nothing is observed. "
                "Give another, or --displacement DOF."
            )
        if len({matrix.shape for matrix in C.values()}) > 1:
            C = nonzero or C
        role = next(iter(C))
        if len({self.names[each] for each in C if each in self.names}) > 1:
            raise InputError(
                f"--{' and --'.join(C)} add up to the same outputs, and name them differently. "
                "Give one name."
            )
        count = C[role].shape[0]
        ports = self._of_matrix(role, stored[role], known, count)
        names = [port.name for port in ports]
        for role, matrix in C.items():
            titles = _titles(stored[role], matrix.shape[0])
            if order := self._matched(stored[role], titles, names, "outputs"):
                C[role] = scipy.sparse.csr_matrix(matrix)[order]
        if name := next((self.names[each] for each in C if each in self.names), ""):
            ports = _renamed(name, ports, _titles(stored[role], count))
        return {**C, "output_ports": ports}

    def feedthrough(self, stored: StoredMatrix | None, ports: Mapping[str, Any]) -> Array | None:
        """D for these `inputs` and `outputs`. An absolute acceleration has the base's in it."""
        rows = next(ports[role].shape[0] for role in SENSORS if role in ports)
        axes, D = base_axes(self.source.base_acceleration), np.zeros((rows, ports["B"].shape[1]))
        if stored is not None:
            given = to_array(real_matrix(stored.origin, whole(stored.values)))
            if given.ndim < 2 or 1 in given.shape:
                given = given.reshape(rows, -1) if given.size % rows == 0 else given
            if given.shape not in (D.shape, (rows, D.shape[1] - len(axes))):
                raise InputError(
                    f"D ({stored.origin}) is {dimensions(given.shape)}. As the feedthrough it "
                    f"must be {dimensions(D.shape)}: a row for each output and a column for each "
                    "input. Give --D none if it is something else."
                )
            prefix = f"{self.names.get('B')} "
            inputs = ports["input_ports"][: given.shape[1]]
            names = [port.name.removeprefix(prefix) for port in inputs]
            order = self._matched(stored, _titles(stored, given.shape[1]), names, "inputs")
            D[:, : given.shape[1]] = given[:, order] if order else given
        if axes and "Ca" in ports:
            shares = ports["Ca"] @ rigid_translations(axes, self.rows.map)
            # Named DOFs come last. Their constrained nodes have no rows, but move with the base.
            for row, dof in enumerate(wanted := self.source.acceleration):
                shares[row - len(wanted)] = self.rows.read("acceleration", split_name(dof)[1])[1][
                    axis_columns(axes)
                ]
            D[:, -len(axes) :] += shares
        return D if D.any() else None

    def constraints(self, stored: StoredMatrix | None) -> Any:
        """G, which has a column for each unknown, as an output matrix does."""
        return None if stored is None else self._oriented("constraints", stored)

    def _stacked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Displacements, velocities and accelerations, each output in a row of its own."""
        blocks, ports = {}, []
        for role, option in SENSOR_OPTIONS.items():
            wanted = getattr(self.source, option)
            if wanted and role in given:
                raise InputError(f"Both --{role} and --{option} give {option}s. Leave one out.")
            if role in given:
                blocks[role] = scipy.sparse.csr_matrix(given[role])
                rows = [Port(f"{role} row {row + 1}") for row in range(blocks[role].shape[0])]
                ports += _renamed(self.names[role], rows) if role in self.names else rows
            elif wanted:
                blocks[role] = self.selection(option, wanted)
                ports += [dof_port(option, dof, self.rows) for dof in wanted]
        blank = {role: scipy.sparse.csr_matrix(block.shape) for role, block in blocks.items()}
        padded = {
            role: scipy.sparse.vstack(list((blank | {role: block}).values()), "csr")
            for role, block in blocks.items()
        }
        return {**padded, "output_ports": ports}

    def selection(self, option: str, wanted: Sequence[str]) -> Sparse:
        """A row for each DOF: it reads that motion, and its transpose is the unit force there."""
        dofs = (split_name(word)[1] for word in wanted)
        return scipy.sparse.vstack([self.rows.read(option, dof)[0] for dof in dofs], "csr")

    def _oriented(self, role: str, stored: StoredMatrix) -> Any:
        """The matrix with the unknowns along the rows for B, and along the columns otherwise."""
        axis = 0 if role == "B" else 1
        stored = replace(stored, values=gathered(stored.values))
        values = whole(self._interpreted(role, stored, axis))
        if values.ndim < 2:
            values = values.reshape((-1, 1) if axis == 0 else (1, -1))
        if self.size not in values.shape or is_hypersparse(max(values.shape), self.size):
            raise InputError(
                f"{role} ({stored.origin}) is {dimensions(values.shape)}, but the model has "
                f"{self.size:,} unknowns. It needs a {('row', 'column')[axis]} for each of them."
            )
        if values.shape[axis] != self.size:
            self.monitor.note(f"{role} ({stored.origin}) was transposed to fit the model.")
            values = values.T
        return real_matrix(stored.origin, values)

    def _interpreted(self, role: str, stored: StoredMatrix, axis: int) -> Any:
        """What a file without a header means as a port matrix."""
        table = stored.as_table
        if table is not None and self.size in table.shape:
            # A list of entries names each place once.
            if (
                stored.values.nnz < len(table)
                or stored.shape[0] > self.size
                or stored.dofs is not None
            ):
                return table.table()
            raise InputError(
                f"{role} ({stored.origin}) can be a dense {dimensions(table.shape)} table or a "
                "list of rows, columns and values. Save it as MatrixMarket, which says which."
            )
        for note in stored.notes:
            self.monitor.note(note)
        if stored.dofs is not None and self.rows.dofs is not None:
            values = align(stored, self.rows.dofs, square=False).values
            return values.T if axis else values
        if not stored.open_ended or stored.shape[0] > self.size:
            return stored.values
        self.monitor.note(f"{role} ({stored.origin}) was read as rows, columns and values.")
        entries = stored.values.tocoo()
        shape = [entries.row.max() + 1, entries.col.max() + 1]
        shape[axis] = self.size
        return scipy.sparse.coo_matrix((entries.data, (entries.row, entries.col)), shape)

    def _matched(
        self, stored: StoredMatrix, titles: Sequence[str], names: Sequence[str], ports: str
    ) -> list[int] | None:
        """Where each of the ports' `names` stands among a table's `titles`, if not in place."""
        if all(
            title == name or title not in names for title, name in zip(titles, names, strict=False)
        ):
            return None
        if len(set(names)) < len(names) or sorted(titles) != sorted(names):
            raise InputError(
                f"The columns of {stored.origin} are titled {', '.join(titles)}, and the {ports} "
                f"are {', '.join(names)}. Use the same titles in every table."
            )
        self.monitor.note(f"The columns of {stored.origin} were matched to the {ports} by name.")
        return [list(titles).index(name) for name in names]

    def _of_matrix(
        self, role: str, stored: StoredMatrix, known: Sequence[Port], count: int
    ) -> list[Port]:
        """The ports that its file knows, or else its titles, or else u1, u2, ... or y1, y2, ..."""
        if len(known) == count:
            return list(known)
        side, letter = ("input", "u") if role == "B" else ("output", "y")
        if known:
            self.monitor.note(f"The {len(known)} {side} names were dropped: {count} are needed.")
        names = _titles(stored, count) or [f"{letter}{i + 1}" for i in range(count)]
        return [Port(name) for name in names]


def _renamed(name: str, ports: Sequence[Port], titles: Sequence[str] = ()) -> list[Port]:
    """For `NAME=FILE`: NAME alone, or followed by each title or number."""
    if len(ports) == 1:
        return [Port(name)]
    return [Port(f"{name} {each}") for each in titles or range(1, len(ports) + 1)]


def _titles(stored: StoredMatrix, count: int) -> Sequence[str]:
    return stored.titles if len(stored.titles) == count else ()
