"""Rotations of node sets and their frames, against least squares and beam theory."""

import calculix_decks as decks
import numpy as np
import pytest
import scipy.sparse.linalg
from all_modes import dense
from conftest import library, unavailable

import sosolve
from sosolve.decks.cards import read_cards
from sosolve.decks.mesh import read_mesh
from sosolve.readers.dofs import unpack

SETS = {
    "EDGE": [810, 830, 850],
    "SKEW": [810, 832, 854],
    "ONE": [854],
    "PATCH": [610, 830, 854, 412],
}
BAR = decks.bar() + "".join(decks.node_set(*each) for each in SETS.items())
TURNED = "*TRANSFORM,NSET=TIP,TYPE=C\n0,21,-5,1,21,-5\n"
SIX = ["1", "2", "3", "RX", "RY", "RZ"]


def exported(folder, model):
    if decks.MISSING:
        unavailable(decks.MISSING)
    decks.export(folder, model)
    return folder / "job.inp"


@pytest.fixture(scope="module")
def bar(tmp_path_factory):
    return exported(tmp_path_factory.mktemp("bar"), BAR)


def fitted(deck, name, field):
    """The rigid motion that is nearest to the set's displacements, and its centre."""
    mesh = read_mesh(read_cards(deck, True))
    nodes = np.unique(mesh.node_sets[name])
    points = mesh.points[mesh.places(nodes)]
    arms = points - points.mean(axis=0)
    motions = np.vstack([np.hstack([np.eye(3), np.cross(np.eye(3), arm).T]) for arm in arms])
    values = np.concatenate([field[node] for node in nodes])
    return np.linalg.lstsq(motions, values, rcond=1e-9)[0], points.mean(axis=0)


def any_field(system):
    x, nodes = np.random.default_rng(0).normal(size=system.order), unpack(system.dofs)[:, 0]
    return x, {node: x[nodes == node] for node in set(nodes)}


def test_a_bare_set_is_its_nearest_rigid_motion(bar):
    system = sosolve.load(bar, interface=["hub=PATCH", "854:2"])
    x, field = any_field(system)
    motion, centre = fitted(bar, "PATCH", field)
    np.testing.assert_allclose(system.Cp @ x, [*motion, field[854][1]], rtol=1e-10)
    assert np.array_equal(dense(system.B), dense(system.Cp).T)
    assert list(system.interface) == [*(f"PATCH:{each}" for each in SIX), "854:2"]
    assert system.frames == {"PATCH": pytest.approx(centre)}
    assert [(p.name, p.quantity) for p in system.input_ports[2:4]] == [
        ("hub Z", "force"),
        ("hub RX", "moment"),
    ]


def test_rotations_serve_wherever_a_dof_does(bar):
    system = sosolve.load(bar, force="TIP:RY", velocity="TIP:ROTY~PATCH:5", acceleration="EDGE:RX")
    x, field = any_field(system)
    tip, patch, edge = (fitted(bar, name, field)[0] for name in ("TIP", "PATCH", "EDGE"))
    found = [(x @ system.B)[0], (system.Cv @ x)[0], (system.Ca @ x)[1]]
    np.testing.assert_allclose(found, [tip[4], tip[4] - patch[4], edge[3]], rtol=1e-10)


def test_a_moment_bends_a_bar_as_beam_theory_says(bar):
    system = sosolve.load(bar, force="TIP:RY", displacement=["TIP:RY", "TIP:3"])
    found = system.Cp @ scipy.sparse.linalg.spsolve(system.K, dense(system.B))
    curvature = 1 / (210000 * 40 * 20**3 / 12)
    np.testing.assert_allclose(found, [400 * curvature, -(400**2) / 2 * curvature], rtol=0.04)


def test_a_frame_is_global_at_nodes_with_their_own_directions(bar, tmp_path):
    turned = exported(tmp_path, BAR + TURNED)
    compliances = []
    for system in (sosolve.load(each, interface="TIP") for each in (bar, turned)):
        compliances.append(system.Cp @ scipy.sparse.linalg.spsolve(system.K, dense(system.B)))
    scale = np.sqrt(np.outer(*[np.diag(compliances[0])] * 2))
    np.testing.assert_allclose(compliances[1] / scale, compliances[0] / scale, atol=1e-6)


def test_nodes_with_rotations_give_their_mean_and_a_shell_turns_in_its_plane(tmp_path):
    deck = exported(tmp_path, decks.sheet("S8R"))
    frame = dense(sosolve.load(deck, interface="TIP").Cp)
    nodes = range(81, 88)
    own, along = (
        dense(sosolve.load(deck, force="81:3", displacement=[f"{n}:{c}" for n in nodes]).Cp)
        for c in (5, 1)
    )
    arms = np.linspace(-90, 90, 7)
    np.testing.assert_allclose(frame[4], own.mean(axis=0), atol=1e-14)
    np.testing.assert_allclose(frame[5], -arms @ along / (arms @ arms), atol=1e-14)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"interface": "EDGE"}, "EDGE:RY.*cannot determine: its nodes lie on one line"),
        ({"interface": "SKEW:RZ"}, "cannot determine"),
        ({"interface": "ONE"}, "cannot determine: it has one node"),
        ({"interface": "854:RX"}, "components 1, 2, 3 only"),
        ({"interface": "ROOT"}, "it is constrained"),
        ({"interface": "ROOT:RX"}, "it is constrained"),
        ({"interface": ["TIP", "TIP:RZ"]}, "twice"),
        ({"interface": "TOP"}, "no node set TOP"),
        ({"force": "TIP", "displacement": "TIP:3"}, "not a DOF"),
    ],
)
def test_what_is_no_frame_is_refused(bar, options, cause):
    with pytest.raises(sosolve.InputError, match=cause):
        sosolve.load(bar, **options)


def test_a_list_of_nodes_needs_their_coordinates(bar, tmp_path):
    (listed := tmp_path / "patch.txt").write_text("\n".join(map(str, SETS["PATCH"])))
    with pytest.raises(sosolve.InputError, match="node 412 has no coordinates"):
        sosolve.load(bar, deck="none", sets=listed, interface="PATCH")
    ours, known = (
        sosolve.load(bar, interface="PATCH", **more) for more in ({"deck": "none", "sets": bar}, {})
    )
    np.testing.assert_allclose(dense(ours.Cp), dense(known.Cp), atol=1e-15)


@pytest.fixture(scope="module")
def superelement(bar):
    system = sosolve.load(bar, interface=["412:1", "TIP"], modal_damping=0.01)
    return sosolve.reduce(system, band=(0, 2000), engine="scipy").rom


def test_a_frame_is_a_grid_point_for_nastran(superelement, tmp_path):
    bulk = library("pyyeti.nastran")
    sosolve.save(superelement, file := tmp_path / "rom.pch")
    np.testing.assert_allclose(bulk.rdgrids(str(file))[:, :6], [[9000001, 0, 400, 20, 10, 0]])
    K = bulk.rddmig(str(file))["kaax"]
    dofs = [(412, 1), *((9000001, component) for component in range(1, 7))]
    np.testing.assert_allclose(K.loc[dofs, dofs], superelement.K[:7, :7], rtol=1e-9)


def test_a_stored_frame_is_a_node_for_abaqus(superelement, tmp_path):
    sosolve.save(superelement, tmp_path / "rom.mat")
    sosolve.save(sosolve.load(tmp_path / "rom.mat"), file := tmp_path / "rom.inp")
    mesh = read_mesh(read_cards(file))
    (node,) = mesh.node_sets["SOSOLVE_FRAMES"]
    assert mesh.points[mesh.places(node)].tolist() == [400, 20, 10]
    line = next(each for each in file.read_text().splitlines() if f"{node}, 4, " * 2 in each)
    assert float(line.split(",")[-1]) == pytest.approx(superelement.K[4, 4], rel=1e-13)
