"""Matrix functions and Lyapunov solvers against SciPy's quadrature and Bartels-Stewart."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg as la

from sosolve.dense.compression import compress
from sosolve.dense.lyapunov import solve_lyapunov
from sosolve.dense.right_hand_sides import band_logarithm, definite_combination
from sosolve.dense.sign import dual_sign_iteration


def random(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


@pytest.mark.parametrize(
    "A",
    [random(6, 6) - 3 * np.eye(6), random(5, 5), np.eye(4, k=1) - np.eye(4), -1e-9 * np.eye(2)],
    ids=["stable", "unstable", "defective", "far below the band"],
)
@pytest.mark.parametrize("bands", [[(1, 3)], [(0.5, 1), (2, 40)]])
def test_band_logarithm_is_the_integral_of_the_resolvent(A, bands):
    def resolvent(omega):
        return la.inv(1j * omega * np.eye(len(A)) - A).real / np.pi

    wanted = sum(scipy.integrate.quad_vec(resolvent, *band, epsrel=1e-12)[0] for band in bands)
    np.testing.assert_allclose(band_logarithm(A, bands), wanted, atol=1e-11 * np.abs(wanted).max())


def test_definite_combination_of_dependent_columns():
    X, S = random(9, 4), np.kron([[0, 1], [1, 0]], np.eye(2))
    X[:, 3] = X[:, 0]
    values, vectors = la.eigh(X @ S @ X.T)
    Z = X @ definite_combination(np.linalg.qr(X, mode="r"), S)
    np.testing.assert_allclose(Z @ Z.T, vectors * np.abs(values) @ vectors.T, atol=1e-12)


def test_dual_sign_iteration_with_indefinite_sides():
    A, signs = random(30, 30) - 7 * np.eye(30), np.array([1.0, -1.0, 1.0])
    B, C = random(30, 3), random(3, 30).T
    solutions = dual_sign_iteration(A, compress(B, signs), compress(C, signs))[:2]
    for (Z, found_signs), T, X in zip(solutions, (A, A.T), (B, C), strict=True):
        wanted = la.solve_continuous_lyapunov(T, -(X * signs) @ X.T)
        np.testing.assert_allclose((Z * found_signs) @ Z.T, wanted, atol=1e-12)
        assert Z.shape[1] <= 30


def test_sign_iteration_fails_on_an_unstable_matrix():
    side = compress(np.ones((2, 1)), np.ones(1))
    with pytest.raises(np.linalg.LinAlgError):
        dual_sign_iteration(np.diag([-1.0, 2.0]), side, side)


@pytest.mark.parametrize("shift", [0, 20])
def test_blocked_bartels_stewart(shift):
    T, side = random(150, 150) - shift * np.eye(150), random(150, 2) @ random(150, 2).T
    Y, stable = solve_lyapunov(T, side)
    assert stable == bool(shift)
    np.testing.assert_allclose(
        Y, la.solve_continuous_lyapunov(T, -side), atol=1e-8 * np.abs(Y).max()
    )
