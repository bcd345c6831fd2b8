"""What an export has dropped with its supported rows, from the deck's elements. Not collective."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.solids import elements_at, nodes_of_others, solids
from sosolve.decks.supports import ties
from sosolve.errors import InputError
from sosolve.ports.mesh_motion import MeshMotion
from sosolve.ports.products import left_product

#: A diagonal entry from here on holds a DOF. Abaqus writes 1e36.
PENALTY = 1e30
#: Beyond this, the deck's elements are not those of the export. Ten digits of a coordinate, and
#: CalculiX's moving of tied nodes, stay far below it.
_MISMATCH = 1e-3
_ENTRIES_COMPARED = 50


def element_forces(motion: MeshMotion, moves: Array) -> tuple[Array, Array]:
    """K u and M u of the unsupported structure, for a row of `moves` at each node."""
    deck, stiffness, mass = motion.deck, np.zeros(moves.size), np.zeros_like(moves)
    nodes = deck.mesh.nodes[moves.any(axis=1)]
    for batch in solids(deck, elements_at(deck, nodes, with_shapeless=True)):
        motion.require(batch.places.ravel())
        own = moves[batch.places]
        np.add.at(
            stiffness, batch.slots, (batch.stiffness() @ own.reshape(len(own), -1, 1))[..., 0]
        )
        np.add.at(mass, batch.places, batch.mass() @ own)
    return stiffness, mass.ravel()


def mismatch(motion: MeshMotion, nodes: Array, exported: Mapping[str, Any]) -> str:
    """Says so if the elements around these nodes give another stiffness or mass than `exported`.

    Some diagonal entries are compared. The couplings to incompatible modes are added to them, as
    CalculiX has changed those modes between its versions.
    """
    deck, mesh, slots = motion.deck, motion.deck.mesh, _plain_slots(motion, nodes)
    mass, stiffness, couplings = np.zeros((3, 3 * len(mesh.nodes)))
    for batch in solids(deck, elements_at(deck, mesh.nodes[slots // 3])):
        K, to_modes = batch.exported_stiffness()
        np.add.at(mass, batch.slots, np.repeat(np.einsum("eii->ei", batch.mass()), 3, axis=1))
        np.add.at(stiffness, batch.slots, np.einsum("eii->ei", K))
        np.add.at(couplings, batch.slots, (to_modes**2).sum(axis=2))
    rows, is_internal = motion.translations[slots], motion.translations.getnnz(axis=0) == 0
    for role, matrix in exported.items():
        entries = left_product(rows, matrix).real
        theirs, ours = np.ravel(entries.multiply(rows).sum(axis=1)), mass[slots]
        if role == "stiffness":
            theirs += np.sqrt(entries.power(2) @ is_internal) * (couplings[slots] > 0)
            ours = stiffness[slots] + np.sqrt(couplings[slots])
        is_off = (np.abs(theirs - ours) > _MISMATCH * np.abs(theirs)) & (theirs < PENALTY)
        for slot in np.flatnonzero(is_off)[:1]:
            return (
                f"At node {mesh.nodes[slots[slot] // 3]}, the elements in {deck.path} give a "
                f"{role} of {ours[slot]:.4g}, and the matrices have {theirs[slot]:.4g}."
            )
    return ""


def _plain_slots(motion: MeshMotion, nodes: Array) -> Array:
    """Some translations around these nodes that have a row of their own, and solids only."""
    deck, mesh = motion.deck, motion.deck.mesh
    near = np.setdiff1d(mesh.nodes_of(elements_at(deck, nodes)), nodes_of_others(deck, True))
    for _, tied in ties(deck):
        near = np.setdiff1d(near, tied)
    slots = (3 * mesh.places(near)[:, None] + np.arange(3)).ravel()
    rows, followers = motion.translations[slots], motion.translations.getnnz(axis=0)
    slots = slots[(rows.getnnz(axis=1) == 1) & (abs(rows) @ followers == 1)]
    return np.asarray(slots[:: 1 + len(slots) // _ENTRIES_COMPARED])


def coupling_loads(motion: MeshMotion, axis: int, M: Any) -> tuple[Array, float]:
    """What the base load −M r lacks, as the supports move too; and what its mass rᵀM r lacks."""
    mesh, unit = motion.deck.mesh, np.eye(3)[axis]
    moved = (motion.translations @ motion.map.base[:, axis]).reshape(-1, 3)
    is_used = np.isin(mesh.nodes, np.concatenate([block.nodes.ravel() for block in mesh.blocks]))
    rest = (unit - moved).round(12) * (motion.is_known & is_used)[:, None]
    if not rest.any():
        return np.zeros(len(motion.map.base)), 0.0
    if problem := mismatch(motion, mesh.nodes[rest.any(axis=1)], {"mass": M}):
        raise InputError(problem)
    forces = element_forces(motion, rest)[1]
    return -(motion.translations.T @ forces), float(forces @ (unit + moved).ravel())
