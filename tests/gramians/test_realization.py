"""The distributed realizations against their dense block matrices."""

import gramian_integrals as integrals
import numpy as np
import pytest

from sosolve.distributed.spreading import distribute
from sosolve.gramians.linearized.realization import Companion, StrictlyDissipative


@pytest.mark.mpi
@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize("gamma", [None, 0.0, 0.05])
def test_products_and_solves(gamma, transpose, engine):
    n, alpha, s = 7, 0.3, 0.4 + 2j
    given = integrals.random_structure(3, n, symmetric=gamma is not None)
    system = distribute(given, engine)
    scaling = np.concatenate(engine.comm.allgather(system.scaling))
    E, A, B, C = integrals.pencil(given, alpha)
    left, right = np.concatenate([1 / scaling, scaling])[:, None], np.tile(scaling, 2)
    E, A, B, C = left * E * right, left * A * right, left * B, C * right
    realization = Companion(system, alpha)
    if gamma is not None:
        realization = StrictlyDissipative(system, gamma, alpha)
        T = np.block([[-A[n:, :n], gamma * np.eye(n)], [gamma * E[n:, n:], np.eye(n)]])
        E, A, B = T @ E, T @ A, T @ B
    if transpose:
        E, A, B = E.T, A.T, C.T
    own = np.arange(system.layout.start, system.layout.stop)
    rows = np.concatenate([own, n + own])
    X = np.random.default_rng(0).standard_normal((2 * n, 2))
    realization.factorise(s)
    pairs = [
        (realization.ports(transpose), B),
        (realization.apply_E(X[rows], transpose), E @ X),
        (realization.apply_A(X[rows], transpose), A @ X),
        *zip(realization.apply_both(X[rows], transpose), (E @ X, A @ X), strict=True),
        (realization.solve_E(X[rows], transpose), np.linalg.solve(E, X)),
        (realization.solve(X[rows], transpose), np.linalg.solve(s * E - A, X)),
        (realization.resolve(X[rows], transpose), np.linalg.solve(s * E - A, E @ X)),
    ]
    for found, wanted in pairs:
        np.testing.assert_allclose(found, wanted[rows], atol=1e-11 * np.abs(wanted).max())
