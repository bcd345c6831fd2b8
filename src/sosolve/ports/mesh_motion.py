"""The global translations of a deck's nodes, in terms of the unknowns. Not collective."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.decks.deck import Deck
from sosolve.decks.supports import held_translations, transformed_nodes
from sosolve.errors import InputError
from sosolve.readers.dofs import label, pack, unpack
from sosolve.readers.node_map import NodeMap

_ABSENT = "it has no row and no *BOUNDARY, so it is tied, or the deck is not that of the export"
_TURNED = "it has a *TRANSFORM, and Abaqus's export does not say which directions its rows have"


@contextmanager
def refusing(given: str, way_round: str = "") -> Iterator[None]:
    """Puts the option before the cause for which it cannot be taken."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(given):
            raise
        raise InputError(f"{given} cannot be taken. {error} {way_round}".rstrip()) from None


class MeshMotion:
    """The `map` has a key for every translation of every node, held ones too."""

    def __init__(self, deck: Deck, known: NodeMap) -> None:
        self.deck, mesh = deck, deck.mesh
        self.map = known if deck.is_calculix else _for_abaqus(deck, known)
        nodes, components = unpack(self.map.keys).T
        keys = np.flatnonzero((components >= 1) & (components <= 3) & (mesh.places(nodes) >= 0))
        places, count = mesh.places(nodes[keys]), len(mesh.nodes)
        slots = (3 * places[:, None] + np.arange(3)).ravel()
        entries = (self.map.directions[keys].ravel(), (slots, np.repeat(keys, 3)))
        #: From values along the keys to X, Y and Z of each node in turn.
        self.to_global = scipy.sparse.csr_matrix(entries, (3 * count, self.map.keys.size))
        self.to_global.eliminate_zeros()
        #: From the unknowns to the same.
        self.translations: Sparse = self.to_global @ self.map.motions
        #: For each node, whether its motion is known.
        self.is_known = np.bincount(places[self.map.causes[keys] == 0], minlength=count) == 3

    def require(self, places: Array) -> None:
        """Refuse if the motion of one of these nodes is not known."""
        for node in self.deck.mesh.nodes[places[~self.is_known[places]]][:1]:
            self.keys_of(pack(np.full(3, node), np.arange(1, 4)))

    def keys_of(self, labels: Array) -> Array:
        """Where these DOFs are in the map. Their motion must be known."""
        keys = self.map.places(labels)
        for absent in labels[keys < 0][:1]:
            raise InputError(f"It needs the DOF {label(absent)}, which the model does not have.")
        for key in keys[self.map.causes[keys] > 0][:1]:
            cause = self.map.reasons[self.map.causes[key]]
            raise InputError(f"It needs the DOF {label(self.map.keys[key])}: {cause}.")
        return keys


def _for_abaqus(deck: Deck, known: NodeMap) -> NodeMap:
    """With keys for the translations that have no row."""
    mesh = deck.mesh
    wanted = pack(np.repeat(mesh.nodes, 3), np.tile(np.arange(1, 4), len(mesh.nodes)))
    is_absent = known.places(wanted) < 0
    added = np.where(held_translations(deck).ravel()[is_absent], 0, len(known.reasons))
    keys, causes = np.append(known.keys, wanted[is_absent]), np.append(known.causes, added)
    nodes, components = unpack(keys).T
    causes[np.isin(nodes, transformed_nodes(deck))] = len(known.reasons) + 1
    empty, order = scipy.sparse.csr_matrix((added.size, known.motions.shape[1])), np.argsort(keys)
    return replace(
        known,
        keys=keys[order],
        motions=scipy.sparse.vstack([known.motions, empty], "csr")[order],
        directions=(components[order, None] == np.arange(1, 4)).astype(float),
        causes=causes[order],
        reasons=(*known.reasons, _ABSENT, _TURNED),
    )
