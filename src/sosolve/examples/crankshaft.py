"""A generated stand-in for the four-cylinder crankshaft, cut from a grid of bricks."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.examples.elements import STEEL
from sosolve.examples.mesh import VOID, Mesh
from sosolve.model.system import SecondOrderSystem


class _Part(NamedTuple):
    """A slice of the shaft with an elliptic section: its centre's y and half axes, in metres."""

    name: str
    centre: float
    half_height: float
    half_width: float


def _parts() -> Iterator[_Part]:
    yield _Part("nose", 0.0, 0.022, 0.022)
    for number, side in enumerate((1, -1, -1, 1), start=1):
        web = _Part("web", 0.0, 0.07, 0.045)
        yield _Part(f"journal {number}", 0.0, 0.028, 0.028)
        yield from (web, _Part(f"pin {number}", 0.04 * side, 0.024, 0.024), web)
    yield _Part("journal 5", 0.0, 0.028, 0.028)
    yield _Part("flange", 0.0, 0.045, 0.045)


_PARTS = tuple(_parts())
_PART_LENGTH, _HEIGHT, _WIDTH = 0.024, 0.14, 0.09
_BAND = 2 * np.pi * np.array([4e3, 20e3])
_DAMPING_RATIO = 0.01


def crankshaft_like(size: int) -> SecondOrderSystem:
    """A free-free steel shaft with 35 collocated ports, damped by 1 % at 4 and at 20 kHz.

    Each of five journals, four pins and two ends takes a force in x, y and z, spread evenly over
    its surface, and the ends take a twisting force too. Cp = Bᵀ, so the outputs are the matching
    mean displacements. The paper's ranges are 4 to 20 kHz and 0 to 0.01 s, with α = 0.01.
    """
    mesh = crankshaft_mesh(size)
    names, loads = zip(*_ports(mesh), strict=True)
    B = scipy.sparse.hstack(loads, format="csc")
    stiffness_multiple = 2 * _DAMPING_RATIO / _BAND.sum()
    return SecondOrderSystem(
        M=mesh.mass,
        E=None,
        K=mesh.stiffness,
        B=B,
        Cp=B.T,
        rayleigh=(stiffness_multiple * _BAND.prod(), stiffness_multiple),
        name="crankshaft stand-in",
        input_names=[f"{name} force" for name in names],
        output_names=[f"{name} displacement" for name in names],
    )


def crankshaft_mesh(size: int) -> Mesh:
    """The mesh of nearly cubic bricks that comes closest to `size` unknowns."""
    # Webs fill most of the box, and the whole shaft about two fifths of it.
    volume = 0.4 * len(_PARTS) * _PART_LENGTH * _HEIGHT * _WIDTH
    edge = (3 * volume / size) ** (1 / 3)
    layers = max(int(_PART_LENGTH / edge), 1)
    meshes = []
    for _ in range(4):
        meshes.append(_mesh(layers, round(_HEIGHT / edge), round(_WIDTH / edge)))
        edge *= (meshes[-1].size / size) ** 0.5
    return min(meshes, key=lambda mesh: abs(mesh.size - size))


def _mesh(layers: int, high: int, wide: int) -> Mesh:
    filling = partial(_section, layers, high, wide)
    return Mesh((layers * len(_PARTS), high, wide), _box, (STEEL,), filling, clamped=False)


def _box(u: Array, v: Array, w: Array) -> tuple[Array, Array, Array]:
    return len(_PARTS) * _PART_LENGTH * u, _HEIGHT * (v - 0.5), _WIDTH * (w - 0.5)


def _section(layers: int, high: int, wide: int, layer: int) -> Array:
    part = _PARTS[layer // layers]
    y = _HEIGHT * ((np.arange(high)[:, None] + 0.5) / high - 0.5) - part.centre
    z = _WIDTH * ((np.arange(wide) + 0.5) / wide - 0.5)
    return np.where((y / part.half_height) ** 2 + (z / part.half_width) ** 2 <= 1, 0, VOID)


def _ports(mesh: Mesh) -> Iterator[tuple[str, Sparse]]:
    """Loads of 1 N in all, on the outer nodes of each part but the webs."""
    layers = mesh.cells[0] // len(_PARTS)
    for index, part in enumerate(_PARTS):
        if part.name == "web":
            continue
        solid = np.pad(mesh.filling(index * layers) != VOID, 1)
        around = np.stack([solid[1:, 1:], solid[1:, :-1], solid[:-1, 1:], solid[:-1, :-1]])
        rim = around.any(axis=0) & ~around.all(axis=0)
        planes = range(index * layers, (index + 1) * layers + 1)
        nodes = np.concatenate([mesh.nodes(plane)[rim] for plane in planes])
        points = np.concatenate([mesh.points(plane)[rim] for plane in planes])
        patterns = {axis: np.tile(np.eye(3)[i], (len(nodes), 1)) for i, axis in enumerate("xyz")}
        if part.name in ("nose", "flange"):
            patterns["twisting"] = np.cross([1.0, 0.0, 0.0], points - points.mean(axis=0))
        for name, forces in patterns.items():
            total = np.linalg.norm(forces, axis=1).sum()
            yield f"{part.name} {name}", mesh.load(nodes, forces / total)
