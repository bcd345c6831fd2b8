"""The displacement and the stress of every node, from a vector of unknowns. Not collective."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.decks.cards import read_cards
from sosolve.decks.deck import Deck
from sosolve.errors import InputError
from sosolve.model.system import System
from sosolve.monitor import Monitor
from sosolve.ports.mesh_motion import MeshMotion
from sosolve.ports.stresses import stress_fields
from sosolve.readers.dofs import unpack
from sosolve.readers.loaded_system import facts_of


def nodal_translations(system: System) -> tuple[Array, Sparse]:
    """The node numbers, ascending, and the matrix that gives X, Y and Z of each in turn.

    Directions are global, and a constrained one has a row of zeros. A node whose motion is not
    known is not listed: one on the slave side of a *TIE, or without a deck one that has no row.
    """
    dofs = getattr(system, "dofs", None)
    if dofs is None:
        raise InputError("The matrices carry no node numbers. Give --dof-map FILE.")
    known = facts_of(system).map_for(dofs)
    nodes, is_translation = unpack(known.keys)[:, 0], known.directions.any(axis=1)
    keys = np.flatnonzero(
        is_translation & ~np.isin(nodes, nodes[is_translation & (known.causes > 0)])
    )
    if not keys.size:
        cause = known.reasons[known.base_causes[0]].partition(". Give the load")[0]
        raise InputError(
            f"The motion of the nodes is not known: {cause or 'none has a translation'}."
        )
    numbers, places = np.unique(nodes[keys], return_inverse=True)
    rows = (3 * places[:, None] + np.arange(3)).ravel()
    entries = (known.directions[keys].ravel(), (rows, np.repeat(keys, 3)))
    turn = scipy.sparse.csr_matrix(entries, (3 * numbers.size, known.keys.size))
    return numbers, turn @ known.motions


def deck_path(system: System) -> Path | None:
    """The deck that was read with the model, if any."""
    return facts_of(system).deck


def deck_of(system: System) -> Deck | None:
    """The same, read again."""
    facts = facts_of(system)
    return Deck(facts.deck, read_cards(facts.deck, facts.is_calculix)) if facts.deck else None


def nodal_stresses(
    system: Any, deck: Deck, numbers: Array, states: Array, monitor: Monitor
) -> Array | None:
    """Shaped (these nodes, 6, columns of `states`), and NaN where not known. None if nowhere."""
    try:
        stresses = stress_fields(MeshMotion(deck, facts_of(system).map_for(system.dofs)), states)
    except InputError as error:
        monitor.warn(f"The file has no stresses. {error} To have them, give an --operator.")
        return None
    if np.isnan(stresses).all():
        monitor.note("The file has no stresses, which sosolve computes in solid elements only.")
        return None
    monitor.note(
        "The field error is that of the displacements, and stresses can be less accurate. For a "
        "checked value at a hot spot, run again with --stress SET."
    )
    places = deck.mesh.places(numbers)
    stresses = stresses[places]
    stresses[places < 0] = np.nan
    return stresses
