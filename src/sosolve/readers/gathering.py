"""Collects the stored matrices that a source names, role by role, reading each file once."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.distributed.shared_matrix import (
    from_rows,
    is_unread,
    total,
    with_each_share,
)
from sosolve.errors import InputError
from sosolve.model.system import SENSORS, finite_matrix, real_matrix
from sosolve.monitor import Monitor
from sosolve.readers.contents import Contents, StoredMatrix, dimensions, is_hypersparse
from sosolve.readers.conventions import Parts
from sosolve.readers.formats.detection import read_contents
from sosolve.readers.roles import Roles, meaning
from sosolve.readers.source import MATRIX_OPTIONS, ModelSource, Summand, parse_sum

_SYMBOLS = {
    "mass": ("M",),
    "stiffness": ("K",),
    "damping": ("damping", "E", "D", "C"),
    "B": ("B", "load"),
    "Cp": ("Cp", "C", "output"),
    "Cv": ("Cv", "C", "output"),
    "Ca": ("Ca", "C", "output"),
    "D": ("D",),
    "structural_damping": ("structural_damping",),
    "constraints": ("constraints",),
}


class Gathering:
    """The matrices of `model` and of the options in `source`, before they are made to fit."""

    def __init__(self, source: ModelSource, model: Contents, monitor: Monitor) -> None:
        self.source, self.model, self.monitor = source, model, monitor
        self.files: dict[Path, Contents] = {}
        if source.model:
            self.files[Path(source.model).resolve()] = model
        self.terms = {
            role: parse_sum(spec, has_model=bool(source.model))
            for role in MATRIX_OPTIONS
            if (spec := getattr(source, role))
        }
        #: What `NAME=FILE` calls the rows of a port matrix.
        self.names = {role: terms[0].name for role, terms in self.terms.items() if terms[0].name}
        for role in sorted(self.names.keys() - {"B", *SENSORS}):
            raise InputError(
                f"There is no file {getattr(source, role)}, and only --B, --Cp, --Cv and --Ca take "
                "a name, as NAME=FILE. Check the path."
            )
        for role, selected in model.selected.items():
            self.terms.setdefault(role, [Summand(None, name, factor) for factor, name in selected])
        #: The variables of the model that have a role.
        self.used: set[str] = set()
        self.parts: Parts = {}
        self.size = 0
        for role, terms in self.terms.items():
            named = (term for term in terms if not _is_keyword(term))
            self.parts[role] = [matrix for term in named for matrix in self._named(role, term)]
        self.roles = Roles(model, set(self.terms), self.used)

    def first_order(self) -> Parts:
        if "damping" in self.terms:
            raise InputError(f"{self.model.origin} is first order, and has no place for --damping.")
        self._take(self.roles.of_first_order(insisted=self.source.first_order))
        self.size = self._size("A")
        return self._finished("A")

    def second_order(self, need_mass: bool) -> Parts:
        if self.source.lists_inputs or self.source.interface:
            self.roles.given |= {"B", "D"}
        if self.source.lists_outputs or self.source.interface:
            self.roles.given |= {*SENSORS, "D"}
        if "stiffness" not in self.terms and (name := self.roles.stiffness()):
            self._take({"stiffness": name})
        if not self.parts.get("stiffness"):
            raise self._missing("stiffness", "")
        self.size = self._size("stiffness")
        self._take(self.roles.of_second_order(self.size))
        parts = self._finished("stiffness")
        for matrix in parts["stiffness"]:
            if matrix.is_constrained and "constraints" in self.terms:
                self.monitor.warn(
                    f"--constraints replaces the constraints that the file of {matrix.origin} "
                    "holds, so it must contain them."
                )
        if "mass" not in parts and need_mass:
            raise self._missing("mass", ", or --mass identity if M = I")
        return parts

    def _size(self, role: str) -> int:
        """The number of unknowns, which entries must justify before memory is spent on it."""
        size = max(max(matrix.shape, default=1) for matrix in self.parts[role])
        entries = sum(getattr(matrix.values, "nnz", size) for matrix in self.parts[role])
        if is_hypersparse(size, entries):
            raise InputError(
                f"{self.parts[role][0].origin} has {size:,} rows but only {entries:,} entries. "
                "Its size or one of its indices is damaged; export it again."
            )
        return size

    def _take(self, variables: dict[str, str]) -> None:
        for role, name in variables.items():
            self.used.add(name)
            self.parts[role] = [self.model.matrices[name]]

    def _finished(self, leading: str) -> Parts:
        # A list without a stated size grows by a row once it is known to count from 0.
        size = max(
            max(matrix.shape, default=1)
            + (matrix.open_ended and matrix.index_base is None and self.source.index_base == 0)
            for matrix in self.parts[leading]
        )
        for role, terms in self.terms.items():
            for term in terms:
                if _is_keyword(term) and term.variable == "identity":
                    values = term.factor * scipy.sparse.identity(size, format="csr")
                    self.parts[role].append(StoredMatrix(values, str(term), complete=True))
        return {role: group for role, group in self.parts.items() if group}

    def _missing(self, role: str, alternative: str) -> InputError:
        if not self.source.model:
            return InputError(f"The model has no {role} matrix. Give --{role} FILE{alternative}.")
        if list(self.model.matrices) == [""] or self.model.main:
            return InputError(
                f"{self.model.origin} holds one matrix, not a model. "
                "Name each matrix: --mass FILE --stiffness FILE."
            )
        return InputError(
            f"No {role} matrix was found in {self.model.origin}, which holds "
            f"{self.model.listing()}. Give --{role} FILE or --{role} FILE:VARIABLE{alternative}."
        )

    def _named(self, role: str, term: Summand) -> list[StoredMatrix]:
        """The matrix of a term, or all that a file selects if the term names only that file."""
        contents = self.model
        if term.path is not None:
            if (key := term.path.resolve()) not in self.files:
                self.files[key] = read_contents(term.path, self.monitor, not self.source.dof_map)
            contents = self.files[key]
        selected = None if term.variable else contents.selected.get(role)
        found = []
        for factor, name in selected or [(1.0, choose(contents, term.variable, role))]:
            matrix = contents.matrices[name]
            if matrix.is_constrained and role == "stiffness" and "constraints" not in self.terms:
                self.parts["constraints"] = [contents.matrices[choose(contents, "constraints")]]
            if contents is self.model:
                self.used.add(name)
            found.append(scaled(matrix, replace(term, factor=factor * term.factor)))
        return found


def _is_keyword(term: Summand) -> bool:
    return term.path is None and term.variable in ("identity", "none")


def choose(contents: Contents, variable: str | None, role: str | None = None) -> str:
    """The name of the matrix meant by `FILE[:VARIABLE]`, given for `role`."""
    names = list(contents.matrices)
    if variable is not None:
        if (name := contents.find(variable)) is None:
            raise InputError(
                f"{contents.origin} has no single matrix named {variable}. "
                f"It holds {contents.listing()}."
            )
        return name
    if len(names) > 1:
        names = [name for name in names if not contents.matrices[name].is_number]
        fitting = [name for name in names if meaning(name) in _SYMBOLS.get(role or "", ())]
        names = fitting or ([contents.main] if contents.main else names)
    if len(names) != 1:
        advice = (
            f"Say which is meant, as {contents.origin}:VARIABLE." if names else "Check the file."
        )
        raise InputError(f"{contents.origin} holds {contents.listing()}. {advice}")
    return names[0]


def scaled(matrix: StoredMatrix, term: Summand) -> StoredMatrix:
    """The part of the matrix that a term names, times its factor."""
    if term.part:
        values = with_each_share(_finite(matrix), _part, term.part)
        matrix = replace(matrix, values=values, origin=f"{term.part}({matrix.origin})")
    if (factor := term.factor) == 1:
        return matrix
    values = factor * _finite(matrix)
    table = None if matrix.as_table is None else factor * matrix.as_table
    return replace(matrix, values=values, as_table=table, origin=f"{factor:g}*{matrix.origin}")


def _finite(matrix: StoredMatrix) -> Any:
    """Its values in a form that can be changed."""
    values = from_rows(matrix.values) if is_unread(matrix.values) else matrix.values
    return with_each_share(values, partial(finite_matrix, matrix.origin))


def _part(values: Any, part: str) -> Any:
    return getattr(values, part).copy()


def summed(terms: list[StoredMatrix]) -> StoredMatrix:
    if len(terms) == 1:
        return terms[0]
    origin = " + ".join(term.origin for term in terms)
    if len({term.shape for term in terms}) > 1 or not _same_dofs([term.dofs for term in terms]):
        raise InputError(f"The terms of {origin} differ in size or DOFs, and cannot be added.")
    values = [with_each_share(_finite(term), scipy.sparse.csr_matrix) for term in terms]
    return replace(terms[0], values=total(values), origin=origin, as_table=None)


def _same_dofs(lists: list[Array | None]) -> bool:
    known = [dofs for dofs in lists if dofs is not None]
    return all(np.array_equal(dofs, known[0]) for dofs in known)


def as_square(role: str, matrix: StoredMatrix, size: int) -> StoredMatrix:
    """The matrix as finite doubles, checked to be square and not absurdly larger than `size`."""
    values = matrix.values
    if is_unread(values):
        return matrix
    shape = values.shape or (1, 1)
    if shape == (1,):
        shape = (1, 1)
    square = len(shape) == 2 and shape[0] == shape[1] > 0
    if matrix.flaw and (role in ("mass", "stiffness") or not square):
        raise InputError(matrix.flaw)
    if not square:
        raise InputError(
            f"The {role} matrix must be square, and {matrix.origin} is {dimensions(shape)}. "
            "Check which file or variable is given for it."
        )
    if is_hypersparse(shape[0], max(size, getattr(values, "nnz", shape[0]))):
        raise InputError(
            f"{matrix.origin} is {dimensions(shape)}, but the model has {size:,} unknowns. "
            "Export it again."
        )
    checked = finite_matrix if role == "stiffness" else real_matrix
    values = values if values.shape == shape else values.reshape(shape)
    return replace(matrix, values=with_each_share(values, partial(checked, matrix.origin)))
