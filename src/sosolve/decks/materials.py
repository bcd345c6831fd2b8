"""The elasticity, density and material axes that a *SOLID SECTION gives its elements.

Tensors are in the order XX YY ZZ XY XZ YZ, with engineering shear strains.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.cards import Card
from sosolve.decks.deck import Deck
from sosolve.decks.positions import local_axes, of_instance, turned
from sosolve.errors import InputError

#: The two directions of each component.
PAIRS = np.array([(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)])
#: How many constants each TYPE of *ELASTIC has, by its first letters.
_CONSTANTS = {"ISO": 2, "ORT": 9, "ENG": 9, "ANI": 21}
_PER_LINE = 8


@dataclass(frozen=True, eq=False)
class Section:
    deck: Deck
    card: Card

    @cached_property
    def density(self) -> float:
        card = self._property("DENSITY")
        return 0.0 if card is None else float(self._constants(card, 1)[0])

    @cached_property
    def is_isotropic(self) -> bool:
        return self._elastic.parameters.get("TYPE", "ISO").startswith("ISO")

    def elasticity(self, points: Array) -> Array:
        """D of σ = D ε in the global axes, at points shaped (..., 3). Or one for all points."""
        if self.is_isotropic or "ORIENTATION" not in self.card.parameters:
            return self._in_own_axes
        axes = self._axes(points)
        (i, j), (k, l) = PAIRS.T[:, :, None], PAIRS.T
        # From the global strains to those in the material's axes.
        T = axes[..., i, k] * axes[..., j, l] + axes[..., i, l] * axes[..., j, k]
        T /= np.where(i == j, 2, 1)
        return np.asarray(T.swapaxes(-1, -2) @ self._in_own_axes @ T)

    @cached_property
    def _elastic(self) -> Card:
        card = self._property("ELASTIC")
        if card is None or card.parameters.get("TYPE", "ISO")[:3] not in _CONSTANTS:
            raise InputError(
                f"{self.card.where}: the material {self.card.parameters['MATERIAL']} has no "
                "isotropic, orthotropic or anisotropic *ELASTIC."
            )
        return card

    @cached_property
    def _in_own_axes(self) -> Array:
        kind = self._elastic.parameters.get("TYPE", "ISO")[:3]
        values, D = self._constants(self._elastic, _CONSTANTS[kind]), np.zeros((6, 6))
        if kind == "ANI":
            D[np.tril_indices(6)] = values
        elif kind == "ORT":
            D[np.tril_indices(3)], D[range(3, 6), range(3, 6)] = values[:6], values[6:]
        else:
            if kind == "ISO":
                values = np.repeat([*values, values[0] / (2 + 2 * values[1])], 3)
            moduli, ratios, shears = values.reshape(3, 3)
            compliance = np.eye(3)
            compliance[np.tril_indices(3, -1)] = -ratios
            compliance = _mirrored(compliance / np.where(moduli > 0, moduli, np.inf))
            if not np.linalg.eigvalsh(compliance)[0] > 0:
                raise InputError(f"{self._elastic.where}: this *ELASTIC has no finite stiffness.")
            D[:3, :3], D[3:, 3:] = np.linalg.inv(compliance), np.diag(shears)
        return _mirrored(D)

    def _property(self, keyword: str) -> Card | None:
        if (name := self.card.parameters.get("MATERIAL")) is None:
            raise InputError(f"{self.card.where}: this *SOLID SECTION has no single MATERIAL.")
        cards = iter(self.deck.model)
        if not any(c.keyword == "MATERIAL" and c.parameters.get("NAME") == name for c in cards):
            raise self.card.error(f"names the material {name}, which no *MATERIAL defines")
        own = takewhile(lambda card: card.keyword not in ("MATERIAL", "STEP"), cards)
        return next((card for card in own if card.keyword == keyword), None)

    def _constants(self, card: Card, count: int) -> Array:
        """Without temperatures in the deck, a table over them is read as its program does."""
        cells = [cell for row in card.rows() for cell in card.reals(row, _PER_LINE)]
        width = _PER_LINE * (count // _PER_LINE + 1)
        if not cells or len(cells) % width or card.parameters.get("DEPENDENCIES", "0") != "0":
            raise InputError(f"{card.where}: this *{card.keyword} is no plain list of constants.")
        table = np.reshape(cells, (-1, width))
        conditions = (c.parameters.get("TYPE", "") for c in self.deck.all("INITIALCONDITIONS"))
        is_heated = any(kind.startswith("TEMP") for kind in conditions)
        if np.ptp(table[:, :count], axis=0).any() and (
            is_heated or any(self.deck.all("TEMPERATURE"))
        ):
            raise InputError(f"{card.where}: this *{card.keyword} depends on the temperature.")
        if card.is_calculix:
            return np.asarray(table[0, :count])
        return np.array([np.interp(0, table[:, count], column) for column in table.T[:count]])

    def _axes(self, points: Array) -> Array:
        """A row for each of the material's axes."""
        name = self.card.parameters["ORIENTATION"]
        named = [c for c in self.deck.all("ORIENTATION") if c.parameters.get("NAME") == name]
        if not named:
            raise self.card.error(f"names {name}, which no *ORIENTATION defines")
        card, given = named[0], named[0].parameters
        first, second = [*card.rows(), [], []][:2]
        system = given.get("SYSTEM", "R")[:1]
        is_plain = system in "RC" and given.get("DEFINITION", "C").startswith("C")
        if not is_plain or not first or any(cell[:1].isalpha() for cell in first + second):
            raise InputError(
                f"{card.where}: only an *ORIENTATION by the coordinates of a rectangular or "
                "cylindrical system is read."
            )
        a, b, origin = np.reshape(card.reals(first, 9), (3, 3))
        if system == "R" and not card.is_calculix:
            a, b = a - origin, b - origin
        instances = self.deck.all("INSTANCE") if "INSTANCE" in given else ()
        for shift, turn in map(of_instance, instances):
            a, b = (shift * (system == "C") + point @ turn for point in (a, b))
        where = points.reshape(-1, 3) if system == "C" else np.zeros((1, 3))
        axes = local_axes(card, a, b, system == "C", where)
        axis, degrees = card.reals(second, 2)
        if degrees:
            if axis not in (0, 1, 2, 3):
                raise card.error(f"turns about the axis {axis:g}, which is not 1, 2 or 3")
            axes = turned(np.eye(3)[max(int(axis), 1) - 1], degrees) @ axes
        return axes.reshape(*points.shape, 3) if system == "C" else axes[0]


def _mirrored(lower: Array) -> Array:
    return np.asarray(np.tril(lower) + np.tril(lower, -1).T)
