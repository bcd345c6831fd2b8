"""The titles above a table's columns, and what they tell of them."""

from __future__ import annotations

import csv
import re

_QUOTED = re.compile(r'"[^"]*"')
_COMMENT_MARK = re.compile(r"^\s*(?:[%!$]+|\*\*|//|#(?![,;\t]|N/A|[A-Z/0]+[!?]))\s*")
_NUMBERED = "(?:s|id|no|nr|num|number|index|label|tag)?"

# An index is what pandas and R put before the data, also after the table was read in again.
_KINDS = {
    "index": r"|unnamed\d+|level\d|index|idx|rownames?",
    "row": rf"(?:matrix|global)?(?:row|eq|eqn|equation|zeile){_NUMBERED}|no|nr",
    "node": rf"(?:node|grid|gridpoint|knoten|noeud){_NUMBERED}|nid",
    "component": rf"(?:local)?(?:dof|comp|component|dir|direction|komponente|richtung){_NUMBERED}",
}


def cells(line: str) -> list[str]:
    """The cells of a line of titles, which may be a comment. Empty ones count, but not last."""
    line = _COMMENT_MARK.sub("", line)
    bare = _QUOTED.sub("", line)
    separator = next((mark for mark in ";\t," if mark in bare), " ")
    line = line.strip(" ")
    try:
        found = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    found = [cell.strip() for cell in found]
    while found and not found[-1]:
        found.pop()
    return found


def kind_of(title: str) -> str | None:
    """What a column holds if its title is that of an index, a row, a node or a component.

    >>> [kind_of(title) for title in ("Unnamed: 0", "Node ID", "DOF", "left")]
    ['index', 'node', 'component', None]
    """
    word = re.sub(r"^\.\.\.\d+$|[\W_]+", "", title.lower())
    return next((kind for kind, words in _KINDS.items() if re.fullmatch(words, word)), None)


def are_numbered(titles: list[str]) -> bool:
    """Whether these are 0, 1, 2 and so on, as pandas calls columns that have no names."""
    return bool(titles) and titles == [str(place) for place in range(len(titles))]
