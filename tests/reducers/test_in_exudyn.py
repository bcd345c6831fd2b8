"""The page on flexible bodies, run as it is printed, with the real multibody program."""

import os
import platform
import re
import shutil
import sys
from pathlib import Path

import attachments
import numpy as np
import pytest
import scipy.special
from command_line import launch
from conftest import library, program

import sosolve

DOCS = Path(__file__).parents[2] / "docs"
BLOCKS = re.findall(r"```(\w+)\n(.*?)```", (DOCS / "flexible-bodies.md").read_text("utf-8"), re.S)
COMMANDS, PRINTED, BODY, ON_SPRINGS = (code for _, code in BLOCKS)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    program("ccx")
    folder = tmp_path_factory.mktemp("link")
    shutil.copy(DOCS / "link.inp", folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    ran = launch("sh", "-ec", COMMANDS, cwd=folder, env=os.environ | {"PATH": path})
    assert ran.status == 0, ran
    return folder, ran.out


@pytest.fixture
def link(run, monkeypatch):
    """What the page's code has defined, with the body in Exudyn and nothing attached to it."""
    if platform.machine() != "x86_64":
        pytest.skip("Exudyn is installed on x86-64 only")
    library("exudyn")
    monkeypatch.chdir(run[0])
    exec(BODY, names := {})
    return names


def test_the_run_prints_what_the_page_shows(run):
    folder, printed = run
    table = printed[printed.index("mass (t)") :].splitlines()
    for ours, shown in zip(table, PRINTED.splitlines(), strict=False):
        (name, *values), (shown_name, *figures) = (re.split("  +", line) for line in (ours, shown))
        assert name == shown_name
        assert list(map(float, values)) == pytest.approx(list(map(float, figures)), rel=2e-6)
    assert "PASSED" in printed
    page = (folder / "out" / "report.html").read_text("utf-8")
    assert "Mass properties" in page and "frame SMALL" in page and "natural frequency" in page


def test_on_springs_it_has_the_frequencies_of_the_full_model(link):
    exec(ON_SPRINGS, link)
    full = sosolve.load("link.inp", interface=["BIG", "SMALL"])
    springs = np.diag(([1e5] * 3 + [1e7] * 3) * 2)
    exact = attachments.attached(full, springs, 0 * springs, 8000)
    np.testing.assert_allclose(link["hertz"][:16], exact[exact < 8000], rtol=1e-3)


def test_on_a_hinge_it_swings_through_half_a_turn(link):
    exudyn, items, mbs, body = (link[name] for name in ("exudyn", "items", "mbs", "body"))
    anchor = items.MarkerBodyRigid(bodyNumber=mbs.AddObject(items.ObjectGround()))
    ends = [mbs.AddMarker(anchor), link["markers"]["BIG"]]
    mbs.AddObject(items.GenericJoint(markerNumbers=ends, constrainedAxes=[1, 1, 1, 1, 1, 0]))
    mass = mbs.AddMarker(items.MarkerBodyMass(bodyNumber=link["link"]))
    mbs.AddLoad(items.LoadMassProportional(markerNumber=mass, loadVector=[0, -9810, 0]))
    mbs.Assemble()
    arm = body["centre"][0]
    length = body["inertia"][2][2] / (body["mass"] * arm) + arm
    quarter = np.sqrt(length / 9810) * scipy.special.ellipk(0.5)
    settings = exudyn.SimulationSettings()
    settings.solution.file.write = False
    settings.timeIntegration.numberOfSteps = 200
    settings.timeIntegration.generalizedAlpha.spectralRadius = 0.6
    for quarters, tip in ((1, [0, -240, 0]), (2, [-240, 0, 0])):
        settings.timeIntegration.endTime = quarters * quarter
        mbs.SolveDynamic(settings)
        found = mbs.GetMarkerOutput(link["markers"]["SMALL"], exudyn.OutputVariableType.Position)
        np.testing.assert_allclose(found, tip, atol=0.2)
