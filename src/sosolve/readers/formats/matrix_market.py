"""MatrixMarket, which ANSYS calls MMF."""

from __future__ import annotations

import re
from itertools import islice

import numpy as np

from sosolve.arrays import Array
from sosolve.readers.contents import Contents, StoredMatrix, check_size
from sosolve.readers.formats.entries import from_entry_rows
from sosolve.readers.formats.numbers import data_lines, locator, numbers_in, read_columns, read_rows
from sosolve.readers.formats.rows_of_numbers import NumberRows
from sosolve.readers.formats.symmetry import HERMITIAN
from sosolve.readers.formats.text import Line, Text, miscounted, quote

_BANNER = re.compile(r"\W*%\s*MatrixMarket\b(.*)", re.IGNORECASE)
_NUMBERS_PER_VALUE = {"real": 1, "double": 1, "integer": 1, "unsigned-integer": 1, "complex": 2}
_MIRRORS = {"general": 0, "symmetric": 1, "hermitian": HERMITIAN, "skew-symmetric": -1}


def _banner(text: Text) -> Line | None:
    return next((line for line in islice(text.lines(), 20) if _BANNER.match(line.text)), None)


def recognises(text: Text) -> bool:
    return _banner(text) is not None


def read(text: Text) -> Contents:
    banner = _banner(text) or Line("", 0, 0)
    words = re.findall(r"[a-z-]+", banner.text.lower())[1:]
    if "pattern" in words:
        raise text.error(banner.start, "this is a pattern without values. Export the values too.")
    _, layout, field, symmetry = (*words, "general", "", "", "")[:4]
    known = layout in ("coordinate", "array") and field in _NUMBERS_PER_VALUE
    if not known or symmetry not in _MIRRORS:
        raise text.error(
            banner.start,
            f"cannot read the banner {quote(banner.text)}. "
            "It should be like '%%MatrixMarket matrix coordinate real general'.",
        )
    header = next(data_lines(text, banner.end), None)
    if header is None:
        raise text.error(text.size, "the file ends before its sizes. Copy it again.")
    sizes = numbers_in(header.text) or []
    wanted = "rows, columns and entries" if layout == "coordinate" else "rows and columns"
    if len(sizes) != 2 + (layout == "coordinate") or not all(n.is_integer() for n in sizes):
        raise text.error(header.start, f"expected the numbers of {wanted}: {quote(header.text)}.")
    counts = [int(size) for size in sizes]
    check_size(text.where(header.start), *counts)
    shape, width, mirror = (counts[0], counts[1]), _NUMBERS_PER_VALUE[field], _MIRRORS[symmetry]
    if layout == "array":
        return Contents.of(_array(text, header, shape, width, mirror))
    return Contents.of(read_coordinates(text, header.end, shape, counts[2], width, mirror))


def read_coordinates(
    text: Text, start: int, shape: tuple[int, int], count: int, width: int, mirror: int
) -> StoredMatrix:
    """`count` lines of a row, a column and a value of `width` numbers."""
    rows = read_rows(text, start, 2 + width)
    locate = locator(text, start)
    if len(rows) != count:
        raise miscounted(
            locate(count) if len(rows) > count else text.where(), len(rows), count, "entries"
        )
    if width == 2:  # Whether a complex matrix is real after all is judged on the whole of it.
        *indices, real, imaginary = rows.columns()
        rows = NumberRows.of([*indices, _values([real, imaginary])])
    return from_entry_rows(text.origin, rows, shape, mirror, locate)


def _values(parts: list[Array]) -> Array:
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def _array(
    text: Text, header: Line, shape: tuple[int, int], width: int, mirror: int
) -> StoredMatrix:
    rows, columns = shape
    check_size(text.where(header.start), rows, columns, rows * columns)
    if mirror and rows != columns:
        raise text.error(header.start, "a symmetric matrix must be square. Mark it general.")
    values = _values(read_columns(text, header.end, width))
    expected = rows * (rows + min(mirror, 1)) // 2 if mirror else rows * columns

    def image(entries: Array) -> Array:
        return entries.conj() if mirror == HERMITIAN else mirror * entries

    if len(values) == rows * columns:
        matrix = values.reshape(shape, order="F")
        if mirror and not np.allclose(matrix, image(matrix.T), rtol=1e-8, atol=0):
            raise text.error(
                header.start, "the matrix is not symmetric as marked. Mark it general."
            )
    elif len(values) == expected:
        # The lower triangle by columns is the upper triangle of the transpose by rows.
        j, i = np.triu_indices(rows, k=mirror < 0)
        matrix = np.zeros(shape, values.dtype)
        matrix[j, i] = image(values)
        matrix[i, j] = values
        if mirror == HERMITIAN and matrix.diagonal().imag.any():
            raise text.error(header.start, "a Hermitian diagonal is real. Mark this symmetric.")
    else:
        raise miscounted(
            locator(text, header.end)(expected) if len(values) > expected else text.where(),
            len(values),
            expected,
            "values",
        )
    return StoredMatrix(matrix, text.origin, complete=bool(mirror))
