"""The manual's pages on exports, run as they are printed."""

import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
from command_line import launch, record
from conftest import library, program

import sosolve

DOCS = Path(__file__).parents[2] / "docs"
FILES = {"c": "main.c", "toml": "arm.toml"}


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """A function that runs a page in an empty folder, and returns the names that it defined."""
    library("fmpy"), library("ziglang"), program("ccx")
    for deck in DOCS.glob("*.inp"):
        shutil.copy(deck, tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def run(page):
        names = {}
        for kind, code in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.S):
            if kind == "python":
                exec(code, names)
            elif kind in FILES:
                Path(FILES[kind]).write_text(code)
            else:
                ran = launch("sh", "-ec", code)
                assert ran.status == 0, ran
        return names

    return run


def test_the_three_exports_of_a_shelf_agree_with_its_simulation(follow):
    program("cc")
    names = follow("exports.md")
    times, in_c = np.loadtxt("speed.txt").T
    exact = sosolve.simulate(names["rom"], times, sosolve.Step()).outputs[:, 0]
    for found in (in_c, names["found"]["speed"]):
        assert np.abs(found - exact).max() < 1e-4 * np.abs(exact).max()


def test_the_tutorial_joins_two_links_and_closes_a_loop_round_their_fmu(follow):
    names = follow("arm.md")
    times, tips, step = names["times"], np.array(names["tips"]), names["step"]
    assert Path("arm.svg").exists()

    # As one rigid body, from the link's mass, centre and inertia as CalculiX's matrices have them.
    body = record("link")["mass_properties"]
    arms = body["centre"][0] + np.array([0, 240])
    inertia = 2 * body["inertia"][2][2] + body["mass"] * arms @ arms
    gain = names["gain"]
    rigid = scipy.signal.step(([4.8 * gain], [inertia, 3e3, gain]), T=times)[1]
    assert np.abs(tips - rigid).max() < 0.01 * 4.8

    plant = sosolve.to_scipy(sosolve.load("arm/rom.mat")).to_discrete(step)
    q, exact = np.zeros(len(plant.A)), []
    for _ in times:
        angle, tip = plant.C @ q
        q = plant.A @ q + plant.B[:, 0] * gain * (names["target"] - angle)
        exact.append(tip)
    assert np.abs(tips - exact).max() < 1e-6 * 4.8
