"""Windows at the price of bands: shocks, long records, and requests that are out of reach."""

import numpy as np
import pytest
import scipy.signal
import structures
import true_errors
from all_modes import undamped_modes

import sosolve

PLATE, RATIO = structures.plate(14), 0.02
SENSORS = structures.units(PLATE.size, PLATE.at(0.31, 0.48, 0.83)).T


@pytest.fixture(scope="module")
def shaken():
    """Absolute accelerations of a plate whose edges are shaken, and the same from all modes."""
    rigid = structures.units(PLATE.size, list(PLATE.translations)).sum(axis=1, keepdims=True)
    load, direct = -(PLATE.M @ rigid), SENSORS @ rigid
    system = sosolve.SecondOrderSystem(
        PLATE.M, None, PLATE.K, load, Ca=SENSORS, D=direct, modal_damping=RATIO
    )
    omega, shapes = undamped_modes(PLATE.M.toarray(), PLATE.K.toarray())
    return system, omega, SENSORS @ shapes * (shapes.T @ load).T, direct


@pytest.mark.mpi
def test_a_base_shock_needs_a_fraction_of_the_modes(shaken):
    (system, omega, shares, direct), signal = shaken, "half-sine:0.011"
    asked = {"window": (0, 0.1), "signal": signal, "channel_error": 1e-2}
    result = sosolve.reduce(system, **asked)
    assert result.success
    assert result.convergence.basis_size < system.order / 8

    times, upper = np.linspace(0, 0.1, 2000), omega * (1j * np.sqrt(1 - RATIO**2) - RATIO)
    expansion = upper, shares * upper**2 / (1j * upper.imag), np.ones((len(omega), 1))
    pulse = np.sin(np.pi * times / 0.011) * (times < 0.011)
    exact = true_errors.time_response(expansion, signal, times)[:, :, 0]
    exact += np.outer(pulse, direct[:, 0] + shares.sum(axis=1))
    found = sosolve.simulate(result.rom, times, pulse).outputs
    error = (np.abs(found - exact).max(axis=0) / np.abs(exact).max(axis=0)).max()
    assert error <= 1e-2
    verified = sosolve.verify(system, result.rom, **asked)
    assert verified.passed
    assert verified.error == pytest.approx(error, rel=0.3)


def test_a_long_record_is_right_at_every_sample():
    """One blow in 20,000 samples of noise decides the peak."""
    system = sosolve.load_example("chain", 12)
    times = np.arange(20_000) / 200
    values = 0.02 * np.random.default_rng(0).standard_normal(len(times))
    values[13_337] = 5
    record, window = sosolve.Samples(times, values), (0, times[-1])
    result = sosolve.reduce(system, window=window, signal=record, channel_error=1e-2)
    assert result.success
    exact, found = (
        scipy.signal.lsim(sosolve.to_scipy(each), values, times)[1].reshape(len(times), -1)
        for each in (system, result.rom)
    )
    error = (np.abs(found - exact).max(axis=0) / np.abs(exact).max(axis=0)).max()
    assert 0.7 * result.chosen.error <= error <= 1.02 * result.chosen.error


def test_a_target_out_of_reach_is_given_up_early_for_one_that_can_be_had(shaken):
    asked = {"window": (0, 0.1), "signal": "half-sine:0.0005", "max_basis": 400}
    result = sosolve.reduce(shaken[0], channel_error=1e-8, **asked)
    assert not result.success
    assert result.convergence.basis_size < 150
    assert "out of reach: the response of y" in result.shortfall
    advised = float(result.shortfall.partition("Raise --channel-error to ")[2].split()[0])
    assert sosolve.reduce(shaken[0], channel_error=advised, **asked).success
