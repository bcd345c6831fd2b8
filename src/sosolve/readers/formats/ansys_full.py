"""ANSYS's binary .full file.

ansys-mapdl-reader stops at 2 GiB and knows only K and M, so it just unpacks compressed records.
"""

from __future__ import annotations

import struct
from typing import IO

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import InputError
from sosolve.readers.contents import Contents, StoredMatrix, check_size
from sosolve.readers.dofs import row_labels
from sosolve.readers.formats.ansys_records import Records
from sosolve.readers.formats.symmetry import complete_symmetric

_STANDARD_HEADER_WORDS = 100
_FULL_FILE = 4
_FULL_HEADER_AT = 103
_ADVICE = "Export the matrices with HBMAT instead (see docs/formats.md)."

# The places of the header's words, from 1. A pair is the low and the high half of one number.
_HEADER = {
    "equations": (2,),
    "analysis": (5,),
    "lumped": (11,),
    "unsymmetric": (14,),
    "constraint equations": (21,),
    "end": (23, 24),
    "DOFs": (36, 37),
    "global equations": (62,),
}
# The same for where each matrix begins, and for the number of its entries.
_MATRICES = {
    "K": ((19, 20), (9, 10)),
    "M": ((27, 28), (34, 22)),
    "damping": ((29, 30), (35, 40)),
    "structural_damping": ((85, 86), (87, 88)),
}
_PLAIN_ANALYSES = (0, 2, 7)  # static, modal and substructure, as ANTYPE numbers them
_OTHER_ANALYSES = {
    1: "a buckling analysis, which puts the stress stiffness in place of the mass",
    3: "a harmonic analysis, which adds mass and damping to the stiffness",
    4: "a transient analysis, which adds mass and damping to the stiffness",
}
_UNSUPPORTED = {
    "lumped": "a lumped mass matrix",
    "unsymmetric": "unsymmetric matrices",
    "constraint equations": "constraint equations",
}


def recognises(head: bytes) -> bool:
    words = struct.unpack("<3i", head[:12]) if len(head) >= 420 else (0, 0, 0)
    return words[0] == _STANDARD_HEADER_WORDS and words[2] == _FULL_FILE


def read(origin: str, file: IO[bytes]) -> Contents:
    """The matrices on the free DOFs, sorted by node and component."""
    try:
        return _contents(origin, Records(origin, file))
    except InputError:
        raise
    except ValueError as error:
        raise InputError(
            f"{origin} is truncated, damaged or of an unknown version: {error}. Copy it again, "
            "or export the matrices with HBMAT (see docs/formats.md)."
        ) from None


def _contents(origin: str, records: Records) -> Contents:
    words = records.integers(_FULL_HEADER_AT).astype("<u4").tolist()

    def entry(places: tuple[int, ...]) -> int:
        halves = [words[place - 1] for place in places if place <= len(words)]
        return sum(half << 32 * level for level, half in enumerate(halves))

    header = {name: entry(places) for name, places in _HEADER.items()}
    _check(origin, header, records.words.size)
    nodes, components = _labels(records, header)
    free = np.flatnonzero(components > 0)
    dofs = row_labels(origin, nodes[free], components[free])
    order = np.argsort(dofs)
    kept, reordered = free[order], bool((np.diff(order) < 0).any())
    fixed = components.size - free.size
    notes = (f"{origin}: {fixed:,} constrained DOFs were left out.",) if fixed else ()
    contents = Contents(origin, {})
    for name, places in _MATRICES.items():
        place, count = map(entry, places)
        if count:
            where, triangle = f"{origin}:{name}", records.matrix(place, components.size, count)
            values, _ = complete_symmetric(where, triangle[kept][:, kept])
            contents.matrices[name] = StoredMatrix(
                values, where, dofs[order], reordered=reordered, complete=True, notes=notes
            )
    return contents


def _labels(records: Records, header: dict[str, int]) -> tuple[Array, Array]:
    """The node of each equation, and its component, which is negative if it is constrained."""
    nodes = records.integers(records.after(records.after(_FULL_HEADER_AT)))
    counts = records.integers(header["DOFs"])
    components = records.integers(records.after(header["DOFs"]))
    if not 0 < counts.sum() == components.size == header["equations"] or counts.size != nodes.size:
        raise ValueError("its nodes and its equations do not match")
    return np.repeat(nodes, counts), components


def _check(origin: str, header: dict[str, int], words: int) -> None:
    check_size(origin, header["equations"], header["equations"])
    if not 0 < header["end"] <= words:
        raise InputError(
            f"{origin} is shorter than its header says: it is truncated. Copy it again."
        )
    if (kind := header["analysis"]) not in _PLAIN_ANALYSES:
        analysis = _OTHER_ANALYSES.get(kind, f"an analysis of type {kind}, not of plain matrices")
        raise InputError(
            f"{origin} is from {analysis}. Write it in a modal one: ANTYPE,MODAL and WRFULL,1."
        )
    if header["global equations"] > header["equations"]:
        raise InputError(
            f"{origin} holds one domain of a distributed run. Join the domains with "
            "COMBINE,FULL in /AUX2."
        )
    for key, feature in _UNSUPPORTED.items():
        if header[key]:
            raise InputError(f"{origin} has {feature}, which its reader cannot handle. {_ADVICE}")
