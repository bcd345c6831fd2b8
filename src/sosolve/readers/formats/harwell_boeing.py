"""Harwell-Boeing and Rutherford-Boeing files, among them those of ANSYS's HBMAT."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.readers.contents import Contents, StoredMatrix, check_size
from sosolve.readers.formats.entries import from_entries, is_unsymmetric
from sosolve.readers.formats.numbers import check_last_number, number, plain_numbers
from sosolve.readers.formats.symmetry import HERMITIAN
from sosolve.readers.formats.text import Line, Text, as_string, miscounted, quote

_TYPE_LINE = re.compile(
    r"\s*([rcpiq][suhzr][ae])\s+(-?\d+)\s+(-?\d+)\s+(-?\d+)(\s+\d+)?", re.I | re.A
)
_FORMAT = re.compile(
    r"\((?:[+-]?\d+P,?)?(\d{0,4})\(?(?:\d+P,?)?(?:[IEDFG]|ES)(\d{1,3})[.\dE]*\)+", re.A
)
_RIGHT_HAND_SIDE_LINE = re.compile(r"\s*([FM][GXN ]{0,2})\s*(\d{1,9})(\s+\d+)?", re.I | re.A)
_MIRRORS = {"S": 1, "H": HERMITIAN, "Z": -1}
_HBMAT_TITLE = re.compile(r"\b(FULL|SUB)\s+file\s+dumped|dumped\s+into\s+Harwell", re.IGNORECASE)
_ANSYS = re.compile(r"ansys|hbmat|apdl", re.IGNORECASE)
_LINES_AT_A_TIME = 50_000


def _header(text: Text) -> list[Line] | None:
    """The lines from that of the type on. The title above may be blank."""
    lines = list(islice(text.lines(0, min(text.size, 1 << 16)), 12))
    for position, line in enumerate(lines[:-1]):
        if _TYPE_LINE.fullmatch(line.text) and lines[position + 1].text.lstrip().startswith("("):
            return lines[position:]
    return None


def recognises(text: Text) -> bool:
    return _header(text) is not None


def read(text: Text) -> Contents:
    type_line, format_line, *rest = _header(text) or []
    kind, *sizes = type_line.text.upper().split()
    rows, columns, count = (int(size[:30]) for size in sizes[:3])
    check_size(text.where(type_line.start), rows, columns, count)
    if kind[0] in "PQ" or kind[2] == "E":
        raise text.error(
            type_line.start, f"type {kind} is a pattern or unassembled. Export an assembled matrix."
        )
    formats = _formats(text, format_line)
    loads = _RIGHT_HAND_SIDE_LINE.fullmatch(rest[0].text) if rest else None
    cards = _Cards(text, rest[0].end if loads else format_line.end)
    per_value = 2 if kind[0] == "C" else 1

    pointers = cards.read(columns + 1, formats[0], "column pointers")
    first = pointers[0]
    if first not in (0, 1) or pointers[-1] != count + first or not _ascending(pointers):
        raise InputError(
            f"{cards.where(0)}: the column pointers must rise from 1 to {count + 1}, as the header "
            f"announces {count:,} entries. Export the file again."
        )
    index_card = cards.position
    indices = cards.read(count, formats[1], "row indices") + (1 - first)
    values = _joined(cards.read(per_value * count, formats[2], "values"), per_value)
    if indices.min(initial=1) < 1:
        raise InputError(f"{cards.where(index_card)}: a row index is below 1. Export it again.")
    matrix = from_entries(
        text.origin,
        indices,
        np.repeat(np.arange(1, columns + 1), np.diff(pointers).astype(np.int64)),
        values,
        (rows, columns),
        _MIRRORS.get(kind[1], 0),
        lambda entry: cards.where(index_card + entry // formats[1][0]),
    )
    if kind[1] == "U" and rows == columns:
        matrix = _as_written(text, as_string(text.data[: type_line.start]), matrix)
    matrices = {"matrix": replace(matrix, index_base=1)}
    if loads and loads[1].upper().startswith("F") and int(loads[2]):
        numbers = cards.read(
            per_value * rows * int(loads[2]), formats[-1], "right-hand side values"
        )
        load = _joined(numbers, per_value).reshape((rows, -1), order="F")
        matrices["rhs"] = StoredMatrix(load, f"{text.origin}:rhs")
    elif not loads and cards.position < cards.starts.size:
        raise InputError(
            f"{cards.where(cards.position)}: the file goes on after the {count:,} values that the "
            "header announces. Export it again."
        )
    check_last_number(text)
    return Contents(text.origin, matrices, main="matrix")


def _as_written(text: Text, title: str, matrix: StoredMatrix) -> StoredMatrix:
    """HBMAT writes ANSYS's rows as the file's columns, and only its title tells of that."""
    values = matrix.values
    if _HBMAT_TITLE.search(title):
        note = f"{text.origin} is from ANSYS's HBMAT, which writes the transpose; that was undone."
        return replace(matrix, values=values.T.asformat(values.format), notes=(*matrix.notes, note))
    if _ANSYS.search(title) and values.format == "csr" and is_unsymmetric(values):
        raise InputError(
            f"{text.origin} is unsymmetric, and its title names ANSYS, whose HBMAT writes the "
            "transpose. If it is from there, title it 'matrix from ANSYS FULL file dumped'; if "
            "not, take ANSYS out of the title."
        )
    return matrix


def _ascending(pointers: Array) -> bool:
    steps = np.diff(pointers)
    return bool(((steps >= 0) & (steps == np.round(steps))).all())


def _joined(numbers: Array, per_value: int) -> Array:
    return numbers if per_value == 1 else numbers[0::2] + 1j * numbers[1::2]


def _formats(text: Text, line: Line) -> list[tuple[int, int]]:
    """The fields in a line and their width, for each section."""
    found = _FORMAT.findall(line.text.upper().replace(" ", ""))
    formats = [(int(repeat or 1), int(width)) for repeat, width in found]
    if len(formats) < 3 or not all(repeat and width for repeat, width in formats):
        raise text.error(
            line.start,
            f"cannot read the formats {quote(line.text)}. Write them like (4E20.12).",
        )
    return formats


class _Cards:
    """The lines after the header, read section by section."""

    def __init__(self, text: Text, start: int) -> None:
        self.text, self.position = text, 0
        characters = np.frombuffer(text.data, np.uint8)[start:]
        starts = np.concatenate([[0], np.flatnonzero(characters[:-1] == ord("\n")) + 1])
        if characters.size:
            starts = starts[np.maximum.reduceat(characters, starts) > ord(" ")]
        self.starts = start + starts[: characters.size]

    def where(self, card: int) -> str:
        return self.text.where(int(self.starts[card]) if card < self.starts.size else None)

    def read(self, count: int, format: tuple[int, int], what: str) -> Array:
        per_line, width = format
        end = self.position + -(-count // per_line)
        blocks = [np.empty(0)]
        for card in range(self.position, min(end, self.starts.size), _LINES_AT_A_TIME):
            stop = min(card + _LINES_AT_A_TIME, end)
            expected = min((stop - card) * per_line, count - (card - self.position) * per_line)
            last = int(self.starts[stop]) if stop < self.starts.size else len(self.text.data)
            values = plain_numbers(self.text.data[self.starts[card] : last])
            if values is None or values.size != expected:
                values = self._fixed_fields(int(self.starts[card]), last, per_line, width)
            blocks.append(values)
        values = np.concatenate(blocks)
        if values.size != count:
            raise miscounted(self.where(end - 1), values.size, count, what)
        self.position = end
        return values

    def _fixed_fields(self, start: int, stop: int, per_line: int, width: int) -> Array:
        """Cut lines at the columns of the format, which also separates fields that touch."""
        lines = list(self.text.lines(start, stop))
        rows = [
            self.text.data[line.start : line.end].rstrip()[: per_line * width] for line in lines
        ]
        fields = [[row[at : at + width] for at in range(0, len(row), width)] for row in rows]
        values = plain_numbers(b" ".join(field for row in fields for field in row))
        if values is not None and values.size == sum(map(len, fields)):
            return values
        found = []
        for line, row in zip(lines, fields, strict=True):
            # Old Fortran writes the exponent +03 as a blank and 03.
            words = [re.sub(r"(?<=[eEdD]) ", "+", as_string(field)) for field in row]
            found += [number(word) for word in words]
            if None in found[-len(words) :]:
                raise self.text.error(
                    line.start,
                    f"expected numbers of {width} characters each, found {quote(line.text)}. "
                    "Export the file again.",
                )
        return np.array(found, dtype=float)
