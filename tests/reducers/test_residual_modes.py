"""Fitted modes in place of those outside the bands, against a sum over all modes."""

import numpy as np
import pytest
import scipy.linalg as la
import structures
import true_errors
from trials import JUDGES_SLACK

import sosolve
from sosolve.selection import refinement

RATIO = 0.01


@pytest.fixture(autouse=True)
def without_the_fit_of_all_modes(monkeypatch):
    """As for a model with more modes than these, which could not afford it."""
    monkeypatch.setattr(refinement, "_BUDGET", 0.0)


def with_ports(plate, inputs, powers, **damping):
    """Each output reads the derivative of its power."""
    rows = plate.at(*np.random.default_rng(1).uniform(0.05, 0.95, inputs + len(powers)))
    B, C = np.hsplit(structures.units(plate.size, rows), [inputs])
    Cp, Cv, Ca = (C.T * (np.array(powers) == power)[:, None] for power in range(3))
    return sosolve.SecondOrderSystem(plate.M, None, plate.K, B, Cp, Cv, Ca=Ca, **damping)


def error_and_frequencies(system, rom, bands, by_pairs=True, ratio=RATIO, loss=0.0, rigid=0):
    squares, shapes = la.eigh(system.K.toarray(), system.M.toarray())
    squares[:rigid] = 0

    def full(hertz):
        s = 2j * np.pi * np.asarray(hertz)[:, None, None]
        give = 1 / (s * s + 2 * ratio * np.sqrt(squares) * s + (1 + 1j * loss) * squares)
        sensors = (system.Cp + s * system.Cv + s * s * system.Ca) @ shapes
        return (sensors * give) @ (shapes.T @ system.B)

    def ours(hertz):
        s = 2j * np.pi * hertz[:, None, None]
        states = np.linalg.solve(s * s * rom.M + s * rom.E + rom.K, rom.B[None] + 0 * s)
        return (rom.Cp + s * rom.Cv + s * s * (0 if rom.Ca is None else rom.Ca)) @ states

    hertz = np.concatenate([np.linspace(*band, 1500) for band in bands])
    values = full(hertz)
    gaps, sizes = ours(hertz) - values, np.abs(values)
    if by_pairs:
        errors = np.abs(gaps) / np.maximum(sizes, 1e-3 * sizes.max(axis=0))
    else:
        errors = np.linalg.norm(gaps, 2, axis=(1, 2)) / np.linalg.norm(values, 2, axis=(1, 2))
    return errors.max(), np.sqrt(squares) / (2 * np.pi)


@pytest.mark.parametrize(
    ("inputs", "powers", "measure"),
    [
        (7, [2, 2, 2], "channel_error"),
        # The second output is at a force. As a velocity it would be a dashpot, which is not fitted.
        (2, [1, 0, 2, 0, 1], "channel_error"),
        (4, [0] * 4, "max_error"),
    ],
)
def test_the_modes_in_the_band_stay_and_few_real_ones_are_added(inputs, powers, measure):
    system, band = with_ports(structures.plate(10), inputs, powers, modal_damping=RATIO), (10, 600)
    result = sosolve.reduce(system, band=band, **{measure: 1e-3})
    rom = result.rom
    error, hertz = error_and_frequencies(system, rom, [band], measure == "channel_error")
    assert result.success and error <= JUDGES_SLACK * result.chosen.error
    assert rom.order < result.models["one-sided"].order
    assert np.array_equal(rom.M, np.eye(rom.order))
    assert all(np.array_equal(A, np.diag(np.abs(np.diag(A)))) for A in (rom.E, rom.K))
    own, inside = np.sqrt(np.diag(rom.K)) / (2 * np.pi), hertz[hertz < band[1]]
    assert own[own < band[1]] == pytest.approx(inside, rel=1e-6)
    assert np.diag(rom.E)[: len(inside)] == pytest.approx(4 * np.pi * RATIO * inside, rel=1e-6)
    for power, C in enumerate((rom.Cp, rom.Cv, rom.Ca)):
        assert C is None or not C[np.array(powers) != power].any()


@pytest.mark.parametrize(
    ("bands", "free", "loss"),
    [
        ([(100, 200), (400, 500)], False, 0.0),
        ([(5, 300)], True, 0.0),
        ([(0, 400)], False, 0.02),
        ([(0, 15)], False, 0.0),
    ],
    ids=["two bands", "free", "structural damping", "no mode in the band"],
)
def test_modes_below_and_between_the_bands_are_fitted_too(bands, free, loss):
    damping = {"loss_factor": loss} if loss else {"modal_damping": RATIO}
    system = with_ports(structures.plate(8, free=free), 5, [0, 2, 0], **damping)
    result = sosolve.reduce(system, band=bands, channel_error=1e-3)
    ratio = 0.0 if loss else RATIO
    error, _ = error_and_frequencies(system, result.rom, bands, True, ratio, loss, 3 * free)
    assert result.success and error <= JUDGES_SLACK * 1e-3
    assert result.chosen.formula == "refined" or bands == [(0, 15)]


@pytest.mark.parametrize("transposed", [False, True])
def test_a_projection_needs_no_vectors_for_the_side_with_many_ports(transposed):
    plate = structures.plate(10).damped(RATIO, 20, 300)
    few, many = plate.at(0.37), plate.at(*np.linspace(0.06, 0.94, 30))
    system = plate.system(*((many, few) if transposed else (few, many)))

    result = sosolve.reduce(system, band=(10, 300), channel_error=1e-3)
    model, modes = result.models["one-sided"], len(result.full_poles)
    assert model.order <= modes + 10
    hertz = np.linspace(10, 300, 50)
    full = true_errors.full_transfer(system, hertz)
    ours = true_errors.reduced_transfer(model.rom, hertz)
    assert (np.abs(ours - full) <= 1e-3 * np.abs(full) + 1e-6 * np.abs(full).max(axis=0)).all()
