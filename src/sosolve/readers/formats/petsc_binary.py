"""PETSc's binary matrices and vectors, read without PETSc so that any build's files will do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sosolve.arrays import Array, Sparse
from sosolve.distributed.shared_matrix import from_rows
from sosolve.errors import InputError
from sosolve.model.system import RowSource
from sosolve.readers.contents import Contents, check_size
from sosolve.readers.formats.entries import from_compressed
from sosolve.readers.formats.large_file import Content, LargeFile
from sosolve.readers.formats.variables import contents_of

_MATRIX, _VECTOR = 1211216, 1211214
_DENSE = -1


def _integer_type(head: bytes) -> str | None:
    for size in (4, 8):
        if int.from_bytes(head[:size], "big") in (_MATRIX, _VECTOR):
            return f">i{size}"
    return None


def recognises(head: bytes) -> bool:
    return _integer_type(head) is not None


def read(origin: str, data: Content) -> Contents:
    """The file does not name its scalar type: the right one uses up its bytes exactly."""
    for scalar in (">f8", ">c16", ">f4"):
        cursor = _Cursor(data, _integer_type(data[:8]) or "", scalar)
        try:
            objects = []
            while cursor.offset < len(data):
                objects.append(cursor.next_object(origin))
        except EOFError:
            continue
        names = [str(place) for place in range(1, len(objects) + 1)] if objects[1:] else [""]
        return contents_of(origin, {name: get() for name, get in zip(names, objects, strict=True)})
    raise InputError(
        f"{origin} is a PETSc file whose length disagrees with its header: it is truncated or "
        "damaged. Write or copy it again."
    )


@dataclass(frozen=True)
class _Stored:
    """Where an array lies in the file."""

    data: Content
    dtype: str
    offset: int
    count: int

    def read(self, start: int = 0, stop: int | None = None) -> Array:
        size, stop = np.dtype(self.dtype).itemsize, self.count if stop is None else stop
        part = self.data[self.offset + start * size : self.offset + stop * size]
        return np.frombuffer(part, self.dtype)


class _Cursor:
    def __init__(self, data: Content, integer: str, scalar: str) -> None:
        self.data, self.integer, self.scalar, self.offset = data, integer, scalar, 0

    def take(self, dtype: str, count: int) -> _Stored:
        start, self.offset = self.offset, self.offset + count * np.dtype(dtype).itemsize
        if not start <= self.offset <= len(self.data):
            raise EOFError
        return _Stored(self.data, dtype, start, count)

    def next_object(self, origin: str) -> Callable[[], Any]:
        """A function that reads it, once the scalar type is known to be right."""
        kind, rows = self.take(self.integer, 2).read().tolist()
        if kind == _VECTOR:
            return self.take(self.scalar, rows).read
        if kind != _MATRIX:
            raise EOFError
        columns, count = self.take(self.integer, 2).read().tolist()
        check_size(origin, rows, columns, max(count, 0))
        if count == _DENSE:
            table = self.take(self.scalar, rows * columns)
            return lambda: table.read().reshape(rows, columns)
        lengths = self.take(self.integer, rows)
        indices, values = self.take(self.integer, count), self.take(self.scalar, count)
        if (listed := lengths.read()).sum(dtype=np.int64) != count:
            raise EOFError
        read_rows = partial(_rows, origin, columns, lengths, indices, values)
        is_shared = isinstance(self.data, LargeFile) and np.dtype(self.scalar).kind == "f"
        if is_shared and rows == columns > 0 and listed.min() >= 0:
            return partial(from_rows, RowSource(rows, read_rows))
        return partial(read_rows, 0, rows)


def _rows(
    origin: str,
    columns: int,
    lengths: _Stored,
    indices: _Stored,
    values: _Stored,
    start: int,
    stop: int,
) -> Sparse:
    pointers = np.concatenate([[0], np.cumsum(lengths.read(0, stop), dtype=np.int64)])[start:]
    first, last = pointers[[0, -1]].tolist()
    arrays = values.read(first, last), indices.read(first, last), pointers - first
    return from_compressed(origin, *arrays, (stop - start, columns), "csr")
