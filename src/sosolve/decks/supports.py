"""Which nodes a deck of either program holds, ties to others, or gives axes of their own."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.cards import Card
from sosolve.decks.deck import Deck
from sosolve.decks.surfaces import face_columns, surface_cards
from sosolve.errors import InputError

#: The translations that each of Abaqus's words for a support holds.
_HELD_BY = {
    "ENCASTRE": "123", "PINNED": "123", "XSYMM": "1", "YSYMM": "2", "ZSYMM": "3",
    "XASYMM": "23", "YASYMM": "13", "ZASYMM": "12",
}  # fmt: skip
_TIES = {
    title.replace(" ", ""): f"*{title}"
    for title in (
        "EQUATION", "MPC", "TIE", "RIGID BODY", "COUPLING", "KINEMATIC COUPLING", "CONTACT PAIR",
        "DISTRIBUTING COUPLING", "EMBEDDED ELEMENT", "SHELL TO SOLID COUPLING",
        "PRE-TENSION SECTION",
    )
}  # fmt: skip
_NAMING_NODES = ("REFNODE", "ROTNODE", "NODE", "NSET", "PINNSET", "TIENSET", "SURFACE")


def held_translations(deck: Deck) -> Array:
    """For each node, which of its three directions any *BOUNDARY names."""
    held = np.zeros((len(deck.mesh.nodes), 3), bool)
    for card in deck.all("BOUNDARY"):
        for name, first, last, *_ in ([*row, "", ""] for row in card.rows()):
            places = deck.mesh.places(deck.mesh.named(card, name))
            if first.isalpha():
                axes = [int(digit) - 1 for digit in _HELD_BY.get(first, "")]
            else:
                axes = list(range(3))[max(card.whole(first) - 1, 0) : card.whole(last or first)]
            held[np.ix_(places[places >= 0], axes)] = True
    return held


def transformed_nodes(deck: Deck) -> Array:
    sets = (deck.mesh.named(c, c.parameters.get("NSET", "")) for c in deck.all("TRANSFORM"))
    return np.concatenate([np.empty(0, np.int64), *sets])


def ties(deck: Deck) -> Iterator[tuple[str, Array]]:
    """For each tie, words for where it stands, and all nodes that take part in it."""
    for card in deck.all(*_TIES):
        yield f"the {_TIES[card.keyword]} in {card.where}", np.hstack([*_nodes_of_tie(deck, card)])


def _nodes_of_tie(deck: Deck, card: Card) -> Iterator[Array]:
    mesh, given = deck.mesh, card.parameters
    words = [given[name] for name in _NAMING_NODES if name in given]
    if card.keyword == "EQUATION":
        words += [cell for row in card.rows() if len(row) > 1 for cell in row[::3]]
    elif card.keyword.endswith("COUPLING") and not card.keyword.startswith("SHELL"):
        words += [row[0] for row in card.rows()]
    else:
        words += card.cells()
    for name in (given[key] for key in ("ELSET", "HOSTELSET") if key in given):
        yield mesh.nodes_of(mesh.named(card, name, of_elements=True))
    yield np.array([int(word) for word in words if word.isdecimal()], np.int64)
    # A word may be a set, a surface, or neither, as the type of an *MPC.
    for word in {word for word in words if not word.isdecimal()}:
        with suppress(InputError):
            yield mesh.named(card, word)
        with suppress(InputError):
            for surface in surface_cards(deck.model, word):
                yield from _nodes_of_surface(deck, surface)


def _nodes_of_surface(deck: Deck, card: Card) -> Iterator[Array]:
    """Where the face is not known, all nodes of the element."""
    if card.parameters.get("TYPE") == "NODE":
        yield np.concatenate([[], *(deck.mesh.named(card, row[0]) for row in card.rows())])
        return
    by_face: dict[str, list[Array]] = {}
    for name, face, *_ in ([*row, ""] for row in card.rows()):
        by_face.setdefault(face, []).append(deck.mesh.named(card, name, of_elements=True))
    for face, elements in by_face.items():
        for block, rows, _ in deck.mesh.located(np.concatenate(elements)):
            columns = face_columns(block, face) if face[1:].isdigit() else None
            yield block.nodes[rows][:, columns or slice(None)].ravel()
