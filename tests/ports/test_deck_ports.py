"""Pressures, load cases, supports, stresses and reactions, against CalculiX's own steps."""

import subprocess

import numpy as np
import pytest
import scipy.linalg
from calculix_decks import STEEL, bar, curved, export, frame, run, sheet, static
from command_line import SOSOLVE, launch
from conftest import library, program
from matrix_files import dense, told
from numpy.testing import assert_allclose
from solid_decks import KINDS, cantilever, nodal_results, solved

import sosolve
from sosolve.cli import main
from sosolve.errors import InputError
from sosolve.model.ports import tensors

HOT = [214, 234, 432]
PRESSURE = "*DSLOAD\nTOP,P,1\n"
#: CalculiX prints six digits, and extrapolates with factors of five.
PRINTED = 1e-4
ENGINEERING = "ENGINEERING CONSTANTS\n140000,20000,30000,0.3,0.25,0.4,6000,7000\n5000"
ORTHOTROPIC = "ORTHO\n150000,9000,25000,11000,12000,36000,6000,7000\n5000"
ANISOTROPIC = (
    "ANISO\n9e4,1e4,5e4,2e4,1e4,7e4,3e3,-2e3\n1e3,2e4,4e3,0,2e3,1e3,3e4,-1e3\n2e3,0,5e2,0,1e4"
)
SKEW = "*TRANSFORM,NSET={}\n1,0.3,0.2,-0.3,1,0.1\n"


@pytest.fixture(autouse=True)
def calculix():
    program("ccx")


def skip_if_older(kind):
    printed = subprocess.run(["ccx", "-v"], capture_output=True, text=True).stdout
    if kind in ("C3D8R", "C3D8I") and float(printed.split()[-1][:4]) < 2.23:
        pytest.skip("earlier versions of CalculiX have another formula for this element")


def response(system, hertz=0.0):
    """By a dense solve, in the null space of any constraints."""
    s, (a, b) = 2j * np.pi * hertz, system.rayleigh
    Q = (s**2 + a * s) * dense(system.M) + (1 + b * s) * dense(system.K)
    T = np.eye(system.order)
    if system.constraints is not None:
        T = scipy.linalg.null_space(dense(system.constraints))
    x = T @ np.linalg.solve(T.T @ Q @ T, T.T @ dense(system.B))
    sensors = enumerate((system.Cp, system.Cv, system.Ca))
    H = sum(s**power * (C @ x) for power, C in sensors if C is not None)
    return H if system.D is None else H + system.D


def assert_near(found, expected, tolerance=PRINTED):
    assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def mean(table, nodes=HOT):
    return np.mean([table[node] for node in nodes], axis=0)


def assert_static(folder, model, loads, **inputs):
    """The deflection at the tip, and the strains and stresses of a set and of a supported node."""
    system = sosolve.load(
        **export(folder, model), **inputs, displacement="854:1 854:2 854:3", strain="HOT",
        stress=["HOT", 14],
    )  # fmt: skip
    y, results = response(system)[:, 0], solved(folder, model, f"*STATIC\n{loads}")
    assert_near(y[:3], results["DISP"][0][854])
    assert_near(y[3:9], mean(results["TOSTRAIN"][0]))
    assert_near(y[9:15], mean(results["STRESS"][0]))
    assert_near(y[15:], results["STRESS"][0][14])
    return results


def assert_linear_wedge(folder, model, loads, **inputs):
    """CalculiX 2.23 exchanges the stresses of two of its nodes, so its Gauss points are taken."""
    system = sosolve.load(**export(folder, model), **inputs, stress=810)
    printed = run(folder / "static", model, f"*STATIC\n{loads}*EL PRINT,ELSET=ALL\nS\n")
    lower, upper = np.array([row[2:] for row in printed if row[0] == 25])
    assert_near(response(system)[:, 0], (lower + upper + np.sqrt(3) * (lower - upper)) / 2)
    return solved(folder, model, f"*STATIC\n{loads}")


@pytest.mark.parametrize("kind", KINDS)
def test_each_element_under_pressure(tmp_path, kind):
    skip_if_older(kind)
    check = assert_linear_wedge if kind == "C3D6" else assert_static
    results = check(tmp_path, cantilever(kind), PRESSURE, pressure="top")
    system = sosolve.load(tmp_path / "job.inp", pressure="TOP", reaction="UPPER:1 UPPER:3 ROOT:3")
    # CalculiX's nodal forces leave out the load on the supported nodes, which is D.
    upper = sum(
        force for node, force in results["FORC"][0].items() if node < 100 and node % 10 == 4
    )
    assert_near((response(system) - system.D)[:2, 0], upper[[0, 2]])
    outline = np.array(rim(kind))
    area = np.sum(
        outline[:, 0] * np.roll(outline[:, 1], -1) - outline[:, 1] * np.roll(outline[:, 0], -1)
    )
    assert response(system)[2, 0] == pytest.approx(area / 2, rel=1e-3)


def rim(kind):
    """The corners of the loaded faces along the rim of TOP, seen from above."""
    lines = cantilever(kind).split("*")[1].split()[1:]
    points = {int(n): (float(x), float(y)) for n, x, y, _ in (line.split(",") for line in lines)}
    return [points[n] for n in (14, 214, 414, 614, 814, 834, 854, 654, 454, 254, 54, 34)]


@pytest.mark.parametrize(
    ("elastic", "orientation"),
    [
        (ENGINEERING, ",SYSTEM=C\n0,-30,-20,100,0,-10"),
        (ORTHOTROPIC, "\n1,2,0.5,-1,1,1\n2,35"),
        (ANISOTROPIC, "\n1,2,0.5,-1,1,1"),
        ("ISO\n100000,0.2,-100\n300000,0.4,300", "\n1,2,0.5,-1,1,1"),
    ],
    ids=["cylindrical", "turned", "anisotropic", "table"],
)
def test_materials_and_their_axes(tmp_path, elastic, orientation):
    material = STEEL.replace("\n210000,0.3", f",TYPE={elastic}")
    material += f"*ORIENTATION,NAME=GRAIN{orientation}\n"
    model = cantilever("C3D8", material, ",ORIENTATION=GRAIN")
    assert_static(tmp_path, model, PRESSURE, pressure="TOP")


def test_two_materials_meet_at_the_set(tmp_path):
    soft = STEEL.replace("STEEL", "SOFT").replace("210000", "7000")
    soft += "*ELSET,ELSET=FIRST\n1,2,3,4\n*SOLID SECTION,ELSET=FIRST,MATERIAL=SOFT\n"
    assert_static(tmp_path, cantilever("C3D8") + soft, PRESSURE, pressure="TOP")


@pytest.mark.parametrize(
    "ties",
    [
        SKEW.format("HOT") + SKEW.format("ROOT"),
        "*EQUATION\n3\n234,3,1,414,3,-0.4,212,1,0.3\n",
        "*NODE\n9001,210,30,5\n9002,210,30,5\n*RIGID BODY,NSET=TIP,REF NODE=9001,ROT NODE=9002\n",
    ],
    ids=["transform", "equation", "rigid body"],
)
def test_pressures_and_stresses_follow_ties(tmp_path, ties):
    assert_static(tmp_path, cantilever("C3D8") + ties, PRESSURE, pressure="TOP")


def test_a_tied_block_and_a_point_mass_weigh_on_the_supports(tmp_path):
    corners = [(x, y, z) for x in (400, 450) for y, z in ((5, 2), (35, 2), (35, 18), (5, 18))]
    model = bar("C3D8") + "*NODE\n"
    model += "".join(f"{n},{x},{y},{z}\n" for n, (x, y, z) in enumerate(corners, 901))
    model += (
        "*ELEMENT,TYPE=C3D8,ELSET=B\n99,901,902,903,904,905,906,907,908\n"
        "*SOLID SECTION,ELSET=B,MATERIAL=STEEL\n*SURFACE,NAME=SLAVE\n99,S1\n*SURFACE,NAME=END\n"
        "13,S4\n14,S4\n15,S4\n16,S4\n*TIE,NAME=T\nSLAVE,END\n"
        "*ELEMENT,TYPE=MASS,ELSET=M\n98,907\n*MASS,ELSET=M\n1e-3\n*ELSET,ELSET=HEAVY\nALL,M\n"
    )
    weight = "*DLOAD\nHEAVY,GRAV,1000,0,0,-1\n"
    files, inputs = export(tmp_path, model, weight), {"base_acceleration": "Z", "load_case": 1}
    H = response(sosolve.load(**files, **inputs, stress=234, reaction="ROOT:3"))
    assert_near(H[:6, 1], solved(tmp_path, model, f"*STATIC\n{weight}")["STRESS"][0][234])
    mass, block = 1e-3 + 7.85e-9 * 400 * 40 * 20, 7.85e-9 * 50 * 30 * 16
    assert_allclose(H[6], [mass + block, 1000 * mass], rtol=1e-7)
    with pytest.raises(InputError, match=r"901:1.*\*TIE"):
        sosolve.load(**files, **inputs, stress=907)


FORCE, FACE = "*CLOAD\nTIP,2,3\n854,3,-20\n", "*DLOAD\n16,P2,0.5\n"
GRAVITY, SPIN = "*DLOAD\nALL,GRAV,9e5,0,3,4\n", "*DLOAD\nALL,CENTRIF,4e5,5,0,0,0,0.6,0.8\n"


@pytest.mark.parametrize(
    "steps",
    [
        [FORCE + FORCE + FACE + PRESSURE + GRAVITY + SPIN],
        [
            FORCE + FACE + GRAVITY,
            "*CLOAD\n854,3,5\n*DSLOAD\nTOP,P,0.1\n*DLOAD\nALL,GRAV,9e5,1,0,0\n",
        ],
        [FORCE + FACE + GRAVITY, "*CLOAD,OP=NEW\n854,1,900\n*CLOAD,OP=NEW\n810,2,9\n"],
        [FORCE + FACE + GRAVITY, "*DSLOAD,OP=NEW\nTOP,P,0.01\n"],
    ],
    ids=["all kinds", "replaced", "new forces", "new pressures"],
)
def test_a_load_case_is_what_acts_in_its_step(tmp_path, steps):
    earlier = "".join(f"*STEP\n*STATIC\n{loads}*END STEP\n" for loads in steps[:-1])
    model = cantilever("C3D10") + SKEW.format("TIP") + earlier
    expected = static(tmp_path, model, steps[-1])
    files = export(tmp_path, f"{model}*STEP\n*STATIC\n{steps[-1]}*END STEP\n")
    system = sosolve.load(**files, load_case=len(steps), displacement="654:1 654:2 654:3")
    assert_near(response(system)[:, 0], expected[654], 1e-5)


@pytest.mark.parametrize(("kind", "tolerance"), [("S8R", 2e-2), ("S6", 2e-2)])
@pytest.mark.parametrize("load", ["*DSLOAD\nOUT,P,1\n", "*DLOAD\nALL,P,1\n"])
def test_pressure_on_a_shell(tmp_path, kind, tolerance, load):
    """CalculiX loads a face of the shell, whose radius differs from the middle's by 1 %."""
    model = sheet(kind, curved) + "*SURFACE,NAME=OUT\nALL,SPOS\n"
    files = export(tmp_path, model, load)
    system = sosolve.load(**files, load_case=1, pressure="OUT", displacement="84:2 84:3")
    H = response(system)
    assert_near(H[:, 1], static(tmp_path, model, load)[84][1:], tolerance)
    assert_near(H[:, 0], H[:, 1] * (1 if "OUT" in load else -1), 1e-9)


PORTS = {
    "force": "854:2 LID:3 LID:RY", "base_acceleration": "X Z", "pressure": "TOP", "load_case": 1,
    "acceleration": "854:3", "stress": "14", "rayleigh": (30, 2e-6),
    "reaction": "ROOT:1 ROOT:3 UPPER:3 14:2 ROOT:RY",
}  # fmt: skip


@pytest.mark.parametrize("kind", ["C3D4", "C3D15", "C3D8R", "C3D20R"])
def test_supports_in_the_export_and_as_fix_agree_and_obey_newton(tmp_path, kind):
    skip_if_older(kind)
    loads = FORCE + GRAVITY + "*CLOAD\n14,3,70\n"
    held = sosolve.load(**export(tmp_path, cantilever(kind), loads), **PORTS)
    free = sosolve.load(
        **export(tmp_path, cantilever(kind, supports=""), loads), **PORTS, fix="ROOT"
    )
    for hertz in (0, 700):
        for found, expected in zip(response(held, hertz).T, response(free, hertz).T, strict=True):
            assert_near(found[1:7], expected[1:7], 1e-7)
            assert_near(found[7:], expected[7:], 1e-7)
            assert_near(found[0], expected[0], 1e-7)
    r = free.facts.map.base[:, 2]
    inertia = r @ dense(free.M)
    assert held.input_ports[4].mass == pytest.approx(inertia @ r)
    momentum = sosolve.SecondOrderSystem(
        free.M, None, free.K, free.B, Cv=30 * inertia, Ca=inertia, D=-r @ dense(free.B),
        constraints=free.constraints, rayleigh=free.rayleigh,
    )  # fmt: skip
    assert np.allclose(response(held, 700)[8], response(momentum, 700)[0], 1e-6, 1e-11)


def test_a_shaken_base_stresses_the_part_as_gravity_does(tmp_path):
    model = cantilever("C3D10") + SKEW.format("ROOT")
    assert_static(tmp_path, model, "*DLOAD\nALL,GRAV,1,0,0,-1\n", base_acceleration="Z")


def test_reactions_of_skew_rollers_are_along_their_own_axes(tmp_path):
    model = cantilever("C3D8", supports=f"{SKEW.format('TIP')}*BOUNDARY\nROOT,1,3\nTIP,3\n")
    forces = solved(tmp_path, model, "*STATIC\n*CLOAD\n434,3,1\n")["FORC"][0]
    normal = np.cross([1, 0.3, 0.2], [-0.3, 1, 0.1])
    expected = sum(forces[node] for node in forces if node >= 800) @ normal / np.linalg.norm(normal)
    ports = {"force": "434:3", "reaction": "TIP:3"}
    assert_near(response(sosolve.load(**export(tmp_path, model), **ports)), expected)
    free = export(tmp_path, model.partition("*BOUNDARY")[0])
    assert_near(response(sosolve.load(**free, **ports, fix="ROOT:123 TIP:UZ")), expected)


def test_fix_on_a_rigid_body_carries_its_force_and_moment(tmp_path):
    rigid = "*NODE\n9001,0,0,0\n9002,0,0,0\n*RIGID BODY,NSET=ROOT,REF NODE=9001,ROT NODE=9002\n"
    files = export(tmp_path, bar("C3D8").partition("*BOUNDARY")[0] + rigid)
    system = sosolve.load(**files, fix=9001, force="TIP:3", reaction="9001:3 9001:RY")
    assert_allclose(response(system)[:, 0], [-1, 400], rtol=1e-7)


def test_fix_clamps_a_shell(tmp_path):
    expected = static(tmp_path, sheet("S8R"), "*CLOAD\n84,3,1\n")[84][2]
    files = export(tmp_path, sheet("S8R").partition("*BOUNDARY")[0])
    system = sosolve.load(
        **files, fix="ROOT", force="84:3", displacement="84:3", reaction="ROOT:3 ROOT:RY"
    )
    assert_allclose(response(system)[:, 0], [expected, -1, 300], rtol=2e-4)


def modal(folder, model, step):
    """With 100 of the 108 modes. The others matter only next to the load."""
    first = "*STEP\n*FREQUENCY,STORAGE=YES\n100\n*END STEP\n"
    run(folder / "modal", model + first, f"{step}{FORCE}*NODE FILE\nU\n*EL FILE\nS\n")
    return nodal_results(folder / "modal")


def test_a_band_model_follows_the_steady_state_step(tmp_path):
    model = cantilever("C3D8")
    results = modal(
        tmp_path, model, "*STEADY STATE DYNAMICS\n300,1500,3,1\n*MODAL DAMPING\n1,100,0.02\n"
    )
    text = (tmp_path / "modal.frd").read_text().splitlines()
    hertz = sorted({float(line[12:24]) for line in text if line.startswith("  100CL")})
    system = sosolve.load(
        **export(tmp_path, model, FORCE),
        load_case=1,
        displacement="854:3",
        stress="HOT",
        modal_damping=0.02,
    )
    rom = sosolve.reduce(system, band=(300, 1500), channel_error=1e-3, engine="scipy").rom
    H = sosolve.frequency_response(rom, hertz)[:, :, 0]
    assert len(hertz) >= 5
    for k, found in enumerate(H):
        tip = results["DISP"][k][854][2] + 1j * results["DISPI"][k][854][2]
        assert_near(found[0], tip, 2e-3)
        assert_near(found[1:], mean(results["STRESS"][k]) + 1j * mean(results["STRESSI"][k]), 2e-3)


def test_a_window_model_follows_the_modal_dynamic_step(tmp_path):
    model = cantilever("C3D8")
    results = modal(tmp_path, model, "*MODAL DYNAMIC\n1e-4,2e-3\n*MODAL DAMPING\n1,100,0.02\n")
    system = sosolve.load(
        **export(tmp_path, model, FORCE),
        load_case=1,
        displacement="854:3",
        stress="HOT:XX",
        modal_damping=0.02,
    )
    times = 1e-4 * np.arange(21)
    rom = sosolve.reduce(system, window=(0, 2e-3), channel_error=1e-3, engine="scipy").rom
    y = sosolve.simulate(rom, times, np.ones((21, 1))).outputs[1:]
    assert_near(y[:, 0], [table[854][2] for table in results["DISP"]], 2e-3)
    assert_near(y[:, 1], [mean(table)[0] for table in results["STRESS"]], 2e-3)


def test_rayleigh_damping_given_later_reaches_the_reaction(tmp_path):
    files, ports = export(tmp_path, cantilever("C3D8")), {"pressure": "TOP", "reaction": "ROOT:3"}
    ratio = {"rayleigh_ratio": (0.05, 300, 1500)}
    late = sosolve.reduce(
        sosolve.load(**files, **ports),
        band=(300, 1500),
        channel_error=1e-4,
        engine="scipy",
        **ratio,
    )
    assert_near(
        sosolve.frequency_response(late.rom, [900])[0],
        response(sosolve.load(**files, **ports, **ratio), 900),
        2e-4,
    )


def test_the_commands_follow_on_two_ranks(tmp_path, mpiexec, monkeypatch):
    monkeypatch.chdir(tmp_path)
    export(tmp_path, cantilever("C3D10", supports=""), FORCE)
    (tmp_path / "sosolve.toml").write_text(
        'model = "job.inp"\nfix = "ROOT"\npressure = "lid=TOP"\nload_case = [1]\nunits = "mm-t-s"\n'
        'stress = ["hot=HOT"]\nstrain = "14:xx"\nreaction = ["ROOT:3"]\nmodal_damping = 0.02\n'
        "band = [100, 2000]\nchannel_error = 1e-3\n"
    )
    ran = launch(*mpiexec(2), *SOSOLVE, "run")
    assert ran.status == 0, ran.err
    assert main(["convert", "sosolve.toml", "--out", "all.sosolve"]) == 0
    assert main(["verify", "out", "all.sosolve", "--points", "5"]) == 0
    rom = sosolve.load("out/rom.mat")
    assert [(port.name, port.unit) for port in rom.input_ports] == [
        ("lid", "MPa"),
        ("load case 1", "1"),
    ]
    assert rom.output_names[::7] == ("strain 14:XX", "reaction ROOT:3")
    assert (rom.output_names[1], tensors(rom.output_ports)) == (
        "hot XX",
        {"HOT": [1, 2, 3, 4, 5, 6]},
    )
    again = sosolve.load("all.sosolve", deck="job.inp", pressure="TOP", reaction="ROOT:3")
    first = sosolve.load("job.inp", fix="ROOT", pressure="TOP", reaction="ROOT:3")
    assert_allclose(dense(again.Cp), dense(first.Cp))


@pytest.mark.parametrize("ending", ["vtu", "xdmf"])
def test_recovered_fields_have_stresses(tmp_path, ending):
    model, path = cantilever("C3D10"), tmp_path / f"field.{ending}"
    system = sosolve.load(
        **export(tmp_path, model), pressure="TOP", displacement="854:3", modal_damping=0.02
    )
    result = sosolve.reduce(system, band=(0, 100), field_error=1e-6, engine="scipy")
    sosolve.recover(result, frequency=0.01, system=system, out=path)
    if ending == "vtu":
        arrays = library("meshio").read(path).point_data
    else:
        stored = list(library("h5py").File(path.with_suffix(".h5")).values())
        arrays = dict(zip(["stress real", "_", "von Mises"], stored[-3:], strict=True))
    table = solved(tmp_path, model, f"*STATIC\n{PRESSURE}")["STRESS"][0]
    expected = np.array([table[node] for node in sorted(table)])
    assert_near(arrays["stress real"][:], expected[:, [0, 1, 2, 3, 5, 4]])
    principal = np.linalg.eigvalsh(expected[:, [[0, 3, 4], [3, 1, 5], [4, 5, 2]]])
    equivalent = np.linalg.norm(principal - np.roll(principal, 1, axis=1), axis=1) / np.sqrt(2)
    assert_near(np.ravel(arrays["von Mises"]), equivalent)


BRICKS = cantilever("C3D8")
FREE = cantilever("C3D8", supports="")
WARM = "*INITIAL CONDITIONS,TYPE=TEMPERATURE\nNODES,20\n"
MEAN = "*NODE\n9001,1,0,0\n*MPC\nMEANROT,214,214,214,254,254,254,9001\n"
RAMP = "*AMPLITUDE,NAME=UP\n0,0,1,1\n"


@pytest.mark.parametrize(
    ("model", "later", "options", "said"),
    [
        (BRICKS, "", {"pressure": "TIP"}, r"no \*SURFACE named TIP. It has TOP"),
        (
            BRICKS + "*SURFACE,NAME=N,TYPE=NODE\nTIP\n",
            "",
            {"pressure": "N"},
            "not list element faces",
        ),
        (BRICKS, "", {"pressure": "TOP", "deck": "none"}, "needs the CalculiX or Abaqus deck"),
        (BRICKS, FORCE, {"load_case": 3}, "has 2 steps.*with loads are 2"),
        (BRICKS, FORCE, {"load_case": 1}, "No load acts"),
        (BRICKS, "*CLOAD\nROOT,1,1\n", {"load_case": 2}, "no DOF that can move"),
        (BRICKS, "*CLOAD\n854,5,1\n", {"load_case": 2}, "854:5, which the model does not have"),
        (BRICKS, "*DLOAD\n16,P2NU\n", {"load_case": 2}, r"line \d+: \*DLOAD of the type P2NU"),
        (BRICKS, "*CLOAD,LOAD CASE=2\n854,1,1\n", {"load_case": 2}, "with LOADCASE=2"),
        (BRICKS, FORCE + "*TEMPERATURE\nTIP,50\n", {"load_case": 2}, r"\*TEMPERATURE is no load"),
        (BRICKS, FORCE + "*BOUNDARY\n14,1,1,0.1\n", {"load_case": 2}, "prescribed motion of 14"),
        (BRICKS + RAMP, FACE + "*CLOAD,AMPLITUDE=UP\n854,1,1\n", {"load_case": 2}, "different amp"),
        (frame(), GRAVITY, {"load_case": 2, "force": 1}, "is a B32R.*--base-acceleration"),
        (sheet("S4"), "", {"stress": "TIP"}, "is a S4.*--Cp"),
        (BRICKS, "", {"stress": "HOT:XW"}, "names no component"),
        (BRICKS, "", {"strain": "999"}, "defines node 999"),
        (BRICKS + MEAN, "", {"stress": "HOT"}, r"\*MPC"),
        (
            BRICKS.replace("0,0.3\n", "0,0.3,0\n1e5,0.3,99\n") + WARM,
            "",
            {"stress": 14},
            "temperature",
        ),
        (BRICKS, "", {"reaction": "TIP:3"}, "None of its nodes is held"),
        (BRICKS, "", {"reaction": "ROOT"}, "names no direction"),
        (
            BRICKS + "*EQUATION\n2\n854,3,1,14,3,-1\n",
            "",
            {"reaction": "ROOT:3"},
            r"14 .*\*EQUATION.*--fix",
        ),
        (sheet("S4"), "", {"reaction": "ROOT:3"}, "--fix"),
        (BRICKS, "", {"reaction": "ROOT:3", "interface": "LID:3"}, "shares nodes"),
        (FREE, "", {"fix": "ROOT:456"}, "none of its nodes has those DOFs"),
        (FREE, "", {"fix": "ROOT:1W"}, "names no DOFs"),
        (FREE, "", {"fix": "ROOT", "force": "UPPER:3"}, "force UPPER:3 cannot move"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
@pytest.mark.filterwarnings("ignore")
def test_what_cannot_be_taken_is_refused_by_name(tmp_path, model, later, options, said):
    files = export(tmp_path, model)
    with (tmp_path / "job.inp").open("a") as deck:
        deck.write(f"*STEP\n*STATIC\n{later}*END STEP\n")
    with pytest.raises(InputError, match=said):
        sosolve.load(**files, **{"force": 20, "displacement": 20} | options)


def test_a_deck_that_has_changed_since_its_export_is_noticed(tmp_path):
    export(tmp_path, BRICKS)
    deck = tmp_path / "job.inp"
    assert "WARNING" not in told(deck, pressure="TOP", stress="HOT", reaction="ROOT:3")[1]
    deck.write_text(deck.read_text().replace("210000", "200000"))
    assert "WARNING At node" in told(deck, pressure="TOP", stress="HOT")[1]
    with pytest.raises(InputError, match="give a stiffness of"):
        told(deck, pressure="TOP", reaction="ROOT:3")


def test_unused_loads_get_a_note(tmp_path):
    export(tmp_path, f"{BRICKS}*STEP\n*STATIC\n{FORCE}*END STEP\n", "*CLOAD\n810,1,0\n")
    assert "give --load-case 1." in told(tmp_path / "job.inp", force=1, displacement=1)[1]
    assert "not used" not in told(tmp_path / "job.inp", load_case=1, displacement=1)[1]
