"""A long card is read all at once, to the same effect as cell by cell."""

import numpy as np
import pytest

from sosolve.decks.cards import read_cards
from sosolve.decks.mesh import read_mesh
from sosolve.errors import InputError

COUNT = 400
POINTS = np.random.default_rng(0).normal(size=(COUNT, 3)).round(9)
NODES = [f"{n}, {x:.9f}, {y:.12e},\t{z}" for n, (x, y, z) in enumerate(POINTS.tolist(), 1)]
CORNERS = np.random.default_rng(1).integers(1, COUNT, (COUNT, 20))


def element(number, nodes):
    """On two lines, as for all elements of more than 15 nodes."""
    return "{}, {},\r\n{}".format(number, *(", ".join(map(str, n)) for n in np.split(nodes, [15])))


ELEMENTS = [element(*each) for each in enumerate(CORNERS, 1)]


def mesh_of(folder, nodes=NODES, elements=ELEMENTS):
    lines = ["*NODE", *nodes[:9], "** a remark", *nodes[9:], "*ELEMENT, TYPE=C3D20", *elements]
    (folder / "a.inp").write_text("\n".join(lines))
    return read_mesh(read_cards(folder / "a.inp", is_calculix=True))


@pytest.mark.parametrize(
    ("last", "point"),
    [
        (NODES[-1], POINTS[-1]),
        ("400, 1., 2.", [1, 2, 0]),
        ("400, 1., , 3.", [1, 0, 3]),
        ("400, 1.D1, +2, 3,", [10, 2, 3]),
        ("400, 1, 2, 3.000000000000000000e2", [1, 2, 3]),  # CalculiX reads 20 characters.
    ],
)
def test_nodes_and_elements(last, point, tmp_path):
    mesh = mesh_of(tmp_path, [*NODES[:-1], last])
    assert np.array_equal(mesh.nodes, np.arange(1, COUNT + 1))
    assert np.array_equal(mesh.points, [*POINTS[:-1], point])
    assert np.array_equal(mesh.blocks[0].nodes, CORNERS)


def test_short_lines_that_add_up_to_a_node_stay_apart(tmp_path):
    mesh = mesh_of(tmp_path, [*NODES, "401, 1", "402, 2"])
    assert np.array_equal(mesh.points[-2:], [[1, 0, 0], [2, 0, 0]])


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"nodes": [*NODES, "401.0, 1, 2, 3"]}, "'401.0' where a whole number"),
        ({"nodes": [*NODES, "401, 1, -, 3"]}, "'-' where a number"),
        ({"elements": [*ELEMENTS, element(401, -CORNERS[0])]}, "where a whole number"),
        ({"elements": [*ELEMENTS, "401, 1, 2"]}, "lacks nodes of element 401"),
    ],
)
def test_a_faulty_cell_is_named(fault, message, tmp_path):
    with pytest.raises(InputError, match=message):
        mesh_of(tmp_path, **fault)
