"""The force that supports exert, by virtual work. Not collective.

With w the motion in which those supports alone give way by one, it is wᵀ(M x'' + E x' + K x − f)
of the unsupported structure. Its rows are the export's where that has kept them, and are
otherwise made from the deck's elements.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from sosolve.arrays import Array, Sparse
from sosolve.decks.steps import steps_of
from sosolve.decks.supports import ties
from sosolve.errors import InputError
from sosolve.model.system import SENSORS, SecondOrderSystem
from sosolve.ports.elements_at_supports import PENALTY, element_forces, mismatch
from sosolve.ports.fixing import equal_rows
from sosolve.ports.mesh_motion import MeshMotion, refusing
from sosolve.ports.products import left_product
from sosolve.ports.rows import PortRows
from sosolve.readers.dofs import label, unpack
from sosolve.readers.node_map import NodeMap

_WITH_FIX = "Export the model without these supports, and give them as --fix."
_UNMET = 1e-8  # of w's conditions, beyond which they contradict each other


class Reaction(NamedTuple):
    #: Cp, Cv and Ca: one row each.
    rows: dict[str, Sparse]
    #: w over the unknowns, for supports that have rows.
    kept: Array
    #: w along the keys of the node map, for those that have none.
    dropped: Array
    #: Their wᵀM r, for a base that moves along X, Y and Z.
    shaken_mass: Array


def weights_of(rows: PortRows, known: NodeMap, nodes: Array, component: int) -> Array:
    """Along the keys: a translation of the nodes, or a rotation about their mean position."""
    owners, components = unpack(known.keys).T
    is_member = np.isin(owners, nodes)
    for key in np.flatnonzero(is_member & (components <= 3) & (known.causes > 0))[:1]:
        cause = known.reasons[known.causes[key]]
        raise InputError(f"It needs the DOF {label(known.keys[key])}: {cause}.")
    weights = (is_member & (components == component)).astype(float)
    if component > 3 and nodes.size > 1:
        if np.isnan(centre := rows.facts.positions(nodes).mean(axis=0)).any():
            raise InputError("A moment needs the coordinates of its nodes. Give --deck FILE.")
        axes = known.directions[is_member & (components <= 3)]
        is_plain = (axes == (components[is_member & (components <= 3), None] == [1, 2, 3])).all()
        if not is_plain and (weights.any() or not axes.any()):
            raise InputError("Its nodes turn about axes of their own. Take them one by one.")
        arms = rows.facts.positions(owners[is_member]) - centre
        moves = np.cross(np.eye(3)[component - 4], arms)
        weights[is_member] += (known.directions[is_member] * moves).sum(axis=1)
    return weights


def reaction(
    given: str,
    system: SecondOrderSystem,
    known: NodeMap,
    weights: Array,
    motion: Callable[[], MeshMotion],
) -> Reaction:
    """For those of the DOFs with `weights` that are held. `motion` is asked if rows are lacking."""
    keys = np.flatnonzero(weights)
    motions, dropped = known.motions[keys], np.zeros_like(weights)
    stiffness = left_product(motions, system.K)
    is_penalised = np.ravel(stiffness.multiply(motions).sum(axis=1)).real >= PENALTY
    is_coupled = np.ravel((stiffness != 0).sum(axis=1)) > motions.getnnz(axis=1)
    is_dropped = (motions.getnnz(axis=1) == 0) & (known.causes[keys] == 0)
    is_dropped |= is_penalised & ~is_coupled
    dropped[keys[is_dropped]] = weights[keys[is_dropped]]
    kept = motions.T @ (weights[keys] * (is_penalised & ~is_dropped))
    if system.constraints is not None:
        G = scipy.sparse.csr_matrix(system.constraints)
        kept += _giving_way(G, motions, weights[keys] * ~is_penalised)
    if not (kept.any() or dropped.any()):
        raise InputError(
            "None of its nodes is held that way. Choose nodes of a *BOUNDARY or of --fix."
        )
    w, rows, shaken_mass = scipy.sparse.csr_matrix(kept), {}, np.zeros(3)
    for role, matrix in zip(SENSORS, (system.K, system.E, system.M), strict=True):
        rows[role] = 0 * w if matrix is None else left_product(w, matrix).real
    if abs(rows["Ca"]).max() >= PENALTY:
        raise InputError(f"The mass matrix has a penalty there too. {_WITH_FIX}")
    # What holds a DOF is no part of the structure.
    is_free = np.ravel(abs(motions[is_penalised]).sum(axis=0)) == 0
    rows["Cp"] = rows["Cp"] @ scipy.sparse.diags(is_free.astype(float))
    if dropped.any():
        with refusing(given, _WITH_FIX):
            elastic, inertial = _from_elements(motion(), dropped, system)
        for role, forces in (("Cp", elastic), ("Ca", inertial)):
            rows[role] = rows[role] + scipy.sparse.csr_matrix(forces) @ motion().translations
        shaken_mass = inertial.reshape(-1, 3).sum(axis=0)
    a, b = system.rayleigh
    rows["Cv"] = rows["Cv"] + a * rows["Ca"] + b * rows["Cp"]
    return Reaction(rows, kept, dropped, shaken_mass)


def _giving_way(G: Sparse, motions: Sparse, weights: Array) -> Array:
    """A w that moves each of these DOFs that is a row of G by its weight, and meets the others."""
    own, matching, factors = equal_rows(motions, G)
    sizes = np.sqrt(np.ravel(G.multiply(G).sum(axis=1))).clip(min=np.finfo(float).tiny)
    G, wanted = scipy.sparse.diags(1 / sizes) @ G, np.zeros(G.shape[0])
    wanted[matching] = factors * weights[own] / sizes[matching]
    w = scipy.sparse.linalg.lsqr(G, wanted, atol=1e-14, btol=1e-14)[0]
    if np.linalg.norm(G @ w - wanted) > _UNMET * np.linalg.norm(wanted):
        raise InputError(
            "Its nodes are tied to other supports, so their share of the force is not determined. "
            "Put them all in one set."
        )
    return np.asarray(w)


def _from_elements(motion: MeshMotion, weights: Array, system: Any) -> tuple[Array, Array]:
    deck, nodes = motion.deck, np.unique(unpack(motion.map.keys[weights != 0])[:, 0])
    for tie, tied in ties(deck):
        if (shared := nodes[np.isin(nodes, tied)]).size:
            raise InputError(f"Node {shared[0]} takes part in {tie}.")
    for step in steps_of(deck)[1:]:
        if "PERTURBATION" in step.cards[0].parameters and any(c.is_export for c in step.cards):
            raise InputError(f"{step.cards[0].where}: the export has the stiffness of a preload.")
    forces = element_forces(motion, (motion.to_global @ weights).reshape(-1, 3))
    if problem := mismatch(motion, nodes, {"stiffness": system.K, "mass": system.M}):
        raise InputError(problem)
    return forces
