"""The supports, local directions and ties of a CalculiX deck, as it stands at the export.

A node goes by its place in the mesh, and a DOF by its slot: six times that place, plus 0 to 5.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.cards import Card
from sosolve.decks.mesh import DeckMesh
from sosolve.decks.positions import local_axes
from sosolve.decks.surfaces import face_columns, is_shell

#: The coefficient of each slot in a sum that is zero. Directions are global.
Equation = dict[int, float]

#: Keywords that eliminate DOFs in ways that are not followed here.
_OTHER_TIES = {
    "TIE": "*TIE",
    "MPC": "*MPC",
    "CYCLICSYMMETRYMODEL": "*CYCLIC SYMMETRY MODEL",
    "PRE-TENSIONSECTION": "*PRE-TENSION SECTION",
    "DISTRIBUTING": "*COUPLING with *DISTRIBUTING",
    "MODELCHANGE": "*MODEL CHANGE",
}


class Relations:
    """Nodes that CalculiX adds for rigid bodies have places after the mesh's, in its order."""

    def __init__(self, cards: Sequence[Card], mesh: DeckMesh) -> None:
        self.cards, self.mesh = cards, mesh
        self.count = len(mesh.nodes)
        #: For each node, a row for each of its own directions.
        self.frames = np.tile(np.eye(3), (self.count, 1, 1))
        #: In each node's own directions.
        self.fixed, self.loaded = np.zeros((2, self.count, 6), bool)
        self.equations: list[Equation] = []
        #: The reference node of each node whose translations are a rigid body's rotations.
        self.turning: dict[int, int] = {}
        #: Those of them that are a kinematic coupling's.
        self.coupled: list[int] = []
        self.unread = {_OTHER_TIES[card.keyword] for card in cards if card.keyword in _OTHER_TIES}
        for card in self._all("TRANSFORM"):
            self._transform(card)
        self.is_local = (self.frames != np.eye(3)).any(axis=(1, 2))
        for card in self._all("BOUNDARY", "CLOAD"):
            self._mark(card)
        for card, following in pairwise(cards):
            if card.keyword == "COUPLING" and following.keyword == "KINEMATIC":
                self._kinematic(card, following)
        for card in self._all("RIGIDBODY"):
            self._rigid_body(card)
        for card in self._all("DISTRIBUTINGCOUPLING"):
            self._distributing(card)
        for card in self._all("EQUATION"):
            self._equations(card)
        for place, axis in np.argwhere(self.fixed[:, :3] & self.is_local[:, None]):
            self.equations.append(dict(self._along(place, axis, 1.0)))

    def is_tied(self) -> Array:
        """For each node of the mesh, which of its six DOFs are in an equation."""
        found = np.zeros((self.count, 6), bool)
        found.flat[[slot for terms in self.equations for slot in terms]] = True
        return found[: len(self.mesh.nodes)]

    def _all(self, *keywords: str) -> Iterator[Card]:
        return (card for card in self.cards if card.keyword in keywords)

    def _places(self, card: Card, cell: str) -> Array:
        """Numbers that are no nodes are passed over, as CalculiX does."""
        places = self.mesh.places(np.unique(self.mesh.named(card, cell)))
        return places[places >= 0]

    def _one(self, card: Card, cell: str) -> int:
        if (places := self._places(card, cell)).size != 1:
            raise card.error(f"needs one node, which {cell or 'a blank'} is not")
        return int(places[0])

    def _added(self) -> int:
        self.count += 1
        return self.count - 1

    def _along(self, place: int, axis: int, factor: float) -> Iterator[tuple[int, float]]:
        """A node's own direction in global terms."""
        direction = self.frames[place, axis % 3].tolist()
        start = 6 * int(place) + 3 * int(axis // 3)
        return ((start + i, factor * share) for i, share in enumerate(direction) if share)

    def _transform(self, card: Card) -> None:
        places = self._places(card, card.parameters.get("NSET", ""))
        a, b = np.reshape(card.reals(next(card.rows(), []), 6), (2, 3))
        is_cylindrical = card.parameters.get("TYPE", "R").startswith("C")
        self.frames[places] = local_axes(card, a, b, is_cylindrical, self.mesh.points[places])

    def _mark(self, card: Card) -> None:
        is_support = card.keyword == "BOUNDARY"
        if is_support and card.parameters.get("OP") == "NEW" and self._opens_step(card):
            self.fixed[:] = False
        for name, *cells in card.rows():
            first = card.whole(cells[0] if cells else "")
            last = card.whole(cells[1]) if is_support and any(cells[1:2]) else first
            marks = self.fixed if is_support else self.loaded
            marks[self._places(card, name), max(first - 1, 0) : last] = True

    def _opens_step(self, card: Card) -> bool:
        """OP counts only on the first card of its kind in a step."""
        marks = list(self._all("STEP", card.keyword))
        position = next(i for i, each in enumerate(marks) if each is card)
        return position > 0 and marks[position - 1].keyword == "STEP"

    def _rigid_body(self, card: Card) -> None:
        given = card.parameters
        if "ELSET" in given:
            elements = self.mesh.named(card, given["ELSET"], of_elements=True)
            places = self.mesh.places(self.mesh.nodes_of(elements), card)
        else:
            places = self._places(card, given.get("NSET", ""))
        reference, turning = (
            self._one(card, given[name]) if name in given else self._added()
            for name in ("REFNODE", "ROTNODE")
        )
        self.turning[turning] = reference
        self._follow(places, range(3), reference, turning)

    def _kinematic(self, card: Card, directions: Card) -> None:
        reference, turning = self._one(card, card.parameters.get("REFNODE", "")), self._added()
        self.turning[turning] = reference
        self.coupled.append(turning)
        places = self._surface(card.parameters.get("SURFACE", ""))
        if places is None or "ORIENTATION" in card.parameters:
            self.unread.add("*COUPLING with *KINEMATIC")
            return
        ends = [[directions.whole(cell) for cell in row[:2]] for row in directions.rows()]
        axes = {axis for pair in ends for axis in range(3) if pair[0] <= axis + 1 <= pair[-1]}
        self._follow(places, sorted(axes), reference, turning)

    def _surface(self, name: str) -> Array | None:
        """Its nodes, unless it has faces of other elements than solids."""
        found = [np.empty(0, int)]
        for card in (card for card in self._all("SURFACE") if card.parameters.get("NAME") == name):
            if card.parameters.get("TYPE") == "NODE":
                found += [self._places(card, row[0]) for row in card.rows()]
                continue
            by_face: dict[str, list[Array]] = {}
            for row in card.rows():
                by_face.setdefault(row[-1], []).append(self.mesh.named(card, row[0], True))
            for face, elements in by_face.items():
                for block in self.mesh.blocks:
                    if (nodes := block.nodes[np.isin(block.numbers, np.hstack(elements))]).size:
                        if is_shell(block) or (columns := face_columns(block, face)) is None:
                            return None
                        found.append(self.mesh.places(nodes[:, columns].ravel(), card))
        return np.unique(np.concatenate(found))

    def _follow(self, places: Array, axes: Sequence[int], reference: int, turning: int) -> None:
        """u = u₀ + θ × arm. A reference node that is not named lies at the origin."""
        centre = self.mesh.points[reference] if reference < len(self.mesh.nodes) else 0
        places = places[(places != reference) & (places != turning)]
        arms = (self.mesh.points[places] - centre).tolist()
        for place, arm in zip(places.tolist(), arms, strict=True):
            for axis in axes:
                j, k = (axis + 1) % 3, (axis + 2) % 3
                terms = {6 * place + axis: 1.0, 6 * reference + axis: -1.0}
                self.equations.append(terms | {6 * turning + j: -arm[k], 6 * turning + k: arm[j]})

    def _distributing(self, card: Card) -> None:
        """The reference node moves as the weighted mean of the others."""
        elements = self.mesh.named(card, card.parameters.get("ELSET", ""), of_elements=True)
        reference = self._one(card, ",".join(map(str, self.mesh.nodes_of(elements))))
        weights: Equation = {}
        for name, *cells in card.rows():
            (weight,), listed = card.reals(cells, 1), self.mesh.named(card, name)
            if (
                np.unique(listed).size < listed.size
            ):  # Whether it counts twice is up to the version.
                self.unread.add("*DISTRIBUTING COUPLING on a set that lists a node twice")
                return
            for place in self._places(card, name).tolist():
                weights[place] = weights.get(place, 0) + weight
        weights[reference] = weights.get(reference, 0) - sum(weights.values())
        self.equations += [{6 * p + axis: w for p, w in weights.items()} for axis in range(3)]

    def _equations(self, card: Card) -> None:
        if card.parameters.keys() & {"REMOVE", "REMOVEALL"}:
            self.equations.clear()
            self.unread.add("*EQUATION, REMOVE")
            return
        cells = iter([cell for row in card.rows() for cell in row])
        for count in map(card.whole, cells):
            if len(words := list(islice(cells, 3 * count))) < 3 * count or not count:
                raise card.error(f"has fewer terms than the {count} that it announces")
            axes = [card.whole(component) - 1 for component in words[1::3]]
            if not all(0 <= axis < 3 for axis in axes):
                self.unread.add("*EQUATION on other DOFs than 1 to 3")
                continue
            factors = [card.real(factor) for factor in words[2::3]]
            others = [self._one(card, node) for node in words[3::3]]
            # A set in the first term gives an equation for each of its nodes.
            firsts = self._places(card, words[0]).tolist() or [self._one(card, words[0])]
            for first in firsts:
                equation: Equation = {}
                for term in zip([first, *others], axes, factors, strict=True):
                    for slot, share in self._along(*term):
                        equation[slot] = equation.get(slot, 0) + share
                self.equations.append(equation)
