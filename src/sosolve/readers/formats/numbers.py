"""Numbers from text, as C and Fortran write them, with nothing skipped or half read."""

from __future__ import annotations

import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from sosolve.arrays import Array
from sosolve.engine.shares import all_ranks
from sosolve.readers.formats import quick
from sosolve.readers.formats.large_file import LargeFile
from sosolve.readers.formats.rows_of_numbers import NumberRows
from sosolve.readers.formats.text import Line, Text, quote
from sosolve.workers import report

_MANTISSA = r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)"
_PLAIN = re.compile(rf"{_MANTISSA}(?:[eE][+-]?[0-9]+)?|[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
# Fortran drops the letter to make room for a third digit: 1.5-100.
_BARE_EXPONENT = re.compile(r"([+-]?(?:[0-9]+\.[0-9]*|\.[0-9]+))([+-][0-9]{1,3})")
# A minus sign before a mantissa starts a new field, since an exponent has no point.
_TOUCHING = re.compile(r"(?<=[0-9.])(?=-[0-9]*\.)")
_TIDY = str.maketrans("dD,;\"'−", "ee    -")
_TIDY_BYTES = bytes.maketrans(b"dD,;\r\t", b"ee    ")
_DIGITS_ALIKE = bytes.maketrans(b"123456789EdD+", b"000000000eee-")
_FRACTION = re.compile(rb"\.0*(?:e-?(?:0(?!\.))*)?")
# A spreadsheet's #N/A or #DIV/0! in the first cell is a missing number, not a comment.
_COMMENT = re.compile(r"\s*(?:[%!$]|\*\*|//|#(?!N/A|[A-Z/0]+[!?]|[A-Z#]+[,;\t]\s*[-+.0-9]))")


def number(word: str) -> float | None:
    """The value of one field, or None.

    >>> [number(word) for word in ("1.5D+03", "1.5-100", "1.5x")]
    [1500.0, 1.5e-100, None]
    """
    word = word.strip().translate(_TIDY)
    if _PLAIN.fullmatch(word):
        return float(word)
    if parts := _BARE_EXPONENT.fullmatch(word):
        return float(f"{parts[1]}e{parts[2]}")
    return None


def numbers_in(line: str) -> list[float] | None:
    """The numbers of a line, or None if it holds anything else before a comment."""
    content = re.split(r"[%#!]", line, maxsplit=1)[0].translate(_TIDY)
    values = [number(word) for word in _TOUCHING.sub(" ", content).split()]
    return None if None in values else values  # type: ignore[return-value]


def data_lines(text: Text, start: int, stop: int | None = None) -> Iterator[Line]:
    """The lines that are not comments, nor the empty rows of a spreadsheet."""
    for line in text.lines(start, stop):
        if not _COMMENT.match(line.text) and line.text.strip(',;" \t'):
            yield line


def locator(text: Text, start: int) -> Callable[[int], str]:
    """Names the line of a row of `read_columns`. This is slow, and meant for messages."""

    def locate(row: int) -> str:
        line = next(islice(data_lines(text, start), row, None), None)
        return text.where(text.size if line is None else line.start)

    return locate


def read_columns(text: Text, start: int, width: int, stop: int | None = None) -> list[Array]:
    """The columns of lines of `width` numbers each. Blank lines and comments are passed over."""
    columns = _columns(text, start, text.size if stop is None else stop, width)
    check_last_number(text, start, stop)
    return columns


def read_rows(text: Text, start: int, width: int) -> NumberRows:
    """`read_columns` to the end of the text. Of a large file, each rank reads a share."""
    if not isinstance(text.content, LargeFile):
        return NumberRows.of(read_columns(text, start, width))
    rows = NumberRows.in_shares(all_ranks().start(_share_of_columns, text, start, width))
    check_last_number(text, start)
    return rows


def _share_of_columns(rank: int, count: int, text: Text, start: int, width: int) -> list[Array]:
    begin, end = (
        text.line_after(start + (text.size - start) * each // count, text.size) if each else start
        for each in (rank, rank + 1)
    )
    return _columns(text, begin, end, width)


def _columns(text: Text, start: int, stop: int, width: int) -> list[Array]:
    pieces = [[np.empty(0, np.int32)] for _ in range(width - 1)] + [[np.empty(0)]]
    for offset, chunk in text.chunks(start, stop):
        if isinstance(text.content, LargeFile):
            report(f"{Path(text.origin).name}, {100 * (offset - start) // (stop - start)} %")
        block = quick.columns(chunk, width) or _tidied(text, offset, chunk, width)
        for column, piece in zip(pieces, block, strict=True):
            column.append(piece)
    # Each column's pieces are freed before the next one is joined.
    return [np.concatenate(pieces.pop(0)) for _ in range(width)]


def read_stream(text: Text, start: int, stop: int | None = None) -> Array:
    """All the numbers in turn, however they are spread over lines."""
    blocks = [np.empty(0)]
    for offset, chunk in text.chunks(start, stop):
        values, end = plain_numbers(chunk), offset + len(chunk)
        blocks.append(_line_by_line(text, offset, end, None) if values is None else values)
    check_last_number(text, start, stop)
    return np.concatenate(blocks)


def plain_numbers(chunk: bytes) -> Array | None:
    """The numbers of a text that holds only separate numbers with lettered exponents."""
    column = b"\n".join(chunk.translate(_TIDY_BYTES).split()) + b"\n"
    if block := quick.columns(column, 1):
        return block[0]
    table = _well_formed(column, 1)
    return None if table is None else table.ravel()


def check_last_number(text: Text, start: int = 0, stop: int | None = None) -> None:
    """Refuse a file that ends part of the way through a number, as its other numbers show."""
    if stop not in (None, text.size) or text.content[-1:].isspace():
        return
    tail = text.content[max(start, text.size - 1000) :].translate(_DIGITS_ALIKE)
    *fractions, last = _FRACTION.findall(tail)[-8:] or [b""]
    if not tail.endswith(last):
        fractions, last = [*fractions, last], b""
    usual = fractions[0] if len(fractions) > 2 and len(set(fractions)) == 1 else b""
    shortened = last != usual and usual.startswith(last) and tail[-1:] in b"0.e-"
    if shortened and len(usual) >= 8 and b"e" in usual:
        raise text.error(
            text.size,
            "the file stops in the middle of a number, so it seems truncated. Copy it again; "
            "if it is whole, end its last line with a line break.",
        )


def _tidied(text: Text, start: int, chunk: bytes, width: int) -> list[Array]:
    """The columns of a chunk, by the quickest way that checks all of it."""
    chunk = chunk.translate(_TIDY_BYTES)
    if block := quick.columns(chunk, width):
        return block
    table = _well_formed(chunk, width)
    if table is None:
        table = _line_by_line(text, start, start + len(chunk), width)
    return list(table.T)


def _well_formed(chunk: bytes, width: int) -> Array | None:
    if chunk.isspace() or chunk.translate(None, b"0123456789.eE+- \t\n"):
        return None
    try:
        table = np.loadtxt(io.BytesIO(chunk), ndmin=2, comments=None, encoding="ascii")
    except ValueError:
        return None
    return table if table.shape[1] == width else None


def _line_by_line(text: Text, start: int, stop: int, width: int | None) -> Array:
    found: list[float] = []
    for line in data_lines(text, start, stop):
        values = numbers_in(line.text)
        if values is None or width not in (None, len(values)):
            expected = {None: "numbers", 1: "one number"}.get(width, f"{width} numbers")
            cause = _cause(text, line, values is not None and len(values) < (width or 0))
            raise text.error(line.start, f"expected {expected}, found {quote(line.text)}. {cause}")
        found += values
    return np.reshape(found, (-1, width) if width else -1)


def _cause(text: Text, line: Line, short: bool) -> str:
    """A cut leaves the last line short, or ends it with the beginning of a number."""
    words = [word for word in re.split(r'[\s,;"]+', line.text) if word]
    odd = [word for word in words if numbers_in(word) in (None, [])]
    begun = odd == words[-1:] and number(words[-1] + "0") is not None
    if (short or begun) and next(data_lines(text, line.end), None) is None:
        return "The file seems truncated; copy it again."
    return (f"{quote(odd[0])} is no number. " if odd else "") + "Correct that line."
