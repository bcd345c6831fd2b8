"""Files that give the node and component of each row."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.io.contents import Contents, StoredMatrix, dimensions
from sosolve.io.dofs import component_number, row_labels
from sosolve.io.formats.numbers import data_lines, number
from sosolve.io.formats.streams import read_text
from sosolve.io.formats.text import Text, quote
from sosolve.model.system import real_matrix
from sosolve.monitor import Monitor

#: What ANSYS's HBMAT and CalculiX call the map that they write beside a matrix.
COMPANION_SUFFIXES = (".mapping", ".dof")

_COMPONENT_BEFORE_NODE = re.compile(r"(dof|comp|dir)\w*\W+(node|grid)\w*\W*$", re.IGNORECASE)
_CALCULIX = re.compile(r"([0-9]+)\.([0-9]{1,2})")
_VARIABLES = ("dofs", "dof", "dof_map", "dofmap")


def table_of_text(text: Text) -> Array:
    """Lines `node.component`, `node component`, `row node component` or `node`, as numbers."""
    rows: list[list[float | None]] = []
    swapped = False
    for line in data_lines(text, 0):
        words = re.findall(r'[^\s,;:"]+', line.text)
        if len(words) == 1 and (parts := _CALCULIX.fullmatch(words[0])):
            words = [parts[1], parts[2]]
        if not rows and not (words and re.match(r"[+-]?[0-9]", words[-1 if swapped else 0])):
            swapped = bool(_COMPONENT_BEFORE_NODE.search(line.text))
            continue
        if swapped:
            words[-2:] = reversed(words[-2:])
        row = [number(word) for word in words]
        if row[1:] and row[-1] is None:
            row[-1] = component_number(words[-1])
        if not row or None in row or len(row) != len(rows[0] if rows else row):
            raise text.error(
                line.start, f"expected a DOF such as '17 UZ' or '17.3', found {quote(line.text)}."
            )
        rows.append(row)
    return np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 1)


def dofs_of_table(origin: str, table: Array, size: int, monitor: Monitor) -> Array:
    """The labels of `size` rows from a table of nodes, of DOFs, or of row numbers and DOFs."""
    table = table.reshape(-1, 1) if table.ndim < 2 or (1 in table.shape and size > 1) else table
    count, width = table.shape
    if width == 1 and count and size in (count, 2 * count, 3 * count, 6 * count):
        per_node = size // count
        monitor.note(
            f"{origin} lists nodes only. Each was taken to own the next {per_node} rows, "
            f"as its components 1 to {per_node}."
        )
        components = np.tile(np.arange(1, per_node + 1), count)
        return row_labels(origin, np.repeat(table[:, 0], per_node), components)
    if count != size or width not in (2, 3):
        raise InputError(
            f"The DOF map {origin} is {dimensions(table.shape)}, but the matrix has {size:,} rows. "
            "It needs a node and a component for each; one of the files is truncated or from "
            "another model."
        )
    if width == 3:
        table = table[np.argsort(table[:, 0])]
        if table[0, 0] not in (0, 1) or (np.diff(table[:, 0]) != 1).any():
            raise InputError(f"The first column of {origin} must number the rows from 1 to {size}.")
    return row_labels(origin, table[:, -2], table[:, -1])


def table_of_matrix(matrix: StoredMatrix) -> Array:
    values = real_matrix(matrix.origin, matrix.values)
    return values.toarray() if scipy.sparse.issparse(values) else values


def stored_dofs(contents: Contents, size: int, monitor: Monitor) -> Array | None:
    """The labels that a model file holds as a variable."""
    for name in filter(None, map(contents.find, _VARIABLES)):
        if (matrix := contents.matrices[name]).shape == (size, 2):
            return dofs_of_table(matrix.origin, table_of_matrix(matrix), size, monitor)
    return None


def with_companion_map(contents: Contents, path: Path, monitor: Monitor) -> Contents:
    """Label a file's matrix by the map of the same name beside it, if there is one."""
    matrix = contents.matrices.get(contents.main or "")
    if matrix is None or matrix.dofs is not None or not scipy.sparse.issparse(matrix.values):
        return contents
    stem = path.with_suffix("") if path.suffix == ".gz" else path
    for companion in map(stem.with_suffix, COMPANION_SUFFIXES):
        if companion != path and companion.is_file() and matrix.shape[0] == matrix.shape[1]:
            table = table_of_text(read_text(companion))
            dofs = dofs_of_table(
                f"{companion} (beside {path.name})", table, matrix.shape[0], monitor
            )
            monitor.note(f"DOF labels are from {companion}.")
            labelled = {
                name: replace(stored, dofs=dofs, open_ended=False, as_table=None)
                for name, stored in contents.matrices.items()
            }
            return replace(contents, matrices=labelled)
    return contents
