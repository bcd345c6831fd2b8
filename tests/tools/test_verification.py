import dataclasses
import json

import numpy as np
import pytest
from judging_models import LARGE, first_order, oscillators, rod

from sosolve import verify
from sosolve.errors import InputError
from sosolve.model.ranges import Window, make_range
from sosolve.model.signals import Sine
from sosolve.model.system import SecondOrderSystem
from sosolve.tools.verification import verify_model

HERTZ, DAMPING = np.array([10.0, 23.0, 200.0]), 1e-3


def closed_form(hertz, modes):
    ratios = hertz[:, None] / HERTZ[:modes]
    return (1 / (1 - ratios**2 + 2j * DAMPING * ratios)).sum(axis=1)


def step_form(times, hertz, damping):
    angle, root = 2 * np.pi * hertz * times, np.sqrt(1 - damping**2)
    ringing = np.cos(root * angle) + damping / root * np.sin(root * angle)
    return 1 - np.exp(-damping * angle) * ringing


@pytest.mark.mpi
def test_a_band_finds_the_error_in_a_narrow_antiresonance(engine):
    given = (oscillators(HERTZ, DAMPING, [1, 1, 1e-4], LARGE), oscillators(HERTZ[:2], DAMPING))
    given = given if engine.comm.is_root else (None, None)
    found = verify_model(*given, make_range((5, 30)), engine, points=8, max_error=1e-3)
    hertz = np.linspace(5, 30, 200_001)
    extra = 1e-4 * (closed_form(hertz, 3) - closed_form(hertz, 2))
    errors = np.abs(extra / (closed_form(hertz, 2) + extra))
    assert found.error == pytest.approx(errors.max(), rel=0.01)
    assert found.worst_at == pytest.approx(hertz[errors.argmax()], rel=1e-3)
    assert (found.verdict, found.passed) == ("failed", False)
    assert found.points == 8
    # A few more find the rigid-body modes and the full model's own resonances.
    assert 8 < engine.monitor.counts["factorisations"] <= 8 + 3


def test_a_resonance_that_the_reduced_model_lacks_is_hunted_down():
    full, rom = oscillators([100, 23.4], 1e-4, [1, 1e-4]), oscillators([100], 1e-4)
    found = verify(full, rom, band=[(0, 5), (20, 30)], points=100, engine="scipy")
    assert found.absolute_error == pytest.approx(1e-4 / 2e-4, rel=0.1)
    assert found.worst_at == pytest.approx(23.4, rel=1e-3)


def test_unlimited_errors_are_relative_to_the_peak():
    full, rom = oscillators([1, 30], 0.01, [1, 0.02]), oscillators([1], 0.01)
    found = verify(full, rom, max_error=0.03, engine="scipy")
    assert found.error == pytest.approx(0.02, rel=0.01)
    assert found.passed
    assert json.loads(json.dumps(dataclasses.asdict(found)))["unit"] == "Hz"
    assert "PASSED" in str(found)


@pytest.mark.parametrize("start", [pytest.param(0.0, marks=pytest.mark.mpi), 0.4])
@pytest.mark.many_solves
def test_a_window_measures_the_step_response(engine, start):
    full, rom = oscillators([1, 4], 0.05, [1, 0.01], LARGE), oscillators([1], 0.05)
    found = verify_model(full, rom, Window(start, 1.0), engine)
    times = np.linspace(start, 1, 20_001)
    gap = 0.01 * step_form(times, 4, 0.05)
    assert found.error == pytest.approx(
        gap.max() / (step_form(times, 1, 0.05) + gap).max(), rel=1e-3
    )
    assert 0 < found.uncertainty <= 0.05 * found.error


@pytest.mark.parametrize("target", [None, 1e-7], ids=["stepped", "superposed"])
def test_the_integrator_is_not_blamed_on_an_exact_model(target):
    full, rom = oscillators([1, 3], 0.01, order=LARGE), oscillators([1, 3], 0.01)
    found = verify(full, rom, window=(0, 1), max_error=target, inputs=Sine(2), engine="scipy")
    assert found.error <= found.uncertainty < 1e-7
    assert found.passed
    beyond = verify(full, rom, window=(0, 1), max_error=1e-15, engine="scipy")
    assert beyond.verdict == "undecided"


@pytest.mark.parametrize("range", [{"band": (0, 3)}, {"window": (0, 2)}, {}], ids=str)
def test_either_order_may_stand_for_the_other(range):
    found = verify(rod(8), first_order(rod(8)), max_error=1e-9, engine="scipy", **range)
    assert found.passed


def test_an_unstable_model_fails_however_accurate_it_is():
    rom = oscillators([1, 50], np.array([0.1, -0.1]), [1, 1e-9])
    found = verify(oscillators([1], 0.1), rom, band=(0, 2), max_error=1e-3, engine="scipy")
    assert found.error < 1e-6
    assert found.verdict == "unstable"
    assert not verify(oscillators([1], 0.1), rom, window=(0, 99), points=200, engine="scipy").passed


def test_a_free_body_is_stable_and_its_pole_is_named():
    free = SecondOrderSystem(np.eye(2), None, [[1, -1], [-1, 1]], [1, 0], [0, 1], rayleigh=(0, 0.1))
    assert verify(free, free, band=(0.1, 1), max_error=1e-9, engine="scipy").passed
    with pytest.raises(InputError, match="no peak"):
        verify(free, free, engine="scipy")
    with pytest.raises(InputError, match="pole at 0 Hz"):
        verify(free, free, band=(0, 1), engine="scipy")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("rom", "options", "message"),
    [
        (oscillators([1], 0.1), {}, "Inputs: 1 in the reduced model, 2 in the full one"),
        ("rom.mat", {}, "reduced model is a str"),
        (rod(8), {"points": 1}, "points is 1"),
        (rod(8), {"max_error": -1}, "max-error is -1"),
        (rod(8), {"inputs": Sine(1)}, "needs a window"),
    ],
)
def test_bad_input(engine, rom, options, message):
    with pytest.raises(InputError, match=message):
        verify_model(rod(8), rom, make_range((1, 2)), engine, **options)
