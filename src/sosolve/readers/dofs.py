"""Degrees of freedom by name: NODE:COMPONENT labels, and matrices aligned by them.

A label is kept as one integer key that sorts by node and then by component.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.distributed.shared_matrix import is_unread, with_each_share
from sosolve.errors import InputError
from sosolve.readers.contents import StoredMatrix

_COMPONENTS = 128
_LARGEST_NODE = 10**15  # exact as a double, and times _COMPONENTS within 64 bits

# ANSYS's names in the order of its own numbers. The first six mean the same in every tool.
_NAMES = (
    "UX UY UZ ROTX ROTY ROTZ AX AY AZ VX VY VZ GFV1 GFV2 GFV3 WARP CONC HDSP PRES TEMP VOLT MAG "
    "ENKE ENDS EMF CURR SP01 SP02 SP03 SP04 SP05 SP06"
)
_SYNONYMS = ("X Y Z RX RY RZ", "U1 U2 U3 UR1 UR2 UR3", "T1 T2 T3 R1 R2 R3", "DX DY DZ DRX DRY DRZ")
_NUMBER_OF = {
    name: number for names in (_NAMES, *_SYNONYMS) for number, name in enumerate(names.split(), 1)
}


def component_number(word: str) -> int | None:
    """3 for `3`, `UZ`, `U3`, `T3` or `Z`; None for a word that names no component."""
    if re.fullmatch(r"[0-9]{1,3}", word):
        return int(word) if int(word) < _COMPONENTS else None
    return _NUMBER_OF.get(word.upper())


def component_name(number: int) -> str:
    """UZ for 3. Beyond 6 the number stays, since it means different things in each tool."""
    return _NAMES.split()[number - 1] if 1 <= number <= 6 else str(number)


def are_valid_labels(nodes: Array, components: Array) -> Array:
    """Which pairs of numbers can be a node and a component."""
    valid = (components >= 0) & (components < _COMPONENTS)
    if nodes.dtype != np.int32 or components.dtype != np.int32:
        valid &= (np.abs(nodes) <= _LARGEST_NODE) & (nodes == np.round(nodes))
        valid &= components == np.round(components)
    return valid


def pack(nodes: Array, components: Array) -> Array:
    return nodes.astype(np.int64) * _COMPONENTS + components.astype(np.int64)


def unpack(keys: Array) -> Array:
    """The n × 2 array of nodes and components."""
    return np.column_stack(np.divmod(keys, _COMPONENTS))


def label(key: int) -> str:
    return "{}:{}".format(*divmod(int(key), _COMPONENTS))


def row_labels(where: str, nodes: Array, components: Array, distinct: bool = True) -> Array:
    """The keys of a matrix's rows, checked to be valid and, if need be, distinct."""
    if not (valid := are_valid_labels(nodes, components)).all():
        row = int(np.argmin(valid))
        raise InputError(
            f"{where}: row {row + 1} is labelled {nodes[row]:g}:{components[row]:g}, which is not "
            "a node and a component. Check that this is the DOF map."
        )
    keys = pack(nodes, components)
    ordered = np.sort(keys)
    if distinct and (repeated := ordered[1:][ordered[1:] == ordered[:-1]]).size:
        raise InputError(f"{where}: DOF {label(repeated[0])} labels two rows. List each DOF once.")
    return keys


def repeats(dofs: Array) -> bool:
    """Whether rows share a label, as those of CalculiX's shells and beams do."""
    return bool((np.diff(np.sort(dofs)) == 0).any())


def union(lists: Sequence[Array]) -> Array:
    """Every DOF of these lists: sorted if the first list is, and otherwise that list's first."""
    first = lists[0]
    others = [keys for keys in lists[1:] if not np.array_equal(keys, first)]
    if not others:
        return first
    joined = np.concatenate([first, np.setdiff1d(np.concatenate(others), first)])
    return np.sort(joined) if (np.diff(first) > 0).all() else joined


def align(matrix: StoredMatrix, dofs: Array, square: bool) -> StoredMatrix:
    """A labelled matrix with its rows (and columns, if square) moved to their places in `dofs`."""
    if matrix.dofs is None or np.array_equal(matrix.dofs, dofs):
        return matrix
    if is_unread(matrix.values):
        raise InputError(
            f"{matrix.origin} lists other DOFs than the rest of the model, and a converted matrix "
            "cannot be reordered. Convert all the original files together."
        )
    if repeats(dofs) or repeats(matrix.dofs):
        raise InputError(
            f"{matrix.origin} lists other DOFs than the rest of the model, and cannot be aligned "
            "with it, since several rows share a label. Export all from the same deck."
        )
    order = np.argsort(dofs)
    places = order[np.searchsorted(dofs, matrix.dofs, sorter=order).clip(max=dofs.size - 1)]
    if (missing := matrix.dofs[dofs[places] != matrix.dofs]).size:
        raise InputError(
            f"{matrix.origin} lists DOF {label(missing[0])}, which the model does not have. "
            "Export both from the same model, with the same constraints."
        )
    values = with_each_share(matrix.values, _moved, places, dofs.size, square)
    return replace(matrix, values=values, dofs=dofs, open_ended=False)


def _moved(values: Any, places: Array, size: int, square: bool) -> Sparse:
    old = scipy.sparse.coo_matrix(values)
    columns, width = (places[old.col], size) if square else (old.col, old.shape[1])
    return scipy.sparse.csr_matrix((old.data, (places[old.row], columns)), (size, width))
