"""A deck as keyword cards with their data lines, includes and all."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.spelling import keyword_in_full, parameter_in_full
from sosolve.errors import InputError
from sosolve.readers.formats import quick
from sosolve.readers.formats.numbers import number
from sosolve.readers.formats.streams import included, read_text
from sosolve.readers.formats.text import as_string, quote

#: CalculiX reads only so many characters of a real number.
CALCULIX_WIDTH = 20

_STARRED = re.compile(r"^[ \t]*\*.*$", re.MULTILINE)
_PARAMETER = re.compile(r'(?:"[^"]*"|[^,])+')
# After a comma, only parameters continue a keyword line, since CalculiX lets data follow one.
_CONTINUED = re.compile(
    r"(?:[ \t]*\*\*.*\n)*([^*\n]*=.*|[ \t]*(?:gen|uns|int)[a-z]*[ \t\r]*(?:,.*)?)$",
    re.IGNORECASE | re.MULTILINE,
)
_QUOTED = re.compile(r'"([^"\n]*)"')
_FILLERS = str.maketrans("\0", " ", ' \t\r"\xa0')
_LONGEST_NUMBER = 15  # digits, beyond which a node has no label
_LONG_CARD = 4096  # characters, below which it is as quick to take the cells one by one
_WITH_INPUT = ("INCLUDE", "NODE", "ELEMENT", "NSET", "ELSET", "EQUATION")
#: What places nodes in Abaqus, and CalculiX passes over.
_ONLY_ABAQUS = ("PART", "ENDPART", "INSTANCE", "ENDINSTANCE", "SYSTEM", "NMAP", "IMPERFECTION")


class PlainCells(NamedTuple):
    """The cells of a card that holds only plain numbers."""

    values: Array
    is_whole: Array
    ends_line: Array

    def table(self, width: int, whole: int) -> Array | None:
        """Rows that end with a line and start with `whole` whole numbers, if all of them do."""
        if len(self.values) % width or not self.ends_line[width - 1 :: width].all():
            return None
        fits = self.is_whole.reshape(-1, width)[:, :whole].all()
        return self.values.reshape(-1, width) if fits else None


@dataclass
class Card:
    """Keyword, parameters and cells are in upper case, and keep only the blanks in quotes."""

    keyword: str
    parameters: dict[str, str]
    where: str
    #: The text under the keyword, in the pieces that comments and includes leave.
    pieces: list[str] = field(default_factory=list)
    is_calculix: bool = False

    @property
    def is_export(self) -> bool:
        """Whether this makes CalculiX write its matrices."""
        return self.parameters.get("SOLVER") == "MATRIXSTORAGE"

    def lines(self) -> Iterator[str]:
        for piece in self.pieces:
            yield from filter(None, _squeezed(piece).split("\n"))

    def rows(self) -> Iterator[list[str]]:
        return (kept.split(",") for line in self.lines() if (kept := line.rstrip(",")))

    def cells(self) -> list[str]:
        return [cell for row in self.rows() for cell in row if cell]

    @cached_property
    def plain(self) -> PlainCells | None:
        """All cells of a long card at once, if each is a number that is read as it stands."""
        if sum(map(len, self.pieces)) < _LONG_CARD:
            return None
        lines = "\n".join([*self.lines(), ""]).encode().replace(b",\n", b"\n")
        column = quick.columns(lines.replace(b",", b"\n"), 1)
        if column is None:
            return None
        characters = np.frombuffer(lines, np.uint8)
        others = np.flatnonzero(characters - np.uint8(ord("0")) > 9)
        marks = characters[others]
        places = np.flatnonzero((marks == ord(",")) | (marks == ord("\n")))
        lengths = np.diff(others[places], prepend=-1) - 1
        if not lengths.all() or (self.is_calculix and lengths.max() > CALCULIX_WIDTH):
            return None
        is_whole = (np.diff(places, prepend=-1) == 1) & (lengths <= _LONGEST_NUMBER)
        return PlainCells(column[0], is_whole, marks[places] == ord("\n"))

    def node_table(self) -> Array | None:
        """A number and three coordinates for each line, if the `plain` cells are just these."""
        plain = self.plain
        if plain is None or 4 * np.count_nonzero(plain.ends_line) != len(plain.values):
            return None
        return plain.table(4, whole=1)

    def first_numbers(self) -> Array:
        """The whole number with which each line starts."""
        table = self.node_table()
        numbers = [self.whole(row[0]) for row in self.rows()] if table is None else table[:, 0]
        return np.array(numbers, np.int64)

    def error(self, problem: str) -> InputError:
        return InputError(f"{self.where}: *{self.keyword} {problem}. Correct the deck.")

    def whole(self, cell: str) -> int:
        if not is_whole(cell):
            raise self._misplaced(cell, "a whole number")
        return int(cell)

    def real(self, cell: str) -> float:
        if (value := number(cell or "0")) is None:
            raise self._misplaced(cell, "a number")
        if self.is_calculix and len(cell) > CALCULIX_WIDTH:
            return number(cell[:CALCULIX_WIDTH].rstrip("ED+-")) or 0.0
        return value

    def reals(self, cells: list[str], count: int) -> list[float]:
        """The first `count` cells. What is left out is zero."""
        return [self.real(cell) for cell in [*cells, *[""] * count][:count]]

    def _misplaced(self, cell: str, wanted: str) -> InputError:
        if cell.startswith("<"):
            return InputError(f"{self.where}: *{self.keyword} {unevaluated(cell)}.")
        return self.error(f"has {quote(cell)} where {wanted} belongs")


def unevaluated(cell: str) -> str:
    return (
        f"uses {quote(cell)} of a *PARAMETER, which sosolve does not evaluate. Give the .pes file "
        "that Abaqus writes in place of this deck"
    )


def is_whole(cell: str) -> bool:
    return cell.removeprefix("+").isdecimal() and len(cell) <= _LONGEST_NUMBER


def read_cards(path: Path, is_calculix: bool = False) -> list[Card]:
    """By CalculiX's rules if the deck is known to be its own or exports for it, else Abaqus's."""
    cards: list[Card] = []
    _read([path], cards)
    if is_calculix or any(card.is_export for card in cards):
        cards = [_for_calculix(card) for card in cards if card.keyword not in _ONLY_ABAQUS]
    else:
        cards = [_for_abaqus(card) for card in cards]
    if not any(card.keyword in ("NODE", "NSET") for card in cards):
        raise InputError(f"{path} has no *NODE or *NSET, so it is no deck. Check the path.")
    return cards


def _for_calculix(card: Card) -> Card:
    known = {name: value for name, value in card.parameters.items() if name != "SYSTEM"}
    known = card.parameters if card.keyword == "ORIENTATION" else known
    return replace(card, parameters=known, is_calculix=True)


def _for_abaqus(card: Card) -> Card:
    keyword = keyword_in_full(card.keyword)
    named = {parameter_in_full(keyword, name): value for name, value in card.parameters.items()}
    return replace(card, keyword=keyword, parameters=named)


def _read(paths: list[Path], cards: list[Card]) -> None:
    """Adds the cards of the last of these files, each of which includes the next."""
    text = as_string(read_text(paths[-1]).data) + "\n"
    done, counted, line = 0, 0, 1
    for starred in _STARRED.finditer(text):
        if starred.start() < done:  # a comment between the lines of a keyword
            continue
        if cards:
            cards[-1].pieces.append(text[done : starred.start()])
        head, done = starred[0].strip(), starred.end()
        if head.startswith("**"):
            continue
        while head.endswith(",") and (more := _CONTINUED.match(text, done + 1)):
            head, done = head + more[1].strip(), more.end()
        line, counted = line + text.count("\n", counted, starred.start()), starred.start()
        card, source = _card(head, f"{paths[-1]}, line {line}")
        if keyword_in_full(card.keyword) != "INCLUDE":
            cards.append(card)
        if source and keyword_in_full(card.keyword) in _WITH_INPUT:
            _read([*paths, included(card.where, source, paths)], cards)
    if cards:
        cards[-1].pieces.append(text[done:])


def _card(head: str, where: str) -> tuple[Card, str]:
    """The card, and the file that its INPUT names."""
    starred, *others = _PARAMETER.findall(head)
    keyword, parameters, source = _squeezed(starred)[1:], {}, ""
    for name, _, value in (other.partition("=") for other in others):
        if name := _squeezed(name):
            parameters[name] = _squeezed(value)
        if name == "INPUT" or (
            name and parameter_in_full(keyword_in_full(keyword), name) == "INPUT"
        ):
            source = value.strip().strip('"')
    return Card(keyword, parameters, where), source


def _squeezed(text: str) -> str:
    kept = _QUOTED.sub(lambda quoted: quoted[1].strip().replace(" ", "\0"), text)
    return kept.translate(_FILLERS).upper()
