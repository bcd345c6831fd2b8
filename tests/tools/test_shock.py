"""Shock responses against closed forms, SciPy's integrators and the full model's modes."""

import numpy as np
import pytest
import scipy.integrate
import scipy.interpolate
import scipy.signal
from structures import beam

import sosolve
from sosolve.model.ports import TENSOR_COMPONENTS, Port

PULSE = 0.011


def half_sine(times, length=PULSE):
    return np.sin(np.pi * times / length) * (times <= length)


def mounted(hertz, ratio):
    """The absolute acceleration of a mass on a shaken base."""
    omega = 2 * np.pi * hertz
    return sosolve.SecondOrderSystem(
        [[1]], [[2 * ratio * omega]], [[omega**2]], [-1], Ca=[1], D=[1]
    )


def transmissibility(hertz, ratio):
    omega = 2 * np.pi * hertz
    return np.array([2 * ratio * omega, omega**2]), np.array([1, 2 * ratio * omega, omega**2])


def test_histories_peaks_and_spectra_against_a_chain_of_two_oscillators():
    found = sosolve.shock_response(mounted(120, 0.02), f"half-sine:{PULSE}", amplitude=50)
    times = np.linspace(0, found.times[-1], 4 * len(found.times) - 3)
    base, first = 50 * half_sine(times), transmissibility(120, 0.02)
    exact = scipy.signal.lsim(first, base, times)[1]
    assert found.histories[:, 0, 0] == pytest.approx(exact[::4], abs=1e-3)
    assert found.inputs[:, 0] == pytest.approx(base[::4], abs=1e-4)
    top = np.abs(scipy.interpolate.CubicSpline(times, exact)(np.linspace(0, 0.02, 20001))).max()
    assert found.peaks[0, 0] == pytest.approx(top, rel=1e-5)
    assert found.peak_times[0, 0] == pytest.approx(times[np.abs(exact).argmax()], abs=times[1])
    for i in (0, np.abs(found.frequencies - 120).argmin(), -1):
        second = transmissibility(found.frequencies[i], 0.05)
        both = scipy.signal.lsim(list(map(np.polymul, first, second)), base, times)[1]
        assert found.spectra[i, 0, 0] == pytest.approx(np.abs(both).max(), rel=1e-3)


def test_the_spectrum_of_a_half_sine_has_its_closed_form():
    found = sosolve.shock_response(mounted(120, 0.02), f"half-sine:{PULSE}", quality=1e9)
    # Up to the pulse's own frequency, an undamped oscillator has its peak after the pulse.
    ratios = 2 * PULSE * found.frequencies
    residual = 2 * ratios * np.cos(np.pi * ratios / 2) / (1 - ratios**2)
    assert found.input_spectra[ratios < 1, 0] == pytest.approx(residual[ratios < 1], rel=1e-3)
    assert found.input_spectra.max() == pytest.approx(1.7685, rel=1e-3)


def test_the_spectrum_of_a_jump_is_the_overshoot():
    found = sosolve.shock_response(mounted(120, 0.02), "step", quality=1e9)
    assert found.input_spectra[:, 0] == pytest.approx(2, rel=1e-3)


def test_inputs_act_in_turn_or_together_and_give_von_mises_stresses():
    rng = np.random.default_rng(1)
    M, E, K = (A @ A.T + np.eye(3) for A in rng.normal(size=(3, 3, 3)))
    B, C = rng.normal(size=(3, 2)), rng.normal(size=(6, 3))
    ports = [Port(each, "stress", "HOT", each) for each in TENSOR_COMPONENTS]
    system = sosolve.SecondOrderSystem(
        M, 0.1 * E, K, B, C, output_names=TENSOR_COMPONENTS, output_ports=ports
    )
    samples = sosolve.Samples([0, 1, 2.5, 4], [[0, 0], [1, -2], [-1, 1], [0, 0]])
    each, both = (
        sosolve.shock_response(system, samples, amplitude=[2, -1], duration=30, together=together)
        for together in (False, True)
    )

    def rates(t, q):
        u = [2, -1] * np.array([np.interp(t, samples.times, v) for v in samples.values.T])
        return [*q[3:], *np.linalg.solve(M, B @ u - K @ q[:3] - 0.1 * E @ q[3:])]

    solved = scipy.integrate.solve_ivp(
        rates, (0, 30), np.zeros(6), t_eval=both.times.clip(0, 30), rtol=1e-9, atol=1e-11
    )
    xx, yy, zz, xy, xz, yz = exact = C @ solved.y[:3]
    assert both.histories[:, :, 0] == pytest.approx(exact.T, abs=1e-5)
    assert each.histories.sum(axis=2) == pytest.approx(exact.T, abs=1e-5)
    normal = ((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2
    von_mises = np.sqrt(normal + 3 * (xy**2 + xz**2 + yz**2)).max()
    assert both.von_mises["HOT"] == pytest.approx([von_mises], rel=1e-4)


@pytest.fixture(scope="module")
def cantilever():
    return beam(20).system([38], [38, 20], [30], modal_damping=0.02)


def reduced(system, **settings):
    return sosolve.reduce(system, channel_error=1e-3, engine="scipy", **settings)


def true_errors(system, found, signal):
    full = sosolve.shock_response(system, signal, duration=found.times[-1])
    exact = scipy.interpolate.CubicSpline(full.times, full.histories)(found.times)
    return np.abs(exact - found.histories).max(axis=0) / found.peaks


@pytest.mark.parametrize("band", [(0, 400), (1, 400)])
def test_a_band_model_has_an_error_near_its_estimate(cantilever, band):
    signal = f"half-sine:{PULSE}"
    found = sosolve.shock_response(reduced(cantilever, band=band), signal, duration=0.3)
    errors = true_errors(cantilever, found, signal)
    assert (errors <= found.errors).all() and found.errors.max() < 30 * errors.max() < 1


@pytest.mark.parametrize(
    ("band", "signal", "message"),
    [
        ((0, 400), "half-sine:0.001", r"\d\d % of the energy .* --band 0 \d{4}"),
        ((20, 400), f"half-sine:{PULSE}", "of the energy .* --band 0"),
        ((0, 400), "sine:600", "of the energy"),
        ((0, 400), "impulse", "all frequencies"),
    ],
)
def test_a_signal_outside_the_band_is_refused(cantilever, band, signal, message):
    with pytest.raises(sosolve.InputError, match=message):
        sosolve.shock_response(reduced(cantilever, band=band), signal, duration=0.1)


def test_a_window_model_answers_for_the_signal_that_it_was_checked_for(cantilever):
    signal = sosolve.Samples([0, 0.004, 0.01], [0, 1, 0])
    result = reduced(cantilever, window=(0, 0.1), signal=signal)
    found = sosolve.shock_response(result, sosolve.Samples(signal.times, -3 * signal.values))
    assert found.times[-1] == pytest.approx(0.1, rel=1e-3)
    assert found.errors == pytest.approx(result.chosen.error, rel=2e-3)
    assert (true_errors(cantilever, sosolve.shock_response(result, signal), signal) <= 1e-3).all()
    with pytest.raises(sosolve.InputError, match="was checked for samples, and may be far off"):
        sosolve.shock_response(result, sosolve.Samples([0, 0.0041, 0.01], [0, 1, 0]))
    with pytest.raises(sosolve.InputError, match=r"--window 0 0\.2"):
        sosolve.shock_response(result, signal, duration=0.2)


def test_a_model_for_a_step_bounds_the_error_of_a_pulse(cantilever):
    result, signal = reduced(cantilever, window=(0, 0.3)), "half-sine:0.05"
    found = sosolve.shock_response(result, signal)
    assert "Duhamel" in found.error_method and (found.errors < 1e-2).all()
    assert (true_errors(cantilever, found, signal) <= found.errors).all()
    with pytest.raises(sosolve.InputError, match="--signal sine:900"):
        sosolve.shock_response(result, "sine:900")


def test_a_spike_between_coarse_samples_is_seen(cantilever):
    times = np.sort([*np.linspace(0, 0.2, 11), 0.05001, 0.05002, 0.05003])
    values = np.sin(np.pi * times / 0.2).round(9) + 2e4 * (times == 0.05002)
    result = reduced(cantilever, band=(0, 100))
    with pytest.raises(sosolve.InputError, match="of the energy"):
        sosolve.shock_response(result, sosolve.Samples(times, values), duration=0.2)


def test_a_response_that_still_grows_is_named():
    with pytest.warns(UserWarning, match="longer --duration"):
        sosolve.shock_response(mounted(120, 1e-3), "sine:120")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"signal": "impulse"}, "infinite"),
        ({"signal": "pulse"}, "is no file"),
        ({"signal": ["step", "impulse"]}, "one signal"),
        ({"amplitude": "50g"}, "Reduce with --units"),
        ({"amplitude": "fifty"}, "not understood"),
        ({"amplitude": [1, 2]}, "2 amplitudes"),
        ({"amplitude": 0}, "0 on every input"),
        ({"duration": -1}, "above 0"),
        ({"duration": 1e5}, "the limit is"),
        ({"quality": 0.05}, "such as 10"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(sosolve.InputError, match=message):
        sosolve.shock_response(mounted(120, 0.02), **{"signal": "step"} | options)
