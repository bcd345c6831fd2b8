"""The matrices of Nastran's DMIG entries.

They stay sparse, where the libraries that read DMIG make them dense.
"""

from __future__ import annotations

from array import array
from collections.abc import Collection
from dataclasses import dataclass, field, replace

import numpy as np

from sosolve.errors import InputError
from sosolve.readers.contents import StoredMatrix, check_size
from sosolve.readers.dofs import are_valid_labels, pack
from sosolve.readers.formats.bulk_data import Entry
from sosolve.readers.formats.entries import from_entries, from_labelled_entries
from sosolve.readers.formats.text import Text

_SQUARE, _SYMMETRIC, _RECTANGULAR = 1, 6, (2, 9)


@dataclass
class _Matrix:
    """A header's form, and for each term its labels, its value's two parts and its offset."""

    form: int = 0
    polar: bool = False
    columns: int = 0
    terms: array[float] = field(default_factory=lambda: array("d"))
    #: The file of the terms from each position on.
    files: list[tuple[int, Text]] = field(default_factory=list)


class DirectInput:
    """Collects DMIG entries, in any order."""

    def __init__(self) -> None:
        self._matrices: dict[str, _Matrix] = {}

    @property
    def names(self) -> Collection[str]:
        return self._matrices.keys()

    def add(self, entry: Entry) -> None:
        name = entry.word(0)
        matrix = self._matrices.setdefault(name, _Matrix())
        if column := entry.real(1):
            _add_column(matrix, column, entry)
            return
        form, polar, columns = (entry.real(place, 0) for place in (2, 5, 7))
        if matrix.form or form not in (_SQUARE, _SYMMETRIC, *_RECTANGULAR):
            problem = "has a header already" if matrix.form else f"has the unknown form {form:g}"
            raise entry.line().error(
                f"{name} {problem}. Give each matrix one header, of form 1, 2, 6 or 9."
            )
        matrix.form, matrix.polar, matrix.columns = int(form), polar > 0, int(columns)

    def assembled(self, origin: str, is_whole: bool) -> dict[str, StoredMatrix]:
        """A header states the form, so no triangle is guessed; nor a cut, if the file is whole."""
        filled = {name: matrix for name, matrix in self._matrices.items() if matrix.terms}
        found = {name: _assembled(origin, name, matrix) for name, matrix in filled.items()}
        return {
            name: replace(stored, complete=True, flaw="" if is_whole else stored.flaw)
            for name, stored in found.items()
        }


def _add_column(matrix: _Matrix, column: float, entry: Entry) -> None:
    component, words = entry.real(2, 0), entry.words
    if not any(words[4:]):
        raise entry.lines[-1].error("the column has no entries. The file seems truncated.")
    for place in range(4, len(words), 4):
        if any(words[place : place + 4]):
            row = (entry.real(place), entry.real(place + 1, 0))
            value = (entry.real(place + 2), entry.real(place + 3, 0))
            _, file, start = entry.line(place + 2)
            if not matrix.files or matrix.files[-1][1] is not file:
                matrix.files.append((len(matrix.terms) // 7, file))
            matrix.terms.extend((*row, column, component, *value, start))


def _assembled(file: str, name: str, matrix: _Matrix) -> StoredMatrix:
    *labels, real, imaginary, offsets = np.array(matrix.terms).reshape(-1, 7).T
    origin = f"{file}:{name}"

    def locate(term: int) -> str:
        text = next(text for first, text in reversed(matrix.files) if first <= term)
        return text.where(int(offsets[term]))

    if not matrix.form:
        raise InputError(f"{locate(0)}: {name} has no header card. Copy the whole matrix.")
    values = real
    if imaginary.any():
        values = (
            real * np.exp(1j * np.radians(imaginary)) if matrix.polar else real + 1j * imaginary
        )
    if matrix.form not in _RECTANGULAR:
        return from_labelled_entries(origin, labels, values, int(matrix.form == _SYMMETRIC), locate)
    for pair in (labels[:2], labels[2:]):
        if not (valid := are_valid_labels(*pair)).all():
            at = int(np.argmin(valid))
            raise InputError(f"{locate(at)}: expected a grid point and a component.")
    dofs, rows = np.unique(pack(*labels[:2]), return_inverse=True)
    keys, columns = np.unique(pack(*labels[2:]), return_inverse=True)
    width = keys.size
    if (
        matrix.form == 9
        and not labels[3].any()
        and 0 < labels[2].min() <= labels[2].max() <= matrix.columns
    ):
        columns, width = labels[2] - 1, matrix.columns
    check_size(origin, dofs.size, width)
    stored = from_entries(origin, rows + 1, columns + 1, values, (dofs.size, width), 0, locate)
    return replace(stored, dofs=dofs, index_base=1)
