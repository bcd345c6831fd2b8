"""Where a deck's nodes lie in the global axes, after local systems and an instance's placement."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.decks.cards import Card
from sosolve.errors import InputError


class _Placement(NamedTuple):
    """A point p goes to `origin + p @ axes`."""

    origin: Array
    axes: Array


_UNMOVED = _Placement(np.zeros(3), np.eye(3))
_ON_AXIS = 1e-10  # CalculiX's distance within which a node has no radial direction


def positions(cards: Sequence[Card]) -> Array:
    """A row for each line under a *NODE, for cards as `assemblies.flattened` gives them."""
    found = [np.empty((0, 3))]
    system = instance = _UNMOVED
    for card in cards:
        if card.keyword in ("INSTANCE", "ENDINSTANCE"):
            system, instance = _UNMOVED, of_instance(card)
        elif card.keyword == "SYSTEM":
            system = _of_system(card)
        elif card.keyword in ("NMAP", "IMPERFECTION"):
            raise _not_followed(card)
        elif card.keyword == "NODE":
            table = card.node_table()
            listed = [card.reals(r[1:], 3) for r in card.rows()] if table is None else table[:, 1:]
            points = _rectangular(np.reshape(listed, (-1, 3)), card)
            for origin, axes in (system, instance):
                points = origin + points @ axes
            found.append(points)
    return np.concatenate(found)


def _not_followed(card: Card) -> InputError:
    return InputError(
        f"{card.where}: this *{card.keyword} places nodes in a way that sosolve does not follow. "
        "Give a mesh that lists them where they are."
    )


def _rectangular(points: Array, card: Card) -> Array:
    """From a radius, an angle in degrees and a height, if the card says so."""
    kind = card.parameters.get("SYSTEM", "R")[:1]
    if kind == "R":
        return points
    if kind != "C":
        raise _not_followed(card)
    radius, around, height = points.T
    around = np.radians(around)
    return np.column_stack([radius * np.cos(around), radius * np.sin(around), height])


def of_instance(card: Card) -> _Placement:
    """A translation, and then a rotation about the line from a to b."""
    first, second = [*card.rows(), [], []][:2]
    shift, (*ends, degrees) = np.array(card.reals(first, 3)), card.reals(second, 7)
    if not degrees:
        return _Placement(shift, np.eye(3))
    a, b = np.reshape(ends, (2, 3))
    axes = turned(_direction(b - a, card), degrees)
    return _Placement(a + (shift - a) @ axes, axes)


def turned(axis: Array, degrees: float) -> Array:
    """A row for each of X, Y and Z, after a right-handed turn about this unit vector."""
    angle = np.radians(degrees)
    axes = np.cos(angle) * np.eye(3) + np.sin(angle) * np.cross(axis, np.eye(3))
    return np.asarray(axes + (1 - np.cos(angle)) * np.outer(axis, axis))


def local_axes(card: Card, a: Array, b: Array, is_cylindrical: bool, points: Array) -> Array:
    """For each point, a row for each axis of a *TRANSFORM or an *ORIENTATION."""
    if is_cylindrical:
        third, first = _direction(b - a, card), points - a
    else:
        third, first = _direction(np.cross(a, b), card), _direction(a, card) + 0 * points
    first -= np.outer(first @ third, third)
    # On the axis, CalculiX takes the radius that has no part along the next axis but one.
    lead = int(np.argmax(np.abs(third) > _ON_AXIS))
    spare = np.roll([-third[(lead + 1) % 3] / third[lead], 1, 0], lead)
    first[np.linalg.norm(first, axis=1) < _ON_AXIS] = spare
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(third, first), third + 0 * first], axis=1)


def _of_system(card: Card) -> _Placement:
    """The origin a, a point b on the first axis, and a point c in the plane of the first two."""
    first, second = [*card.rows(), [], []][:2]
    a, b = np.reshape(card.reals(first, 6), (2, 3))
    if len(first) <= 3:
        return _Placement(a, np.eye(3))
    if second:
        x = _direction(b - a, card)
        z = _direction(np.cross(x, card.reals(second, 3) - a), card)
    else:
        x, z = _direction((b - a) * [1, 1, 0], card), np.eye(3)[2]
    return _Placement(a, np.array([x, np.cross(z, x), z]))


def _direction(vector: Array, card: Card) -> Array:
    if not vector.any():
        raise card.error("has points that define no axes")
    return np.asarray(vector / np.linalg.norm(vector))
