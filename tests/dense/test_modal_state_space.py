"""The block-diagonal form, against the models' own modes and SciPy's exponential."""

from dataclasses import replace

import numpy as np
import pytest
import random_structures
import scipy.linalg as la
import structures
from export_models import MODELS, error, held_response, modes
from port_models import state_transfer

import sosolve
from sosolve.dense import modal_state_space as module
from sosolve.exports.interop import modal_blocks

POINTS = (0.02 + 1j) * np.geomspace(0.5, 2000, 25)


def transfers(matrices, points=POINTS):
    return np.array([state_transfer(*matrices, s) for s in points])


@pytest.mark.parametrize("name", MODELS)
def test_the_blocks_are_small_and_have_the_response_of_the_model(name):
    (system, exact), largest = MODELS[name]
    modal = modal_blocks(system)
    assert max(modal.sizes) == largest and sum(modal.sizes) == len(exact[0])
    assert error(transfers(modal.matrices()), transfers(exact)) < 1e-8
    for _, B, C in modal.blocks:
        assert np.linalg.norm(B) == pytest.approx(np.linalg.norm(C))
    # Pairs come first, so that they lie on the states 1 and 2, 3 and 4, and so on.
    assert modal.sizes == sorted(modal.sizes, key=lambda size: size != 2)


@pytest.mark.parametrize("step", [1e-9, 1e-4, 0.317])
@pytest.mark.parametrize("name", MODELS)
def test_steps_of_any_length_are_exact(name, step):
    system, exact = MODELS[name][0]
    change, Bd, C, D = modal_blocks(system).increments(step).matrices()
    inputs, q, outputs = np.random.default_rng(0).normal(size=(12, 2)), np.zeros(len(Bd)), []
    for u in inputs:
        outputs.append(C @ q + D @ u)
        q = q + change @ q + Bd @ u
    # In nanoseconds nothing has moved yet, so the scale is what the outputs reach later.
    scale = np.abs(held_response(exact, max(step, 1e-4), inputs)).max(axis=0)
    assert (np.abs(outputs - held_response(exact, step, inputs)) < 1e-8 * scale).all()


def test_a_mode_shows_its_frequency_and_damping():
    A = modal_blocks(modes([55, 5], [0.1, 0.02])[0]).matrices()[0] / (2 * np.pi)
    assert np.allclose(A, la.block_diag([[0, 5], [-5, -0.2]], [[0, 55], [-55, -11]]), rtol=1e-9)


@pytest.mark.parametrize("name", ["free and undamped", "free, two-sided", "gyroscopic", "undamped"])
def test_rounding_does_not_move_poles_off_the_axis(name):
    poles = modal_blocks(MODELS[name][0][0]).poles
    assert np.count_nonzero(poles == 0) == 12 * ("free" in name)
    assert (poles.real <= 0).all()


def test_a_slow_pole_keeps_its_digits_beside_one_that_is_far_faster():
    slow, fast = 3.0, 1e13
    system = sosolve.SecondOrderSystem([[1]], [[slow + fast]], [[slow * fast]], [fast], [1])
    _, Bd, C, _ = modal_blocks(system).increments(0.1).matrices()
    assert (C @ Bd)[0, 0] == pytest.approx(-np.expm1(-0.1 * slow) / slow, rel=1e-10)


@pytest.mark.parametrize("held", [(0, 1), ()], ids=["clamped", "free"])
def test_the_models_of_all_formulas(held):
    beam = structures.beam(20, held=held)
    beam = replace(beam, E=structures.springs(beam.size, beam.at(0.8), 3.0)).damped(0.01, 10, 800)
    system = beam.system(beam.at(0.3, 1), beam.at(0.5, 1), beam.at(0.7))
    result = sosolve.reduce(system, band=(5, 500), order=10, formula="all", engine="scipy")
    hertz = np.geomspace(5, 500, 20)
    for model in result.models.values():
        found = transfers(modal_blocks(model.rom).matrices(), 2j * np.pi * hertz)
        rom, points = model.rom, 2j * np.pi * hertz
        exact = [
            (rom.Cp + s * rom.Cv) @ la.solve(s * s * rom.M + s * rom.E + rom.K, rom.B)
            for s in points
        ]
        assert error(found, np.array(exact)) < 1e-8, model.formula


@pytest.mark.parametrize("seed", range(40))
def test_random_structures_in_any_units(seed):
    case = random_structures.draw(seed, largest=20)
    M, E, K, B, Cp, Cv = case.plain
    if not np.diag(M).all():
        with pytest.raises(sosolve.InputError, match="mass matrix is singular"):
            modal_blocks(case.system)
        return
    points = (0.02 + 1j) * np.sqrt(np.trace(K) / np.trace(M)) * np.geomspace(1e-2, 3, 15)
    exact = np.array([(Cp + s * Cv) @ la.solve(s * s * M + s * E + K, B) for s in points])
    modal = modal_blocks(case.system)
    assert max(modal.sizes) <= 2
    assert error(transfers(modal.matrices(), points), exact) < 1e-8


def test_a_nearly_rigid_mode_is_no_difference_of_large_numbers():
    """As rounding leaves it, and coupled to the others. Floats would lose what cancels."""
    system = modes([1e-4, 1e-3, 30], 0.01, coupling=1e-9)[0]
    for A, B, C in modal_blocks(system).blocks[:2]:
        states = np.linalg.solve(100j * np.eye(2) - A, B)
        assert (np.abs(C[0]) @ np.abs(states) < 10 * np.abs(C[0] @ states)).all()


def test_an_acceleration_that_doubles_cannot_hold_is_refused():
    """Its feedthrough is 1e13 times its response at the structure's mode."""
    K = [[2, -1], [-1, 1]]
    system = sosolve.SecondOrderSystem(np.diag([1, 1e-14]), None, K, [0, 1], Ca=[0, 1])
    with pytest.raises(sosolve.InputError, match="read a velocity"):
        modal_blocks(replace(system, rayleigh=(0.1, 0)))


def test_blocks_that_miss_the_model_are_refused(monkeypatch):
    monkeypatch.setattr(module, "_UNCOUPLED", 1.0)
    with pytest.raises(sosolve.InputError, match="would be off by"):
        modal_blocks(MODELS["dashpot"][0][0])


def test_a_step_that_overflows_is_refused():
    with pytest.raises(sosolve.InputError, match="Raise --sample-rate"):
        modal_blocks(MODELS["unstable"][0][0]).increments(1e3)
