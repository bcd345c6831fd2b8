"""The modal state space, C code and FMUs, from the command line and through `save`."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.signal
from command_line import CHAIN, record, snapshot
from export_models import MODELS
from port_models import state_transfer, transfer

from sosolve import InputError, load, save

ALL = ["--export", "modal-state-space", "c", "fmu"]
FILES = {"rom_modal_state_space.mat", "rom.c", "rom.h", "rom.fmu"}


@pytest.fixture(autouse=True)
def without_compiler(monkeypatch):
    monkeypatch.setitem(sys.modules, "ziglang", None)


def test_a_run_writes_them_names_the_fastest_pole_and_cleans_up(sosolve):
    ran = sosolve("run", *CHAIN, *ALL, "--sample-rate", 0.05)
    assert ran.status == 0 and "rom.fmu is a source FMU" in ran.out
    assert set(record("out")["files"]) == set(snapshot("out")) > FILES
    assert "Its error is" in Path("out/rom.h").read_text()

    rom, stored = load("out/rom.mat"), scipy.io.loadmat("out/rom_modal_state_space.mat")
    A, B, C, D = (stored[name] for name in "ABCD")
    assert not (A * (1 - np.kron(np.eye(4), np.ones((2, 2))))).any()
    assert state_transfer(A, B, C, D, 0.1j) == pytest.approx(transfer(rom, 0.1j), rel=1e-9)
    Ad, Bd, *_ = scipy.signal.cont2discrete((A, B, C, D), stored["Ts"].item())
    assert stored["Ts"] == 20 and np.allclose(stored["Ad"], Ad) and np.allclose(stored["Bd"], Bd)
    again = load("out/rom_modal_state_space.mat")
    assert again.output_names == rom.output_names
    assert transfer(again, 0.1j) == pytest.approx(transfer(rom, 0.1j), rel=1e-9)

    written = record("out")
    poles = np.array(written["formulas"][written["formula"]]["poles"]) @ [1, 1j]
    text = " ".join(ran.out.split())
    fastest = float(re.search(r"Fastest pole: (\S+) rad/s", text)[1])
    assert fastest == pytest.approx(np.abs(poles).max(), rel=1e-2)
    assert f"alias {np.count_nonzero(poles.imag > np.pi * 0.05)} modes above 0.025 Hz" in text

    assert sosolve("run", "out/job.toml").status == 0
    assert "ROM_SAMPLE_RATE 0.05" in Path("out/rom.h").read_text()
    assert "Fastest pole" not in sosolve("run", *CHAIN).out and not FILES & set(snapshot("out"))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--export c", "Give --sample-rate HZ"),
        *((f"--export c --sample-rate {rate}", "sample-rate") for rate in (0, -5, "inf", "nan")),
        *(
            (f"--export {form} --sample-rate 1 --loss-factor 0.02", "--modal-damping 0.01")
            for form in ALL[1:]
        ),
    ],
)
def test_what_cannot_be_had_is_refused_before_the_work(refusal, monkeypatch, options, cause):
    monkeypatch.setattr("sosolve.reduction.prepare", None)
    assert cause in refusal("run", *CHAIN, *options.split())
    assert not Path("out/rom.mat").exists()


def test_a_header_of_the_users_is_in_the_way(refusal):
    Path("out").mkdir()
    Path("out/rom.h").write_text("mine")
    assert "rom.h is in the way" in refusal("run", *CHAIN, "--export", "c", "--sample-rate", 1)


def test_a_sample_rate_without_use_is_named(sosolve):
    ran = sosolve("run", *CHAIN, "--sample-rate", 100)
    assert ran.status == 0 and "--sample-rate has no effect" in ran.out


@pytest.mark.parametrize("name", ["plant.mat", "plant.npz", "plant"])
def test_save_writes_a_modal_state_space_that_loads_again(tmp_path, name):
    system, exact = MODELS["accelerations"][0]
    save(system, tmp_path / name, export="modal-state-space", sample_rate=np.float32(1000))
    again = load(tmp_path / name)
    assert transfer(again, 90j) + again.D == pytest.approx(state_transfer(*exact, 90j))


@pytest.mark.parametrize(
    ("name", "keywords", "cause"),
    [
        ("a.c", {}, "Give --sample-rate"),
        ("a.c", {"sample_rate": "fast"}, "positive number"),
        ('a"b.c', {"sample_rate": 1}, "plainer name"),
        ("a.mat", {"sample_rate": 1}, "no effect"),
        ("a.mat", {"export": "fmu"}, "End the name in .fmu"),
        ("a.fmu", {"state_space": True}, "End the name in .mat"),
        ("a.mat", {"export": "modal"}, "Choose from .*modal-state-space"),
    ],
)
def test_save_refuses_and_leaves_nothing(tmp_path, name, keywords, cause):
    with pytest.raises(InputError, match=cause):
        save(MODELS["damped"][0][0], tmp_path / name, **keywords)
    assert not list(tmp_path.iterdir())
