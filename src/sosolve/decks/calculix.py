"""The motion of a CalculiX deck's nodes, in terms of the rows of its export."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.decks.cards import CALCULIX_WIDTH, Card
from sosolve.decks.elimination import CANCELLED, solved
from sosolve.decks.expansion import Expansion, Family
from sosolve.decks.mesh import DeckMesh
from sosolve.decks.relations import Relations
from sosolve.decks.rotations import knot_rotations, section_rotations
from sosolve.errors import InputError
from sosolve.monitor import Monitor
from sosolve.readers.dofs import label, pack
from sosolve.readers.formats.numbers import number
from sosolve.readers.node_map import NodeMap

#: An axisymmetric model is exported as a sector of two degrees.
SECTORS = 180
#: The cosine with a shell's normal beyond which a rotation would lack a part that counts.
_DRILLING = 1e-2
#: By how much a tied node may miss a rigid translation, given the digits of a deck's coefficients.
_MISFIT = 1e-4
_LONG_NUMBER = re.compile(rf"(?<![\w.+-])[0-9.ED+-]{{{CALCULIX_WIDTH + 1},}}(?!\w)", re.IGNORECASE)

_OWN_ROW = "Put a *CLOAD of 0 on it in the step that exports, which gives it a row of its own"
_REASONS = {
    "": "",
    "tied": "the export has eliminated it for the deck's {ties}, which sosolve does not follow. "
    "Choose a node that is not tied, such as one on the master side",
    "lost": "the deck neither constrains nor ties it, but the export has no row for it. Export "
    "again from this deck",
    "loose": "its node belongs to no element, and no tie determines it. Choose another",
    "expanded": "CalculiX has expanded its node to several, and layers, a tie or a held rotation "
    f"hide which rows are which. {_OWN_ROW}",
    "rotation": "the export has no row for this rotation, and it cannot be had from the section "
    "there. Tie the node to a *RIGID BODY and use its REF NODE, or take two translations as A~B",
    "drilling": "its axis is not in the plane of the shell, which has no rotation about its "
    "normal. Choose another axis, or give the node a *TRANSFORM",
    "plane": "plane and axisymmetric elements cannot move that way as a rigid body. Choose a "
    "direction in their plane, and Y if they are axisymmetric",
    "base": "the deck's {ties} hides which rows move with the base. Give the load -M r as --B",
    "lever": "an *EQUATION, a coupling or a rigid body does not follow a rigid translation, or "
    "bears on a support, so that the export lacks a part of the load. Export the model without "
    "it and give it as --constraints, or give the load as --B",
}
_ABSENT = "choose a DOF that the deck has"
_CAUSE = {name: index for index, name in enumerate(_REASONS)}


def report_cut_numbers(cards: Sequence[Card], monitor: Monitor) -> None:
    """Warn of numbers of which CalculiX has dropped more than the last digits."""
    cut = [
        (card, word)
        for card in cards
        if card.plain is None
        for piece in card.pieces
        for word in map(str.upper, _LONG_NUMBER.findall(piece))
        if card.keyword != "HEADING" and (meant := number(word))
        if not math.isclose(meant, card.real(word))
    ]
    for card, word in cut[:1]:
        monitor.warn(
            f"{card.where}: CalculiX reads only {CALCULIX_WIDTH} characters of a number, so it "
            f"took {word} under *{card.keyword} for {card.real(word):g}, and exported that model. "
            f"Write this{f' and {len(cut) - 1:,} more' * (len(cut) > 1)} shorter, and export again."
        )


def is_axisymmetric(mesh: DeckMesh) -> bool:
    return any(block.type.startswith("CAX") for block in mesh.blocks)


def node_map(path: Path, cards: Sequence[Card], mesh: DeckMesh, dofs: Array) -> NodeMap:
    """A DOF is in the directions of the node's *TRANSFORM, as loads and supports are."""
    relations = Relations(cards, mesh)
    for card in (card for card in cards if card.is_export):
        if card.parameters.get("GLOBAL") == "NO" and relations.is_local.any():
            raise InputError(
                f"{card.where}: GLOBAL=NO puts the rows in local directions. Export without it; "
                "ports follow the *TRANSFORM all the same."
            )
    expansion = Expansion(relations, dofs)
    if misfit := _misfit(expansion, dofs):
        raise InputError(
            f"{path} is not the deck of this export: {misfit}. Export again, or give the right one "
            "as --deck FILE; --deck none reads no deck."
        )
    return _Mapping(expansion).finished()


def _misfit(expansion: Expansion, dofs: Array) -> str:
    relations, own = expansion.relations, expansion.own_count
    mesh, places = relations.mesh, expansion.places
    adds_nodes = bool(expansion.is_expanded.any() or relations.unread or relations.turning)
    adds_nodes |= any(block.type == "C3D8I" for block in mesh.blocks)
    is_added = (expansion.numbers > mesh.nodes.max(initial=0)) & adds_nodes
    if (missing := expansion.numbers[(places < 0) & ~is_added]).size:
        return f"it has no node {missing[0]}"
    is_held = relations.fixed[places[:own], expansion.axes[:own].clip(0, 5)]
    if (held := dofs[:own][is_held & ~relations.is_local[places[:own]]]).size:
        return f"it constrains {label(held[0])}, which has a row"
    if (odd := mesh.nodes[expansion.counts.any(axis=1) & ~expansion.is_expanded]).size:
        return f"node {odd[0]} has the rows of a shell or a beam"
    is_told = relations.is_tied()
    is_told[places[places >= 0], expansion.axes[places >= 0].clip(0, 5)] = True
    is_told = (is_told | relations.fixed)[:, :3]
    is_told[expansion.is_plane, 2] = True
    solids = [block.nodes.ravel() for block in mesh.blocks if block.type.startswith("C3D")]
    has_rows = expansion.is_expanded | np.isin(mesh.nodes, np.concatenate([[], *solids]))
    if not relations.unread and (lost := np.argwhere(~is_told & has_rows[:, None])).size:
        return f"it leaves {mesh.nodes[lost[0, 0]]}:{lost[0, 1] + 1} free, which has no row"
    return ""


class _Mapping:
    """Collects the global motion of each slot, from the most direct source on."""

    def __init__(self, expansion: Expansion) -> None:
        self.expansion, self.relations = expansion, expansion.relations
        self.count = len(expansion.width)
        slots = 6 * self.relations.count
        self.motions = scipy.sparse.csr_matrix((slots, expansion.size))
        self.is_known = np.zeros(slots, bool)
        #: For each row, the place of its node. Unlike the expansion's, rigid bodies' own count.
        self.places = expansion.places.copy()
        self.normals = np.zeros((self.count, 3))
        self._take_rows(np.arange(expansion.own_count))
        self._take_supports()
        assigned = self._take_added_nodes()
        for axis in range(3):
            is_open = ~self.is_known[axis : 6 * self.count : 6]
            places = np.flatnonzero(expansion.is_whole[:, axis] & is_open)
            self._take(6 * places + axis, expansion.means(places, axis))
        settled, rows = solved(self.relations.equations, self.is_known)
        self._take(settled, rows[settled] @ self.motions)
        if expansion.member[:, [Family.SHELL, Family.BEAM]].any():
            self._take_rotations(assigned)
        pairs = np.reshape(list(self.relations.turning.items()), (-1, 2, 1)).astype(int)
        sources, targets = 6 * pairs[:, 0] + np.arange(3), 6 * pairs[:, 1] + np.arange(3, 6)
        self._take(targets[self.is_known[sources]], self.motions[sources[self.is_known[sources]]])

    def _take(self, slots: Array, rows: Sparse | None = None) -> None:
        """Without rows, these slots do not move. What is known already stays."""
        slots, new = np.unique(slots, return_index=True)
        slots, new = slots[~self.is_known[slots]], new[~self.is_known[slots]]
        if rows is not None:
            shape = (self.is_known.size, rows.shape[0])
            self.motions += scipy.sparse.csr_matrix((np.ones(new.size), (slots, new)), shape) @ rows
        self.is_known[slots] = True

    def _take_rows(self, rows: Array, places: Array | None = None, shift: int = 0) -> None:
        places = self.places[rows] if places is None else places
        axes = self.expansion.axes[rows] + shift
        fits = (axes >= 0) & (axes < 6)
        unit_rows = scipy.sparse.identity(self.expansion.size, format="csr")[rows[fits]]
        self._take((6 * places + axes)[fits], unit_rows)

    def _take_supports(self) -> None:
        relations = self.relations
        is_held = relations.fixed & ~relations.is_local[:, None]
        is_held[:, 3:] |= relations.fixed[:, 3:].all(axis=1, keepdims=True)
        is_held[self.expansion.is_plane, 2] = True
        self._take(np.flatnonzero(is_held))

    def _take_added_nodes(self) -> Array:
        """The nodes of rigid bodies that the deck does not name are the first that are added."""
        relations, numbers = self.relations, self.expansion.numbers
        places = list(range(self.count, relations.count))
        # A support on the rotations of a coupling's reference node is one on its added node.
        for place in relations.coupled:
            held = np.flatnonzero(relations.fixed[relations.turning[place], 3:])
            self._take(6 * place + held)
            if held.size == 3:
                places.remove(place)
        added = np.unique(numbers[self.places < 0])[: len(places)]
        if added.size == len(places) and not relations.unread - {"*TIE"}:
            for place, node in zip(places, added, strict=True):
                self.places[numbers == node] = place
            self._take_rows(np.flatnonzero(self.places >= self.count))
        return added

    def _take_rotations(self, assigned: Array) -> None:
        expansion = self.expansion
        knots = {number: knot for knot, number in knot_rotations(expansion, assigned).items()}
        rows = np.flatnonzero(np.isin(expansion.numbers, list(knots)))
        self._take_rows(rows, np.array([knots[n] for n in expansion.numbers[rows]], int), shift=3)
        places, motions, normals = section_rotations(expansion, self.motions, self.is_known)
        self.normals[places] = normals
        self._take((6 * places[:, None] + np.arange(3, 6)).ravel(), motions)

    def finished(self) -> NodeMap:
        relations, count = self.relations, self.count
        frames = np.repeat(relations.frames, 2, axis=0)
        # CalculiX turns a coupling's reference node about the global axes, whatever its *TRANSFORM.
        frames[[2 * relations.turning[place] + 1 for place in relations.coupled]] = np.eye(3)
        turn = scipy.sparse.bsr_matrix((frames, np.arange(2 * count), np.arange(2 * count + 1)))
        turn = _pruned(turn.tocsr(), 1.0)
        motions = self.motions[: 6 * count]
        is_free = ~relations.fixed.ravel()
        local = scipy.sparse.diags(is_free.astype(float)) @ turn @ motions
        local = _pruned(local, abs(turn) @ abs(motions).max(axis=1).toarray().ravel())
        is_open = (abs(turn) @ ~self.is_known[: 6 * count] > 0) & is_free
        causes = np.where(is_open, self._causes().ravel(), 0).reshape(-1, 6)
        is_drilling = np.abs(np.einsum("nij,nj->ni", relations.frames, self.normals)) > _DRILLING
        causes[:, 3:][is_drilling] = _CAUSE["drilling"]
        directions = np.concatenate([relations.frames, 0 * relations.frames], axis=1)
        directions[[place for place in relations.turning if place < count]] = 0
        has_key = np.ones((count, 6), bool)
        turns = self.expansion.member[:, [Family.SHELL, Family.BEAM]].any(axis=1)
        turns[[place for place in relations.turning.values() if place < count]] = True
        has_key[:, 3:] = turns[:, None] | (np.diff(local.indptr).reshape(-1, 6)[:, 3:] > 0)
        slots = np.flatnonzero(has_key)
        ties = " or ".join(sorted(relations.unread))
        return NodeMap(
            pack(relations.mesh.nodes[slots // 6], slots % 6 + 1),
            local[slots],
            directions.reshape(-1, 3)[slots],
            causes.ravel()[slots],
            *self._base(),
            (*(text.format(ties=ties) for text in _REASONS.values()), _ABSENT),
            len(_REASONS),
        )

    def _causes(self) -> Array:
        """Why each slot would not be known."""
        expansion = self.expansion
        causes = np.full((self.count, 6), _CAUSE["tied" if self.relations.unread else "lost"])
        if not self.relations.unread - {"*TIE"}:
            causes[~expansion.member.any(axis=1)] = _CAUSE["loose"]
        causes[expansion.is_expanded & expansion.counts.any(axis=1)] = _CAUSE["expanded"]
        causes[expansion.is_expanded, 3:] = _CAUSE["rotation"]
        return causes

    def _base(self) -> tuple[Array, Array]:
        """Each node moves as far as its supports let it, and rotations and stretches stay zero."""
        relations, expansion = self.relations, self.expansion
        by_node = np.arange(self.is_known.size).reshape(-1, 6)[:, :3]
        motions = self.motions[by_node.ravel()]
        is_moving = (np.diff(motions.indptr) > 0).reshape(-1, 3)
        shares = np.eye(3) * (is_moving | ~self.is_known[by_node])[:, :, None]
        rollers: dict[int, list[list[float]]] = {}
        for terms in relations.equations:
            if len(places := {slot // 6 for slot in terms}) == 1:
                place = places.pop()
                rollers.setdefault(place, []).append([terms.get(s, 0) for s in by_node[place]])
        for place, held in rollers.items():
            normals = np.vstack([held, np.eye(3) - shares[place]])
            shares[place] = np.eye(3) - np.linalg.pinv(normals, CANCELLED) @ normals
        shares[list(relations.turning)] = 0
        is_translation = (self.places >= 0) & (expansion.axes >= 0) & (expansion.axes < 3)
        base = shares[self.places, expansion.axes.clip(0, 2)] * is_translation[:, None]
        misfits = np.abs(motions @ base - shares.reshape(-1, 3))[is_moving.ravel()]
        causes = np.where(misfits.max(axis=0, initial=0) > _MISFIT, _CAUSE["lever"], 0)
        if relations.unread - {"*TIE", "*MODEL CHANGE"}:
            causes[:] = _CAUSE["base"]
        if expansion.member[:, Family.PLANE].any():
            causes[[0, 2] if is_axisymmetric(relations.mesh) else [2]] = _CAUSE["plane"]
        return base, causes


def _pruned(matrix: Sparse, scales: Array | float) -> Sparse:
    """Without the rounding of a change of axes, beside the scale of each row."""
    limits = CANCELLED * np.repeat(scales * np.ones(matrix.shape[0]), np.diff(matrix.indptr))
    matrix.data[np.abs(matrix.data) < limits] = 0
    matrix.eliminate_zeros()
    return matrix
