"""The manual's pages on exports, run as they are printed."""

import os
import re
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from command_line import launch
from conftest import library, program

import sosolve

DOCS = Path(__file__).parents[2] / "docs"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """A function that runs a page in an empty folder, and returns the names that it defined."""
    library("fmpy"), library("ziglang"), program("ccx")
    shutil.copy(DOCS / "shelf.inp", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def run(page):
        names = {}
        for kind, code in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text(), re.S):
            if kind == "python":
                exec(code, names)
            elif kind == "c":
                Path("main.c").write_text(code)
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
