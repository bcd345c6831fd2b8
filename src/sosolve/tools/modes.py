"""The lowest eigenvalues of K x = λ M x, by shift and invert. Everything here is collective."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.distributed.definiteness import Definiteness, diagonal_matrix, typical
from sosolve.engine import Engine, Factorisation, Matrix
from sosolve.engine.interface import by_parts
from sosolve.engine.tall import column_norms, new_directions, random_block
from sosolve.errors import ConvergenceError

_SCOUTING_TOLERANCE, _TOLERANCE = 1e-3, 1e-9  # for placing the shift, and for the answer
# The shift that makes a singular K invertible, relative to a typical Kᵢᵢ / Mᵢᵢ.
_SHIFT = 1e-8
_MOST_ATTEMPTS = 8  # each with another shift, or more modes
_BLOCK_COLUMNS, _MOST_COLUMNS = 8, 320  # a block holds six equal rigid-body modes


class LowestModes(NamedTuple):
    #: Eigenvalues that are zero up to rounding.
    rigid: int
    #: The next ones, ascending in size.
    eigenvalues: Array


def symmetric_modes(
    engine: Engine, K: Matrix, M: Matrix, stiffness: Definiteness, count: int
) -> LowestModes:
    """For semidefinite K and M, by the engine's Lanczos method (SLEPc on PETSc).

    Lanczos can miss copies of a multiple eigenvalue, so the inertia of K − λM checks the count.
    """
    comm, layout = engine.comm, K.layout
    diagonal = np.abs(K.diagonal())
    diagonal[diagonal == 0] = typical(comm, diagonal)
    # Stiffening by the size of rounding keeps mechanisms without mass from making G singular.
    floor = 2 * stiffness.rounding * diagonal if stiffness.nullity else 0 * diagonal
    shift = -_SHIFT * _typical_ratio(K, M) if stiffness.nullity else 0.0
    wanted = count + (stiffness.nullity or 0) + 2

    def energies(matrix: Matrix, vectors: Block) -> Array:
        return comm.sum(np.einsum("ij,ij->j", vectors, matrix.apply(vectors)))

    def G(block: Block) -> Block:
        return K.apply(block) - shift * M.apply(block) + floor[:, None] * block

    def solve(tolerance: float) -> tuple[Array, Block]:
        inverses, vectors = engine.dominant_eigenpairs(
            layout, M.apply, G, factors.solve, min(wanted, layout.size), tolerance
        )
        inverses = comm.broadcast(inverses)
        # The rest belong to unknowns without mass.
        finite = inverses > 1e-14 * inverses[0]
        return shift + 1 / inverses[finite], vectors[:, finite]

    with _factorisation(engine, K, M, floor, symmetric=True) as factors:
        for _ in range(_MOST_ATTEMPTS):
            factors.factorise([1.0, -shift, 1.0])
            values, _ = solve(_SCOUTING_TOLERANCE)
            if (better := _better_shift(shift, values, stiffness.nullity or 0)) != shift:
                shift = better
                continue
            values, vectors = solve(_TOLERANCE)
            strain = energies(K, vectors)
            rigid = strain <= comm.sum(floor @ vectors**2)
            rigid[stiffness.nullity :] = False
            shown = values[: rigid.sum() + count]
            level = shown[-1] - 1e-3 * (shown[-1] - shift)
            factors.factorise([1.0, -level, 1.0])
            if (below := factors.negative_pivots or 0) <= (values < level).sum():
                quotients = np.sort((strain / energies(M, vectors))[~rigid])
                return LowestModes(int(rigid.sum()), quotients[:count])
            wanted = min(max(below, wanted) + count, 3 * wanted)
    raise ConvergenceError("The eigensolver keeps missing modes.")


def _better_shift(shift: float, values: Array, nullity: int) -> float:
    """A shift at which rough eigenvalues, inverted, neither crowd together nor differ wildly.

    In the first case they converge slowly; in the second, rounding in the largest swamps the rest.
    """
    if nullity:
        suitable = len(values) <= nullity or 1e-2 < values[-1] / -shift < 1e3
        return shift if suitable else -max(0.03 * values[-1], -1e-3 * shift)
    distance = values[0] - shift
    if values[-1] - shift > 1e5 * distance:
        return -0.03 * values[-1]
    clustered = 1e-9 * values[0] < np.ptp(values) < 0.03 * distance
    return values[0] - 0.05 * distance if clustered else shift


def general_modes(engine: Engine, K: Matrix, M: Matrix, count: int) -> LowestModes:
    """For any K and M, by block Arnoldi. Only eigenvalues that have converged are returned."""
    shift = _SHIFT * _typical_ratio(K, M)
    values = _nearest_eigenvalues(engine, K, M, shift, count)
    rigid = int((np.abs(values) <= 1e-6 * shift).sum())
    if len(values) < min(2 * count + rigid, K.layout.size):
        # Eigenvalues next to the shift have swamped the others.
        values = max(values, _nearest_eigenvalues(engine, K, M, 1e5 * shift, count), key=len)
    if not len(values):
        raise ConvergenceError("The eigensolver did not converge.")
    return LowestModes(rigid, values[np.argsort(np.abs(values))][rigid:])


def _nearest_eigenvalues(engine: Engine, K: Matrix, M: Matrix, shift: float, count: int) -> Array:
    """Those nearest to −shift, up to the first that has not converged."""
    comm, layout = engine.comm, K.layout
    basis = engine.basis(layout)
    images = np.empty((layout.local_size, 0))
    # An empty row would make every shift singular. Its unknown is held at zero.
    probe = random_block(layout, 1)
    empty = (K.apply(probe) == 0) & (M.apply(probe) == 0)

    def ritz_pairs() -> tuple[Array, Array]:
        inverses, vectors = np.linalg.eig(projected)
        order = np.argsort(-np.abs(inverses))[: 2 * count + _BLOCK_COLUMNS]
        order = order[np.abs(inverses[order]) > 1e-14 * np.abs(inverses).max()]
        return inverses[order], vectors[:, order]

    with _factorisation(engine, K, M, empty[:, 0].astype(float), symmetric=False) as factors:
        factors.factorise([1.0, shift, 1.0])
        block = random_block(layout, _BLOCK_COLUMNS)
        while basis.size < _MOST_COLUMNS:
            block = new_directions(comm, basis, block)
            if not block.shape[1]:
                break
            basis.append(block)
            block = factors.solve(M.apply(block))
            images = np.hstack([images, block])
            projected = basis.inner(images)
            inverses, coefficients = comm.on_root(ritz_pairs)
            vectors = by_parts(basis.combine, coefficients)
            residuals = column_norms(comm, images @ coefficients - vectors * inverses)
            settled = np.logical_and.accumulate(residuals <= 100 * _TOLERANCE * np.abs(inverses))
            if settled.all() and len(settled) > 2 * count:
                break
    basis.destroy()
    return 1 / inverses[settled] - shift


@contextmanager
def _factorisation(
    engine: Engine, K: Matrix, M: Matrix, diagonal: Array, symmetric: bool
) -> Iterator[Factorisation]:
    """For combinations of K, M and a diagonal. After a failure, closing the engine frees it."""
    extra = diagonal_matrix(engine, K.layout, diagonal)
    factors = engine.factorisation([K, M, extra], symmetric)
    yield factors
    factors.release()
    extra.destroy()


def _typical_ratio(K: Matrix, M: Matrix) -> float:
    probe = random_block(K.layout, 1)
    stiffness, mass = K.apply(probe), M.apply(probe)
    return typical(K.layout.comm, stiffness[mass != 0] / mass[mass != 0])
