"""Strains, stresses, stiffness and mass of a deck's solid elements, many at a time.

The Gauss points are CalculiX's. An element's unknowns are X, Y and Z of each node in turn.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.deck import Deck
from sosolve.decks.materials import PAIRS, Section
from sosolve.decks.shapes import SOLID_TYPES, Quadrature, SolidType, gauss
from sosolve.errors import InputError
from sosolve.model.ports import STRESS

#: Elements that join nodes or add mass to them, and have no stresses of their own.
SHAPELESS = r"SPRING|DASHPOT|MASS|ROTARYI|GAP|CONN|JOINT|DCOUP"
_AT_A_TIME = 500  # elements, whose strain matrices then take at most 40 MB
_HOURGLASS = 5e-3  # CalculiX's share of the stiffness that holds a C3D8R's hourglass modes


@dataclass(frozen=True, eq=False)
class Solids:
    """Elements of one type and one section."""

    deck: Deck
    name: str
    numbers: Array
    #: For each element, the places of its nodes in the mesh.
    places: Array
    #: None if the deck gives them none.
    assigned: Section | None

    @property
    def type(self) -> SolidType:
        return SOLID_TYPES[self.name]

    @property
    def section(self) -> Section:
        if self.assigned is None:
            raise InputError(f"Element {self.numbers[0]} has no *SOLID SECTION in the deck.")
        return self.assigned

    @property
    def slots(self) -> Array:
        """For each element, where its unknowns stand among those of all nodes."""
        return (3 * self.places[:, :, None] + np.arange(3)).reshape(len(self.places), -1)

    @cached_property
    def points(self) -> Array:
        return np.asarray(self.deck.mesh.points[self.places])

    def at_nodes(self, quantity: str) -> Array:
        """Shaped (elements, nodes, 6, unknowns): the stress or strain, in the global axes."""
        if quantity == STRESS:
            values = self._elasticity @ self._strains
        else:
            values = self._strains * np.repeat([1, 0.5], 3)[:, None]
        flat = self.type.extrapolation @ values.reshape(*values.shape[:2], -1)
        return flat.reshape(*self.places.shape, 6, -1)

    def stiffness(self) -> Array:
        """∫ BᵀD B dV."""
        K = self._energy(self._strains, self._strains)
        return K + self._hourglass() if self.name == "C3D8R" else K

    def exported_stiffness(self) -> tuple[Array, Array]:
        """Among the nodes, and from them to a C3D8I's modes, which have rows in an export."""
        if not self._has_modes:
            return self.stiffness(), np.zeros((*self.slots.shape, 0))
        B = _strain_matrix(self._gradients[0])
        return self._energy(B, B), self._energy(B, _strain_matrix(self._mode_gradients()))

    def mass(self) -> Array:
        """∫ ρ NᵀN dV, shaped (elements, nodes, nodes)."""
        N, weights = self.type.shape.values(self.type.rule.points), self._gradients[1]
        return np.asarray(self.section.density * (N.T * weights[:, None]) @ N)

    @property
    def _has_modes(self) -> bool:
        return self.name == "C3D8I"

    def _integrated(self, rule: Quadrature) -> tuple[Array, Array]:
        """The gradients of the shape functions, (elements, points, 3, nodes), and the volumes."""
        natural = self.type.shape.derivatives(rule.points)
        jacobians = natural @ self.points[:, None]
        volumes = np.linalg.det(jacobians) * rule.weights
        if (bad := self.numbers[~(volumes > 0).all(axis=1)]).size:
            raise InputError(f"Element {bad[0]} is inside out or collapsed.")
        return np.linalg.inv(jacobians) @ natural, volumes

    @cached_property
    def _gradients(self) -> tuple[Array, Array]:
        if self.name != "C3D8R":
            return self._integrated(self.type.rule)
        gradients, volumes = self._integrated(gauss(2, 3))
        return _mean(gradients, volumes), volumes.sum(axis=1, keepdims=True)

    @cached_property
    def _elasticity(self) -> Array:
        return self.section.elasticity(self.type.shape.values(self.type.rule.points) @ self.points)

    @cached_property
    def _strains(self) -> Array:
        """B, shaped (elements, points, 6, unknowns)."""
        gradients, volumes = self._gradients
        B = _strain_matrix(gradients)
        if self._has_modes:  # They follow the nodes statically.
            extra = _strain_matrix(self._mode_gradients())
            B -= (
                extra @ np.linalg.solve(self._energy(extra, extra), self._energy(extra, B))[:, None]
            )
        elif self.name == "C3D8" and not self.deck.is_calculix:  # Abaqus averages the dilatation.
            dilatation = B[:, :, :3].mean(axis=2, keepdims=True)
            B[:, :, :3] += _mean(dilatation, volumes) - dilatation
        return B

    def _mode_gradients(self) -> Array:
        """Of 1 − ξ², 1 − η² and 1 − ζ², scaled so that a warped element passes the patch test."""
        centre = self.type.shape.derivatives(np.zeros((1, 3))) @ self.points[:, None]
        gradients = np.linalg.inv(centre) * -2 * self.type.rule.points[:, None]
        return np.asarray(gradients * (np.linalg.det(centre) / self._gradients[1])[..., None, None])

    def _energy(self, left: Array, right: Array) -> Array:
        stresses = self._elasticity @ right * self._gradients[1][..., None, None]
        left, stresses = (each.reshape(len(each), -1, each.shape[-1]) for each in (left, stresses))
        return np.asarray(left.swapaxes(1, 2) @ stresses)

    def _hourglass(self) -> Array:
        """Flanagan and Belytschko's stiffness."""
        (x, y, z), (gradients, volumes) = self.type.shape.nodes.T, self._gradients
        modes = np.column_stack([y * z, x * z, x * y, x * y * z])
        modes = modes - gradients[:, 0].swapaxes(1, 2) @ self.points.swapaxes(1, 2) @ modes
        D = np.broadcast_to(self._elasticity, (len(modes), 1, 6, 6))[:, 0]
        modulus = 1 / np.linalg.inv(D)[:, 0, 0] if self.section.is_isotropic else D[:, 0, 0]
        factors = _HOURGLASS * modulus * volumes[:, 0] * (gradients**2).sum(axis=(1, 2, 3))
        return np.kron(factors[:, None, None] * modes @ modes.swapaxes(1, 2), np.eye(3))


def _mean(values: Array, volumes: Array) -> Array:
    shares = volumes / volumes.sum(axis=1, keepdims=True)
    return np.asarray((values * shares[..., None, None]).sum(axis=1, keepdims=True))


def _strain_matrix(gradients: Array) -> Array:
    B = np.zeros((*gradients.shape[:2], 6, gradients.shape[3], 3))
    for row, (i, j) in enumerate(PAIRS):
        B[:, :, row, :, i], B[:, :, row, :, j] = gradients[:, :, j], gradients[:, :, i]
    return B.reshape(*B.shape[:3], -1)


def elements_at(deck: Deck, nodes: Array, with_shapeless: bool = False) -> Array:
    """The numbers of the elements that have one of these nodes."""
    blocks = (b for b in deck.mesh.blocks if with_shapeless or not re.match(SHAPELESS, b.type))
    found = [block.numbers[np.isin(block.nodes, nodes).any(axis=1)] for block in blocks]
    return np.unique(np.concatenate([np.empty(0, np.int64), *found]))


def nodes_of_others(deck: Deck, with_shapeless: bool = False) -> Array:
    """The nodes of the elements that are not among these solids."""
    blocks = (b for b in deck.mesh.blocks if with_shapeless or not re.match(SHAPELESS, b.type))
    found = [block.nodes.ravel() for block in blocks if block.type not in SOLID_TYPES]
    return np.unique(np.concatenate([np.empty(0, np.int64), *found]))


def solids(deck: Deck, elements: Array) -> Iterator[Solids]:
    """Raises InputError if one of these elements is of another type."""
    for card in deck.all("MODELCHANGE"):
        raise InputError(f"{card.where}: *MODEL CHANGE hides which elements were exported.")
    sections, owners = [None, *(Section(deck, c) for c in deck.all("SOLIDSECTION"))], 0 * elements
    for index, section in enumerate(sections):
        if section is not None:
            members = deck.mesh.named(section.card, section.card.parameters.get("ELSET", ""), True)
            owners[np.isin(elements, members)] = index
    for block, rows, listed in deck.mesh.located(elements):
        if block.type not in SOLID_TYPES:
            raise InputError(
                f"Element {block.numbers[rows[0]]} is a {block.type}, and sosolve has the shape "
                f"functions of {', '.join(SOLID_TYPES)} only."
            )
        for owner in np.unique(owners[listed]):
            own = rows[owners[listed] == owner]
            for part in np.split(own, range(_AT_A_TIME, len(own), _AT_A_TIME)):
                places = deck.mesh.defined(block.nodes[part])
                yield Solids(deck, block.type, block.numbers[part], places, sections[owner])
