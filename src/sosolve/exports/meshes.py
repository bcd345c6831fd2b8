"""Meshes to show a field on, and how their points follow the unknowns. Not collective."""

import contextlib
import importlib
import io
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.decks.cards import read_cards
from sosolve.decks.deck import Deck
from sosolve.decks.mesh import DeckMesh, read_mesh
from sosolve.decks.solids import SHAPELESS
from sosolve.errors import InputError
from sosolve.examples.mesh import MeshRows
from sosolve.exports.cells import Cells
from sosolve.exports.nodal import deck_path, nodal_translations
from sosolve.model.system import System
from sosolve.monitor import Monitor

#: Point data that holds node numbers, in lower case and without underscores.
_NUMBER_NAMES = ("node", "nodeid", "nodeids", "globalnodeid", "ansysnodenum", "id", "ids")
#: The shapes by their nodes, for each dimension.
_SOLIDS = {
    4: "tetra", 10: "tetra10", 5: "pyramid", 13: "pyramid13", 6: "wedge", 15: "wedge15",
    18: "wedge18", 8: "hexahedron", 20: "hexahedron20", 27: "hexahedron20",
}  # fmt: skip
_SURFACES = {3: "triangle", 6: "triangle6", 4: "quad", 8: "quad8", 9: "quad9"}
_LINES = {2: "line", 3: "line3"}
#: By the start of a deck's element type. The first match counts.
_FAMILIES = {
    r"(A|D)?C3D|SC\d|CSS|COH3D": _SOLIDS,
    r"U?S\d|STRI|CP[SE]|CG?AX|(SF)?M3D|R3D|AC(2D|AX)|COH(2D|AX)": _SURFACES,
    r"B\d|T\dD|PIPE|ELBOW|FRAME|[SM]AX\d|R2D|RAX|RB\dD|U1$": _LINES,
}
#: Two-node beams that may list a third node, for their orientation.
_STRAIGHT = r"(B|PIPE|ELBOW)\d[13]|FRAME|RB"
#: A deck has a beam's middle node second. A brick is drawn without the middles of its faces.
_ORDERS: dict[str, Any] = {"line3": [0, 2, 1], "hexahedron20": slice(20)}

_Mesh = tuple[Array, Cells, Array]


class Geometry(NamedTuple):
    points: Array
    cells: Cells
    #: From the unknowns to X, Y and Z of each point in turn.
    motion: Sparse
    #: The points whose motion the matrices do not tell.
    unknown: Array | bool = False
    #: The node number of each point, unless the mesh is a built-in one.
    numbers: Array | None = None


def mesh_library(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError:
        raise InputError(
            f'Meshes need the package {name}. Install it with `pip install ".[mesh]"`, or write '
            "a .npy file."
        ) from None


def meshio() -> Any:
    library = mesh_library("meshio")
    # meshio 5.3.5 parses these shapes, and then fails because this table lacks them.
    getattr(library._mesh, "topological_dimension", {}).update(wedge15=3, pyramid13=3)
    return library


def geometry_of(
    system: System, mesh: Path | None, monitor: Monitor, deck: Deck | None = None
) -> Geometry:
    """From a file, or else the model's deck, or else its own mesh if it is a built-in solid."""
    K, mesh = getattr(system, "K", None), mesh or deck_path(system)
    if mesh is None and isinstance(K, MeshRows) and K.mesh is not None:
        points, nodes, bricks = K.mesh.bricks()
        return Geometry(points, [("hexahedron", bricks)], _picking(nodes, system.order // 3))
    if mesh is None:
        raise InputError("The model has no mesh. Give --mesh FILE, or write a .npy file.")
    numbers, translations = nodal_translations(system)
    if deck is not None and mesh == deck.path:
        points, cells, own = _of_deck(mesh, deck.mesh, monitor)
    else:
        points, cells, own = _read(mesh, monitor)
    places = np.searchsorted(numbers, own).clip(max=len(numbers) - 1)
    # Negative nodes are internal to an element, and no mesh has them.
    if (missing := np.setdiff1d(numbers[numbers > 0], own)).size:
        raise InputError(
            f"{mesh} lacks node {missing[0]} and {missing.size - 1:,} more of the model. Give "
            "the mesh that the matrices were exported from, with its node numbers."
        )
    picking = _picking(np.where(numbers[places] == own, places, -1), len(numbers))
    # A deck lists the supported nodes too. Without one, they are the nodes that have no row.
    unknown = (numbers[places] != own) & (deck_path(system) is not None)
    if count := np.count_nonzero(unknown[np.unique(np.concatenate([c.ravel() for _, c in cells]))]):
        monitor.warn(
            f"The export does not say how {count:,} nodes move, as under a *TIE: they get NaN."
        )
    return Geometry(
        np.pad(points, ((0, 0), (0, 3 - points.shape[1]))),
        cells,
        picking @ translations,
        unknown,
        own,
    )


def _picking(nodes: Array, count: int) -> Sparse:
    """The three directions of these among `count` nodes. Node −1 does not move."""
    rows = np.flatnonzero(nodes >= 0)
    picked = scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, nodes[rows])), (len(nodes), count))
    return scipy.sparse.kron(picked, scipy.sparse.identity(3), "csr")


def _read(path: Path, monitor: Monitor) -> _Mesh:
    """The points, the cells, and the node number of each point."""
    if not path.is_file():
        raise InputError(f"There is no mesh {path}. Check the path.")
    if path.suffix.lower() == ".inp":
        return _of_deck(path, read_mesh(read_cards(path)), monitor)
    library, printed = meshio(), io.StringIO()
    try:
        # meshio prints its complaints, and then exits.
        with contextlib.redirect_stdout(printed), contextlib.redirect_stderr(printed):
            mesh = library.read(path)
    except (Exception, SystemExit) as error:
        cause = " ".join((printed.getvalue() or str(error)).split())[:200]
        raise InputError(f"meshio cannot read {path} ({cause}). Save it as VTU.") from None
    named = [v for k, v in mesh.point_data.items() if k.lower().replace("_", "") in _NUMBER_NAMES]
    numbers = named[0] if named else getattr(mesh, "points_id", None)
    if numbers is None:
        monitor.warn(
            f"{path} holds no node numbers, so its points were taken as nodes 1, 2, 3 and so on. "
            "If they are not, add the numbers as point data named node_id."
        )
        numbers = np.arange(1, len(mesh.points) + 1)
    if any(block.type.startswith("polyhedron") for block in mesh.cells):
        raise InputError(f"{path} has polyhedra, which sosolve cannot write. Write a .npy file.")
    cells = [(block.type, block.data.astype(np.int64)) for block in mesh.cells if len(block)]
    # Without cells, a viewer would show nothing.
    cells = cells or [("vertex", np.arange(len(mesh.points))[:, None])]
    return mesh.points.astype(float), cells, np.ravel(numbers).astype(np.int64)


def _of_deck(path: Path, mesh: DeckMesh, monitor: Monitor) -> _Mesh:
    """meshio would drop the node numbers, and knows only some of CalculiX's elements."""
    cells, left_out = [], set()
    for block in mesh.blocks:
        nodes = block.nodes[:, :2] if re.match(_STRAIGHT, block.type) else block.nodes
        shapes = next((s for start, s in _FAMILIES.items() if re.match(start, block.type)), {})
        if (shape := shapes.get(nodes.shape[1])) is not None:
            cells.append((shape, mesh.places(nodes[:, _ORDERS.get(shape, slice(None))])))
        elif not re.match(SHAPELESS, block.type):
            left_out.add(block.type)
    if not cells or any((points < 0).any() for _, points in cells):
        raise InputError(f"{path} has no complete mesh of solids, shells or beams. Give a --mesh.")
    if left_out:
        monitor.warn(
            f"The elements of type {', '.join(sorted(left_out))} in {path} are not drawn. To see "
            "them, give a --mesh in another format."
        )
    return mesh.points, cells, mesh.nodes
