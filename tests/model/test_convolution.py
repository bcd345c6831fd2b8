"""The responses of poles to signals, against the defining integral."""

import numpy as np
import pytest
import scipy.integrate

import sosolve
from sosolve.model import convolution, excitations
from sosolve.model.convolution import LineResponses, Lines
from sosolve.model.excitations import as_excitation

POLES = np.array([0, -3.0, -0.4 + 31j, 2 + 9j, -2e3 + 50j])


def integral(signal, pole, time, kinks=()):
    def integrand(t):
        return np.exp(pole * (time - t)) * signal(t)

    edges = np.unique(np.clip([0, *kinks, time - 0.02, time], 0, time))
    pieces = [(a, b) for a, b in np.column_stack([edges[:-1], edges[1:]])]
    return sum(scipy.integrate.fixed_quad(integrand, a, b, n=80)[0] for a, b in pieces)


@pytest.mark.parametrize(
    ("word", "signal"),
    [
        ("step", np.ones_like),
        ("sine:5", lambda t: np.sin(10 * np.pi * t)),
        ("half-sine:0.1", lambda t: np.sin(10 * np.pi * t) * (t < 0.1)),
    ],
)
def test_waves_at_and_off_resonance(word, signal):
    poles, times = np.append(POLES, 10j * np.pi + np.array([0, 1e-9, 2e-3])), np.r_[0.03, 0.1, 0.7]
    found = as_excitation(word).convolution(poles)(times)[:, :, 0]
    expected = [[integral(signal, pole, time, [0.1]) for pole in poles] for time in times]
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-13)


@pytest.mark.parametrize("is_even", [True, False])
@pytest.mark.parametrize("stored", [4096, 7])
def test_records_in_blocks(is_even, stored, monkeypatch):
    monkeypatch.setattr(convolution, "_STORED_STATES", stored)
    monkeypatch.setattr(convolution, "_UNEVEN", 0)
    generator = np.random.default_rng(1)
    knots = np.linspace(0.1, 1, 46) if is_even else np.sort(generator.uniform(0.1, 1, 46))
    values = generator.standard_normal((46, 2))
    lines = Lines.through(knots, values)
    assert bool(lines.spacing) == is_even
    responses = LineResponses(lines, POLES)
    times = np.r_[0.05, knots[[0, 7, 14, -1]], generator.uniform(0.1, 1, 5), 1.2]

    def second(t):
        return np.interp(t, knots, values[:, 1], left=0, right=0)

    expected = [[integral(second, pole, time, knots) for pole in POLES] for time in times]
    np.testing.assert_allclose(responses(times)[:, :, 1], expected, rtol=1e-8, atol=1e-12)
    every, states = map(np.concatenate, zip(*responses.at_all_knots(), strict=True))
    np.testing.assert_array_equal(np.sort(every), knots)
    np.testing.assert_allclose(states, responses(every), rtol=1e-9, atol=1e-12)


def test_a_record_is_cut_after_the_time_that_matters():
    times = np.arange(1000) / 1000
    whole = as_excitation(sosolve.Samples(times, np.cos(40 * times)))
    cut, early = whole.up_to(0.1005), np.linspace(0, 0.1005, 9)
    assert cut.sample_count == 102
    cut.check(1, 0.1005)
    np.testing.assert_allclose(cut.convolution(POLES)(early), whole.convolution(POLES)(early))


def test_the_limit_counts_the_samples_inside_the_window(monkeypatch):
    monkeypatch.setattr(excitations, "MOST_SAMPLES", 500)
    record = as_excitation(sosolve.Samples(np.arange(1000) / 1000, np.ones(1000)))
    record.check(1, 0.4)
    with pytest.raises(
        sosolve.InputError, match=r"600 samples .* limit is 500\. End before 0\.5 s"
    ):
        record.check(1, 0.6)
