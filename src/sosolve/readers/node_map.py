"""The motion of each node in terms of the unknowns, and how a converted model keeps it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.readers.contents import Contents
from sosolve.readers.dofs import pack, repeats, unpack

#: The nodes of each set by its name in upper case, or why it cannot be used.
NodeSets: TypeAlias = dict[str, Array | str]

#: The variables that a model file has for this.
STORED = ("nodal_dofs", "nodal_motions", "nodal_base", "nodal_set_members", "nodal_points")

#: What a change of axes leaves of a zero, which must not pass for a motion along that axis.
_ROUNDED_COSINE = 1e-14

_NEEDS_DECK = (
    "rows share their labels, as in CalculiX's export of shells, beams and trusses, and only the "
    "deck tells what they are. Put it beside the matrices, or give --deck FILE"
)


@dataclass(frozen=True)
class NodeMap:
    """DOFs as the user names them. Each cause is an index into `reasons`, and 0 means none."""

    #: NODE:COMPONENT labels as in `sosolve.readers.dofs`, ascending.
    keys: Array
    #: A row for each key, which reads that motion. It is empty for a constrained DOF.
    motions: Sparse
    #: The global direction of each key that is a translation, and otherwise zeros.
    directions: Array
    #: Why a key's motion is not known.
    causes: Array
    #: The unknowns when all moves by one along X, Y or Z, and why that is not known.
    base: Array
    base_causes: Array
    reasons: tuple[str, ...] = ("",)
    #: Why a DOF that has no key may not be taken as constrained.
    absence_cause: int = 0

    @classmethod
    def of_labels(cls, dofs: Array) -> NodeMap:
        """Each row is what its label says, in global directions."""
        base = (unpack(dofs)[:, 1:] == np.arange(1, 4)).astype(float)
        keys, rows = np.unique(dofs, return_index=True)
        motions = scipy.sparse.identity(dofs.size, format="csr")[rows]
        cause = int(repeats(dofs))
        causes, reasons = np.full(keys.size, cause), ("", _NEEDS_DECK)
        return cls(keys, motions, base[rows], causes, base, np.full(3, cause), reasons, cause)

    @classmethod
    def of_frames(cls, dofs: Array, frames: Mapping[int, Array]) -> NodeMap:
        """Each row is what its label says, in its node's own directions if it has any."""
        plain, (nodes, components) = cls.of_labels(dofs), unpack(dofs).T
        base = plain.base.copy()
        for row in np.flatnonzero(np.isin(nodes, list(frames)) & base.any(axis=1)):
            base[row] = frames[nodes[row]][components[row] - 1]
        if (unknown := nodes[np.isnan(base).any(axis=1)]).size:
            reason = (
                f"the file does not define the directions of node {unknown[0]}, which has a "
                "displacement system (CD) of its own or lies on its axis. Give the load -M r as --B"
            )
            return plain.without_directions(reason)
        base[np.abs(base) < _ROUNDED_COSINE] = 0
        return replace(plain, base=base, directions=plain.motions @ base)

    def without_directions(self, reason: str) -> NodeMap:
        causes, reasons = np.full(3, len(self.reasons)), (*self.reasons, reason)
        return replace(self, directions=0 * self.directions, base_causes=causes, reasons=reasons)

    def places(self, keys: Array) -> Array:
        """Where these keys are, or -1."""
        places = np.searchsorted(self.keys, keys).clip(max=self.keys.size - 1)
        return np.where(self.keys[places] == keys, places, -1)


@dataclass(frozen=True)
class NodeFacts:
    """What decks and lists told about a model, beyond the labels of its rows."""

    map: NodeMap | None = None
    sets: NodeSets = field(default_factory=dict)
    deck: Path | None = None
    #: A row for each node, ascending: its number and its global coordinates.
    points: Array = field(default_factory=lambda: np.empty((0, 4)))
    #: Whether the deck was read by CalculiX's rules, and not by Abaqus's.
    is_calculix: bool = False

    def positions(self, nodes: Array) -> Array:
        """A row of coordinates for each of these nodes, which is NaN if they are not known."""
        table = np.vstack([self.points, np.full(4, np.nan)])
        rows = table[np.searchsorted(self.points[:, 0], nodes)]
        return np.where(rows[:, :1] == nodes[:, None], rows[:, 1:], np.nan)

    def with_points(self, points: Array) -> NodeFacts:
        """With these further nodes. Those that it knows stay where they are."""
        table = np.vstack([self.points, points])
        return replace(self, points=table[np.unique(table[:, 0], return_index=True)[1]])

    def map_for(self, dofs: Array) -> NodeMap:
        return self.map or NodeMap.of_labels(dofs)

    def variables(self) -> dict[str, Any]:
        """For a model file. The deck's path is left out, as it may change or go."""
        found: dict[str, Any] = {}
        if (known := self.map) is not None:
            causes = [*known.base_causes, known.absence_cause]
            found = {
                "nodal_dofs": np.column_stack([unpack(known.keys), known.causes, known.directions]),
                "nodal_motions": known.motions,
                "nodal_base": scipy.sparse.csr_matrix(known.base),
                # MAT files lose an empty text.
                "nodal_reasons": (" ".join(map(str, causes)), *known.reasons[1:]),
            }
        if sets := {n: s for n, s in self.sets.items() if not isinstance(s, str) and s.size}:
            members = [
                np.column_stack([np.full(s.size, i), s]) for i, s in enumerate(sets.values())
            ]
            found |= {"nodal_sets": tuple(sets), "nodal_set_members": np.vstack(members)}
        return found | ({"nodal_points": self.points} if self.points.size else {})

    @classmethod
    def stored_in(cls, model: Contents, size: int) -> NodeFacts:
        values = {name: model.matrices[name].values for name in STORED if name in model.matrices}
        sets: NodeSets = {}
        try:
            if "nodal_sets" in model.texts:
                owners, nodes = values["nodal_set_members"].astype(np.int64).T
                sets = {
                    name: nodes[owners == i] for i, name in enumerate(model.texts["nodal_sets"])
                }
            known = _restored(values, model.texts) if "nodal_dofs" in values else None
            points = np.reshape(values.get("nodal_points", ()), (-1, 4))
        except (KeyError, ValueError, IndexError):
            raise InputError(f"{model.origin} has lost some variables. Convert it again.") from None
        return cls(known if known and known.motions.shape[1] == size else None, sets, points=points)


def _restored(values: Mapping[str, Any], texts: Mapping[str, tuple[str, ...]]) -> NodeMap:
    table, (numbers, *reasons) = values["nodal_dofs"], texts["nodal_reasons"]
    *base_causes, absence_cause = map(int, numbers.split())
    return NodeMap(
        pack(table[:, 0], table[:, 1]),
        scipy.sparse.csr_matrix(values["nodal_motions"]),
        table[:, 3:],
        table[:, 2].astype(int),
        scipy.sparse.csr_matrix(values["nodal_base"]).toarray(),
        np.array(base_causes),
        ("", *reasons),
        absence_cause,
    )
