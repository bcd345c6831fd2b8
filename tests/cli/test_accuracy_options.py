"""The options that say what must be right, and how the model is held, from the command line."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp
import structures
from command_line import record

BEAM = ["--mass", "M.mtx", "--stiffness", "K.mtx", "--rayleigh", 0.5, 1e-5]
BEAM += ["--force", 41, "--displacement", 21, 41]
CLAMPED = [*BEAM, "--constraints", "G.mtx"]


@pytest.fixture(autouse=True)
def files(sosolve):
    """A free beam of 42 unknowns, the equations that clamp it, and a pulse."""
    beam = structures.beam(20, held=())
    for name, matrix in {
        "M": beam.M,
        "K": beam.K,
        "G": sp.eye(2, 42),
        "short": sp.eye(2, 9),
    }.items():
        scipy.io.mmwrite(f"{name}.mtx", matrix, precision=17)
    Path("pulse.csv").write_text("time,force\n0,0\n0.01,1\n0.02,0\n")


def test_a_channel_error_is_recorded_repeated_and_verified(sosolve):
    ran = sosolve("run", *CLAMPED, "--band", 1, 200, "--channel-error", 1e-3, "--keep", "static")
    assert ran.status == 0
    written, job = record("out"), tomllib.loads(Path("out/job.toml").read_text())
    assert written["worst_pair"]["error"] == written["error"] <= 1e-3
    assert written["worst_pair"]["output"] in ran.out
    assert written["settings"]["channel_error"] == job["channel_error"] == 1e-3
    assert written["settings"]["keep"] == job["keep"] == ["static"]
    check = sosolve("verify", "out", "--json")
    assert check.status == 0
    assert json.loads(check.out)["error"] == pytest.approx(written["error"], rel=0.05)
    assert sosolve("verify", "out", "--channel-error", written["error"] / 2).status == 3
    assert sosolve("run", "out/job.toml", "--max-error", 1e-2).status == 0
    assert record("out")["settings"]["channel_error"] is None


def test_signals_are_repeatable_and_may_be_files(sosolve, monkeypatch):
    signals = ["--signal", "sine:30", "--signal", "pulse.csv"]
    assert sosolve("run", *CLAMPED, "--window", 0, 0.2, "--max-error", 1e-2, *signals).status == 0
    written = record("out")
    assert written["settings"]["signal"] == ["sine:30", "pulse.csv"]
    assert "a sine of 30 Hz or the samples pulse.csv" in written["error_measure"]
    monkeypatch.chdir("out")
    check = json.loads(sosolve("verify", ".", "--json").out)
    assert check["error"] == pytest.approx(written["error"], rel=0.05)
    assert sosolve("run", "job.toml", "--band", 1, 50).status == 0


def test_a_converted_model_keeps_its_supports(sosolve):
    assert sosolve("run", *CLAMPED, "--band", 1, 200, "--order", 4).status == 0
    expected = record("out")["error"]
    for name in ("held.sosolve", "held.mat", "held.npz"):
        assert sosolve("convert", *CLAMPED, "--out", name).status == 0
        assert sosolve("run", name, "--band", 1, 200, "--order", 4).status == 0
        assert record("out")["error"] == pytest.approx(expected, rel=1e-3)


def test_a_checkpoint_knows_its_constraints(sosolve, refusal):
    job = ["run", *BEAM, "--band", 1, 200, "--channel-error", 1e-3, "--resume"]
    assert sosolve(*job, "--constraints", "G.mtx").status == 0
    assert sosolve(*job, "--constraints", "G.mtx").status == 0
    assert any("Resumed" in note for note in record("out")["notes"])
    assert "another model" in refusal(*job)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("--band 1 9 --channel-error 2", "between 0 and 1"),
        ("--band 1 9 --channel-error 0.1 --max-error 0.1", "Give one"),
        ("--band 1 9 --signal step", "needs a time window"),
        ("--window 0 1 --signal sine", "as in sine:50"),
        ("--window 0 1 --signal sine:-3", "not understood"),
        ("--window 0 1 --signal chirp", "is no file"),
        ("--band 1 9 --keep statics", "Did you mean static?"),
        ("--band 1 9 --keep static", "no static gain"),
        ("--band 1 9 --rigid-modes -1", "from 0 to 42"),
        ("--band 1 9 --constraints short.mtx", "a column for each"),
    ],
)
def test_nonsense_gets_its_cure(refusal, words, expected):
    assert expected in refusal("run", *BEAM, *words.split())


def test_the_public_aircraft_has_its_published_frequencies(sosolve, shared_data):
    folder = shared_data / "models" / "feniax_aircraft"
    model = ["--mass", folder / "Ma_ea.npy", "--stiffness", folder / "Ka_ea.npy"]
    found = json.loads(sosolve("inspect", *model, "--modes", 4, "--json").out)
    published = np.sqrt(np.load(folder / "eigenvals_eao50.npy").ravel()[6:10]) / (2 * np.pi)
    assert found["rigid_body_modes"] == 6
    np.testing.assert_allclose(found["natural_frequencies"], published, 5e-3)
    job = "--rayleigh 0.2 3e-4 --force 123 303 --displacement 123 303 501 --band 0.2 5"
    assert sosolve("run", *model, *job.split(), "--channel-error", 1e-3).status == 0
    written = record("out")
    poles = np.array(written["formulas"][written["formula"]]["poles"])
    natural = np.hypot(*poles.T) / (2 * np.pi)
    assert all(np.abs(natural / each - 1).min() < 5e-3 for each in published)
    assert written["cleaning_change"] > 0
