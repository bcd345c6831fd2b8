"""How a table is laid out: title rows, separators, and decimal points or commas."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

from sosolve.errors import InputError
from sosolve.readers.formats.numbers import data_lines, number, numbers_in, read_rows
from sosolve.readers.formats.rows_of_numbers import NumberRows
from sosolve.readers.formats.text import Line, Text, quote
from sosolve.readers.formats.titles import Heading, are_numbered, cells, heading_of, kind_of

_MOST_TITLE_ROWS = 50  # beyond these, a file without numbers is no table
_SAMPLE = 200  # lines from which the separator is told
_FEWEST_COLUMN_NUMBERS = 3  # rows such as 0,1 are common as data, and 0,1,2 are not
_EMPTY = "a cell is empty. Fill it with 0, or remove it."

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
    heading: Heading
    notes: tuple[str, ...] = ()


def find_layout(text: Text) -> TableLayout:
    titles: list[Line] = []
    for line in islice(data_lines(text, 0), _MOST_TITLE_ROWS):
        if numbers_in(line.text) and not _numbers_the_columns(line, titles):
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
    for place, title in enumerate(titles):
        if _is_damaged_row(title.text, width) and not _numbers_the_columns(title, titles[:place]):
            found = quote(title.text)
            raise text.error(title.start, f"{found} is neither a title nor numbers. Correct it.")
    if any(width < len(cells(title.text)) == _count_of_cells(line) for title in titles):
        raise text.error(line.start, _EMPTY)
    above = [title.text for title in text.lines(0, line.start)][-_MOST_TITLE_ROWS:]
    return TableLayout(text, line.start, width, heading_of(above, line.text, width), notes)


def _count_of_cells(row: Line) -> int:
    """With the empty ones at the end. 0 unless there are any."""
    return row.text.count(row.text[-1]) + 1 if row.text[-1] in ",;" else 0


def _numbers_the_columns(line: Line, above: list[Line]) -> bool:
    """Whether this is `,0,1,2`, which pandas writes above an index and columns without names."""
    first, *others = cells(line.text) or [""]
    titled = any(len(cells(title.text)) == len(others) + 1 for title in above)
    worded = first.isalpha() and first.upper() not in ("NA", "NAN") and "," in line.text
    return are_numbered(others) and not titled and (worded or kind_of(first) == "index")


def first_row_counts(layout: TableLayout) -> Literal["surely", "perhaps", "no"]:
    """Whether the first row is no data, but the `0,1,2` that pandas writes for titles.

    It surely is if the rest of a column has a point even in whole numbers, as pandas writes them.
    """
    first, *rows = (cells(line.text) for line in islice(_rows(layout), _SAMPLE))
    if layout.heading.names or not rows:
        return "no"
    if are_numbered(first):
        for column in zip(*rows, strict=False):
            pointed = not any(re.fullmatch(r"[+-]?[0-9]+", cell) for cell in column)
            if pointed and any(re.fullmatch(r"-?[0-9]+\.0+(e\+00)?", cell) for cell in column):
                return "surely"
        return "perhaps" if len(first) >= _FEWEST_COLUMN_NUMBERS else "no"
    # Counted from 1 they are common as data too, but not above rows that select unknowns.
    values = [number(cell) for row in rows for cell in row]
    selecting = 2 * values.count(0) > len(values) and len(first) >= _FEWEST_COLUMN_NUMBERS
    return "perhaps" if selecting and are_numbered(["0", *first]) else "no"


def below_first_row(layout: TableLayout) -> TableLayout:
    note = f"The first row of {layout.text.origin} numbers the columns, and was taken as titles."
    return replace(
        layout, start=next(islice(_rows(layout), 1, 2)).start, notes=(*layout.notes, note)
    )


def _rows(layout: TableLayout) -> Iterator[Line]:
    return data_lines(layout.text, layout.start)


def rows_of(layout: TableLayout) -> NumberRows:
    try:
        return read_rows(layout.text, layout.start, layout.width)
    except InputError:
        # An empty cell makes a row short. If that is the first, the next would be reported.
        check_cells(layout)
        counts = [(len(numbers_in(row.text) or []), row) for row in islice(_rows(layout), _SAMPLE)]
        most = max(count for count, _ in counts)
        for count, row in counts[:-1]:
            if 0 < count < most and row.text.endswith((",", ";")):
                raise layout.text.error(row.start, _EMPTY) from None
        raise


def check_cells(layout: TableLayout) -> None:
    """Refuse an empty cell, after which the numbers would slip into the wrong columns."""
    for pattern in (_EMPTY_CELL, _EMPTY_TAB_CELL):
        if (empty := layout.text.search(pattern, layout.start)) is not None:
            raise layout.text.error(empty, _EMPTY)


def _is_damaged_row(line: str, width: int) -> bool:
    """A first row with a typing error in it must not be skipped as a title."""
    whole = [number(cell) is not None for cell in cells(line)]
    if re.search(r"[,;\t]", line) and len(whole) == width and 2 * sum(whole) > width:
        return True
    parts = re.split(r"[\s,;]+", line.strip(' \t,;"'))
    numeric = sum(number(part) is not None for part in parts)
    words = len(re.findall(r"[^\W\d_]{2,}", line))
    if re.match(r"#|[+-]?\.?[0-9]", parts[0]) and words < 2:
        return words == 0 or len(parts) == width
    return numeric >= max(width - 1, 1) and len(parts) - numeric <= min(2, width - 1)


def _with_decimal_points(
    text: Text, start: int, titles: list[Line]
) -> tuple[Text, tuple[str, ...]]:
    """The text with any decimal commas turned into points, at the same offsets."""
    rows = [line.text.strip() for line in islice(data_lines(text, start), _SAMPLE)]
    head, sample = text.content[:start], "\n".join(rows)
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
    if not text.content.count(b",", start, text.size):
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
    """Decide for a table whose columns, if there are several, are not separated by semicolons."""
    parted = [row.rstrip(";").split() for row in rows]
    if not all(re.fullmatch(_DECIMAL_COMMA, cell) for row in parted for cell in row):
        return False
    if any(len(row) > 1 or "," not in row[0] for row in parted):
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
        "points, or put the line 'sep=,' first if commas separate the columns.",
    )
