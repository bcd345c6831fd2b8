"""A shuffled mesh is renumbered, and its user never sees that."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg
from engine_cases import grid, own, random_columns, whole
from numpy.testing import assert_allclose, assert_array_equal
from structures import units

import sosolve
from sosolve.distributed.renumbering import local_order, renumbered
from sosolve.distributed.spreading import distribute
from sosolve.model.terms import STIFFNESS

pytestmark = pytest.mark.mpi

BAND = (0.01, 0.12)


@pytest.fixture(autouse=True)
def small_models_too(monkeypatch):
    monkeypatch.setattr("sosolve.model.sizes.WORTH_RENUMBERING", 0)


def shuffled(K, unknowns=1):
    nodes = np.random.default_rng(0).permutation(K.shape[0] // unknowns)
    rows = (unknowns * nodes[:, None] + np.arange(unknowns)).ravel()
    return K[rows][:, rows].tocsr()


def membrane(side=23, unknowns=1, **options):
    K = shuffled(grid(side, 2, unknowns), unknowns)
    n = K.shape[0]
    M, B, C = sp.diags(np.linspace(1, 2, n)).tocsr(), units(n, [5]), units(n, [n - 7, 40]).T
    return sosolve.SecondOrderSystem(M, None, K, B, C, rayleigh=(0.02, 0.01), **options)


def halo(graph, cuts):
    parts = (np.unique(graph[a:b].indices) for a, b in itertools.pairwise(cuts))
    return [len(columns) - size for columns, size in zip(parts, np.diff(cuts), strict=True)]


@pytest.mark.parametrize("ranks", [2, 5, 64])
def test_the_ranks_get_compact_pieces(ranks):
    """A square of that many nodes has 4 √nodes neighbours. Strips would have 2 × 120."""
    graph, cuts = shuffled(grid(120, 2)), np.linspace(0, 120**2, ranks + 1).astype(int).tolist()
    order = local_order(graph, cuts)
    assert sorted(order) == list(range(120**2))
    assert np.mean(halo(graph[order][:, order], cuts)) < 1.5 * 4 * (120**2 / ranks) ** 0.5


def test_loose_parts_and_ranks_without_rows_are_ordered_too():
    graph = sp.block_diag([grid(4, 2), sp.csr_matrix((3, 3)), grid(3, 2)], format="csr")
    assert sorted(local_order(graph, [0, 0, 0, 9, 20, 28, 28])) == list(range(28))


@pytest.mark.parametrize("unknowns", [1, 3])
def test_it_is_the_same_matrix_and_nodes_stay_whole(engine, unknowns):
    model = membrane(unknowns=unknowns)
    system = renumbered(distribute(model, engine, 1.0))
    layout, X = system.layout, random_columns(model.order, 2)
    scaling = system.scaling[:, None]
    image = system.apply(STIFFNESS, system.from_given_order(own(layout, X)) / scaling) / scaling
    assert_allclose(whole(layout, system.in_given_order(image)), model.K @ X, atol=1e-12)
    given = whole(layout, system.from_given_order(own(layout, np.arange(model.order))))
    assert_array_equal(given % unknowns, np.arange(model.order) % unknowns)
    assert system.stiffness.matrix.halo <= 3 * 23 * unknowns


def test_a_local_numbering_is_kept(engine):
    model = replace(membrane(), K=grid(23, 2))
    assert renumbered(distribute(model, engine, 1.0)).renumbering is None


@pytest.mark.parametrize("is_tied", [False, True])
def test_the_field_is_in_the_users_rows(engine_name, is_tied):
    model, n = membrane(), 23**2
    T = sp.identity(n, format="csc")
    if is_tied:
        model = replace(model, constraints=(units(n, [17]) - 2 * units(n, [400])).T)
        T = (T + 2 * sp.csc_matrix(([1.0], ([17], [400])), (n, n)))[:, np.arange(n) != 17]
    result = sosolve.reduce(model, band=BAND, field_error=1e-3, engine=engine_name)
    s = 2j * np.pi * 0.07
    Q = (s * s + 0.02 * s) * model.M + (1 + 0.01 * s) * model.K
    expected = T @ scipy.sparse.linalg.spsolve((T.T @ Q @ T).tocsc(), T.T @ model.B)
    found = sosolve.recover(result, frequency=0.07).values.ravel()
    assert np.linalg.norm(found - expected) < 2e-3 * np.linalg.norm(expected)


def test_gramian_factors_are_in_the_users_rows(engine_name, monkeypatch):
    found = []
    for least in (0, 10**9):
        monkeypatch.setattr("sosolve.model.sizes.WORTH_RENUMBERING", least)
        factors = sosolve.gramian_factors(membrane(), band=BAND, engine=engine_name)
        found.append([np.sum(Z**2, axis=1) for Z in (factors.R, factors.L)])
    assert_allclose(*found, rtol=1e-4, atol=1e-6 * np.max(found))


@pytest.mark.parametrize("sizes", [(10**9, 0), (0, 10**9)], ids=["old to new", "new to old"])
def test_a_checkpoint_does_not_depend_on_it(engine_name, shared_tmp_path, monkeypatch, sizes):
    results = []
    for least in sizes:
        monkeypatch.setattr("sosolve.model.sizes.WORTH_RENUMBERING", least)
        options = {"max_error": 1e-3, "checkpoint": shared_tmp_path, "engine": engine_name}
        results.append(sosolve.reduce(membrane(), band=BAND, **options))
    assert [bool(result.counts["factorisations"]) for result in results] == [True, False]
    assert results[1].success


def test_a_message_names_the_users_row(engine_name):
    model = membrane()
    keep = sp.diags(1.0 * (np.arange(model.order) != 5))
    broken = replace(model, M=keep @ model.M, K=keep @ model.K @ keep)
    with pytest.raises(sosolve.InputError, match="force acts on row 6,"):
        sosolve.reduce(broken, band=BAND, engine=engine_name)
