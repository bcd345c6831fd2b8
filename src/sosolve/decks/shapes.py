"""Shape functions, faces and Gauss points of the isoparametric elements, in a deck's node order."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array


class Quadrature(NamedTuple):
    points: Array
    weights: Array

    def times(self, other: Quadrature) -> Quadrature:
        points = [[*first, *second] for first, second in product(self.points, other.points)]
        return Quadrature(np.array(points), np.outer(self.weights, other.weights).ravel())


def gauss(count: int, dimensions: int = 1) -> Quadrature:
    points, weights = np.polynomial.legendre.leggauss(count)
    return reduce(Quadrature.times, [Quadrature(points[:, None], weights)] * dimensions)


def simplex_rule(degree: int, dimensions: int) -> Quadrature:
    """The centre for degree 1, and a point towards each corner for degree 2."""
    size = 1 / np.prod(np.arange(1, dimensions + 1))
    if degree == 1:
        return Quadrature(np.full((1, dimensions), 1 / (dimensions + 1)), np.array([size]))
    share = 1 / np.sqrt(dimensions + 2)
    points = share * np.eye(dimensions + 1)[:, 1:] + (1 - share) / (dimensions + 1)
    return Quadrature(points, np.full(dimensions + 1, size / (dimensions + 1)))


@dataclass(frozen=True, eq=False)
class Shape:
    """The polynomials with these `powers` that are one at a node and zero at the others."""

    nodes: Array
    powers: Array
    #: The nodes of the faces S1, S2 and so on, counted from 0, anticlockwise from outside.
    faces: tuple[list[int], ...] = ()

    @cached_property
    def _coefficients(self) -> Array:
        return np.linalg.inv(np.prod(self.nodes[:, None] ** self.powers, axis=2))

    def values(self, points: Array) -> Array:
        """Shaped (points, nodes)."""
        return np.asarray(np.prod(points[:, None] ** self.powers, axis=2) @ self._coefficients)

    def derivatives(self, points: Array) -> Array:
        """Shaped (points, natural coordinates, nodes)."""
        lowered = (self.powers - np.eye(points.shape[1], dtype=int)[:, None]).clip(min=0)
        monomials = self.powers.T * np.prod(points[:, None, None] ** lowered, axis=3)
        return np.asarray(monomials @ self._coefficients)


def _numbers(words: str) -> list[list[int]]:
    return [[int(digit) for digit in word] for word in words.split()]


def _linear_and_quadratic(
    corners: list[list[int]], edges: str, linear: str, quadratic: str, faces: str = ""
) -> dict[int, Shape]:
    """By their number of nodes. Edges and faces name corners from 1, and a word is a monomial."""
    points, ends = np.array(corners, float), np.array(_numbers(edges)) - 1
    middle = {frozenset(pair): len(points) + i for i, pair in enumerate(ends.tolist())}
    flat = tuple([corner - 1 for corner in face] for face in _numbers(faces))
    curved = tuple(
        face + [middle[frozenset(pair)] for pair in zip(face, face[1:] + face[:1], strict=True)]
        for face in flat
    )
    all_nodes = np.vstack([points, points[ends].mean(axis=1)])
    return {
        len(points): Shape(points, np.array(_numbers(linear)), flat),
        len(all_nodes): Shape(all_nodes, np.array(_numbers(f"{linear} {quadratic}")), curved),
    }


_TRIANGLE, _SQUARE = [[0, 0], [1, 0], [0, 1]], [[-1, -1], [1, -1], [1, 1], [-1, 1]]

#: Triangles and quadrilaterals by their number of nodes.
FACE_SHAPES = {
    **_linear_and_quadratic(_TRIANGLE, "12 23 31", "00 10 01", "20 11 02"),
    **_linear_and_quadratic(_SQUARE, "12 23 34 41", "00 10 01 11", "20 02 21 12"),
}
#: Tetrahedra, wedges and bricks by their number of nodes.
SOLID_SHAPES = {
    **_linear_and_quadratic(
        [[0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1]], "12 23 31 14 24 34",
        "000 100 010 001", "200 020 002 110 101 011", "132 124 234 143",
    ),
    **_linear_and_quadratic(
        [[*corner, z] for z in (-1, 1) for corner in _TRIANGLE], "12 23 31 45 56 64 14 25 36",
        "000 100 010 001 101 011", "200 110 020 201 111 021 002 102 012",
        "132 456 1254 2365 3146",
    ),
    **_linear_and_quadratic(
        [[*corner, z] for z in (-1, 1) for corner in _SQUARE],
        "12 23 34 41 56 67 78 85 15 26 37 48",
        "000 100 010 001 110 101 011 111", "200 020 002 210 201 120 021 102 012 211 121 112",
        "4321 5678 1265 2376 3487 4158",
    ),
}  # fmt: skip


class SolidType(NamedTuple):
    shape: Shape
    rule: Quadrature
    #: The functions that carry stresses from the Gauss points to the nodes.
    stress_shape: Shape

    @property
    def extrapolation(self) -> Array:
        """Shaped (nodes, Gauss points): the least-squares fit, read at the nodes."""
        fit = np.linalg.pinv(self.stress_shape.values(self.rule.points))
        return np.asarray(self.stress_shape.values(self.shape.nodes) @ fit)


SOLID_TYPES = {
    name: SolidType(SOLID_SHAPES[nodes], rule, SOLID_SHAPES[fitted])
    for name, nodes, rule, fitted in (
        ("C3D4", 4, simplex_rule(1, 3), 4),
        ("C3D10", 10, simplex_rule(2, 3), 4),
        ("C3D6", 6, simplex_rule(1, 2).times(gauss(2)), 6),
        ("C3D15", 15, simplex_rule(2, 2).times(gauss(3)), 6),
        ("C3D8", 8, gauss(2, 3), 8),
        ("C3D8I", 8, gauss(2, 3), 8),
        ("C3D8R", 8, gauss(1, 3), 8),
        ("C3D20", 20, gauss(3, 3), 20),
        ("C3D20R", 20, gauss(2, 3), 8),
    )
}
