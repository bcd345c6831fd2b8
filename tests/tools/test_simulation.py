from itertools import pairwise

import numpy as np
import pytest
import scipy.integrate
import scipy.sparse
from judging_models import LARGE, companion, first_order, oscillators, rod, springs

from sosolve.errors import InputError
from sosolve.model.signals import Samples, Sine, Step
from sosolve.model.system import SecondOrderSystem
from sosolve.tools import implicit_stepping
from sosolve.tools.simulation import simulate, simulate_model

TIMES = np.sort(np.append(np.random.default_rng(0).uniform(0, 2, 90), [0, 2]))
KNOTS = np.array([0.1, 0.37, 0.9, 0.9, 1.3, 2.0])
VALUES = np.array([[1, 0], [2, -1], [0, 1], [1, 1], [-1, 0.5], [0, 0]])
#: Each signal, the same as a plain function, and the times between which that is smooth.
SIGNALS = {
    "step": (Step([1, -2], start=0.33), lambda t: np.array([1, -2]), [0.33, 2]),
    "sine": (
        Sine(1.5, [1, 2], start=0.2, phase=0.4, offset=0.5),
        lambda t: np.array([1, 2]) * np.sin(3 * np.pi * t + 0.4) + 0.5,
        [0.2, 2],
    ),
    "samples": (
        Samples(KNOTS, VALUES),
        lambda t: np.array([np.interp(t, KNOTS, column) for column in VALUES.T]),
        np.unique(KNOTS),
    ),
}


def by_runge_kutta(system, force, breaks):
    A, B, C = companion(system)
    A = scipy.sparse.csr_matrix(A)
    state, outputs = np.zeros(len(B)), np.zeros((len(TIMES), len(C)))
    for begin, end in pairwise(breaks):
        solution = scipy.integrate.solve_ivp(
            lambda t, q, last=end - 1e-14: A @ q + B @ force(min(t, last)),
            (begin, end), state, "DOP853", dense_output=True, rtol=1e-12, atol=1e-15,
        )  # fmt: skip
        within = (begin < TIMES) & (end >= TIMES)
        state, outputs[within] = solution.y[:, -1], (C @ solution.sol(TIMES[within])).T
    return outputs


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("convert", [lambda system: system, first_order], ids=["second", "first"])
def test_small_models_are_stepped_exactly(name, convert):
    signal, force, breaks = SIGNALS[name]
    found = simulate(convert(rod(8, skew=0.5)), TIMES, signal, engine="scipy")
    assert found.steps == 0
    expected = by_runge_kutta(rod(8, skew=0.5), force, breaks)
    np.testing.assert_allclose(found.outputs, expected, atol=1e-10)


@pytest.mark.parametrize("name", SIGNALS)
@pytest.mark.parametrize("n", [LARGE, LARGE // 2], ids=["second", "first"])
def test_the_estimate_covers_the_true_error_of_large_models(name, n):
    signal, force, breaks = SIGNALS[name]
    found = simulate(rod(n) if n == LARGE else first_order(rod(n)), TIMES, signal, engine="scipy")
    expected = by_runge_kutta(rod(n), force, breaks)
    true_error = np.linalg.norm(found.outputs - expected, axis=1).max()
    assert true_error <= found.integration_error <= 1e-6 * np.linalg.norm(expected, axis=1).max()


@pytest.mark.mpi
def test_distributed_from_rank_0_alone(engine):
    signal, force, breaks = SIGNALS["samples"]
    given = (rod(LARGE), TIMES[TIMES < 0.6], signal) if engine.comm.is_root else (None, None, None)
    found = simulate_model(*given, engine, tolerance=1e-3)
    expected = by_runge_kutta(rod(LARGE), force, breaks)[TIMES < 0.6]
    assert np.abs(found.outputs - expected).max() <= found.integration_error < 1e-4


def test_the_scheme_is_l_stable_and_of_order_8():
    def growth(z):
        w = 1 / (1 - implicit_stepping._GAMMA * z)
        weights = implicit_stepping._laguerre(np.array(1 / implicit_stepping._GAMMA))
        return w**2 * np.polyval(weights[::-1], 1 - w)

    assert np.abs(growth(1j * np.geomspace(1e-3, 1e6, 5000))).max() <= 1 + 1e-13
    assert abs(growth(-1e8)) < 1e-12
    coarse, fine = (abs(growth(z) - np.exp(z)) for z in (0.4j, 0.2j))
    assert np.log2(coarse / fine) == pytest.approx(9, abs=0.3)


@pytest.mark.parametrize("hidden", [False, True])
def test_singular_mass_with_the_force_and_a_velocity_on_the_massless_unknown(hidden):
    # Condensed: x₁'' + 1.5 x₁ = u / 2 and x₂ = (x₁ + u) / 2.
    T = np.array([[1.0, 0.4], [-0.3, 1.0]]) if hidden else np.eye(2)
    M, K = T.T @ np.diag([1.0, 0.0]) @ T, T.T @ springs(2) @ T
    system = SecondOrderSystem(M, None, K, T[1], Cp=[T[1], [0, 0]], Cv=[[0, 0], T[1]])
    times, omega = np.linspace(0.01, 10, 50), np.sqrt(1.5)
    expected = [(1 - np.cos(omega * times)) / 6 + 0.5, omega * np.sin(omega * times) / 6]
    found = simulate(system, times, Step(), engine="scipy")
    np.testing.assert_allclose(found.outputs.T, expected, atol=1e-7)


def test_a_fast_undamped_mode_is_not_lost_in_silence():
    system = oscillators([0.1, 1e5], 0.0, gains=[1, 0.1], order=LARGE)
    with pytest.warns(UserWarning, match="integration error"):
        found = simulate(system, [5.0, 10.0], Step(), max_steps=100, engine="scipy")
    assert 0.05 < found.integration_error < 0.3


def test_a_delayed_step_on_the_long_chain_equals_that_on_a_short_one():
    from sosolve.examples import load_example

    times, step = np.linspace(0, 100, 501), Step(start=5)
    long, short = (
        simulate(load_example("chain", n), times, step, engine="scipy") for n in (600, 60)
    )
    assert (long.steps > 0, short.steps) == (True, 0)
    assert not long.outputs[times < 5].any()
    np.testing.assert_allclose(long.outputs, short.outputs, atol=2e-9)


def test_an_array_is_samples_at_the_times_and_a_late_input_does_nothing():
    mass = SecondOrderSystem([[1]], None, [[0]], [1], [1])
    times = np.linspace(0, 3, 7)
    np.testing.assert_allclose(
        simulate(mass, times, times, engine="scipy").outputs[:, 0], times**3 / 6
    )
    assert not simulate(mass, times, Step(start=4), engine="scipy").outputs.any()


@pytest.mark.parametrize(
    ("times", "make_input", "message"),
    [
        ([0, 2, 1], Step, "go back from 2 to 1"),
        ([-1, 1], Step, "begin at -1"),
        ([0, np.inf], Step, "finite"),
        ([0, 1], lambda: "step", "not a signal"),
        ([0, 1], lambda: Step([1, 2, 3]), "3 amplitudes, and the model has 2 inputs"),
        ([0, 1], lambda: Step(start=-1), "start of a step"),
        ([0, 1], lambda: Sine(np.nan), "hertz of a sine"),
        ([0, 1], lambda: np.ones(3), "one row of values for each time"),
        ([0, 1], lambda: np.ones((2, 3)), "3 columns of samples"),
        ([0, 2], lambda: Samples([0, 1], [1, 1]), "end at 1 s, before 2 s"),
    ],
)
def test_bad_input(times, make_input, message):
    with pytest.raises(InputError, match=message):
        simulate(rod(8), times, make_input(), engine="scipy")
