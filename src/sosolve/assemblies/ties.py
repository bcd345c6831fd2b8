"""Rigid ties, by eliminating one unknown and one equation for each. Not collective."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError

_IMPLIED = 1e-9  # of a tie: what is left of one that follows from the others is rounding


def eliminations(
    gaps: Sparse, forces: Sparse, weights: Array, labels: Sequence[str]
) -> tuple[Sparse, Sparse]:
    """W and T such that x = T z closes all `gaps`, and Wᵀ annuls the ties' `forces`.

    Both have a row for each tie. They are the same in a full model, and then so are W and T. In a
    reduced model they need not be, and only this oblique projection gives its parts' responses.
    The pivots of the Gauss-Jordan steps are the entries that are largest times the `weights` of
    their unknowns.
    """
    columns = np.union1d(gaps.indices, forces.indices)
    rows = np.array([side[:, columns].toarray() for side in (forces, gaps)])
    scaling = np.sqrt(weights[columns])
    sizes = np.abs(rows).max(axis=2, initial=0.0)
    pivots: dict[int, int] = {}
    for tie, label in enumerate(labels):
        if (np.abs(rows[:, tie]).max(axis=1, initial=0.0) <= _IMPLIED * sizes[:, tie]).all():
            continue
        force, gap = np.abs(rows[:, tie]) * scaling
        pivot = int((force * gap).argmax())
        if not force[pivot] * gap[pivot] > _IMPLIED * force.max() * gap.max():
            raise InputError(
                f"The {label} cannot be made: its force does not act on the motion that it holds. "
                "Use a stiff spring."
            )
        rows[:, tie] /= rows[:, tie, [pivot]]
        multiples = rows[:, :, [pivot]] * (np.arange(len(labels)) != tie)[:, None]
        rows -= multiples * rows[:, [tie]]
        pivots[tie] = columns[pivot]
    size, dependent = len(weights), list(pivots.values())
    identity = scipy.sparse.identity(size, format="csr")
    kept = np.setdiff1d(np.arange(size), dependent)
    if not len(kept):
        raise InputError("The ties hold every unknown, so nothing moves. Use springs for some.")
    W, T = (
        (identity - identity[:, dependent] @ scipy.sparse.csr_matrix(side) @ identity[columns])
        for side in rows[:, list(pivots)]
    )
    return W.tocsr()[:, kept], T.tocsr()[:, kept]
