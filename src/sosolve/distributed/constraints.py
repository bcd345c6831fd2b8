"""Eliminating linear constraints G x = 0, given as such or as Lagrange multiplier rows.

Each constraint makes one unknown follow others: x = T z. The model becomes TᵀAT in the same rows,
with the followers' own rows held at zero, so it is as definite as the constrained structure is.
The constraints are few beside the unknowns, and every rank holds them. Everything is collective.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Block, Sparse
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.interface import Layout
from sosolve.engine.tall import random_block, transposed_rows
from sosolve.errors import InputError
from sosolve.model.terms import MASS, STIFFNESS

_REDUNDANT = 1e-9  # what is left of a constraint that others imply, also in a ten-digit export
_PIVOT = 0.3  # of the largest coefficient: such a pivot amplifies nothing, and leaves a choice


def without_constraints(system: DistributedSystem, G: Sparse, scaling: Array) -> DistributedSystem:
    """The model on G x = 0. `scaling` brings this rank's unknowns to like sizes."""
    layout, zero_diagonal = system.layout, ~system.diagonal_sizes().any(axis=0)
    touched = np.unique(G.indices)
    own = touched[(layout.start <= touched) & (touched < layout.stop)] - layout.start
    sizes, spare = (np.concatenate(system.comm.allgather(v[own])) for v in (scaling, zero_diagonal))
    # Unknowns with neither mass nor stiffness, such as a coupling's reference node, go first.
    sizes[spare] = sizes[~spare].max(initial=0.0) / _PIVOT**4 or 1.0
    local = _followers(G[:, touched] @ scipy.sparse.diags(sizes))
    followers, leaders, factors = touched[local[0]], touched[local[1]], local[2]
    factors = factors * sizes[local[0]] / sizes[local[1]]
    held, n = touched[local[3]], layout.size
    places = np.append(followers, held), np.append(leaders, held)
    change = scipy.sparse.csc_matrix((np.append(factors, -np.ones(len(held))), places), (n, n))
    if len(held) == n:
        raise InputError("The constraints leave nothing free to move. Check G.")
    marks = (float(len(held)), float(np.sin(G.indices + 1.0) @ G.data / (abs(G).sum() or 1.0)))
    system.engine.monitor.note(
        f"{G.shape[0]:,} constraint equations were eliminated"
        + f" ({G.shape[0] - len(held):,} of them redundant)" * (len(held) < G.shape[0])
        + "."
    )
    return replace(_transformed(system, change, held, scaling), constraint_marks=marks)


def without_multipliers(system: DistributedSystem) -> DistributedSystem:
    """The scaled model with its Lagrange multipliers eliminated, if it has any.

    A multiplier has a zero diagonal, and its equation ties unknowns that have one. The mass matrix
    has none of that equation, or a multiple of it.
    """
    system = _with_single_multipliers(system)
    comm, layout = system.comm, system.layout
    zero_diagonal = ~system.diagonal_sizes().any(axis=0)
    if not comm.any(zero_diagonal.any()):
        return system
    probe = random_block(layout, 2)
    k, m = (system.apply(part, probe) for part in (STIFFNESS, MASS))
    is_multiple = np.isclose(k[:, 0] * m[:, 1], k[:, 1] * m[:, 0], rtol=_REDUNDANT, atol=0)
    is_multiplier = zero_diagonal & is_multiple
    is_multiplier &= system.apply(STIFFNESS, ~zero_diagonal[:, None] * probe).any(axis=1)
    if not comm.any(is_multiplier.any()):
        return system
    _refuse_ports(system, is_multiplier)
    multipliers = layout.start + np.flatnonzero(is_multiplier)
    G = scipy.sparse.vstack(comm.allgather(system.rows(STIFFNESS)[is_multiplier])).tocsr()
    multipliers = np.concatenate(comm.allgather(multipliers))
    _refuse_other_couplings(system, G, multipliers)
    system = system.with_rows(partial(emptied, multipliers, layout))
    system.add_springs(is_multiplier)
    system.engine.monitor.note(f"{len(multipliers):,} rows are Lagrange multipliers.")
    return without_constraints(system, G, np.ones(layout.local_size))


def as_given(system: DistributedSystem, states: Block) -> Block:
    """States, which it overwrites, in the user's unknowns. Followers move; multipliers stay 0."""
    layout, own = system.layout, system.layout.rows_of(system.comm.rank)
    states *= system.scaling[:, None]
    states = system.in_given_order(states)
    for change, scaling in reversed(system.eliminations):
        held = np.unique(change.indices)
        moves = system.comm.sum(change[:, own][held].multiply(1 / scaling).tocsr() @ states)
        is_own = (layout.start <= held) & (held < layout.stop)
        rows = held[is_own] - layout.start
        states[rows] += scaling[rows, None] * moves[is_own]
    return states


def first_row(system: DistributedSystem, marked: Array) -> int:
    """The first 1-based row that some rank has marked, or 0."""
    rows = np.flatnonzero(marked)[:1] + system.layout.start + 1
    return int(min(np.concatenate(system.comm.allgather(rows)), default=0))


def _with_single_multipliers(system: DistributedSystem) -> DistributedSystem:
    """Code_Aster has two for each constraint, with equal rows but for [[−a, a], [a, −a]].

    Their difference is zero, so one is held, and the other stands for their sum.
    """
    comm, layout, diagonal = system.comm, system.layout, system.diagonal(STIFFNESS)
    negative = (diagonal < 0) & (system.diagonal(MASS) == 0)
    if not comm.any(negative.any()):
        return system
    entries = system.rows(STIFFNESS)[negative].tocoo()
    is_twin = entries.data == -diagonal[negative][entries.row]
    own = np.flatnonzero(negative)[entries.row[is_twin]]
    # A random combination of a row's other entries tells whether two rows are equal.
    marks = system.apply(STIFFNESS, ~negative[:, None] * random_block(layout, 1))[own, 0]
    links = zip(layout.start + own, entries.col[is_twin], marks, strict=True)
    linked = {(i, j): mark for part in comm.allgather(list(links)) for i, j, mark in part}
    pairs = [
        (i, j)
        for (i, j), mark in linked.items()
        if i < j and mark and np.isclose(mark, linked.get((j, i), 0), rtol=_REDUNDANT, atol=0)
    ]
    if not pairs:
        return system
    rows = np.arange(layout.start, layout.stop)
    first, second = (np.isin(rows, each) for each in np.transpose(pairs))
    _refuse_ports(system, first | second)
    system = system.with_rows(partial(emptied, np.transpose(pairs)[1], layout))
    for term in system.terms:
        term.matrix.add_to_diagonal(np.where(first, -term.matrix.diagonal(), 0.0))
    system.add_springs(second)
    return system


def _refuse_ports(system: DistributedSystem, multipliers: Array) -> None:
    if row := first_row(system, multipliers & (system.is_loaded | system.is_read)):
        raise InputError(
            f"Row {row} is a Lagrange multiplier, and an input or output is on it. Prescribed "
            "motions and reactions cannot be ports: replace that constraint by a stiff spring, "
            "and load or observe its end."
        )


def _refuse_other_couplings(system: DistributedSystem, G: Sparse, multipliers: Array) -> None:
    """The forces of constraint must lie along Gᵀ, one multiplier at a time, in every term."""
    layout, rows = system.layout, G[:, system.layout.rows_of(system.comm.rank)].T.tocsc()
    misfit = G[:, multipliers].count_nonzero() > 0
    for term in system.terms:
        forces = term.matrix.local_rows()[:, multipliers].tocsc()
        pairs = ((forces, rows), (forces, forces), (rows, rows))
        mixed, own, along = (layout.comm.sum(a.multiply(b).sum(axis=0)) for a, b in pairs)
        misfit |= bool((np.square(mixed) < (1 - _REDUNDANT) * np.multiply(own, along)).any())
    if misfit:
        raise InputError(
            f"Row {multipliers[0] + 1} and others have no mass and a zero diagonal, as Lagrange "
            "multipliers do, but their rows and columns in K do not mirror each other. Remove "
            "them, and give the constraints with --constraints."
        )


def emptied(unknowns: Array, layout: Layout, rows: Sparse) -> Sparse:
    """This rank's rows, with the rows and columns of these unknowns emptied. Not collective."""
    entries = rows.tocoo()
    kept = ~(np.isin(entries.row + layout.start, unknowns) | np.isin(entries.col, unknowns))
    places = (entries.row[kept], entries.col[kept])
    return scipy.sparse.csr_matrix((entries.data[kept], places), shape=rows.shape)


def _transformed(
    system: DistributedSystem, change: Sparse, held: Array, scaling: Array
) -> DistributedSystem:
    """With T = I + `change`."""
    layout, comm = system.layout, system.comm
    own = layout.rows_of(comm.rank)

    def congruence(rows: Sparse) -> Sparse:
        for _ in range(2):
            rows = transposed_rows(layout, rows + rows @ change)
        return rows

    def carried(ports: Block) -> Block:
        is_own = (layout.start <= held) & (held < layout.stop)
        on_followers = np.zeros((len(held), ports.shape[1]))
        on_followers[is_own] = ports[held[is_own] - layout.start]
        return ports + change[:, own][held].T @ comm.sum(on_followers)

    tied = system.with_rows(congruence)
    is_held = np.isin(np.arange(layout.start, layout.stop), held)
    tied.add_springs(is_held / scaling**2)
    tied = tied.with_ports(carried, carried)
    for name, before, after in (
        ("forces", system.is_loaded, tied.is_loaded),
        ("outputs", system.is_read, tied.is_read),
    ):
        if comm.any(np.any(before)) and not comm.any(np.any(after)):
            raise InputError(f"All {name} are on constrained unknowns. Put them on free ones.")
    return replace(tied, eliminations=(*system.eliminations, (change, system.scaling)))


def _followers(G: Sparse) -> tuple[Array, Array, Array, Array]:
    """Sparse Gauss-Jordan elimination: x[follower] += factor·x[leader], and all the followers."""
    G, solved = scipy.sparse.csr_matrix(G), dict[int, dict[int, float]]()
    users: defaultdict[int, set[int]] = defaultdict(set)
    appearances = np.bincount(G.indices, minlength=G.shape[1])
    for start, stop in pairwise(G.indptr):
        given = zip(G.indices[start:stop].tolist(), G.data[start:stop].tolist(), strict=True)
        row: defaultdict[int, float] = defaultdict(float)
        noise: defaultdict[int, float] = defaultdict(float)
        for column, value in given:
            for leader, factor in solved.get(column, {column: 1.0}).items():
                row[leader] += value * factor
                noise[leader] += _REDUNDANT * abs(value * factor)
        left = {column: value for column, value in row.items() if abs(value) > noise[column]}
        if not left:
            continue
        least = _PIVOT * max(map(abs, left.values()))
        pivot = min(
            (column for column, value in left.items() if abs(value) >= least),
            key=lambda column: len(users[column]) + appearances[column],
        )
        solved[pivot] = {c: -value / left[pivot] for c, value in left.items() if c != pivot}
        for user in [*users.pop(pivot, ()), pivot]:
            formula, factor = solved[user], solved[user].pop(pivot, 0.0)
            for leader, value in solved[pivot].items():
                formula[leader] = formula.get(leader, 0.0) + factor * value
                users[leader].add(user)
    entries = [(f, leader, v) for f, formula in solved.items() for leader, v in formula.items()]
    followers, leaders, factors = np.reshape(entries, (-1, 3)).T
    return followers.astype(int), leaders.astype(int), factors, np.array(sorted(solved), int)
