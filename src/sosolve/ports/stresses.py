"""Stresses and strains at nodes: as output rows, and as whole fields. Not collective.

Each element's values are extrapolated from its Gauss points, and a node has the mean over its
elements. They are tensor components in the global axes.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.decks.shapes import SOLID_TYPES
from sosolve.decks.solids import elements_at, nodes_of_others, solids
from sosolve.errors import InputError
from sosolve.model.ports import STRESS
from sosolve.ports.mesh_motion import MeshMotion


def tensor_rows(motion: MeshMotion, quantity: str, nodes: Array) -> Sparse:
    """Six rows over the unknowns: the mean over these nodes."""
    deck, mesh = motion.deck, motion.deck.mesh
    places, elements = mesh.defined(nodes), elements_at(deck, nodes)
    counts = np.zeros(len(mesh.nodes))
    for batch in solids(deck, elements):
        motion.require(batch.places.ravel())
        np.add.at(counts, batch.places, 1)
    if (loose := nodes[counts[places] == 0]).size:
        raise InputError(f"Node {loose[0]} belongs to no solid element.")
    weights, rows = np.zeros_like(counts), np.zeros((3 * len(counts), 6))
    weights[places] = 1 / (counts[places] * len(places))
    for batch in solids(deck, elements):
        shares = np.einsum("en,encu->euc", weights[batch.places], batch.at_nodes(quantity))
        np.add.at(rows, batch.slots, shares)
    return scipy.sparse.csr_matrix(rows.T) @ motion.translations


def stress_fields(motion: MeshMotion, states: Array) -> Array:
    """Shaped (nodes, 6, columns of `states`). It is NaN where `tensor_rows` would refuse."""
    deck, mesh = motion.deck, motion.deck.mesh
    moves, count = motion.translations @ states, len(mesh.nodes)
    totals, counts = np.zeros((count, 6 * states.shape[1]), states.dtype), np.zeros(count)
    is_doubtful = np.isin(mesh.nodes, nodes_of_others(deck))
    elements = [block.numbers for block in mesh.blocks if block.type in SOLID_TYPES]
    for batch in solids(deck, np.concatenate([np.empty(0, np.int64), *elements])):
        operator = batch.at_nodes(STRESS)
        values = operator.reshape(len(operator), -1, operator.shape[-1]) @ moves[batch.slots]
        touched, local = np.unique(batch.places.ravel(), return_inverse=True)
        adding = scipy.sparse.csr_matrix((np.ones(local.size), (local, np.arange(local.size))))
        totals[touched] += adding @ values.reshape(local.size, -1)
        counts[touched] += np.bincount(local)
        is_doubtful[batch.places[~motion.is_known[batch.places].all(axis=1)]] = True
    totals *= 1 / np.where(is_doubtful | (counts == 0), np.nan, counts)[:, None]
    return totals.reshape(count, 6, -1)


def von_mises(stresses: Array) -> Array:
    """Over the last axis. Of complex amplitudes, the largest value within a cycle.

    >>> von_mises(np.array([[2, 0, 0, 0, 0, 0], [3, 0, 0, 1j, 0, 0]])).tolist()
    [2.0, 3.0]
    """
    normal, shear = stresses[..., :3], stresses[..., 3:]
    parts = np.concatenate([normal - np.roll(normal, 1, axis=-1), shear], axis=-1)
    weights = np.repeat([0.5, 3.0], 3)
    return np.asarray(np.sqrt((np.abs(parts) ** 2 @ weights + np.abs(parts**2 @ weights)) / 2))
