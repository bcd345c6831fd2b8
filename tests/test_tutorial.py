"""The tutorial, run as it is printed."""

import os
import re
import shutil
import sys
from pathlib import Path

import calculix_decks as decks
import numpy as np
import pytest
from all_modes import AllModes, undamped_modes
from command_line import launch
from conftest import unavailable

import sosolve

DOCS = Path(__file__).parents[1] / "docs"


def test_from_a_deck_to_a_controller_and_a_picture(tmp_path, monkeypatch):
    if decks.MISSING:
        unavailable(decks.MISSING)
    shutil.copy(DOCS / "shelf.inp", tmp_path)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for kind, code in re.findall(r"```(\w+)\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.S):
        if kind == "python":
            exec(code, names)
        else:
            ran = launch("sh", "-ec", code)
            assert ran.status == 0, ran
    assert Path("mode.png").read_bytes().startswith(b"\x89PNG")

    ports = {"force": "TIP:3", "base_acceleration": "Z", "velocity": "TIP:3"}
    full = AllModes(sosolve.load("shelf.inp", modal_damping=0.01, acceleration="153:3", **ports))
    assert names["calmed"].poles().real.max() < 0 and names["after"] < names["before"] / 3
    hertz = undamped_modes(full.M, full.K)[0][0] / (2 * np.pi)
    full.E = full.E + names["gain"][0, 0] * np.outer(full.B[:, 0], full.C[1][0])
    exact = full.transfer([hertz])[0, 1, 1]
    assert names["calmed"](2j * np.pi * hertz)[1, 1] == pytest.approx(exact, rel=3e-3)

    # The second mode that the ports excite bends the shelf, with one line at rest across it.
    mesh = names["mesh"]
    edge = mesh.point_data["displacement"][mesh.points[:, 1] == 0, 2]
    assert edge[0] == 0 and np.count_nonzero(np.diff(np.sign(edge[1:]))) == 1
