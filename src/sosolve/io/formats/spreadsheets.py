"""How a table is laid out: title rows, separators, and decimal points or commas."""

from __future__ import annotations

import csv
import re
from dataclasses import dataclass
from itertools import islice

from sosolve.errors import InputError
from sosolve.io.formats.numbers import data_lines, number, numbers_in
from sosolve.io.formats.text import Line, Text, quote

_MOST_TITLE_ROWS = 50  # beyond these, a file without numbers is no table
_SAMPLE = 200  # lines from which the separator is told

_DECIMAL_COMMA = r"[+-]?[0-9]+(?:,[0-9]+)?(?:[eEdD][+-]?[0-9]+)?"
_INNER_SEMICOLON = re.compile(r";\s*[^\s;]")
_QUOTED_COMMA = re.compile(rb'("[+-]?[0-9]+),([0-9]+(?:[eE][+-]?[0-9]+)?")')
_EMPTY_CELL = re.compile(rb'^(?:[^\n%#!]*[,;])?[ \t"]*[,;][ \t",;]*[-+.0-9]', re.MULTILINE)
_EMPTY_TAB_CELL = re.compile(rb"[0-9]\t\t+[-+.0-9]")


@dataclass(frozen=True)
class TableLayout:
    """Rows of `width` numbers from `start` on, in a text that has decimal points."""

    text: Text
    start: int
    width: int
    titles: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def find_layout(text: Text) -> TableLayout:
    titles: list[Line] = []
    for line in islice(data_lines(text, 0), _MOST_TITLE_ROWS):
        if numbers_in(line.text):
            break
        titles.append(line)
    else:
        raise InputError(
            f"{text.origin} is in no format that sosolve reads: "
            + (f"it starts with {quote(titles[0].text)}, and " if titles else "")
            + "no line holds only numbers. Remove any columns of text, or see docs/formats.md."
        )
    declared = any(title.text.strip().lower() == "sep=," for title in titles)
    text, notes = (text, ()) if declared else _with_decimal_points(text, line.start, titles)
    width = len(numbers_in(next(text.lines(line.start)).text) or [])
    if width == 0:
        raise text.error(
            line.start, f"expected numbers, found {quote(line.text)}. Correct that line."
        )
    for title in titles:
        if _is_damaged_row(title.text, width):
            found = quote(title.text)
            raise text.error(title.start, f"{found} is neither a title nor numbers. Correct it.")
    names = _cells(titles[-1].text) if titles else []
    return TableLayout(text, line.start, width, tuple(names) if len(names) == width else (), notes)


def check_cells(layout: TableLayout) -> None:
    """Refuse an empty cell, after which the numbers would slip into the wrong columns."""
    data = layout.text.data
    if empty := _EMPTY_CELL.search(data, layout.start) or _EMPTY_TAB_CELL.search(
        data, layout.start
    ):
        raise layout.text.error(empty.start(), "a cell is empty. Fill it with 0, or remove it.")


def _cells(line: str) -> list[str]:
    separator = next((mark for mark in ";\t," if mark in line), " ")
    try:
        cells = next(csv.reader([line.strip()], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells if cell.strip()]


def _is_damaged_row(line: str, width: int) -> bool:
    """A first row with a typing error in it must not be skipped as a title."""
    cells = re.split(r"[\s,;]+", line.strip(' \t,;"'))
    numeric = sum(number(cell) is not None for cell in cells)
    words = len(re.findall(r"[^\W\d_]{2,}", line))
    if re.match(r"#|[+-]?\.?[0-9]", cells[0]) and words < 2:
        return words == 0 or len(cells) == width
    return numeric >= max(width - 1, 1) and len(cells) - numeric <= min(2, width - 1)


def _with_decimal_points(
    text: Text, start: int, titles: list[Line]
) -> tuple[Text, tuple[str, ...]]:
    """The text with any decimal commas turned into points, at the same offsets."""
    if text.data.find(b",", start) < 0:
        return text, ()
    rows = [line.text.strip() for line in islice(data_lines(text, start), _SAMPLE)]
    head, sample = text.data[:start], "\n".join(rows)
    told = (f"{text.origin} was read with decimal commas.",)
    if '"' in sample and not _INNER_SEMICOLON.search(sample):
        if quoted := _QUOTED_COMMA.search(text.data, start):
            _refuse_mixture(text, start, quoted.start())
            return Text(text.origin, head + _QUOTED_COMMA.sub(rb"\1.\2", text.data[start:])), told
        return text, ()
    if not any(map(_INNER_SEMICOLON.search, rows)):
        two_titles = titles and re.fullmatch(r"[^,;\t]+,[^\s,;][^,;\t]*", titles[-1].text)
        if two_titles or not _commas_are_decimal(text, start, rows):
            return text, ()
    comma = re.compile(rb"^[^\n%#!]*[0-9],[0-9]", re.MULTILINE).search(text.data, start)
    if comma is None:
        return text, ()
    _refuse_mixture(text, start, comma.start())
    return Text(text.origin, head + text.data[start:].replace(b",", b".")), told


def _refuse_mixture(text: Text, start: int, comma: int) -> None:
    if re.compile(rb"^[^\n%#!]*[0-9]\.[0-9]", re.MULTILINE).search(text.data, start):
        raise text.error(
            comma,
            "the numbers have both commas and points, so one of them may group thousands. "
            "Save the table without digit grouping.",
        )


def _commas_are_decimal(text: Text, start: int, rows: list[str]) -> bool:
    """Decide for a table whose columns, if there are several, are not parted by semicolons."""
    cells = [row.rstrip(";").split() for row in rows]
    if not all(re.fullmatch(_DECIMAL_COMMA, cell) for row in cells for cell in row):
        return False
    if any(len(row) > 1 or "," not in row[0] for row in cells):
        return True
    # Every line is like 1,5: one number, or two whole ones.
    body = text.data[start:]
    if re.search(rb",-|\.", body):
        return False
    if re.search(rb",0[0-9]|,[0-9]+[eEdD]|(?m:^\s*-?[0-9]+\s*$)", body):
        return True
    selection = not re.search(rb"[2-9]|[0-9]{2}", body) and b",1" in body
    if selection and re.search(rb"1,", body):
        return False
    raise text.error(
        start,
        f"{quote(rows[0])} can be one number with a decimal comma, or two numbers. Use decimal "
        "points, or put the line 'sep=,' first if commas part the columns.",
    )
