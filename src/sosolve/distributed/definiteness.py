"""Whether a matrix is definite, singular or indefinite, by Sylvester's law of inertia.

The matrix is scaled to a unit diagonal, so units and penalties do not matter. The negative pivots
of A − τI then count the eigenvalues below τ.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.engine import Communicator, Engine, Layout, Matrix
from sosolve.errors import ResourceError, SingularMatrixError
from sosolve.model.sizes import LARGEST_DENSE

# What counts as zero: the first of these with no eigenvalue below its negative. Exports keep
# anything from 16 digits down to 8, and the negative eigenvalues show how many.
_ROUNDING_LEVELS = (1e-13, 1e-11, 1e-9, 1e-7)

DEFINITE, SEMIDEFINITE, INDEFINITE = "positive definite", "positive semidefinite", "indefinite"
ZERO, NEGATIVE, UNKNOWN = "zero", "negative semidefinite", "not determined"


class Definiteness(NamedTuple):
    kind: str
    #: The number of eigenvalues that are zero up to `rounding`, for a semidefinite matrix.
    nullity: int | None = None
    rounding: float = 0.0

    @property
    def nonnegative(self) -> bool:
        return self.kind in (DEFINITE, SEMIDEFINITE, ZERO)


def definiteness(engine: Engine, layout: Layout, rows: Sparse, factorise: bool) -> Definiteness:
    """Classify a symmetric matrix from this rank's rows. Collective.

    Without `factorise`, only what the entries show directly is found.
    """
    comm = engine.comm
    diagonal, reach = rows.diagonal(layout.start), row_sums(rows)
    if not comm.any(reach.any()):
        return Definiteness(ZERO, layout.size)
    if not comm.any((diagonal > 0).any()) and comm.any(diagonal.any()):
        negated = definiteness(engine, layout, -rows, factorise)
        return Definiteness(NEGATIVE if negated.nonnegative else negated.kind)
    usual = typical(comm, diagonal)
    noise = _ROUNDING_LEVELS[0] * usual
    if comm.any(((diagonal <= 0) & (reach > noise)).any()):
        return Definiteness(INDEFINITE)
    if not comm.any(((reach > 0) & (reach >= 1.999 * diagonal)).any()):
        # Gershgorin's discs settle lumped matrices without a factorisation.
        empty = int(comm.sum((reach == 0).sum()))
        return Definiteness(SEMIDEFINITE if empty else DEFINITE, empty, _ROUNDING_LEVELS[0])
    if not factorise:
        return Definiteness(UNKNOWN)
    matrix = engine.matrix(layout, rows)
    matrix.scale(np.where(diagonal > 0, diagonal, usual) ** -0.5)
    identity = diagonal_matrix(engine, layout, np.ones(layout.local_size))
    factors = engine.factorisation([matrix, identity], symmetric=True)
    eigenvalues = cache(lambda: _dense_eigenvalues(matrix))

    def count_below(level: float) -> int:
        try:
            factors.factorise([1.0, -level])
        except SingularMatrixError:
            return count_below(1.3 * level)
        count = factors.negative_pivots
        return int((eigenvalues() < level).sum()) if count is None else count

    try:
        found = _classify(cache(count_below))
    except ResourceError:
        found = Definiteness(UNKNOWN)
    factors.release()
    matrix.destroy()
    identity.destroy()
    return found


def is_nonnegative(engine: Engine, layout: Layout, rows: Sparse, rounding: float) -> bool:
    """Whether one factorisation at most shows a symmetric matrix semidefinite. Collective."""
    diagonal = rows.diagonal(layout.start)
    if engine.comm.any(((diagonal <= 0) & (row_sums(rows) > 0)).any()):
        return False
    if not engine.comm.any((row_sums(rows) > 2 * diagonal).any()):
        return True
    matrix = engine.matrix(layout, rows)
    matrix.add_to_diagonal(np.where(diagonal > 0, rounding * diagonal, 1.0))
    factors, negative = engine.factorisation([matrix], symmetric=True), None
    with suppress(SingularMatrixError):
        factors.factorise([1.0])
        negative = factors.negative_pivots
    factors.release()
    matrix.destroy()
    return negative == 0


def row_sums(rows: Sparse) -> Array:
    """Σⱼ |aᵢⱼ| for each row."""
    return np.asarray(abs(rows).sum(axis=1)).ravel()


def typical(comm: Communicator, values: Array) -> float:
    """The power of two nearest the median size of the nonzero values, or 1. Collective."""
    exponents = np.frexp(values[values != 0])[1]
    running = np.cumsum(comm.sum(np.bincount(exponents + 1100, minlength=2200)))
    return 2.0 ** int(np.searchsorted(running, running[-1] / 2) - 1101) if running[-1] else 1.0


def diagonal_matrix(engine: Engine, layout: Layout, values: Array) -> Matrix:
    """A distributed matrix with this rank's `values` on its diagonal. Collective."""
    rows = np.arange(layout.local_size + 1)
    entries = (values, layout.start + rows[:-1], rows)
    return engine.matrix(layout, scipy.sparse.csr_matrix(entries, (len(values), layout.size)))


def _classify(count_below: Callable[[float], int]) -> Definiteness:
    if count_below(_ROUNDING_LEVELS[0]) == 0:
        return Definiteness(DEFINITE, 0)
    for level in _ROUNDING_LEVELS:
        if count_below(-level) == 0:
            # Rounding may straddle the level. What lies just above it, before a gap, is zero.
            straddles = count_below(level) < count_below(30 * level) == count_below(1e4 * level)
            level *= 30 if straddles else 1
            return Definiteness(SEMIDEFINITE, count_below(level), level)
    return Definiteness(INDEFINITE)


def _dense_eigenvalues(matrix: Matrix) -> Array:
    comm = matrix.layout.comm
    if matrix.layout.size > LARGEST_DENSE:
        raise ResourceError("This engine counts no negative pivots.")
    pieces = comm.gather(matrix.local_rows())
    return comm.on_root(lambda: np.linalg.eigvalsh(scipy.sparse.vstack(pieces).toarray()))
