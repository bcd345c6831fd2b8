"""`--fix`: supports as rows of the constraints G x = 0. Not collective."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.ports.rows import PortRows
from sosolve.readers.dofs import component_number, label, pack, unpack
from sosolve.readers.node_map import NodeMap
from sosolve.readers.source import split_component

#: Rows whose cosine is this near to one are the same but for rounding.
_PARALLEL = 1e-10


def with_fixed(constraints: Any, wanted: Sequence[str], rows: PortRows) -> Any:
    """The `constraints`, which may be None, and a row for each DOF of `SET[:123]`."""
    if not wanted:
        return constraints
    known = node_map(f"--fix {wanted[0]}", rows)
    keys = np.unique(np.concatenate([_keys(word, rows, known) for word in wanted]))
    held = known.motions[keys]
    held = held[held.getnnz(axis=1) > 0]
    if not held.shape[0]:
        rows.monitor.note("The export holds the DOFs of --fix already.")
        return constraints
    rows.monitor.note(f"--fix holds {held.shape[0]:,} DOFs.")
    held = scipy.sparse.vstack([held, _straight_normals(rows, known, keys)], "csr")
    given = [] if constraints is None else [scipy.sparse.csr_matrix(constraints)]
    return scipy.sparse.vstack([*given, held], "csr")


def _straight_normals(rows: PortRows, known: NodeMap, keys: Array) -> Sparse:
    """Where a rotation is held, a node halfway through a CalculiX shell follows the two faces.

    Its three rows share their labels, and no motion of the map reads the middle one.
    """
    dofs, (nodes, components) = np.asarray(rows.dofs), unpack(known.keys).T
    _, groups, counts = np.unique(dofs, return_inverse=True, return_counts=True)
    is_clamped = np.isin(unpack(dofs)[:, 0], nodes[keys][components[keys] > 3])
    middles = np.flatnonzero(is_clamped & (counts[groups] == 3) & (known.motions.getnnz(0) == 0))
    owners, axes = unpack(dofs[middles]).T
    found = scipy.sparse.identity(rows.size, format="csr")[middles]
    for component in (1, 2, 3) if middles.size else ():
        own = known.places(pack(owners, np.array(component)))
        found -= scipy.sparse.diags(known.directions[own, axes - 1]) @ known.motions[own]
    return found


def node_map(given: str, rows: PortRows) -> NodeMap:
    if rows.map is None:
        raise InputError(
            f"{given} names nodes, but the matrices carry no node numbers. Give --dof-map FILE."
        )
    return rows.map


def _keys(word: str, rows: PortRows, known: NodeMap) -> Array:
    given, (name, ending) = f"--fix {word}", split_component(word)
    numbers = (
        list(map(int, ending)) if re.fullmatch("[1-6]+", ending) else [component_number(ending)]
    )
    if ending and numbers == [None]:
        raise InputError(f"{given} names no DOFs. Give SET, or some of 1 to 6, as in SET:13.")
    members, (nodes, components) = rows.nodes(given, name), unpack(known.keys).T
    is_member = np.isin(nodes, members)
    keys = np.flatnonzero(is_member & (np.isin(components, np.array(numbers)) | (not ending)))
    if not keys.size:
        found = "those DOFs" if is_member.any() else "a row"
        raise InputError(f"{given}: none of its nodes has {found} in the export. Choose others.")
    if absent := np.setdiff1d(members, nodes).size:
        rows.monitor.warn(
            f"{given}: {absent:,} of the {members.size:,} nodes have no rows, and were taken as "
            "held already. That is wrong if they are tied, or not in the model."
        )
    # A shell has no rotation about its normal, so there is none to hold.
    is_drilling = np.array(["about its normal" in reason for reason in known.reasons])
    for key in keys[(known.causes[keys] > 0) & ~is_drilling[known.causes[keys]]][:1]:
        raise InputError(
            f"{given} needs {label(known.keys[key])}: {known.reasons[known.causes[key]]}."
        )
    return keys


def equal_rows(first: Sparse, second: Sparse) -> tuple[Array, Array, Array]:
    """The i, j and c for which row j of the second is c times row i of the first."""
    squares = [np.ravel(A.multiply(A).sum(axis=1)) for A in (first, second)]
    products = scipy.sparse.coo_matrix(first @ second.T)
    i, j = products.row, products.col
    is_same = products.data**2 > (1 - _PARALLEL) * squares[0][i] * squares[1][j]
    return i[is_same], j[is_same], products.data[is_same] / squares[0][i[is_same]]


def are_held(ports: Sparse, constraints: Sparse) -> Array:
    """Which of these rows have entries only on unknowns that are held each by itself."""
    G = scipy.sparse.csr_matrix(constraints)
    is_free = np.ones(G.shape[1])
    is_free[G[G.getnnz(axis=1) == 1].indices] = 0
    found = np.asarray((abs(ports) @ is_free == 0) & (ports.getnnz(axis=1) > 0))
    found[equal_rows(ports, G)[0]] = True
    return found
