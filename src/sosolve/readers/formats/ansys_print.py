"""Matrices as ANSYS's *PRINT lists them: a line `NAME:`, then entries `[ i, j]: value`."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from sosolve.errors import InputError
from sosolve.readers.contents import Contents, StoredMatrix
from sosolve.readers.formats.entries import from_entries
from sosolve.readers.formats.numbers import check_last_number, numbers_in, read_stream
from sosolve.readers.formats.text import Text, as_string, quote

_HEAD_BYTES = 1 << 14  # in which the first entry must lie
_ENTRY = re.compile(rb"^[ \t]*\[ *[0-9]+ *, *[0-9]+ *\] *:", re.MULTILINE)
_NAME = re.compile(rb"^[ \t]*([A-Za-z]\w*)[ \t]*:[ \t\r]*$", re.MULTILINE)
_MARKS = bytes.maketrans(b"[],:()", b"      ")
_DECIMALS = re.compile(rb"\.([0-9]*)")
_ENOUGH_DIGITS = 8  # with fewer, rounding moves the lowest modes of an ordinary mesh visibly


def recognises(text: Text) -> bool:
    return _ENTRY.search(text.content[:_HEAD_BYTES]) is not None


def read(text: Text) -> Contents:
    check_last_number(text)
    marks = [(as_string(m[1]), m.start(), m.end()) for m in _NAME.finditer(text.data)]
    stops = [start for _, start, _ in marks] + [len(text.data)]
    plain, contents = Text(text.origin, text.data.translate(_MARKS)), Contents(text.origin, {})
    for (name, at, start), stop in zip([("", 0, 0), *marks], stops, strict=True):
        if first := _ENTRY.search(text.data, start, stop):
            if name in contents.matrices:
                raise text.error(at, f"a second matrix {name} starts here. Keep one.")
            contents.matrices[name] = _matrix(text, plain, name, first.start(), stop)
    return contents


def _matrix(text: Text, plain: Text, name: str, start: int, stop: int) -> StoredMatrix:
    origin = f"{text.origin}:{name}" if name else text.origin
    count = text.data.count(b"[", start, stop)
    try:
        numbers = read_stream(plain, start, stop)
    except InputError:
        numbers = np.empty(0)
    if numbers.size not in (3 * count, 4 * count):
        raise _damage(text, plain, start, stop)

    def locate(entry: int) -> str:
        found = islice(re.compile(rb"\[").finditer(text.data, start), entry, None)
        return text.where(next(found).start())

    rows, columns, *parts = numbers.reshape(count, -1).T
    values = parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]
    # A dense matrix lists every entry. A sparse one is square, and if symmetric lists a triangle.
    dense = count == rows.max() * columns.max()
    shape = (int(rows.max()), int(columns.max())) if dense else None
    matrix = from_entries(origin, rows, columns, values, shape, 0, locate)
    if matrix.values.nnz < count:
        raise InputError(f"{origin} lists some entries twice. Print one matrix to a new file.")
    digits = 1 + max(map(len, _DECIMALS.findall(text.data, start, start + _HEAD_BYTES)), default=0)
    caveat = (
        f"{origin} is printed with {digits} digits only, which can spoil the lowest modes. "
        "Compare the frequencies, or export it with *EXPORT as MMF."
    )
    return replace(matrix, index_base=1, caveats=(caveat,) * (digits < _ENOUGH_DIGITS))


def _damage(text: Text, plain: Text, start: int, stop: int) -> InputError:
    width = 0.0
    for line in text.lines(start, stop):
        numbers = numbers_in(as_string(plain.data[line.start : line.end])) or []
        each = len(numbers) / max(line.text.count("["), 1)
        width = width or each
        if each != width or each not in (3, 4) or "[" not in line.text:
            break
    return text.error(
        line.start,
        f"expected entries such as '[1,2]: 1.5e+03' in {quote(line.text)}. The file is damaged "
        "or truncated; print it again.",
    )
