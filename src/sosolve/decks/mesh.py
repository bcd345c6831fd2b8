"""The nodes, elements and named sets of a deck."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.decks import assemblies
from sosolve.decks.cards import Card, is_whole, unevaluated
from sosolve.decks.positions import positions
from sosolve.errors import InputError
from sosolve.readers.formats.text import quote
from sosolve.readers.node_map import NodeSets

_COUNTED = re.compile(r"(?:D?C3D|CPS|CPE|CAX|M3D|T[23]D|S)(\d+)[A-Z]*|B[23]([12])[A-Z]*")
#: Abaqus's ways to make nodes or elements from others, and the parameter that names their set.
_NODE_GENERATORS = {"NGEN": "NSET", "NFILL": "NSET", "NCOPY": "NEWSET"}
_ELEMENT_GENERATORS = {"ELGEN": "ELSET", "ELCOPY": "NEWSET"}
#: Guards the memory where a range must be listed, as the deck does not tell which nodes exist.
_LONGEST_RANGE = 10_000_000


class ElementBlock(NamedTuple):
    """Elements of one type: their numbers, and a row of node numbers for each."""

    type: str
    numbers: Array
    nodes: Array


@dataclass
class DeckMesh:
    #: Node numbers, ascending, and a row of coordinates for each.
    nodes: Array
    points: Array
    blocks: list[ElementBlock] = field(default_factory=list)
    #: As listed, with any repeats.
    node_sets: NodeSets = field(default_factory=dict)
    element_sets: NodeSets = field(default_factory=dict)
    instances: Sequence[str] = ()

    def places(self, numbers: Array, card: Card | None = None) -> Array:
        """Where these nodes are in `nodes`, or -1. Those that a card names must exist."""
        places = np.searchsorted(self.nodes, numbers)
        places = np.where(np.append(self.nodes, -1)[places] == numbers, places, -1)
        if card and (places < 0).any():
            raise card.error(f"names node {numbers[places < 0][0]}, which no *NODE defines")
        return places

    def defined(self, numbers: Array) -> Array:
        """The `places` of nodes that must exist."""
        if ((places := self.places(numbers)) < 0).any():
            raise InputError(f"No *NODE of the deck defines node {numbers[places < 0][0]}.")
        return places

    def located(self, elements: Array) -> Iterator[tuple[ElementBlock, Array, Array]]:
        """Each block that has some of these elements, their rows in it, and which ones they are."""
        is_open = np.ones(len(elements), bool)
        for block in self.blocks:
            if (listed := np.flatnonzero(is_open & np.isin(elements, block.numbers))).size:
                order, is_open[listed] = np.argsort(block.numbers), False
                yield block, order[np.searchsorted(block.numbers[order], elements[listed])], listed
        if is_open.any():
            raise InputError(f"No *ELEMENT of the deck defines element {elements[is_open][0]}.")

    def named(self, card: Card, cell: str, of_elements: bool = False) -> Array:
        """The numbers that a cell of a card stands for: one, or those of a set."""
        instance, _, number = cell.rpartition(".")
        cell = number if instance in self.instances and is_whole(number) else cell
        found = _members(card, cell, self.element_sets if of_elements else self.node_sets)
        if isinstance(found, str):
            raise card.error(f"needs the set {cell}, but {found}")
        return found

    def nodes_of(self, elements: Array) -> Array:
        used = [block.nodes[np.isin(block.numbers, elements)].ravel() for block in self.blocks]
        return np.unique(_joined(used))


def read_mesh(cards: Sequence[Card]) -> DeckMesh:
    """In the global axes, and with the node numbers of the export."""
    if assemblies.is_renumbered(cards):
        instance = next(card for card in cards if card.keyword == "INSTANCE")
        raise InputError(f"{instance.where}: {assemblies.RENUMBERED}.")
    cards = assemblies.flattened(cards)
    mesh, last_lines = _without_points(cards)
    mesh.points, mesh.instances = positions(cards)[last_lines], assemblies.instance_names(cards)
    return mesh


def read_node_sets(cards: Sequence[Card]) -> NodeSets:
    """Those of a part go by INSTANCE.SET, and by SET where the assembly has none of that name."""
    sets = _without_points(assemblies.flattened(cards))[0].node_sets
    for prefix in (f"{name}." for name in assemblies.instance_names(cards)):
        sets = {n.removeprefix(prefix): s for n, s in sets.items() if n.startswith(prefix)} | sets
    return dict.fromkeys(sets, assemblies.RENUMBERED) if assemblies.is_renumbered(cards) else sets


def _without_points(cards: Sequence[Card]) -> tuple[DeckMesh, Array]:
    """With the last of the lines under *NODE that defines each node, which is the one that counts.

    A card's INSTANCE is the scope of the names under it.
    """
    mesh, listed = DeckMesh(np.empty(0, np.int64), np.empty((0, 3))), []
    # CalculiX reads these keywords in this order, wherever they stand.
    for card in (card for card in cards if card.keyword == "NODE"):
        listed.append(card.first_numbers())
        _add(mesh.node_sets, card.parameters.get("NSET"), [np.unique(listed[-1])])
    mesh.nodes, from_the_end = np.unique(_joined(listed)[::-1], return_index=True)
    for card in (card for card in cards if card.keyword == "ELEMENT"):
        for block in _blocks(card):
            mesh.blocks.append(block)
            _add(mesh.element_sets, card.parameters.get("ELSET"), [block.numbers])
    keywords = {card.keyword for card in cards}
    nodes = mesh.nodes if mesh.nodes.size and keywords.isdisjoint(_NODE_GENERATORS) else None
    elements = np.unique(_joined([block.numbers for block in mesh.blocks]))
    unread = next((keyword for keyword in _ELEMENT_GENERATORS if keyword in keywords), None)
    for card in cards:
        key, given = card.keyword, card.parameters
        if key in _NODE_GENERATORS:
            _add(mesh.node_sets, given.get(_NODE_GENERATORS[key]), [_generated(key)])
        elif key in _ELEMENT_GENERATORS:
            _add(mesh.element_sets, given.get(_ELEMENT_GENERATORS[key]), [_generated(key)])
        elif key == "ELSET":
            _add(mesh.element_sets, given.get(key), _listed(card, mesh.element_sets, elements))
        elif key == "NSET" and "ELSET" in given:
            found = (
                _generated(unread) if unread else _members(card, given["ELSET"], mesh.element_sets)
            )
            part = found if isinstance(found, str) else mesh.nodes_of(found)
            _add(mesh.node_sets, given.get(key), [part])
        elif key == "NSET":
            _add(mesh.node_sets, given.get(key), _listed(card, mesh.node_sets, nodes))
    return mesh, -1 - from_the_end


def _blocks(card: Card) -> Iterator[ElementBlock]:
    kind = card.parameters.get("TYPE", "")
    counted = _COUNTED.fullmatch(kind)
    width = counted and 1 + (int(counted[1]) if counted[1] else int(counted[2]) + 1)
    if width and card.plain and (plain := card.plain.table(width, whole=width)) is not None:
        yield ElementBlock(kind, plain[:, 0].astype(np.int64), plain[:, 1:].astype(np.int64))
        return
    by_width: dict[int, list[list[int]]] = {}
    row: list[int] = []
    for line in card.lines():
        row += [card.whole(cell) for cell in line.split(",") if cell]
        # Elements of other types are short, unless a full line says that more follows.
        if row and (len(row) >= width if width else len(row) % 16 or not line.endswith(",")):
            by_width.setdefault(width or len(row), []).append(row[:width])
            row = []
    if row:
        raise card.error(f"lacks nodes of element {row[0]}")
    for table in map(np.array, by_width.values()):
        yield ElementBlock(kind, table[:, 0], table[:, 1:])


def _generated(keyword: str) -> str:
    return f"it depends on *{keyword}, which is not read. List its nodes under *NSET"


def _listed(card: Card, sets: NodeSets, existing: Array | None) -> list[Array | str]:
    """The parts of a set. `existing` are all numbers of its kind, ascending, if they are known."""
    if "GENERATE" in card.parameters:
        return [_range(card, row, existing) for row in card.rows()]
    cells = card.cells()
    numbers = np.array([int(cell) for cell in cells if is_whole(cell)], np.int64)
    return [numbers, *(_members(card, cell, sets) for cell in cells if not is_whole(cell))]


def _range(card: Card, row: list[str], existing: Array | None) -> Array | str:
    """It may run over gaps in the numbering, and far beyond its end."""
    first, last, step = (card.whole(cell) for cell in [*row, "1", "1"][:3])
    if len(row) < 2 or not step or (last < first and not card.is_calculix):
        raise card.error(f"has {quote(','.join(row))} where a first, a last and a step belong")
    if existing is None:
        if last - first > step * _LONGEST_RANGE:
            return f"{card.where} does not tell which of its numbers are nodes. List them"
        return np.arange(first, last + 1, step)
    within = existing[np.searchsorted(existing, first) : np.searchsorted(existing, last, "right")]
    found = within[(within - first) % step == 0]
    if not card.is_calculix:
        return found
    # CalculiX takes both ends whatever the step, and ends a set of nodes at the last that exists.
    ends = np.array([first, min(last, existing[-1]) if card.keyword == "NSET" else last])
    places = np.searchsorted(existing, ends)
    return np.union1d(found, ends[np.searchsorted(existing, ends, "right") > places])


def _members(card: Card, cell: str, sets: NodeSets) -> Array | str:
    if is_whole(cell):
        return np.array([int(cell)])
    for name in (f"{card.parameters.get('INSTANCE')}.{cell}", cell):
        if name in sets:
            return sets[name]
    if cell.startswith("<"):
        return f"{card.where} {unevaluated(cell)}"
    return f"{card.where} names {quote(cell)}, which is no number and no set. Correct the deck"


def _add(sets: NodeSets, name: str | None, parts: Sequence[Array | str]) -> None:
    """A set that is named again grows. One with a part that is not known stays unusable."""
    if name:
        parts = [sets[name], *parts] if name in sets else parts
        faults = [part for part in parts if isinstance(part, str)]
        sets[name] = faults[0] if faults else _joined(parts)


def _joined(parts: Sequence[Array | str]) -> Array:
    return np.concatenate([np.empty(0, np.int64), *parts])
