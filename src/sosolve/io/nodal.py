"""The displacement of every node, from a vector of unknowns. Not collective."""

from pathlib import Path

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.io.dofs import unpack
from sosolve.model.system import System


def nodal_translations(system: System) -> tuple[Array, Sparse]:
    """The node numbers, ascending, and the matrix that gives X, Y and Z of each in turn.

    Directions are global. A constrained direction has a row of zeros, and without a deck a node
    that is fully constrained is not listed.
    """
    dofs = getattr(system, "dofs", None)
    if dofs is None:
        raise InputError("The matrices carry no node numbers. Give --dof-map FILE.")
    nodes, components = unpack(dofs).T
    rows = np.flatnonzero((components >= 1) & (components <= 3))
    numbers, places = np.unique(nodes[rows], return_inverse=True)
    ones = (np.ones(rows.size), (3 * places + components[rows] - 1, rows))
    return numbers, scipy.sparse.csr_matrix(ones, (3 * numbers.size, dofs.size))


def deck_path(system: System) -> Path | None:
    """The deck that was read with the model, if any."""
    path: Path | None = getattr(system, "deck", None)
    return path
