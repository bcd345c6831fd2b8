"""Matrices, bases, factorisations and eigenpairs of both engines against dense NumPy."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse
from engine_cases import grid, own, random_columns, random_sparse, spread, whole
from numpy.testing import assert_allclose, assert_array_equal

from sosolve.engine import Layout
from sosolve.errors import InputError, SingularMatrixError

pytestmark = pytest.mark.mpi(min_size=1)
# With one unknown, every rank but one owns no row.
sizes = pytest.mark.parametrize("n", [1, 23])


@sizes
def test_products(engine, n):
    A = random_sparse(n, 0, symmetric=False)
    layout, [matrix] = spread(engine, A)
    for columns, kind in [(0, float), (1, float), (5, float), (2, complex)]:
        X = random_columns(n, columns, kind)
        for transpose in (False, True):
            image = matrix.apply(own(layout, X), transpose)
            assert image.dtype == kind
            assert_allclose(whole(layout, image), (A.T if transpose else A) @ X, atol=1e-13)


@sizes
def test_scaling_and_filling_the_diagonal(engine, n):
    A = scipy.sparse.triu(random_sparse(n, 0), 1)
    factors, added = np.arange(2.0, n + 2), np.arange(1.0, n + 1)
    layout, [matrix] = spread(engine, A)
    matrix.scale(own(layout, factors))
    matrix.add_to_diagonal(own(layout, added))
    expected = factors[:, None] * A.toarray() * factors + np.diag(added)
    assert matrix.local_rows().dtype == matrix.diagonal().dtype == float
    assert_allclose(whole(layout, matrix.local_rows().toarray()), expected)
    assert_array_equal(whole(layout, matrix.diagonal()), added)
    matrix.destroy()
    matrix.destroy()


def test_unsorted_and_repeated_entries_add_up_and_stay_the_callers(engine):
    layout = Layout.even(engine.comm, 6)
    m = layout.local_size
    arrays = (np.tile([1.0, 2, 4], m), np.tile([5, 0, 5], m), 3 * np.arange(m + 1))
    rows = scipy.sparse.csr_matrix(arrays, (m, 6))
    matrix = engine.matrix(layout, rows)
    matrix.scale(np.full(m, 2.0))
    assert_array_equal(matrix.local_rows().toarray(), np.tile([8, 0, 0, 0, 0, 20], (m, 1)))
    assert_array_equal(rows.data, np.tile([1, 2, 4], m))


@sizes
@pytest.mark.parametrize("largest_index", [2**31 - 1, 250])
def test_basis_keeps_its_columns_as_it_grows(engine, n, largest_index, monkeypatch):
    """Also where PETSc's integers reach over only a few columns."""
    if engine.name == "petsc":
        monkeypatch.setattr("sosolve.engine.petsc.library.LARGEST_INDEX", largest_index)
    layout = Layout.even(engine.comm, n)
    V, X = random_columns(n, 70), random_columns(n, 3)
    basis = engine.basis(layout)
    assert basis.inner(own(layout, X)).shape == (0, 3)
    for start, stop in [(0, 0), (0, 17), (17, 18), (18, 70)]:
        basis.append(own(layout, V[:, start:stop]))
    Y = random_columns(70, 2)
    results = basis.inner(own(layout, X)), basis.combine(Y), basis.columns(3, 20)
    assert [result.dtype for result in results] == [float] * 3
    assert_allclose(results[0], V.T @ X, atol=1e-13)
    assert_allclose(whole(layout, results[1]), V @ Y, atol=1e-13)
    assert_array_equal(whole(layout, results[2]), V[:, 3:20])


@sizes
@pytest.mark.parametrize("symmetric", [True, False])
def test_solves_as_the_shift_moves(engine, n, symmetric):
    M, K = random_sparse(n, 1, symmetric), random_sparse(n, 2, symmetric)
    layout, matrices = spread(engine, M, K)
    factors = engine.factorisation(matrices, symmetric)
    for m, k in [(0, 1), (2, 1), (-0.9, 1), (1j, 1 + 2j), (-3 + 1j, 1)]:
        factors.factorise([m, k])
        Q = (m * M + k * K).toarray()
        for kind, transpose in [(float, False), (complex, True)]:
            B = random_columns(n, 3, kind)
            X = factors.solve(own(layout, B), transpose)
            assert X.dtype == np.result_type(Q, B)
            assert_allclose((Q.T if transpose else Q) @ whole(layout, X), B, atol=1e-10)
    counts = engine.monitor.counts
    assert (counts["factorisations"], counts["block_solves"]) == (5, 10)
    assert counts["right_hand_sides"] == 30
    assert factors.entries > 0
    assert not factors.is_approximate


def test_wide_and_empty_blocks(engine):
    K = random_sparse(12, 2)
    layout, matrices = spread(engine, K)
    factors = engine.factorisation(matrices, True)
    factors.factorise([1])
    for columns in (0, 150):
        B = random_columns(12, columns)
        assert_allclose(K @ whole(layout, factors.solve(own(layout, B))), B, atol=1e-12)


def test_entries_that_cancel_at_one_shift_count_at_the_next(engine):
    K = random_sparse(15, 2)
    M = K + scipy.sparse.identity(15)
    layout, matrices = spread(engine, M, K)
    factors = engine.factorisation(matrices, True)
    B = random_columns(15, 1)
    for k in (-1, 1):
        factors.factorise([1, k])
        assert_allclose((M + k * K) @ whole(layout, factors.solve(own(layout, B))), B, atol=1e-12)


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize(
    "K",
    [np.diag([1.0, 0, 2, 3]), np.zeros((4, 4)), 0.37 * grid(4, unknowns=3, free=True)],
    ids=["empty row", "zero", "floating"],
)
def test_singular_sum_is_refused_and_the_next_shift_works(engine, K, symmetric):
    n = K.shape[0]
    layout, matrices = spread(engine, scipy.sparse.identity(n), K)
    factors = engine.factorisation(matrices, symmetric)
    with pytest.raises(SingularMatrixError):
        factors.factorise([0, 1])
    factors.factorise([1e-9, 1])
    B = random_columns(n, 1)
    X = whole(layout, factors.solve(own(layout, B)))
    assert_allclose(K @ X + 1e-9 * X, B, atol=1e-4)


def test_bad_scaling_and_zero_diagonals_are_not_singular(engine):
    scale = np.diag(np.logspace(-9, 9, 10))
    K = scale @ random_sparse(10, 3).toarray() @ scale
    constraint = np.eye(10, 1, k=-4)
    bordered = np.block([[K, constraint], [constraint.T, np.zeros((1, 1))]])
    layout, matrices = spread(engine, bordered)
    factors = engine.factorisation(matrices, True)
    factors.factorise([1])
    solution = whole(layout, factors.solve(own(layout, np.eye(11, 1, k=-10))))
    assert solution[4, 0] == pytest.approx(1)


@pytest.mark.parametrize("n", [2, 60])
def test_dominant_eigenpairs(engine, n):
    A, G = random_sparse(n, 4) - 3 * scipy.sparse.identity(n), random_sparse(n, 5)
    layout, (a, g) = spread(engine, A, G)
    factors = engine.factorisation([g], True)
    factors.factorise([1])
    values, vectors = engine.dominant_eigenpairs(layout, a.apply, g.apply, factors.solve, 2)
    X = whole(layout, vectors)
    assert X.dtype == values.dtype == float
    assert_allclose(values, scipy.linalg.eigvalsh(A.toarray(), G.toarray())[:-3:-1], rtol=1e-9)
    assert_allclose(A @ X, G @ X * values, atol=1e-8)
    assert_allclose(X.T @ G @ X, np.eye(2), atol=1e-8)


def test_an_operators_error_comes_through_the_eigensolver(engine):
    def refuse(block):
        raise InputError("M is singular.")

    layout, [matrix] = spread(engine, random_sparse(40, 4))
    with pytest.raises(InputError, match="M is singular"):
        engine.dominant_eigenpairs(layout, matrix.apply, matrix.apply, refuse, 1)


def test_negative_pivots_count_negative_eigenvalues(engine):
    K = grid(5, dimensions=2)
    factors = engine.factorisation(spread(engine, scipy.sparse.identity(25), K)[1], True)
    for shift in (0.1, 2.1, 3.999):
        factors.factorise([-shift, 1])
        below = (np.linalg.eigvalsh(K.toarray()) < shift).sum()
        is_complex = "complex" in engine.versions().get("petsc_build", "")
        assert factors.negative_pivots == (None if is_complex else below)
