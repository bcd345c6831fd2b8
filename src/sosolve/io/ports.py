"""Inputs and outputs: B, Cp and Cv from stored matrices, or from lists of DOFs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.io.contents import StoredMatrix, dimensions, is_hypersparse
from sosolve.io.dofs import align, find_row
from sosolve.io.source import ModelSource
from sosolve.model.system import RowSource, System, real_matrix
from sosolve.monitor import Monitor

_PLACEHOLDER = ("(none)",)


def has_inputs(system: System) -> bool:
    """False if the model was loaded without inputs, and B only holds their place."""
    return tuple(system.input_names) != _PLACEHOLDER


def has_outputs(system: System) -> bool:
    """False if the model was loaded without outputs, and Cp or C only holds their place."""
    return tuple(system.output_names) != _PLACEHOLDER


def is_zero(matrix: Any) -> bool:
    return not np.any(matrix.data if scipy.sparse.issparse(matrix) else matrix)


@dataclass(frozen=True)
class Ports:
    """Makes the port matrices of a model with `size` unknowns, labelled by `dofs`."""

    source: ModelSource
    size: int
    dofs: Array | None
    required: bool
    monitor: Monitor

    def inputs(self, stored: StoredMatrix | None, names: Sequence[str]) -> dict[str, Any]:
        """`B` and `input_names`, as keyword arguments of a system."""
        force = self.source.force
        if force and self.source.B:
            raise InputError("Both --B and --force give the inputs. Leave one out.")
        if force:
            B, names = self._selection("force", force).T, [f"force {dof}" for dof in force]
        elif stored is not None:
            B = self._oriented("B", stored)
            if self.required and is_zero(B):
                raise InputError(
                    f"B ({stored.origin}) is zero, so nothing drives the model. "
                    "Give a B with a load in it, or --force DOF."
                )
            names = self._fitting("input", names, B.shape[1]) or _titles(stored, B.shape[1])
        elif self.required:
            raise InputError("The model has no inputs. Give --force DOF, or --B FILE.")
        else:
            B, names = scipy.sparse.csr_matrix((self.size, 1)), _PLACEHOLDER
        return {"B": B, "input_names": names}

    def outputs(self, stored: Mapping[str, StoredMatrix], names: Sequence[str]) -> dict[str, Any]:
        """`Cp`, `Cv` and `output_names`, as keyword arguments of a system."""
        C = {role: self._oriented(role, stored[role]) for role in ("Cp", "Cv") if role in stored}
        if self.source.displacement or self.source.velocity:
            return self._stacked(C)
        if not C and self.required:
            raise InputError(
                "The model has no outputs. Give --displacement DOF or --velocity DOF, "
                "or --Cp FILE or --Cv FILE."
            )
        if not C:
            return {"Cp": scipy.sparse.csr_matrix((1, self.size)), "output_names": _PLACEHOLDER}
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
        count = C[role].shape[0]
        names = self._fitting("output", names, count) or _titles(stored[role], count)
        return {**C, "output_names": names}

    def constraints(self, stored: StoredMatrix | None) -> Any:
        """G, which has a column for each unknown, as an output matrix does."""
        return None if stored is None else self._oriented("constraints", stored)

    def _stacked(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Displacements above velocities, each output in a row of its own."""
        blocks, names = {}, []
        for role, option in (("Cp", "displacement"), ("Cv", "velocity")):
            wanted = getattr(self.source, option)
            if wanted and role in given:
                raise InputError(f"Both --{role} and --{option} give {option}s. Leave one out.")
            if role in given:
                blocks[role] = scipy.sparse.csr_matrix(given[role])
                names += [f"{role} row {row + 1}" for row in range(blocks[role].shape[0])]
            elif wanted:
                blocks[role] = self._selection(option, wanted)
                names += [f"{option} {dof}" for dof in wanted]
        if len(blocks) == 2:
            blank = {role: scipy.sparse.csr_matrix(block.shape) for role, block in blocks.items()}
            blocks = {
                "Cp": scipy.sparse.vstack([blocks["Cp"], blank["Cv"]]),
                "Cv": scipy.sparse.vstack([blank["Cp"], blocks["Cv"]]),
            }
        return {**blocks, "output_names": names}

    def _selection(self, option: str, wanted: Sequence[str]) -> Sparse:
        rows = [find_row(option, dof, self.size, self.dofs) for dof in wanted]
        ones = (np.ones(len(rows)), (np.arange(len(rows)), rows))
        return scipy.sparse.csr_matrix(ones, (len(rows), self.size))

    def _oriented(self, role: str, stored: StoredMatrix) -> Any:
        """The matrix with the unknowns along the rows for B, and along the columns otherwise."""
        axis = 0 if role == "B" else 1
        values = self._interpreted(role, stored, axis)
        if isinstance(values, RowSource):
            values = values.rows(0, values.size)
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
                return table
            raise InputError(
                f"{role} ({stored.origin}) can be a dense {dimensions(table.shape)} table or a "
                "list of rows, columns and values. Save it as MatrixMarket, which says which."
            )
        for note in stored.notes:
            self.monitor.note(note)
        if stored.dofs is not None and self.dofs is not None:
            values = align(stored, self.dofs, square=False).values
            return values.T if axis else values
        if not stored.open_ended or stored.shape[0] > self.size:
            return stored.values
        self.monitor.note(f"{role} ({stored.origin}) was read as rows, columns and values.")
        entries = stored.values.tocoo()
        shape = [entries.row.max() + 1, entries.col.max() + 1]
        shape[axis] = self.size
        return scipy.sparse.coo_matrix((entries.data, (entries.row, entries.col)), shape)

    def _fitting(self, kind: str, names: Sequence[str], count: int) -> Sequence[str]:
        if names and len(names) != count:
            self.monitor.note(f"The {len(names)} {kind} names were dropped: {count} are needed.")
            return ()
        return names


def _titles(stored: StoredMatrix, count: int) -> Sequence[str]:
    return stored.titles if len(stored.titles) == count else ()
