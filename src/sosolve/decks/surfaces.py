"""The faces of a *SURFACE, and the nodal forces of a pressure on faces."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.cards import Card
from sosolve.decks.mesh import DeckMesh, ElementBlock
from sosolve.decks.shapes import FACE_SHAPES, SOLID_SHAPES, Quadrature, gauss, simplex_rule
from sosolve.errors import InputError

#: Not the modified tetrahedra, whose nodes share a pressure in another way.
_SOLID = re.compile(r"C3D(4|6|8|10|15|20)[RIHS]*")
_SHELL = re.compile(r"(S|M3D)[3468]R?5?|STRI(3|65)")
_SHELL_SIDES = {"SPOS": 1, "S2": 1, "SNEG": -1, "S1": -1}
_SURFACES_LISTED = 8


def surface_cards(cards: Sequence[Card], name: str) -> list[Card]:
    """One of a part goes by INSTANCE.NAME, and by NAME where the assembly has none of that name."""
    known: dict[str, list[Card]] = {}
    surfaces = [card for card in cards if card.keyword == "SURFACE"]
    for card in surfaces:
        scope = f"{card.parameters['INSTANCE']}." if "INSTANCE" in card.parameters else ""
        known.setdefault(scope + card.parameters.get("NAME", ""), []).append(card)
    wanted = name.strip('" ').upper()
    alike = (n for n in known if wanted.replace(" ", "") in (n.replace(" ", ""), n.split(".")[-1]))
    if (found := known.get(wanted) or known.get(next(alike, wanted))) is None:
        close = ", ".join(difflib.get_close_matches(wanted, known, _SURFACES_LISTED, cutoff=0))
        advice = f"It has {close}" if close else "Define one of element faces"
        raise InputError(f"The deck has no *SURFACE named {name}. {advice}.")
    return found


def surface_faces(cards: Sequence[Card], mesh: DeckMesh, name: str) -> dict[str, Array]:
    """For each label such as S1, the elements whose face it is, as they are listed."""
    found: dict[str, list[Array]] = {}
    for card in surface_cards(cards, name):
        given = card.parameters
        if not given.get("TYPE", "EL").startswith("EL") or given.keys() & {"COMBINE", "CROP"}:
            is_facial = [
                c for c in surface_cards(cards, name) if c.parameters.get("TYPE") != "NODE"
            ]
            if is_facial and given.get("TYPE") == "NODE":  # CalculiX keeps the two kinds apart.
                continue
            raise InputError(
                f"{card.where}: the surface {name} does not list element faces. Define it with "
                "TYPE=ELEMENT, by elements and their faces."
            )
        for row in card.rows():
            if len(row) < 2:
                raise InputError(f"{card.where}: {row[0]} has no face. Add one, such as S1.")
            found.setdefault(row[1], []).append(mesh.named(card, row[0], of_elements=True))
    return {face: np.concatenate(parts) for face, parts in found.items()}


def face_columns(block: ElementBlock, face: str) -> list[int] | None:
    """Where a face's nodes stand in the block, anticlockwise from outside. None for other types."""
    count = block.nodes.shape[1]
    if _SHELL.fullmatch(block.type) and count in FACE_SHAPES:
        corners = 3 if count % 3 == 0 else 4
        reverse = [0, *range(corners - 1, 0, -1), *range(count - 1, corners - 1, -1)]
        faces = {k: list(range(count)) if side > 0 else reverse for k, side in _SHELL_SIDES.items()}
    elif block.type.startswith("C3D") and count in SOLID_SHAPES:
        faces = {f"S{i}": nodes for i, nodes in enumerate(SOLID_SHAPES[count].faces, 1)}
    else:
        return None
    if face not in faces:
        raise InputError(f"The deck names {face}, which is no face of a {block.type}. Correct it.")
    return faces[face]


def is_shell(block: ElementBlock) -> bool:
    return bool(_SHELL.fullmatch(block.type))


def pressure_forces(
    mesh: DeckMesh, face: str, elements: Array, pressures: Array, is_calculix: bool
) -> Array:
    """−∫ p N n dA over this face of each element, for the outward normal n: a row for each node."""
    forces = np.zeros_like(mesh.points)
    for block, rows, listed in mesh.located(elements):
        columns = face_columns(block, face)
        if columns is None or not (_SOLID.fullmatch(block.type) or is_shell(block)):
            raise InputError(
                f"Element {block.numbers[rows[0]]} is a {block.type}, and pressures are taken on "
                "ordinary solids and shells only. Give its nodal forces as --B."
            )
        places = mesh.defined(block.nodes[rows][:, columns])
        shape, rule = FACE_SHAPES[len(columns)], _rule(block.type, len(columns), is_calculix)
        tangents = shape.derivatives(rule.points) @ mesh.points[places][:, None]
        areas = np.cross(tangents[:, :, 0], tangents[:, :, 1]) * rule.weights[:, None]
        shares = shape.values(rule.points).T @ areas
        np.add.at(forces, places, -pressures[listed, None, None] * shares)
    return forces


def _rule(element: str, nodes: int, is_calculix: bool) -> Quadrature:
    """As many points as the programs take, which shows where faces are warped."""
    if nodes % 3 == 0:
        return simplex_rule(nodes // 3, 2)
    if is_calculix and element in ("C3D8R", "C3D6", "S4R"):
        return gauss(1, 2)
    return gauss(3 if element in ("C3D20", "S8") else 2, 2)
