"""The exported C code, built by a real compiler and run."""

import subprocess

import numpy as np
import pytest
from conftest import program
from export_models import MODELS, OUTPUT_NAMES, error, held_response, modes, named

import sosolve

STRICT = (
    "-std=c99 -O2 -Wall -Wextra -Wpedantic -Wconversion -Wdouble-promotion -Wshadow -Wundef -Wvla "
    "-Wmissing-prototypes -Werror"
)
#: Reads a row of inputs, holds it for so many samples, and writes the outputs of the first.
DRIVER = """
#include <stdio.h>
#include "plant.h"
int main(void)
{
    plant_state state;
    plant_real u[PLANT_INPUTS], y[PLANT_OUTPUTS];
    plant_reset(&state);
    while (fread(u, sizeof u, 1, stdin)) {
        plant_step(&state, u, y);
        for (long i = 1; i < HOLD; i++)
            plant_update(&state, u);
        fwrite(y, sizeof y, 1, stdout);
    }
    return 0;
}
"""


def cc(folder, *words):
    command = [program("cc"), *STRICT.split(), *words]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True)


def stepped(folder, system, rate, inputs, real, hold=1):
    sosolve.save(system, folder / "plant.c", sample_rate=rate)
    (folder / "main.c").write_text(DRIVER)
    built = cc(folder, f"-DHOLD={hold}", *["-DPLANT_FLOAT"] * (real == "f"), "main.c", "plant.c")
    assert (built.returncode, built.stderr) == (0, "")
    ran = subprocess.run(
        folder / "a.out", input=inputs.astype(real).tobytes(), stdout=-1, check=True
    )
    return np.frombuffer(ran.stdout, real).reshape(len(inputs), -1)


@pytest.mark.parametrize(("real", "tolerance"), [("d", 1e-9), ("f", 1e-5)])
@pytest.mark.parametrize(
    "name", ["free and undamped", "dashpot", "critical and overdamped", "thermal", "triple pole"]
)
def test_it_builds_without_warnings_and_steps_exactly(tmp_path, name, real, tolerance):
    system, exact = MODELS[name][0]
    inputs = np.random.default_rng(1).normal(size=(200, 2))
    found = stepped(tmp_path, named(system), 1000, inputs, real)
    assert error(found, held_response(exact, 1e-3, inputs)) < tolerance


def test_floats_stay_accurate_at_a_high_sample_rate(tmp_path):
    """Two million steps, in each of which the slowest mode decays by a float's rounding."""
    system, exact = modes([0, 1, 20, 300], 0.01, accelerations=True)
    inputs = np.ones((100, 2))
    found = stepped(tmp_path, system, 1e6, inputs, "f", hold=20_000)
    assert error(found, held_response(exact, 0.02, inputs)) < 1e-5


def test_it_calls_nothing_and_has_no_variables_of_its_own(tmp_path):
    sosolve.save(MODELS["dashpot"][0][0], tmp_path / "plant.c", sample_rate=1000)
    assert not cc(tmp_path, "-c", "-ffreestanding", "-fno-stack-protector", "plant.c").returncode
    symbols = subprocess.check_output([program("nm"), "-P", tmp_path / "plant.o"], text=True)
    assert {line.split()[1] for line in symbols.splitlines()} <= set("TtRrSs")


def test_two_models_link_together_but_two_precisions_do_not(tmp_path):
    for name in ("plant", "2nd part"):
        sosolve.save(MODELS["damped"][0][0], tmp_path / f"{name}.c", sample_rate=1000)
    (tmp_path / "main.c").write_text(f'#include "2nd part.h"\n#define HOLD 1\n{DRIVER}')
    assert not cc(tmp_path, "main.c", "plant.c", "2nd part.c").returncode
    assert not cc(tmp_path, "-c", "-DPLANT_FLOAT", "plant.c").returncode
    assert "plant_step" in cc(tmp_path, "main.c", "plant.o").stderr


def test_names_become_identifiers_and_stay_readable(tmp_path):
    sosolve.save(named(MODELS["damped"][0][0]), tmp_path / "rom.c", sample_rate=1000)
    header = (tmp_path / "rom.h").read_text("utf-8")
    assert "/* force TIP:3 [N] */\n    ROM_IN_force_TIP_3_2 = 0," in header
    assert f"ROM_OUT_{OUTPUT_NAMES[0]} = 0," in header
    assert r"/* 17:3\n\x00\u202e Stütze \udcff [mm/s] */" in header and "$name %s" in header


def test_a_header_of_the_users_is_not_replaced(tmp_path):
    system, path = MODELS["damped"][0][0], tmp_path / "plant.c"
    for rate in (100, 200):
        sosolve.save(system, path, sample_rate=rate)
    assert "PLANT_SAMPLE_RATE 200.0" in path.with_suffix(".h").read_text()
    path.with_suffix(".h").write_text("mine")
    with pytest.raises(sosolve.InputError, match=r"plant\.h"):
        sosolve.save(system, path, sample_rate=100)
    assert path.with_suffix(".h").read_text() == "mine"
