"""The tutorials, run as they are printed."""

import os
import re
import shutil
import sys
from pathlib import Path

import calculix_decks as decks
import meshio
import numpy as np
import pytest
import scipy.integrate
from all_modes import AllModes, dense, undamped_modes
from command_line import launch
from conftest import unavailable

import sosolve

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture
def follow(tmp_path, monkeypatch):
    """Runs a page's commands and scripts beside its deck, and returns the scripts' names."""
    if decks.MISSING:
        unavailable(decks.MISSING)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")

    def follow(page, deck):
        shutil.copy(DOCS / deck, tmp_path)
        names, printed = {}, ""
        for kind, code in re.findall(r"```(\w+)\n(.*?)```", (DOCS / page).read_text("utf-8"), re.S):
            if kind == "python":
                exec(code, names)
            elif kind == "csv":
                Path("psd.csv").write_text(code)
            elif kind == "text":
                assert amounts(code) == pytest.approx(amounts(printed)[:3], rel=5e-3)
            else:
                ran = launch("sh", "-ec", code)
                assert ran.status == 0, ran
                printed = ran.out
        return names

    return follow


def amounts(table):
    return [float(number) for number in re.findall(r"  ([\d.]+) (?:MPa|g)  ", table)]


def test_from_a_deck_to_the_rms_stress_at_a_hot_spot(follow):
    follow("hot-spot.md", "link.inp")
    field = meshio.read("mode.vtu").point_data["von Mises"]
    assert field[200 - 1] == pytest.approx(field.max())

    # The same from all modes of the full model, on a fine grid.
    full = sosolve.load("link.inp", fix="BIG", base_acceleration="Z", stress=200)
    free = np.flatnonzero(~dense(full.constraints).any(axis=0))
    omega, shapes = undamped_modes(*(dense(A)[np.ix_(free, free)] for A in (full.M, full.K)))
    hertz = np.geomspace(20, 2000, 3000)
    s = 2j * np.pi * hertz[:, None]
    modal = (shapes.T @ dense(full.B)[free, 0]) / (s**2 + 0.04 * omega * s + omega**2)
    xx, yy, zz, xy, xz, yz = dense(full.Cp)[:, free] @ shapes @ modal.T
    squares = np.abs([xx - yy, yy - zz, zz - xx, xy, xz, yz]).T ** 2 @ [0.5, 0.5, 0.5, 3, 3, 3]
    table = np.log(np.loadtxt("psd.csv", delimiter=",", skiprows=1))
    psd = 9806.65**2 * np.exp(np.interp(np.log(hertz), *table.T))
    name, _, rms, error, _ = Path("out/random.csv").read_text().splitlines()[1].split(",")
    exact = np.sqrt(scipy.integrate.simpson(squares * psd, x=hertz))
    assert (name, exact) == ("von Mises 200", pytest.approx(float(rms), rel=float(error)))


def test_from_a_deck_to_a_controller_and_a_picture(follow):
    names = follow("tutorial.md", "shelf.inp")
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
