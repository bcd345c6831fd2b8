"""FMUs, validated and run by FMPy."""

import functools
import importlib.util
import subprocess
import sys
import zipfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from conftest import library, program
from export_models import INPUT_NAMES, MODELS, error, held_response, modes, named
from port_models import state_transfer

import sosolve
from sosolve.exports import fmu_binaries

KINDS = ["free and undamped", "dashpot", "critical and overdamped", "thermal", "defective pair"]
INPUTS, OUTPUTS = [0, 1], [2, 3, 4]


@pytest.fixture(scope="module")
def fmpy():
    return library("fmpy")


@pytest.fixture(scope="module")
def fmu(tmp_path_factory):
    """A function from the name of a model to its FMU. Only the first has all the binaries."""
    library("ziglang")

    @functools.cache
    def written(name):
        path = tmp_path_factory.mktemp("fmu") / "my plant.fmu"
        with pytest.MonkeyPatch.context() as patch:
            if name != KINDS[0]:
                own = library("fmpy").platform
                patch.setattr(fmu_binaries, "_PLATFORMS", {own: fmu_binaries._PLATFORMS[own]})
            sosolve.save(named(MODELS[name][0][0]), path)
        return str(path)

    return written


@contextmanager
def started(fmpy, path, folder, mode="CoSimulation"):
    description = fmpy.read_model_description(path)
    instance = fmpy.instantiate_fmu(fmpy.extract(path, folder), description, mode)
    instance.setupExperiment(startTime=0.0)
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    yield instance
    instance.freeInstance()


def step_error(fmpy, path, name, mode):
    """With FMPy's own loop and solver, and the tolerance that the FMU suggests."""
    inputs = [each.name for each in fmpy.read_model_description(path).modelVariables[:2]]
    found = fmpy.simulate_fmu(
        path, fmi_type=mode, stop_time=0.25, output_interval=2**-8,
        start_values=dict(zip(inputs, (1.0, -2.0), strict=True)),
    )  # fmt: skip
    found = np.array(found.tolist())
    assert found[:, 0].tolist() == [k * 2**-8 for k in range(65)]
    return error(found[:, 1:], held_response(MODELS[name][0][1], 2**-8, np.tile([1, -2], (65, 1))))


@pytest.mark.parametrize("name", KINDS)
def test_fmpy_validates_it_and_runs_it_in_both_modes(fmpy, fmu, name):
    assert importlib.import_module("fmpy.validation").validate_fmu(fmu(name)) == []
    assert step_error(fmpy, fmu(name), name, "ModelExchange") < 1e-6
    assert step_error(fmpy, fmu(name), name, "CoSimulation") < 1e-9


def test_a_fast_model_runs_with_the_importers_defaults(fmpy, tmp_path):
    library("ziglang")
    system, exact = modes([3000, 9000], 0.05)
    sosolve.save(system, tmp_path / "rom.fmu")
    found = fmpy.simulate_fmu(
        tmp_path / "rom.fmu", fmi_type="ModelExchange", start_values={"u1": 1}
    )
    times, *outputs = np.transpose(found.tolist())
    exact = held_response(exact, times[1], np.tile([1, 0], (len(times), 1)))
    assert times[-1] == pytest.approx(0.01) and error(np.transpose(outputs), exact) < 1e-6


@pytest.mark.parametrize("name", KINDS)
def test_steps_of_any_size_are_exact_for_held_inputs(fmpy, fmu, name, tmp_path):
    rng, found, time = np.random.default_rng(2), [], 0.0
    steps, inputs = np.append(10 ** rng.uniform(-8, 0, 40), [0, 3, 3]), rng.normal(size=(43, 2))
    with started(fmpy, fmu(name), tmp_path) as instance:
        for step, u in zip(steps, inputs, strict=True):
            instance.setReal(INPUTS, u)
            found.append(instance.getReal(OUTPUTS))
            instance.doStep(time, step)
            time += step
    assert error(np.array(found), held_response(MODELS[name][0][1], steps, inputs)) < 1e-8


@pytest.mark.parametrize("mode", ["ModelExchange", "CoSimulation"])
def test_directional_derivatives_are_the_model_and_match_the_structure(fmpy, fmu, mode, tmp_path):
    description = fmpy.read_model_description(fmu("dashpot"))
    unknowns = [*description.derivatives, *description.outputs]
    knowns = [each.variable.derivative for each in description.derivatives]
    n, knowns = len(knowns), knowns + description.modelVariables[:2]
    rows = [each.variable.valueReference for each in unknowns]
    with started(fmpy, fmu("dashpot"), tmp_path, mode) as instance:
        instance.setReal(INPUTS, [3.0, 4.0])
        J = np.transpose(
            [instance.getDirectionalDerivative(rows, [k.valueReference], [2.0]) for k in knowns]
        )
    found = state_transfer(J[:n, :n] / 2, J[:n, n:] / 2, J[n:, :n] / 2, J[n:, n:] / 2, 90j)
    assert found == pytest.approx(state_transfer(*MODELS["dashpot"][0][1], 90j), rel=1e-9)
    assert (J != 0).tolist() == [[k in each.dependencies for k in knowns] for each in unknowns]
    assert not J[n : n + 2, n:].any(), "a displacement or a velocity closes no algebraic loop"


def test_a_state_can_be_saved_serialised_restored_and_reset(fmpy, fmu, tmp_path):
    with started(fmpy, fmu("dashpot"), tmp_path) as instance:
        instance.setReal(INPUTS, [1.0, 2.0])
        instance.doStep(0, 0.01)
        saved = instance.getFMUstate()
        stored = instance.serializeFMUstate(saved)
        instance.freeFMUstate(saved)
        instance.doStep(0.01, 0.02)
        first = instance.getReal(OUTPUTS)
        instance.setReal(INPUTS, [5.0, 5.0])
        instance.doStep(0.03, 0.005)
        instance.setFMUstate(instance.deSerializeFMUstate(stored))
        instance.doStep(0.01, 0.02)
        assert instance.getReal(OUTPUTS) == first and all(first)
        instance.reset()
        assert instance.getReal(INPUTS + OUTPUTS) == [0] * 5


@pytest.mark.parametrize(
    ("misuse", "message"),
    [
        (lambda fmu: fmu.setReal([2], [1.0]), "Only inputs and states"),
        (lambda fmu: fmu.getReal([10**6]), "no variable"),
        (lambda fmu: fmu.getInteger([0]), "type Real"),
        (lambda fmu: fmu.doStep(0, -1.0), "step size"),
        (lambda fmu: fmu.doStep(0, np.inf), "step size"),
        (lambda fmu: (fmu.reset(), fmu.doStep(0, 1.0)), "initialised"),
    ],
)
def test_a_wrong_call_is_an_error_with_a_message(fmpy, fmu, misuse, message, tmp_path, capfd):
    with started(fmpy, fmu("dashpot"), tmp_path) as instance:
        with pytest.raises(Exception, match="status 3"):
            misuse(instance)
        assert message in capfd.readouterr().out


def test_ports_have_identifiers_their_names_as_text_and_units(fmpy, fmu):
    description = fmpy.read_model_description(fmu("dashpot"))
    ports = description.modelVariables[:5]
    assert [port.name for port in ports] == [
        "force_TIP_3_2", "a_b_name_s", "force_TIP_3", "y_17_3_Stutze", "time_2",
    ]  # fmt: skip
    assert [port.description for port in ports[:2]] == INPUT_NAMES
    assert [port.unit for port in ports] == ["N", "N.mm", "mm", "mm/s", "mm/s2"]
    units = {unit.name: unit.baseUnit for unit in description.unitDefinitions}
    found = [(u.kg, u.m, u.s, u.factor) for u in map(units.get, ("N", "N.mm", "mm/s2"))]
    assert found == [(1, 1, -2, 1), (1, 2, -2, 1e-3), (0, 1, -2, 1e-3)]


def test_it_holds_a_library_for_each_platform(fmu):
    with zipfile.ZipFile(fmu(KINDS[0])) as archive:
        starts = {name: archive.read(name)[:2] for name in archive.namelist() if "binaries" in name}
    assert starts == {
        "binaries/linux64/my_plant.so": b"\x7fE",
        "binaries/win64/my_plant.dll": b"MZ",
        "binaries/darwin64/my_plant.dylib": b"\xca\xfe",
    }


@pytest.mark.parametrize("declarations", ["its own", "the standard's"])
def test_without_the_compiler_it_says_so_and_its_source_builds(
    fmpy, declarations, tmp_path, monkeypatch
):
    """FMPy brings the standard's headers, with which a wrong signature does not compile."""
    monkeypatch.setitem(sys.modules, "ziglang", None)
    with pytest.warns(UserWarning, match="rom.fmu is a source FMU.*pip install ziglang"):
        sosolve.save(named(MODELS["dashpot"][0][0]), tmp_path / "rom.fmu")
    folder = Path(fmpy.extract(tmp_path / "rom.fmu", tmp_path / "rom"))
    assert not (folder / "binaries").exists()
    built = folder / "binaries" / fmpy.platform / f"rom{fmpy.sharedLibraryExtension}"
    built.parent.mkdir(parents=True)
    flags = [
        "-std=c99",
        "-Wall",
        "-Wextra",
        "-Wpedantic",
        "-Wshadow",
        "-Werror",
        "-shared",
        "-fPIC",
    ]
    flags += [f"-I{Path(fmpy.__file__).parent / 'c-code'}"] * (declarations != "its own")
    subprocess.run([program("cc"), *flags, folder / "sources" / "fmu.c", "-o", built], check=True)
    assert step_error(fmpy, str(folder), "dashpot", "CoSimulation") < 1e-9


@pytest.mark.parametrize("cause", ["error: .*no-?such", "No such file"])
def test_a_build_that_fails_costs_only_its_binary(tmp_path, monkeypatch, cause):
    library("ziglang")
    monkeypatch.setattr(fmu_binaries, "_PLATFORMS", {"win64": (".dll", ["nosuch-linux"])})
    if "file" in cause:
        monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    with pytest.warns(UserWarning, match=f"no binary for win64, because the compiler .*{cause}"):
        sosolve.save(MODELS["damped"][0][0], tmp_path / "rom.fmu")
    assert "sources/fmu.c" in zipfile.ZipFile(tmp_path / "rom.fmu").namelist()
