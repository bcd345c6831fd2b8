"""`sosolve join`, and `verify` on what it writes."""

import json
from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse.linalg
from all_modes import AllModes
from command_line import record
from structures import beam, linear, units

import sosolve as package

JOB = """\
parts.arm = "arm"
parts.tool = "tool"
ties = [["arm.z", "tool.z"], ["arm.turn", "tool.turn"]]
inputs = ["tool.tip"]
outputs = ["tool.tip"]
"""


def part(name, held, **damping):
    structure = beam(12, 0.5, held=held)
    rows = {"z": -2, "turn": -1} if held else {"z": 0, "turn": 1, "tip": -2}
    B = units(structure.size, list(rows.values()))
    system = package.SecondOrderSystem(
        structure.M, None, structure.K, B, B.T, input_names=rows, output_names=rows, **damping
    )
    package.save(system, f"{name}.mat")
    return AllModes(system, rigid=0 if held else 2)


@pytest.fixture
def reduce(sosolve):
    def reduce(name, *words):
        ran = sosolve(
            "run", f"{name}.mat", "--band", 2, 300, "--engine", "scipy", "--out", name, *words
        )
        assert ran.status == 0, ran

    Path("robot.toml").write_text(JOB)
    return reduce


@pytest.fixture
def verify(sosolve):
    def verify(*words):
        assert sosolve("join", "robot.toml").status == 0
        ran = sosolve("verify", "joined", "--json", "--engine", "scipy", "--points", 120, *words)
        return ran.status, json.loads(ran.out)

    return verify


def test_verify_names_the_part_to_refine_and_its_advice_works(sosolve, reduce, verify):
    arm, tool = part("arm", (0, 1), modal_damping=0.005), part("tool", (), modal_damping=0.005)
    reduce("arm", "--channel-error", 1e-2)
    reduce("tool", "--channel-error", 1e-6)
    assert "do not carry over" in sosolve("join", "robot.toml").out
    status, found = verify()
    assert (status, found["target"], list(found["refine"])) == (3, 1e-2, ["arm"])
    assert found["range"] == "2 to 300 Hz"
    assert found["part_errors"]["tool"] < 1e-2 * found["part_errors"]["arm"]
    assert "Refine arm with --channel-error" in sosolve("verify", "joined", "--points", 40).out

    # The same from the full matrices, with the shared unknowns counted once.
    T = np.delete(np.eye(50), [24, 25], axis=1)
    T[[24, 25], [22, 23]] = 1
    M, E, K = (T.T @ scipy.linalg.block_diag(getattr(arm, n), getattr(tool, n)) @ T for n in "MEK")
    whole, hertz = package.SecondOrderSystem(M, E, K, T[-2], T[-2]), np.geomspace(2, 300, 3000)
    full, ours = (AllModes(s).transfer(hertz) for s in (whole, package.load("joined/rom.mat")))
    error = (np.abs(full - ours) / np.maximum(np.abs(full), 1e-3 * np.abs(full).max())).max()
    assert found["error"] == pytest.approx(error, rel=0.05)

    reduce("arm", *found["refine"]["arm"].split())
    assert "Join again" in sosolve("verify", "joined").err
    assert verify()[0] == 0


@pytest.mark.parametrize("damping", [(), ("--rayleigh", 0.5, 1e-5)], ids=["undamped", "damped"])
def test_rods_that_are_too_large_to_solve_at_every_frequency(sosolve, reduce, verify, damping):
    mass, stiffness = linear(600, 10.0)
    M, K = 7.8 * mass, 2e8 * stiffness
    package.save(package.SecondOrderSystem(M, None, K, np.ones(601), np.ones(601)), "rod.mat")
    words = ("rod.mat", "--interface", 1, 601, "--band", 20, 900, "--max-error", 1e-2, *damping)
    assert (
        sosolve("run", *words, "--force", 1, "--displacement", 1, "--engine", "scipy").status == 0
    )
    Path("robot.toml").write_text(
        'parts = {a = "out", b = "out"}\nties = [["a.601", "b.1"], ["a.1", "ground"]]\n'
        'inputs = ["b.601"]\noutputs = ["b.601", "a.1"]'
    )
    _, found = verify()

    # A rod of twice the length, which the check gives 1 % of damping if it has none.
    M, K = (
        factor * A.tocsc()[1:, 1:] for factor, A in zip((7.8, 2e8), linear(1200, 20.0), strict=True)
    )
    s = 2j * np.pi * found["worst_at"] * (1 if damping else 1 - 0.01j)
    Q = s * s * M + K + s * (0.5 * M + 1e-5 * K) * bool(damping)
    exact = scipy.sparse.linalg.spsolve(Q, units(1200, [-1]))[-1]
    rom = package.load("joined/rom.mat")
    ours = rom.Cp[0] @ np.linalg.solve(s * s * rom.M + s * rom.E + rom.K, rom.B[:, 0])
    assert 1e-5 < found["error"] <= 1.001 * abs(ours / exact - 1) < 10 * found["error"]
    assert found["uncertainty"] < 1e-2 * found["error"]


def test_a_job_file_is_a_full_part_and_the_result_an_ordinary_model(sosolve, reduce, verify):
    part("arm", (0, 1), rayleigh=(1, 1e-5)), part("tool", (), rayleigh=(1, 1e-5))
    reduce("arm", "--channel-error", 1e-5)
    Path("tool.toml").write_text('model = "tool.mat"')
    job = JOB.replace('"tool"', '"tool.toml"') + 'channel_error = 3e-2\nexport = ["state-space"]'
    Path("robot.toml").write_text(job)
    status, found = verify()
    assert (status, list(found["part_errors"]), found["target"]) == (0, ["arm"], 3e-2)
    assert record("joined")["files"] == ["result.json", "rom.mat", "rom_state_space.mat"]
    again = ("joined/rom.mat", "--band", 2, 100, "--channel-error", 1e-3, "--engine", "scipy")
    assert sosolve("run", *again).status == 0
    Path("psd.csv").write_text("5,1\n100,1\n")
    assert "no error of its own" in sosolve("random", "joined", "--psd", "psd.csv").out


@pytest.mark.parametrize(
    ("text", "words", "message"),
    [
        (JOB + "spring = []", (), "Did you mean springs"),
        ('[parts]\narm = "arm"\nties = []', (), "Move it above"),
        ("ties = []", (), "names no parts"),
        (JOB + "band = 5", (), "band is 5"),
        (JOB.replace('= "tool"', '= "tol"'), (), "The part tool: There is no tol"),
        (JOB.replace("tool.turn", "tool.tilt"), (), "robot.toml: tool.tilt is no force"),
        (JOB, ("--out", "arm"), "is an input"),
        (JOB, ("--export", "c"), "--sample-rate"),
    ],
)
def test_refusals(refusal, reduce, text, words, message):
    part("arm", (0, 1), rayleigh=(1, 1e-5)), part("tool", (), rayleigh=(1, 1e-5))
    for name in ("arm", "tool"):
        reduce(name, "--order", 5, "--formula", "fv")
    Path("robot.toml").write_text(text)
    assert message in refusal("join", "robot.toml", *words)
    assert not Path("joined/rom.mat").exists()
