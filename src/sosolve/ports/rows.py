"""A port as the user names it, as a row over the unknowns. Not collective.

It is a 1-based row, NODE:COMPONENT, SET:COMPONENT for the mean over a node set, or A~B for the
difference of two of these. A set whose nodes have no rotations turns as its frame does.
"""

from __future__ import annotations

import difflib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.errors import InputError
from sosolve.model.rigid_body import FRAME_DOFS
from sosolve.monitor import Monitor
from sosolve.ports.frames import mean_position, rotation_weights
from sosolve.readers.dofs import component_name, component_number, label, pack, unpack
from sosolve.readers.node_map import NodeFacts, NodeMap
from sosolve.readers.rigid_readings import is_turned

_AXES = np.arange(1, 4)
_ROW = re.compile(r"[+-]?[0-9]{1,18}")
_NODE = re.compile(r"[+-]?[0-9]{1,15}")
#: A difference this small beside its sides is rounding: they are the same motion.
_SAME = 1e-12
_ROWS_IN_WORDS, _ROWS_TOLD, _SETS_LISTED = 3, 48, 8  # which keep a message to a few lines


@dataclass(frozen=True)
class PortRows:
    """For a model with `size` unknowns, labelled by `dofs`."""

    size: int
    dofs: Array | None
    facts: NodeFacts
    monitor: Monitor

    @cached_property
    def map(self) -> NodeMap | None:
        return None if self.dofs is None else self.facts.map_for(self.dofs)

    def read(self, option: str, port: str) -> tuple[Sparse, Array]:
        """The row, and what the port reads when all, supports too, moves by one along X, Y, Z."""
        given, words = f"--{option} {port}", port.split("~")
        if len(words) > 2:
            raise InputError(f"{given} has more than two sides. Write A~B for A minus B.")
        (row, share), *others = (self._side(given, word) for word in words)
        scale = abs(row).max()
        for other_row, other_share in others:
            row, share = row - other_row, share - other_share
        return _moving(given, row, scale), share

    def nodes(self, given: str, name: str) -> Array:
        """A node number, or the nodes of a set, ascending."""
        return np.array([int(name)]) if _NODE.fullmatch(name) else self._set(given, name)

    def is_bare_set(self, port: str) -> bool:
        """Whether it can only be meant as a set's name."""
        if port.strip('" ').upper() in self.facts.sets:
            return not _ROW.fullmatch(port)
        return bool(re.fullmatch(r'"[^"]*"|[^\W\d][^:~]*', port))

    def frame(self, option: str, name: str) -> tuple[Sparse, Array]:
        """The six rows of a set's frame, in the global axes, and its position or else NaN."""
        given, rows = f"--{option} {name}", []
        known, nodes = self._known(given), self._set(given, name)
        is_local = np.isin(unpack(known.keys)[is_turned(known), 0], nodes).any()
        for component, ending in enumerate(FRAME_DOFS, 1):
            word, part = f"{name}:{ending}", f"{given}, as {name}:{ending},"
            read = self._fitted if is_local else self._of_set
            rows.append(_moving(part, read(part, word, nodes, component)[0]))
        if is_local:
            self.monitor.note(
                f"The frame {name} moves in the global axes, though its nodes have their own."
            )
        return scipy.sparse.vstack(rows, "csr"), mean_position(self.facts.positions(nodes))

    def name(self, port: str) -> str:
        """A row by its node and component, where that means the same."""
        if self.dofs is not None and _ROW.fullmatch(port) and self._is_plain(int(port) - 1):
            return label(self.dofs[int(port) - 1])
        return port

    def report_rows(self, ports: Mapping[str, Sequence[str]]) -> None:
        """Say what bare numbers are, since they are easily meant as nodes."""
        bare = [
            (option, port, int(word))
            for option, wanted in ports.items()
            for port in wanted
            for word in port.split("~")
            if _ROW.fullmatch(word) and 1 <= int(word) <= self.size
        ]
        if self.dofs is None or not bare:
            return
        rows = list(dict.fromkeys(row for *_, row in bare))
        labels = {row: unpack(self.dofs[row - 1 : row])[0] for row in rows[:_ROWS_TOLD]}
        if len(bare) <= _ROWS_IN_WORDS:
            told = "; ".join(
                f"{option} {port} {'has' if '~' in port else 'is'} row {row}: "
                f"node {labels[row][0]}, {component_name(labels[row][1])}"
                for option, port, row in bare
            )
        else:
            told = ", ".join(f"{row}={n}:{component_name(c)}" for row, (n, c) in labels.items())
            told += f" and {len(rows) - len(labels)} more" * (len(rows) > len(labels))
        text = f"A bare number is a row, not a node: {told}."
        if not all(self._is_plain(row - 1) for row in labels):
            text += " CalculiX's rows are global, and may be a shell's face or a section's corner."
        self.monitor.note(text)

    def _is_plain(self, row: int) -> bool:
        if self.map is None or self.dofs is None:
            return False
        (place,) = self.map.places(self.dofs[row : row + 1])
        motion = self.map.motions[place]
        is_known = place >= 0 and not self.map.causes[place]
        return bool(is_known and motion.nnz == 1 and motion[0, row] == 1)

    def _side(self, given: str, word: str) -> tuple[Sparse, Array]:
        if _ROW.fullmatch(word):
            if not 1 <= (row := int(word)) <= self.size:
                raise InputError(f"{given} is out of range. Rows count from 1 to {self.size}.")
            unit = scipy.sparse.csr_matrix(([1.0], ([0], [row - 1])), (1, self.size))
            return unit, np.zeros(3) if self.map is None else self.map.base[row - 1]
        name, _, ending = word.rpartition(":")
        if not name or (component := component_number(ending)) is None:
            raise InputError(
                f"{given} is not a DOF. Give a row such as 301, NODE:COMPONENT such as 17:3 or "
                "17:UZ (1 to 6, or UX, UY, UZ, ROTX, ROTY, ROTZ), SET:COMPONENT such as TIP:3 or "
                "TIP:RX, or two of these as A~B."
            )
        self._known(given)
        if _NODE.fullmatch(name):
            return self._mean(given, "", np.array([int(name)]), component)
        return self._of_set(given, word, self._set(given, name), component)

    def _known(self, given: str) -> NodeMap:
        if self.map is None:
            raise InputError(
                f"{given} names a node, but the matrices carry no node numbers. "
                "Give --dof-map FILE, or a 1-based row."
            )
        return self.map

    def _of_set(self, given: str, word: str, nodes: Array, component: int) -> tuple[Sparse, Array]:
        """The mean, or for a rotation that the nodes do not have themselves, that of the frame."""
        try:
            return self._mean(given, word, nodes, component)
        except InputError:
            has_its_own = self._known(given).places(pack(nodes[0], np.array(component))) >= 0
            if not 4 <= component <= 6 or (nodes.size == 1 and has_its_own):
                raise
        return self._fitted(given, word, nodes, component)

    def _mean(self, given: str, word: str, nodes: Array, component: int) -> tuple[Sparse, Array]:
        """`word` is that of a set, and empty for a node."""
        known = self._known(given)
        found = self._places(given, pack(nodes, np.array(component)))
        found = found[found >= 0]
        if word:
            self._report_set(word, nodes.size, known.motions[found])
        weights = scipy.sparse.csr_matrix(np.full((1, found.size), 1 / nodes.size))
        return weights @ known.motions[found], known.directions[found].mean(axis=0)

    def _fitted(self, given: str, word: str, nodes: Array, component: int) -> tuple[Sparse, Array]:
        """A global component of the frame, from the translations of its nodes."""
        known, axis = self._known(given), (component - 1) % 3
        shift = np.eye(3)[axis] * (component <= 3)
        weights = np.tile(shift / nodes.size, (nodes.size, 1))
        places = self._places(given, pack(nodes[:, None], _AXES).ravel())
        weights = weights if shift.any() else self._about(given, nodes, axis)
        owners, found = np.flatnonzero(places >= 0) // 3, places[places >= 0]
        if not (has_direction := known.directions[found].any(axis=1)).all():
            raise InputError(
                f"{given} needs the direction of {label(known.keys[found[~has_direction][0]])}, "
                "which is not known. Choose nodes that move in the global axes."
            )
        shares = np.sum(weights[owners] * known.directions[found], axis=1)
        sizes = abs(known.motions[found])
        by_node = (
            scipy.sparse.csr_matrix((np.ones(found.size), (owners, range(found.size)))) @ sizes
        )
        self._report_set(word, nodes.size, by_node[np.unique(owners)])
        return scipy.sparse.csr_matrix(shares) @ known.motions[found], shift

    def _about(self, given: str, nodes: Array, axis: int) -> Array:
        """The weights of the nodes' displacements in the frame's rotation."""
        points = self.facts.positions(nodes)
        if nodes.size > 1 and (lost := nodes[np.isnan(points).any(axis=1)]).size:
            raise InputError(
                f"{given} is a rotation that follows from where the nodes are, and node {lost[0]} "
                "has no coordinates. Give a deck with its *NODE lines as --deck FILE."
            )
        if (weights := rotation_weights(np.nan_to_num(points), axis)) is None:
            cause = "its nodes lie on one line, or at one point"
            raise InputError(
                f"{given} is a rotation that the set cannot determine: "
                f"{cause if nodes.size > 1 else 'it has one node, which has no such rotation'}. "
                "Give a set with three nodes that are not on one line, or list only the DOFs that "
                "it has, as SET:1."
            )
        return weights

    def _places(self, given: str, keys: Array) -> Array:
        """Where the map has these DOFs. One at -1 may be taken as constrained."""
        known = self._known(given)
        places = known.places(keys)
        found = places[places >= 0]
        if (unknown := found[known.causes[found] > 0]).size:
            which, cause = label(known.keys[unknown[0]]), known.causes[unknown[0]]
            need = "cannot be used" if given.endswith(f" {which}") else f"needs {which}"
            raise InputError(f"{given} {need}: {known.reasons[cause]}.")
        if not found.size or (found.size < keys.size and known.absence_cause):
            raise self._absent(given, known, int(unpack(keys[places < 0])[0, 0]))
        return places

    def _set(self, given: str, name: str) -> Array:
        sets = self.facts.sets
        wanted = name.strip('" ').upper()
        # A deck keeps the blanks of a name only if it has it in quotes.
        alike = [each for each in sets if each.replace(" ", "") == wanted.replace(" ", "")]
        if (nodes := sets.get(alike[0] if len(alike) == 1 else wanted)) is None:
            close = difflib.get_close_matches(name.upper(), sets, _SETS_LISTED, cutoff=0)
            known = f"There are {', '.join(close)}{' and more' * (len(sets) > len(close))}. "
            raise InputError(
                f"{given}: there is no node set {name}. {known if sets else ''}Give the deck that "
                f"has it, or a list of its nodes named {name}.txt, as --sets FILE."
            )
        if isinstance(nodes, str) or not nodes.size:
            cause = nodes if isinstance(nodes, str) else "it is empty. Choose another"
            raise InputError(f"{given} cannot use the set {name}: {cause}.")
        return np.unique(nodes)

    def _report_set(self, word: str, count: int, motions: Sparse) -> None:
        effect = "Their share of a force goes into the supports, and in a mean they count as zero."
        if absent := count - motions.shape[0]:
            self.monitor.warn(
                f"{word}: {absent:,} of the {count:,} nodes have no such row, and were taken as "
                f"constrained. {effect} That is wrong if they are tied, or not in the model."
            )
        elif held := np.count_nonzero(np.diff(motions.indptr) == 0):
            self.monitor.note(f"{word}: {held:,} of the {count:,} nodes are constrained. {effect}")

    def _absent(self, given: str, known: NodeMap, node: int) -> InputError:
        nodes, components = unpack(known.keys).T
        if (present := components[nodes == node]).size:
            found = f"node {node} has components {', '.join(map(str, present))} only"
        else:
            found = f"there is no node {node} (they run from {nodes.min()} to {nodes.max()})"
        advice = known.reasons[known.absence_cause] or (
            "exports leave out constrained DOFs and those tied to others; choose a free one"
        )
        return InputError(f"{given} is not in the model: {found}. {advice[0].upper()}{advice[1:]}.")


def _moving(given: str, row: Sparse, scale: float = 0.0) -> Sparse:
    """`scale` is that of the first side, for a difference."""
    if abs(row).max() <= _SAME * scale:
        cause = "its two sides move as one" if scale else "it is constrained"
        raise InputError(f"{given} cannot move: {cause}. Choose a free DOF.")
    return row
