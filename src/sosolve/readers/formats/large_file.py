"""A file that is read piece by piece, on whichever rank needs the piece. Not collective."""

from __future__ import annotations

import io
import weakref
from pathlib import Path
from typing import IO, Any, TypeAlias

from sosolve.errors import InputError

#: Bytes. A smaller file is parsed in about the time that it takes to share out the work.
SMALLEST_LARGE_FILE = 1 << 22
#: Bytes at each end, by which a rank tells that it has the same file as rank 0.
_COMPARED = 1024
_WINDOW, _LONG_WINDOW = 1 << 12, 1 << 22
_SHARE_IT = (
    "Every rank reads a part of this file, so keep it on a file system that all of them share."
)


class LargeFile:
    """It is sliced and searched like its bytes, and is small enough to send to another rank."""

    def __init__(self, path: Path, file: IO[bytes]) -> None:
        self.path, self._place = path, path.absolute()
        self._size, self._ends = _identity(file)
        self._file: IO[bytes] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_file": None}

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, part: slice) -> bytes:
        start, stop, _ = part.indices(self._size)
        try:
            file = self._file or self._open()
            file.seek(start)
            data = file.read(max(stop - start, 0))
        except OSError as error:
            raise InputError(
                f"A rank cannot read {self.path}: {error.strerror or error}. {_SHARE_IT}"
            ) from None
        if len(data) < stop - start:
            raise self._changed()
        return data

    def find(self, character: bytes, start: int, stop: int) -> int:
        for at in range(start, stop, _WINDOW):
            if (found := self[at : min(at + _WINDOW, stop)].find(character)) >= 0:
                return at + found
        return -1

    def count(self, character: bytes, start: int, stop: int) -> int:
        windows = range(start, stop, _LONG_WINDOW)
        return sum(self[at : min(at + _LONG_WINDOW, stop)].count(character) for at in windows)

    def _open(self) -> IO[bytes]:
        file = self._place.open("rb")
        weakref.finalize(self, file.close)
        if _identity(file) != (self._size, self._ends):
            raise self._changed()
        self._file = file
        return file

    def _changed(self) -> InputError:
        return InputError(
            f"{self.path} changed while it was being read, or differs between the ranks. "
            f"{_SHARE_IT} Run again once it is complete."
        )


#: What a reader may slice.
Content: TypeAlias = bytes | LargeFile


def content_of(path: Path, file: IO[bytes]) -> Content:
    """The bytes of an opened file. A large one stays on disk, unless it had to be unpacked."""
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    is_large = size >= SMALLEST_LARGE_FILE and not isinstance(file, io.BytesIO)
    return LargeFile(path, file) if is_large else file.read()


def _identity(file: IO[bytes]) -> tuple[int, bytes]:
    size, ends = file.seek(0, io.SEEK_END), b""
    for start in (0, max(size - _COMPARED, 0)):
        file.seek(start)
        ends += file.read(_COMPARED)
    return size, ends
