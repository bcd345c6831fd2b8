"""Files that give the node and component of each row."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import dropwhile
from pathlib import Path

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.distributed.shared_matrix import gathered, is_sparse
from sosolve.errors import InputError
from sosolve.model.system import real_matrix
from sosolve.monitor import Monitor
from sosolve.readers.contents import Contents, StoredMatrix, dimensions
from sosolve.readers.dofs import component_number, row_labels
from sosolve.readers.formats.numbers import data_lines, number
from sosolve.readers.formats.streams import read_text
from sosolve.readers.formats.text import Line, Text, quote
from sosolve.readers.formats.titles import are_default_titles, are_numbered, cells, kind_of

#: What ANSYS's HBMAT and CalculiX call the map that they write beside a matrix.
COMPANION_SUFFIXES = (".mapping", ".dof")

_CALCULIX = re.compile(r"([0-9]+)\.([0-9]{1,2})")
#: A whole file just as CalculiX writes it, which needs no look at each line.
_ALL_CALCULIX = re.compile(rb"(?:[0-9]{1,15}+\.[0-9]{1,2}+\r?+\n)++")
#: The name of its map, which gives one label to all the nodes that it makes of a shell's or beam's.
_CALCULIX_MAP = re.compile(r"\.dof(\.\w+)?($| \(beside )")
_WORD = re.compile(r'[^\s,;:"]+')
_EMPTY_CELL = re.compile(r'(?:^|[,;])[\s"]*[,;][\s",;]*[^\s",;]')
_MISSING = re.compile(r"#.*|n/?a|nan|null|none", re.IGNORECASE)
_VARIABLES = ("dofs", "dof", "dof_map", "dofmap")


def table_of_text(text: Text) -> Array:
    """Lines `node.component`, `node component`, `row node component` or `node`, as numbers.

    Titles may put the columns in another order, and tell which are an index or something else.
    """
    if _ALL_CALCULIX.fullmatch(text.data):
        return np.fromstring(text.data.replace(b".", b" "), np.int64, sep=" ").reshape(-1, 2) * 1.0
    lines = list(dropwhile(_is_title, data_lines(text, 0)))
    if not lines:
        return np.empty((0, 1))
    width = len(_WORD.findall(lines[0].text))
    above = list(text.lines(0, lines[0].start))
    if above and _is_damaged(above[-1].text, width):
        lines.insert(0, above.pop())
    kinds = _column_kinds(text, above, width)
    order = [kinds.index(kind) for kind in ("row", "node", "component") if kind in kinds]
    rows, index = [], []
    for line in lines:
        if _EMPTY_CELL.search(line.text):
            raise text.error(line.start, "a cell is empty. Give each row a node and a component.")
        words = _WORD.findall(line.text)
        if len(words) != width:
            raise text.error(
                line.start, f"expected a DOF such as '17 UZ' or '17.3', found {quote(line.text)}."
            )
        index.append(number(words[0]) or 0)
        rows.append(_dof(text, line, [words[place] for place in order]))
    if rows[0] == [0] and len(rows[-1]) == 2:  # pandas' title above DOFs such as 17.3
        del rows[0], lines[0]
    if len({len(row) for row in rows}) > 1:
        odd = next(line for line, row in zip(lines, rows, strict=True) if len(row) != len(rows[0]))
        raise text.error(odd.start, f"{quote(odd.text)} is unlike the first DOF. Correct it.")
    if kinds[0] == "index" and "row" not in kinds and (np.diff(index) < 0).any():
        raise InputError(
            f"The index in the first column of {text.origin} is out of order. Title it 'row' if "
            "it numbers the matrix's rows, and remove it if the lines are in their order."
        )
    return np.array(rows, dtype=float)


def _is_title(line: Line) -> bool:
    if are_default_titles(cells(line.text)):
        return True
    words = _WORD.findall(line.text)
    numeric = [number(word) is not None for word in words]
    named = [component_number(word) is not None for word in words]
    return not (any(numeric) and (numeric[0] or named[0]))


def _is_damaged(line: str, width: int) -> bool:
    """A first DOF that has lost its node must not pass for a title."""
    first, *others = cells(line) or [""]
    lost = not first or bool(_MISSING.fullmatch(first))
    known = all(number(cell) is not None or component_number(cell) for cell in others)
    return lost and known and len(others) + 1 == width > 1 and not are_numbered(others)


def _column_kinds(text: Text, above: list[Line], width: int) -> list[str | None]:
    """What each column holds: by its title if one says `node`, and otherwise by its place."""
    kinds: list[str | None] = [None] * width
    for line in above:
        titles = cells(line.text)
        # R leaves out the title of its index, and ANSYS has a blank in its first title.
        found = [kind_of(title) for title in ["", *titles][-width:]]
        if len(found) == width and ("node" in found or (len(titles) == width and not titles[0])):
            kinds = found
    if kinds.count("component") == 2 and "row" not in kinds:  # as in dof, node, direction
        kinds[kinds.index("component")] = "row"
    unknown = [place for place, kind in enumerate(kinds) if kind is None]
    wanted = [kind for kind in ("row", "node", "component") if kind not in kinds]
    if "node" in kinds and "component" in kinds:
        return ["row", *kinds[1:]] if unknown == [0] and "row" in wanted else kinds
    if not unknown and "node" in kinds:
        return ["index" if kind == "row" else kind for kind in kinds]
    if not 0 < len(unknown) <= len(wanted):
        raise InputError(
            f"{text.origin} has {width} columns, and which hold the DOFs is not clear. "
            "Title two of them 'node' and 'component'."
        )
    taken = ["node"] if len(unknown) == 1 and "node" in wanted else wanted[-len(unknown) :]
    for place, kind in zip(unknown, taken, strict=True):
        kinds[place] = kind
    return kinds


def _dof(text: Text, line: Line, words: list[str]) -> list[float | None]:
    if len(words) == 1 and (parts := _CALCULIX.fullmatch(words[0])):
        words = [parts[1], parts[2]]
    row = [number(word) for word in words]
    if row[1:] and row[-1] is None:
        row[-1] = component_number(words[-1])
    if None in row:
        place = row.index(None)
        what = "component" if 0 < place == len(row) - 1 else "node"
        raise text.error(
            line.start,
            f"expected a DOF such as '17 UZ' or '17.3', but {quote(words[place])} is no {what}.",
        )
    return row


def dofs_of_table(
    origin: str, table: Array, size: int, monitor: Monitor, distinct: bool = True
) -> Array:
    """The labels of `size` rows from a table of nodes, of DOFs, or of row numbers and DOFs."""
    table = table.reshape(-1, 1) if table.ndim < 2 or (1 in table.shape and size > 1) else table
    count, width = table.shape
    fits = size in (count, 2 * count, 3 * count, 6 * count) if width == 1 else size == count
    if not fits and count > 1 and np.array_equal(table[0], np.arange(width)):
        # These are the titles that pandas gives to columns without names.
        return dofs_of_table(origin, table[1:], size, monitor)
    if width == 1 and count and fits:
        per_node = size // count
        monitor.note(
            f"{origin} lists nodes only. Each was taken to own the next {per_node} rows, "
            f"as its components 1 to {per_node}."
        )
        components = np.tile(np.arange(1, per_node + 1), count)
        return row_labels(origin, np.repeat(table[:, 0], per_node), components)
    if size == 2 * count and _CALCULIX_MAP.search(origin):
        raise InputError(
            f"{origin} labels half the rows, as CalculiX's export of a nodal diameter does. Such "
            "a sector is no model of the whole; export it without *SELECT CYCLIC SYMMETRY MODES."
        )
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
    distinct = distinct and not _CALCULIX_MAP.search(origin)
    return row_labels(origin, table[:, -2], table[:, -1], distinct)


def table_of_matrix(matrix: StoredMatrix) -> Array:
    values = real_matrix(matrix.origin, gathered(matrix.values))
    return values.toarray() if scipy.sparse.issparse(values) else values


def stored_dofs(contents: Contents, size: int, monitor: Monitor) -> Array | None:
    """The labels that a model file holds as a variable."""
    for name in filter(None, map(contents.find, _VARIABLES)):
        if (matrix := contents.matrices[name]).shape == (size, 2):
            table = table_of_matrix(matrix)
            return dofs_of_table(matrix.origin, table, size, monitor, distinct=not matrix.complete)
    return None


def with_companion_map(contents: Contents, path: Path, monitor: Monitor) -> Contents:
    """Label a file's matrix by the map of the same name beside it, if there is one."""
    matrix = contents.matrices.get(contents.main or "")
    if matrix is None or matrix.dofs is not None or not is_sparse(matrix.values):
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
