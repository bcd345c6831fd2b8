"""The lines of a Nastran input or punch file, with its includes, by section."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple, NoReturn

from sosolve.errors import InputError
from sosolve.readers.formats.streams import included, read_text
from sosolve.readers.formats.text import Text

_MARK = re.compile(
    rb"^ {0,3}(DMIG[*, \t]|BEGIN[ \t]+(BULK|SUPER)|CEND\s|INCLUDE[ \t]*['\"]|GRID[*, \t]+[0-9])",
    re.IGNORECASE | re.MULTILINE,
)
_KEYWORD = re.compile(r"\s*(INCLUDE|ENDDATA|CEND|BEGIN|DMIG)\b", re.IGNORECASE)
_QUOTED_NAME = re.compile(rb"(?i)\s*INCLUDE\s*(?:'([^']*)'|\"([^\"]*)\")")
_CEND = re.compile(rb"^[ \t]*CEND\b", re.IGNORECASE | re.MULTILINE)
_BANNER_BYTES = 1 << 15  # which the legal notices above the first title do not fill
_OF_A_SUPERELEMENT = re.compile(r"\s*BEGIN\s+(?!BULK\s*$)", re.IGNORECASE)


class InputLine(NamedTuple):
    """In upper case and without its comment."""

    content: str
    file: Text
    start: int

    @property
    def keyword(self) -> str:
        """The word that it starts with, if that has a bearing on the sections."""
        return found[1] if (found := _KEYWORD.match(self.content)) else ""

    @property
    def where(self) -> str:
        return self.file.where(self.start)

    def error(self, message: str) -> InputError:
        return self.file.error(self.start, message)


def recognises(text: Text) -> bool:
    """Matrices may follow any amount of other input, but that never starts with numbers."""
    numeric = not re.search(rb"(?m)^ {0,3}[A-Za-z$]", text.content[:4096])
    return not numeric and _MARK.search(text.data) is not None


def is_printed_output(text: Text) -> bool:
    return b"N A S T R A N    " in text.content[:_BANNER_BYTES]


def refuse_printed_output(text: Text) -> NoReturn:
    raise InputError(
        f"{text.origin} is Nastran's printed output, from which sosolve reads no matrices. Give "
        "the run's punch, OP4 or HDF5 file."
    )


class Sections(NamedTuple):
    """A punch file has only bulk data."""

    #: The INCLUDE statements of the executive control that could not be followed.
    unread: list[InputLine]
    case_control: list[InputLine] | None
    bulk_data: Iterator[InputLine]


def sections(text: Text) -> Sections:
    lines = _lines(text, [Path(text.origin)])
    above: list[InputLine] = []
    start = None
    for line in lines:
        above.append(line)
        if line.keyword == "CEND":
            start = len(above)
        elif line.keyword == "BEGIN" and (start or not _OF_A_SUPERELEMENT.match(line.content)):
            control = above[start:-1] if start or len(above) > 1 else None
            unread = [each for each in above if each.keyword == "INCLUDE"]
            return Sections(unread, control, chain([line], lines))
        elif line.keyword in ("BEGIN", "DMIG"):
            break
    if start:
        raise above[start - 1].error("no BEGIN BULK follows this CEND. Add it above the bulk data.")
    return Sections([], None, chain(above, lines))


def _lines(text: Text, paths: list[Path]) -> Iterator[InputLine]:
    """Up to ENDDATA, which ends the input also from within an included file."""
    resume = 0
    for raw in text.lines():
        content = raw.text.partition("$")[0].rstrip().upper()
        if raw.start < resume or not content or content.lstrip().startswith(("#", "//")):
            continue
        line = InputLine(content, text, raw.start)
        if (keyword := line.keyword) != "INCLUDE":
            yield line
            if keyword == "ENDDATA":
                return
            continue
        # A name in quotes may run over several lines.
        if quoted := _QUOTED_NAME.match(text.data, raw.start):
            pieces = Text("", quoted[1] or quoted[2] or b"").lines()
            name, resume = "".join(piece.text.strip() for piece in pieces), quoted.end()
        else:
            name = raw.text.partition("$")[0].strip()[len(keyword) :].strip()
        try:
            path = included(line.where, name or "no file", paths)
        except InputError:
            # Above CEND it is a DMAP program, which usually stays where Nastran is installed.
            if not _CEND.search(text.data, raw.start):
                raise
            yield line
            continue
        for line in _lines(read_text(path), [*paths, path]):
            yield line
        if line.keyword == "ENDDATA":
            return
