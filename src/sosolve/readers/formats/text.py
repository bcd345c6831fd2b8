"""Text files as ASCII-compatible bytes, whatever editor or system saved them."""

from __future__ import annotations

import codecs
import re
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

from sosolve.errors import InputError
from sosolve.readers.formats.large_file import Content

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE = 4096  # bytes from which the encoding is told
_LINE_END_PROBE = 1 << 20  # bytes from which the kind of line end is told
_LINES_AT_A_TIME = 1 << 14  # bytes
_CACHED_BYTES = 1 << 19  # as many as the processor's cache holds, with what is made of them
_LONGEST_QUOTE = 60


class Line(NamedTuple):
    """A line without its trailing blanks, where it starts, and where the next one does."""

    text: str
    start: int
    end: int


class Text:
    """The bytes of a text file. Places are byte offsets, and become line numbers in messages."""

    def __init__(self, origin: str, content: Content) -> None:
        self.origin, self.content, self.size = origin, content, len(content)

    def __reduce__(self) -> tuple[type, tuple[str, Content]]:
        return Text, (self.origin, self.content)

    @cached_property
    def data(self) -> bytes:
        """All of the `content`. A reader of large files takes only slices of that."""
        return self.content[:]

    @classmethod
    def decode(cls, origin: str, raw: Content) -> Text | None:
        """The file as text, or None if it is binary."""
        if encoding := _wide_encoding(raw[:_PROBE]):
            raw = raw[:].decode(encoding, errors="replace").encode()
        if raw[:3] == codecs.BOM_UTF8 or raw[-1:] == b"\x1a":
            raw = raw[:].removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a")
        if b"\0" in raw[:_PROBE]:
            return None
        first = raw[:_LINE_END_PROBE].find(b"\r")
        if first >= 0 and raw[first + 1 : first + 2] not in (b"\n", b"\r"):
            raw = raw[:].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        return cls(origin, raw)

    def line_after(self, offset: int, stop: int) -> int:
        """Where the next line starts, or else `stop`."""
        return self.content.find(b"\n", offset, stop) + 1 or stop

    def chunks(
        self, start: int, stop: int | None = None, size: int | None = None
    ) -> Iterator[tuple[int, bytes]]:
        """Runs of whole lines of about `size` bytes, each with its offset."""
        stop = self.size if stop is None else stop
        while start < stop:
            end = self.line_after(start + (size or _CACHED_BYTES), stop)
            yield start, self.content[start:end]
            start = end

    def lines(self, start: int = 0, stop: int | None = None) -> Iterator[Line]:
        """The lines that are not blank."""
        for offset, chunk in self.chunks(start, stop, _LINES_AT_A_TIME):
            at = 0
            while at < len(chunk):
                end = chunk.find(b"\n", at) + 1 or len(chunk)
                if text := as_string(chunk[at:end]).rstrip():
                    yield Line(text, offset + at, offset + end)
                at = end

    def search(self, pattern: re.Pattern[bytes], start: int) -> int | None:
        """The offset of the first match of a pattern that stays within a line."""
        matches = ((offset, pattern.search(chunk)) for offset, chunk in self.chunks(start))
        return next((offset + match.start() for offset, match in matches if match), None)

    def where(self, offset: int | None = None) -> str:
        """The file and the line of `offset`, or its last line."""
        last = max(self.size - 1, 0)
        breaks = self.content.count(b"\n", 0, last if offset is None else min(offset, last))
        return f"{self.origin}, line {breaks + 1}"

    def error(self, offset: int, message: str) -> InputError:
        return InputError(f"{self.where(offset)}: {message}")


def miscounted(where: str, found: int, expected: int, what: str) -> InputError:
    """The error for a count that disagrees with the header."""
    cause = "The file is truncated" if found < expected else "The header is wrong"
    return InputError(
        f"{where}: found {found:,} {what}, but the header announces {expected:,}. "
        f"{cause}; export or copy it again."
    )


def as_string(raw: bytes) -> str:
    """UTF-8 if it is that, and otherwise the Western code page of Windows."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def as_readable(name: str) -> str:
    """A file's name or an argument, whose bytes that are not UTF-8 Python has kept as they were."""
    return as_string(name.encode(errors="surrogateescape"))


def quote(text: str) -> str:
    text = text.strip()
    return repr(text if len(text) <= _LONGEST_QUOTE else text[:_LONGEST_QUOTE] + "…")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for encoding, letters, gaps in (
        ("utf-16-le", head[0::2], head[1::2]),
        ("utf-16-be", head[1::2], head[0::2]),
    ):
        if gaps and b"\0" not in letters and gaps.count(0) > 0.9 * len(gaps):
            return encoding
    return None
