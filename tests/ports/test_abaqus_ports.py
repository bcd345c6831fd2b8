"""The ports of a deck in Abaqus's words. CalculiX makes the matrices and the reference."""

import matrix_files as files
import numpy as np
import pytest
from calculix_decks import STEEL, export
from conftest import program
from matrix_files import dense, put
from numpy.testing import assert_allclose
from solid_decks import cantilever

import sosolve
from sosolve.errors import InputError
from sosolve.readers.dofs import unpack

GRAIN = "*ELASTIC,TYPE=ORTHO\n150000,9000,25000,11000,12000,36000,6000,7000\n5000\n"
MATERIAL = STEEL.replace("*ELASTIC\n210000,0.3\n", GRAIN)
EXPORT = "*Step, name=Export\n*Matrix Generate, stiffness, mass\n*End Step\n"
STEPS = (
    "*Step, name=First\n*Static\n*Cload\nTip, 2, 3.\n*Dsload\nTop, P, 2.\n*End Step\n"
    "*Step, name=Shake, perturbation\n*Static\n*Cload\n{corner}, 1, 50.\n*End Step\n"
    "*Step, name=Last\n*Static\n*Dload, op=NEW\n, GRAV, 9e5, 0., 0., 1.\n*Cload\nTip, 2, 1.\n"
    "*End Step\n"
)
SAME_LOADS = ["*CLOAD\n854,1,50\n", "*CLOAD,OP=NEW\nTIP,2,1\n*DSLOAD\nTOP,P,2\n"]
SAME_LOADS[1] += "*DLOAD\nALL,GRAV,9e5,0,0,1\n"
PORTS = {"pressure": "TOP", "base_acceleration": "Z", "stress": "HOT", "reaction": "ROOT:3 UPPER:1"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """The response by CalculiX's deck, and the unsupported matrices with their labels."""
    program("ccx")
    folder = tmp_path_factory.mktemp("made")
    model = cantilever(
        "C3D4", f"{MATERIAL}*ORIENTATION,NAME=O\n1,2,0,-1,1,1\n", ",ORIENTATION=O", ""
    )
    steps = "".join(f"*STEP\n*STATIC\n{loads}*END STEP\n" for loads in SAME_LOADS)
    free = sosolve.load(**export(folder, model), force=1, displacement=1)
    export(folder, f"{model}*BOUNDARY\nROOT,1,3\n{steps}")
    expected = response(sosolve.load(folder / "job.inp", load_case=[1, 2], **PORTS))
    return expected, dense(free.M), dense(free.K), unpack(free.dofs)


def response(system):
    return sosolve.frequency_response(system, [400.0], engine="scipy")[0]


def exported(folder, made, deck, supports="penalty", numbers=None):
    _, M, K, dofs = made
    is_held = dofs[:, 0] < 100
    kept = ~is_held if supports == "dropped" else np.ones_like(is_held)
    K = K + np.diag(1e36 * is_held) * (supports == "penalty")
    labels = [(numbers[node] if numbers else node, axis) for node, axis in dofs[kept].tolist()]
    for name, matrix in (("MASS", M), ("STIF", K)):
        put(folder, f"job_{name}1.mtx", files.abaqus_labelled(matrix[kept][:, kept], labels))
    return put(folder, "job.inp", deck)


def flat_deck(supports="*Boundary\nRoot, ENCASTRE\n"):
    material = f"{MATERIAL}*Orient, name=O\n2,3,1,0,2,2,1,1,1\n3,0.\n"
    return cantilever("C3D4", material, ",orient=O", supports) + STEPS.format(corner=854) + EXPORT


def assert_same(found, expected):
    for rows in (slice(6), slice(6, 8)):
        scales = np.abs(expected[rows]).max(axis=0)
        assert_allclose(found[rows] / scales, expected[rows] / scales, atol=1e-6)


@pytest.mark.parametrize("supports", ["penalty", "dropped", "fix"])
def test_each_way_to_export_the_supports(tmp_path, made, supports):
    options = {"fix": "ROOT"} if supports == "fix" else {}
    deck = exported(tmp_path, made, flat_deck("") if options else flat_deck(), supports)
    system = sosolve.load(deck, load_case=["shake", 3], **PORTS, **options)
    assert_same(response(system), made[0])


def test_a_part_whose_instance_is_turned(tmp_path, made):
    """The part is drawn with (y, -x, z), and its instance turns it back by 90 degrees."""
    head, _, rest = cantilever("C3D4", "", ",ORIENTATION=O", "").partition("*ELEMENT")
    nodes = [line.split(",") for line in head.split()[1:]]
    numbers = {int(row[0]): place for place, row in enumerate(nodes, 1)}
    part = "*Node\n" + "".join(f"{numbers[int(n)]},{y},{-float(x)},{z}\n" for n, x, y, z in nodes)
    for card in f"*ELEMENT{rest}".split("*")[1:]:
        title, *rows = card.splitlines()
        if title.startswith(("ELEMENT", "NSET")):
            own = int(title.startswith("ELEMENT"))
            cells = [row.rstrip(",").split(",") for row in rows]
            rows = [",".join(c[:own] + [str(numbers[int(n)]) for n in c[own:]]) for c in cells]
        part += "\n".join([f"*{title}", *rows, ""])
    steps = STEPS.format(corner=f"P-1.{numbers[854]}").replace("Tip", "P-1.Tip")
    deck = (
        f"*Part, name=P\n{part}*Orientation, name=O\n2,-1,0,1,1,1\n*End Part\n*Assembly, name=A\n"
        "*Instance, name=P-1, part=P\n0,0,0\n0,0,0,0,0,1,90\n*End Instance\n*End Assembly\n"
        f"{MATERIAL}*Boundary\nP-1.Root, 1, 3\n{steps.replace('Top', 'P-1.Top')}{EXPORT}"
    )
    system = sosolve.load(
        exported(tmp_path, made, deck, numbers=numbers), load_case=[2, 3], **PORTS
    )
    assert_same(response(system), made[0])


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("Top, P, 2.", "Top, TRVEC, 2., 1, 0, 0", r"\*DSLOAD of the type TRVEC"),
        ("*Dsload", "*Load Case, name=A\n*Load Case, name=B\n*Dsload", r"several \*LOAD CASE"),
        ("*Boundary", "*Transform, nset=Hot\n0,1,0,-1,0,0\n*Boundary", r"214:1: it has a \*TRANS"),
        ("Root, ENCASTRE", "Upper, ENCASTRE", r"no row and no \*BOUNDARY"),
        ("TYPE=C3D4", "TYPE=C3D4H", "C3D4H.*--Cp"),
        ("7.85e-9", "7.0e-9", "give a mass of.*--fix"),
    ],
)
def test_refusals(tmp_path, made, old, new, said):
    deck = exported(tmp_path, made, flat_deck().replace(old, new), "dropped")
    with pytest.raises(InputError, match=said):
        sosolve.load(deck, load_case=1, stress="HOT", reaction="ROOT:3")
