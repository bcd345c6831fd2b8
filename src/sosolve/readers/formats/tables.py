"""Text without a format of its own: lists of entries from Abaqus or CalculiX, and dense tables."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.readers.contents import Contents, StoredMatrix, check_size
from sosolve.readers.formats.columns import by_titles, counts_rows, labelled_table, refuse_labels
from sosolve.readers.formats.entries import from_entry_rows, from_labelled_rows
from sosolve.readers.formats.matrix_market import read_coordinates
from sosolve.readers.formats.numbers import data_lines, locator, numbers_in
from sosolve.readers.formats.rows_of_numbers import NumberRows
from sosolve.readers.formats.spreadsheets import (
    TableLayout,
    below_first_row,
    check_cells,
    find_layout,
    first_row_counts,
    rows_of,
)
from sosolve.readers.formats.text import Text

_SAMPLE = 1000  # lines from which the kind of a table is told
_ENTRY = re.compile(r"[\s,0-9-]+\.[0-9]*[eEdD][+-]?[0-9]+")


def read(text: Text) -> Contents:
    layout = find_layout(text)
    counts = first_row_counts(layout)
    if counts == "perhaps":
        raise text.error(
            layout.start,
            "this row may only number the columns. If so, remove it (in pandas, header=False); "
            "if it is data, write its numbers with decimal points.",
        )
    layout = below_first_row(layout) if counts == "surely" else layout
    return Contents.of(_counted_entries(layout) or _entries_or_table(layout))


def _counted_entries(layout: TableLayout) -> StoredMatrix | None:
    """Entries below a line of rows, columns and count: MatrixMarket without its banner.

    CHOLMOD adds a fourth number, which is not zero for a symmetric matrix.
    """
    text = layout.text
    first, *following = islice(data_lines(text, layout.start), _SAMPLE)
    if not following or not re.fullmatch(r"(\s*[0-9]{1,18}\b,?){3}(\s*-?[01])?", first.text):
        return None
    rows, columns, count, *symmetry = map(int, first.text.replace(",", " ").split())
    sample = [numbers_in(line.text) or [] for line in following]
    if len(sample[0]) != 3 or min(rows, columns, count) == 0:
        return None
    entries = np.array([entry for entry in sample if len(entry) == 3])
    if not _are_indices(entries[:, :2]) or (entries[:, :2] > (rows, columns)).any():
        return None
    # The line could be an entry itself, unless the count is right or the values differ in kind.
    fractions = any("." in line.text for line in following)
    if not (symmetry or fractions or count == sum(1 for _ in data_lines(text, first.end))):
        return None
    check_size(text.where(first.start), rows, columns, count)
    return read_coordinates(text, first.end, (rows, columns), count, 1, int(any(symmetry)))


def _are_indices(sample: Array) -> bool:
    """Mostly whole numbers, and mostly not 0: a selection matrix is whole, but nearly all 0."""
    return bool(np.mean((sample == np.round(sample)) & (sample != 0)) >= 0.5)


def _entries_or_table(layout: TableLayout) -> StoredMatrix:
    rows = rows_of(layout)
    if layout.heading.titles:
        layout, columns = by_titles(layout, rows.columns())
        if labelled := labelled_table(layout, columns):
            return labelled
        rows = NumberRows.of(columns)
    text, width = layout.text, layout.width
    flaw = ""
    if width in (3, 5) and _are_indices(np.array(rows.columns(_SAMPLE)[:-1])):
        # Whole numbers and then one with an exponent are surely meant as an entry.
        surely = _ENTRY.fullmatch(next(data_lines(text, layout.start)).text)
        try:
            entries = _entries(layout, rows)
        except InputError as error:
            if surely:
                raise
            flaw = "" if len(rows) == width else str(error)
        else:
            if len(rows) == width:
                listed = not _is_square_table(entries, rows.table())
            else:
                listed = bool(surely) or 4 * entries.values.nnz > len(rows)
            if listed and not (width == 5 and entries.flaw and _counts_rows(rows)):
                return _with_table(entries, layout, rows)
    check_cells(layout)
    columns = rows.columns()
    table = np.column_stack(columns)
    if width > 1 and counts_rows(table[:, 0]):
        raise InputError(
            flaw or f"The first column of {text.origin} only counts the rows. Remove it."
        )
    refuse_labels(layout, columns)
    names = layout.heading.names
    return StoredMatrix(table, text.origin, flaw=flaw, titles=names, notes=layout.notes)


def _counts_rows(rows: NumberRows) -> bool:
    """Its start spares a long list the gathering."""
    return counts_rows(rows.columns(_SAMPLE)[0]) and counts_rows(rows.columns()[0])


def _entries(layout: TableLayout, rows: NumberRows) -> StoredMatrix:
    origin, locate = layout.text.origin, locator(layout.text, layout.start)
    if rows.width == 5:
        return from_labelled_rows(origin, rows, 0, locate)
    return from_entry_rows(origin, rows, None, 0, locate)


def _with_table(entries: StoredMatrix, layout: TableLayout, rows: NumberRows) -> StoredMatrix:
    """Keep the other reading too, unless the entries are too many for a row to each unknown."""
    if len(rows) > max(2 * entries.shape[0], _SAMPLE) and entries.values.nnz == len(rows):
        return entries
    return replace(entries, as_table=rows, titles=layout.heading.names)


def _is_square_table(entries: StoredMatrix, table: Array) -> bool:
    """Whether three lines of three numbers, or five of five, are a dense matrix."""
    row_labels, column_labels = np.hsplit(table[:, :-1], 2)
    on_diagonal = (row_labels == column_labels).all(axis=1).sum()
    as_list = on_diagonal == entries.shape[0] and entries.values.nnz == len(table)
    if as_list == np.array_equal(table, table.T) and (as_list or entries.values.nnz == len(table)):
        raise InputError(
            f"{entries.origin} can be a dense {len(table)} × {len(table)} table or a list of "
            "entries. Save it as MatrixMarket, which says which."
        )
    return not as_list
