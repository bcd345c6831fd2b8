"""RMS values against closed forms, direct integration and Lyapunov's equation."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from all_modes import AllModes
from structures import beam

import sosolve
from sosolve.model.ports import TENSOR_COMPONENTS, Port

NAVMAT = np.array([[20, 0.01], [80, 0.04], [350, 0.04], [2000, 0.007]])
STEEP = 20 / np.log10(2)  # the power of f that gives twenty decades in an octave


def oscillator(hertz, ratio, **outputs):
    omega = 2 * np.pi * hertz
    return sosolve.SecondOrderSystem([[1]], [[2 * ratio * omega]], [[omega**2]], [-1], **outputs)


def log_log(table, hertz):
    return np.exp(np.interp(np.log(hertz), *np.log(table).T))


@pytest.mark.parametrize("ratio", [0.05, 1e-3, 1e-6])
def test_miles_formula(ratio):
    system = oscillator(100, ratio, Cp=[[1], [0]], Ca=[[0], [1]], D=[0, 1])
    found = sosolve.random_response(system, [[0, 0.04], [1e9, 0.04]])
    miles = np.sqrt(np.pi / 2 * 100 / (2 * ratio) * 0.04)
    # Miles leaves out the damper's force, which adds 4ζ² to the absolute acceleration's square.
    exact = [miles / (200 * np.pi) ** 2, miles * np.sqrt(1 + 4 * ratio**2)]
    assert found.rms == pytest.approx(exact, rel=1e-6)
    assert found.zero_crossing_rates[0] == pytest.approx(100, rel=1e-6)
    assert np.isnan(found.errors).all() and "No range" in found.error_method


@pytest.mark.parametrize(
    ("table", "square"),
    [
        ([[1, 1], [100, 0.01]], np.log(100)),
        ([[10, 1e-20], [20, 1], [40, 1e-20]], 20 / (STEEP + 1) + 20 / (STEEP - 1)),
        ([[0, 0], [10, 2], [10, 1], [30, 1], [40, 0], [50, 0]], 10 + 20 + 5),
        ([[30, 1], [10, 1]], 20),
        ((np.array([10, 20, 30]), np.ones(3)), 20),
    ],
    ids=["1/f", "steep", "zeros and a jump", "descending", "a tuple of columns"],
)  # fmt: skip
def test_the_area_under_a_spectrum(table, square):
    found = sosolve.random_response(oscillator(1, 0.1, Cp=[0], D=[1]), table)
    assert [*found.rms, *found.input_rms] == pytest.approx([np.sqrt(square)] * 2, rel=1e-8)


def test_stresses_of_a_coupled_model_against_its_covariance():
    rng = np.random.default_rng(0)
    M, E, K = (A @ A.T + np.eye(5) for A in rng.normal(size=(3, 5, 5)))
    B, C, levels = rng.normal(size=(5, 2)), rng.normal(size=(6, 5)), np.array([3.0, 0.5])
    order = [3, 0, 5, 1, 4, 2]
    ports = [Port(f"s{i}", "stress", "HOT", TENSOR_COMPONENTS[i]) for i in order]
    system = sosolve.SecondOrderSystem(
        M, 0.02 * E, K, B, C[order], output_names=[p.name for p in ports], output_ports=ports
    )
    found = sosolve.random_response(system, [[0, *levels], [1e5, *levels]])

    A = np.block([[0 * M, np.eye(5)], [-np.linalg.solve(M, np.hstack([K, 0.02 * E]))]])
    G = np.vstack([0 * B, np.linalg.solve(M, B)])
    states = scipy.linalg.solve_continuous_lyapunov(A, -G * levels / 2 @ G.T)
    # Each column is a set of stresses, and their squares add up to the covariance.
    xx, yy, zz, xy, xz, yz = factor = C @ np.linalg.cholesky(states[:5, :5])
    normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
    assert found.rms == pytest.approx(np.linalg.norm(factor, axis=1)[order], rel=1e-7)
    von_mises = np.sqrt(np.sum(normal + 3 * (xy**2 + xz**2 + yz**2)))
    assert found.von_mises == pytest.approx({"HOT": von_mises}, rel=1e-7)


@pytest.fixture(scope="module")
def reduced():
    structure = beam(30)
    system = structure.system([58], [58, 20], [40], modal_damping=0.01)
    return system, sosolve.reduce(system, band=(20, 2000), channel_error=1e-2, engine="scipy")


def test_a_reduced_beam_is_within_its_stated_error_of_direct_integration(reduced):
    system, result = reduced
    found, hertz = sosolve.random_response(result, NAVMAT), np.geomspace(20, 2000, 6001)
    psd = np.abs(AllModes(system).transfer(hertz)[:, :, 0].T) ** 2 * log_log(NAVMAT, hertz)
    squares, rates = (scipy.integrate.simpson(psd * hertz**p, x=hertz) for p in (0, 2))
    assert (np.abs(np.sqrt(squares) / found.rms - 1) <= found.errors).all()
    assert (found.errors >= result.chosen.error).all() and (found.errors < 2e-2).all()
    assert found.zero_crossing_rates == pytest.approx(np.sqrt(rates / squares), rel=2e-2)
    curves = scipy.integrate.trapezoid(found.psd, found.frequencies, axis=0)
    assert curves == pytest.approx(found.rms**2, rel=1e-2)


def test_a_spectrum_must_lie_in_the_band_unless_it_is_zero_there(reduced):
    system, result = reduced
    for table in ([[10, 1], [100, 1]], [[100, 1], [2001, 1]]):
        with pytest.raises(sosolve.InputError, match="holds on 20 to 2000 Hz only"):
            sosolve.random_response(result, table)
    padded = [[1, 0], [20, 0], *NAVMAT, [2000, 0], [5000, 0]]
    rms = [sosolve.random_response(result, table).rms for table in (padded, NAVMAT)]
    assert rms[0] == pytest.approx(rms[1], rel=1e-8)
    window = sosolve.reduce(system, window=(0, 0.1), order=6, engine="scipy")
    with pytest.raises(sosolve.InputError, match="--band 20 2000"):
        sosolve.random_response(window, NAVMAT)


def test_a_loss_factor_is_damping_too():
    system = sosolve.SecondOrderSystem([[1]], None, [[4e5]], [1], [1], loss_factor=0.04)
    square = scipy.integrate.quad(
        lambda f: abs(4e5 * (1 + 0.04j) - (2 * np.pi * f) ** 2) ** -2,
        20, 200, points=[100.6], epsabs=0,
    )[0]  # fmt: skip
    found = sosolve.random_response(system, [[20, 1], [200, 1]])
    assert found.rms == pytest.approx([np.sqrt(square)], rel=1e-6)


@pytest.mark.parametrize(
    ("system", "table", "message"),
    [
        (oscillator(100, 0, Cp=[1]), NAVMAT, "undamped mode at 100 Hz"),
        (oscillator(0, 0, Cp=[1]), [[0, 1], [9, 1]], "Start the PSD above 0"),
        (oscillator(100, -0.1, Cp=[1]), NAVMAT, "unstable"),
        (None, NAVMAT, "is a NoneType"),
        *(
            (oscillator(100, 0.1, Cp=[1]), table, message)
            for table, message in [
                ([[20, 1]], "two rows or more"),
                ([[20, 1], [40, -3]], "never negative"),
                ([[20, 1], [40, 1], [30, 1]], "go back from 40 to 30"),
                ([[20, 0], [40, 0]], "zero at all"),
                ([[20, 1, 1], [40, 1, 1]], "2 columns of levels"),
                ([[20, 1], [40, np.nan]], "finite"),
            ]
        ),
    ],
)
def test_refusals(system, table, message):
    with pytest.raises(sosolve.InputError, match=message):
        sosolve.random_response(system, table)
