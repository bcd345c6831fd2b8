"""What the PETSc engine does about options, size, memory and MUMPS's failures."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.sparse
from engine_cases import grid, own, random_columns, random_sparse, spread, whole

from sosolve.engine import Layout, open_engine, pass_options
from sosolve.errors import ConvergenceError, InputError, ResourceError

pytestmark = [pytest.mark.mpi(min_size=1), pytest.mark.usefixtures("petsc")]


@pytest.fixture
def engine_with():
    opened = []

    def start(options=""):
        pass_options(options.split())
        opened.append(open_engine("petsc"))
        return opened[-1]

    yield start
    pass_options([])
    for engine in reversed(opened):
        engine.close()


@pytest.fixture
def all_are_large(monkeypatch):
    from sosolve.engine.petsc import controls

    monkeypatch.setattr(controls, "LARGE", 0)
    monkeypatch.setattr(controls, "_FLOPS_WORTH_COMPRESSING", 0)
    monkeypatch.setattr(controls, "_FLOPS_WORTH_AVOIDING_GEMMT", 0)
    return controls


@pytest.fixture
def estimates(monkeypatch, shared_tmp_path):
    """Sets the megabytes, over all ranks, that MUMPS says it needs. 900 can be used."""
    from sosolve.engine.petsc.mumps import Mumps

    monkeypatch.setenv("SOSOLVE_MEMORY_LIMIT", "1G")
    monkeypatch.setenv("SOSOLVE_SCRATCH", str(shared_tmp_path))
    monkeypatch.setattr("sosolve.engine.petsc.placement.is_in_memory", lambda folder: False)
    real = Mumps.estimates

    def pretend(**megabytes):
        def scaled(self):
            ranks = self._layout.comm.size
            return real(self)._replace(**{k: v * 10**6 // ranks for k, v in megabytes.items()})

        monkeypatch.setattr(Mumps, "estimates", scaled)

    return pretend


def factorised(engine, K, approximate=False, symmetric=True, weight=1):
    layout, matrices = spread(engine, K)
    factors = engine.factorisation(matrices, symmetric)
    factors.factorise([weight], approximate)
    return layout, factors


def residual(K, layout, factors):
    B = random_columns(K.shape[0], 2)
    return np.abs(K @ whole(layout, factors.solve(own(layout, B))) - B).max()


def test_the_analysis_is_reused_between_shifts(engine_with):
    engine = engine_with()
    factors = engine.factorisation(spread(engine, random_sparse(30, 0), grid(30, 1))[1], True)
    assert factors.estimate_bytes([1, 1]) > 0
    for shift in (1, 2, -3, 1j, 2j):
        factors.factorise([shift, 1])
    assert (engine.monitor.counts["analyses"], engine.monitor.counts["factorisations"]) == (2, 5)


@pytest.mark.parametrize(
    ("options", "room"),
    [
        ("", 100),
        ("-mat_mumps_icntl_14 77", 77),
        ("-sosolve_mat_mumps_icntl_14 78", 78),
        ("-sosolve_mat_mumps_icntl_14 78 -mat_mumps_icntl_15 -2 -mat_mumps_icntl_14 77", 78),
    ],
)
def test_the_users_options_override_ours_and_nothing_is_left_behind(engine_with, options, room):
    from petsc4py import PETSc

    before = PETSc.Options().getAll()
    engine = engine_with(options)
    _, factors = factorised(engine, grid(8, 1))
    assert factors._mumps.icntl(14) == room
    assert factors._mumps.icntl(15) == (-2 if "-2" in options else 0)
    assert engine.monitor.warnings == []
    engine.close()
    assert PETSc.Options().getAll() == before


def test_our_controls_can_be_turned_off(engine_with, monkeypatch, all_are_large):
    monkeypatch.setenv("SOSOLVE_MUMPS_DEFAULTS", "1")
    _, factors = factorised(engine_with(), grid(3, unknowns=3), approximate=True)
    assert [factors._mumps.icntl(index) for index in (13, 15, 35)] == [0, 0, 0]


def test_a_misspelt_option_is_reported(engine_with):
    engine = engine_with("-mat_mumps_icnt_14 50")
    factorised(engine, grid(8, 1))
    assert "no option -mat_mumps_icnt_14" in engine.monitor.warnings[0]


def test_a_bad_value_is_bad_input(engine_with, capfd):
    with pytest.raises(InputError, match="-mat_mumps_icntl_14 lots"):
        factorised(engine_with("-mat_mumps_icntl_14 lots"), grid(8, 1))
    assert "PETSC ERROR" not in "".join(capfd.readouterr())


def test_small_problems_are_factorised_exactly(engine_with):
    _, factors = factorised(engine_with(), grid(4), approximate=True)
    assert not factors.is_approximate


def test_large_problems_are_compressed_on_request_if_that_is_of_use(
    engine_with, all_are_large, monkeypatch
):
    monkeypatch.setattr(all_are_large, "DROPPING_TOLERANCE", 1e-4)
    engine, K = engine_with(), grid(18, unknowns=3, free=True)
    M = scipy.sparse.identity(K.shape[0])
    layout, matrices = spread(engine, M, K)
    factors = engine.factorisation(matrices, True)
    factors.factorise([0.1, 1], approximate=True)
    assert factors.is_approximate
    assert factors._mumps.icntl(15) == -3
    assert 1e-9 < residual(0.1 * M + K, layout, factors) < 0.1
    # Dropping now changes the softest modes by far more than their stiffness.
    factors.factorise([1e-11, 1], approximate=True)
    assert not factors.is_approximate
    assert "too ill-conditioned" in engine.monitor.notes[0]
    assert residual(1e-11 * M + K, layout, factors) < 1e-4


@pytest.mark.parametrize(("stiff_link", "is_single"), [(1.0, True), (1e11, False)])
def test_single_precision_is_taken_where_it_serves(
    engine_with, all_are_large, monkeypatch, stiff_link, is_single
):
    if not all_are_large.has_single():
        pytest.skip("this MUMPS has one precision only")
    monkeypatch.setattr(all_are_large, "single_pays", lambda flops, entries: True)
    springs = np.where(np.arange(300) % 2, stiff_link, 1.0) * np.linspace(1, 2, 300)
    stretch = scipy.sparse.eye(300) - scipy.sparse.eye(300, k=-1)
    K, engine = (stretch.T @ scipy.sparse.diags(springs) @ stretch).tocsr(), engine_with()
    layout, matrices = spread(engine, K)
    factors = engine.factorisation(matrices, True)
    factors.allows_single = True
    factors.factorise([1.0], approximate=True)
    tip = whole(layout, factors.solve(own(layout, 1e-60 * np.eye(300)[:, -1:])))[-1, 0]
    assert tip == pytest.approx(1e-60 * np.sum(1 / springs), rel=0.3, abs=0)
    assert factors._mumps.is_single == is_single
    assert any("single-precision" in note for note in engine.monitor.notes) != is_single


def test_exact_factors_follow_approximate_ones(engine_with, all_are_large):
    K = grid(6)
    layout, factors = factorised(engine_with(), K, approximate=True)
    assert factors.is_approximate
    factors.factorise([1])
    assert not factors.is_approximate
    assert residual(K, layout, factors) < 1e-13


@pytest.mark.parametrize(("symmetric", "weight"), [(True, 1j), (False, 1), (False, 1j)])
def test_the_controls_for_large_problems_suit_all_forms(
    engine_with, all_are_large, symmetric, weight
):
    K = grid(5, unknowns=3)
    K = K if symmetric else K + 0.2 * scipy.sparse.triu(K, 1)
    layout, factors = factorised(engine_with(), K, True, symmetric, weight)
    assert residual(weight * K, layout, factors) < 1e-8


def test_a_matrix_that_only_looks_definite_is_pivoted_after_all(engine_with, all_are_large):
    K = scipy.sparse.block_diag([np.array([[1e-14, 1], [1, 1e-14]])] * 6 + [grid(2)])
    assert residual(K, *factorised(engine_with(), K)) < 1e-12


@pytest.mark.parametrize("unknowns", [1, 2, 3, 6])
def test_the_size_of_nodes_is_found(engine_with, unknowns):
    from sosolve.engine.nodes import node_size

    line = scipy.sparse.diags([1.0, 1.0, 1.0], [-1, 0, 1], shape=(6, 6))
    K = np.ones((unknowns, unknowns))
    for _ in range(3):
        K = scipy.sparse.kron(line, scipy.sparse.csr_matrix(K), format="csr")
    layout = Layout.even(engine_with().comm, K.shape[0])
    assert node_size(layout, own(layout, K)) == unknowns


def test_too_little_work_space_is_enlarged(engine_with):
    # No pivot of this matrix is acceptable where the analysis has put it.
    K = grid(9) - (6 - 1e-7) * scipy.sparse.identity(729)
    K = scipy.sparse.kron(scipy.sparse.triu(K, 1), np.triu(random_columns(2, 2)))
    K = K + K.T + 1e-7 * scipy.sparse.identity(K.shape[0])
    engine = engine_with(
        "-mat_mumps_icntl_14 1 -mat_mumps_icntl_6 0 -mat_mumps_icntl_12 1 -mat_mumps_cntl_1 0.5"
    )
    layout, factors = factorised(engine, K)
    assert engine.monitor.counts["repeated_factorisations"] > 0
    assert "more work space" in engine.monitor.notes[0]
    assert residual(K, layout, factors) < 1e-6


@pytest.mark.parametrize("approximate", [False, True])
def test_factors_that_do_not_fit_go_to_disk_and_are_removed(
    engine_with, estimates, all_are_large, shared_tmp_path, approximate
):
    estimates(in_memory=3000, compressed=2400, out_of_core=300)
    engine, K = engine_with(), grid(6)
    layout, factors = factorised(engine, K, approximate)
    factors.factorise([2], approximate)
    assert "needs 3 GB, where 900 MB can be used" in engine.monitor.notes[0]
    assert any(path.stat().st_size for path in shared_tmp_path.glob("*/*"))
    assert residual(2 * K, layout, factors) < 1e-8
    engine.close()
    engine.comm.wait()
    assert list(shared_tmp_path.iterdir()) == []


def test_factors_that_fit_when_compressed_stay_in_memory(engine_with, estimates, all_are_large):
    estimates(in_memory=1200, compressed=600)
    engine, K = engine_with(), grid(6)
    layout, factors = factorised(engine, K, approximate=True)
    assert factors._mumps.icntl(22) == 0
    assert factors._mumps.icntl(23) == 900 // engine.comm.size
    assert residual(K, layout, factors) < 1e-8


def test_factors_that_compress_less_than_hoped_go_to_disk(engine_with, estimates, all_are_large):
    estimates(in_memory=1200, compressed=600, out_of_core=300)
    engine, K = engine_with("-mat_mumps_icntl_23 1"), grid(20)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(engine.monitor, "note", lambda text: factors._mumps.set_icntl(23, 0))
        layout, matrices = spread(engine, K)
        factors = engine.factorisation(matrices, True)
        factors.factorise([1], approximate=True)
    assert (engine.monitor.counts["repeated_factorisations"], factors._mumps.icntl(22)) == (1, 1)
    assert residual(K, layout, factors) < 1e-7


def test_mumps_own_estimate_is_held_against_the_limit(engine_with, monkeypatch):
    monkeypatch.setenv("SOSOLVE_MEMORY_LIMIT", "100k")
    with pytest.raises(ResourceError, match=r"needs \d+ MB, where 90 kB .* on disk it needs \d+"):
        factorised(engine_with(), grid(14))


def test_the_user_can_forbid_the_disk(engine_with, estimates):
    estimates(in_memory=3000, out_of_core=300)
    with pytest.raises(ResourceError, match=r"needs 3 GB.*leave out -mat_mumps_icntl_22 0"):
        factorised(engine_with("-mat_mumps_icntl_22 0"), grid(3))


def test_a_full_or_missing_scratch_disk_is_refused(
    engine_with, estimates, monkeypatch, shared_tmp_path
):
    estimates(in_memory=3000, out_of_core=300, on_disk=2400)
    engine = engine_with()
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**9))
    with pytest.raises(ResourceError, match=r"would take 2.4 GB, where 1 GB can be used"):
        factorised(engine, grid(3))
    engine.comm.wait()
    assert list(shared_tmp_path.iterdir()) == []
    if engine.comm.rank == engine.comm.size - 1:
        monkeypatch.setenv("SOSOLVE_SCRATCH", str(shared_tmp_path / "absent"))
    with pytest.raises(ResourceError, match="absent cannot be used"):
        factorised(engine, grid(3))


@pytest.mark.parametrize(("limit", "message"), [(20, "27 rows"), (30, "Use more ranks")])
def test_a_model_beyond_the_index_range_is_refused(engine_with, monkeypatch, limit, message):
    monkeypatch.setattr("sosolve.engine.petsc.library.LARGEST_INDEX", limit)
    with pytest.raises(ResourceError, match=f"{message}.*--with-64-bit-indices"):
        spread(engine_with(), grid(3))


def test_a_graph_beyond_the_range_of_the_ordering_is_explained(engine_with, monkeypatch):
    monkeypatch.setattr("sosolve.engine.petsc.mumps.Mumps._infog", lambda self, index: -51)
    with pytest.raises(ResourceError, match="too large for the 32-bit indices"):
        factorised(engine_with(), grid(3))


def test_too_many_right_hand_sides_are_cured_by_smaller_blocks(engine_with):
    from sosolve.engine.petsc.failures import explained

    cure = str(explained(-18, 1)).partition("Give ")[2].rstrip(".")
    engine, K = engine_with(cure), grid(3)
    layout, factors = factorised(engine, K)
    assert (factors._mumps.icntl(27), engine.monitor.warnings) == (1, [])
    assert residual(K, layout, factors) < 1e-13


def test_pivots_are_not_counted_or_relied_on_with_scalapack(engine_with, all_are_large):
    if all_are_large.library.IS_COMPLEX:
        pytest.skip("a complex PETSc never counts them")
    engine = engine_with("-mat_mumps_icntl_13 0")
    alone = engine.comm.size == 1
    assert factorised(engine, -grid(3))[1].negative_pivots == (27 if alone else None)
    assert factorised(engine, grid(3))[1]._needs_pivoting() != alone


def test_an_eigensolver_that_gives_up_says_so(engine_with):
    engine = engine_with("-eps_max_it 1 -eps_ncv 8")
    layout, [matrix] = spread(engine, grid(200, 1))
    problem = (layout, matrix.apply, np.copy, np.copy, 1)
    with pytest.raises(ConvergenceError, match="0 of 1"):
        engine.dominant_eigenpairs(*problem)
    assert engine.dominant_eigenpairs(*problem, tolerance=0.2)[0] == pytest.approx([4], rel=0.2)


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize("symmetric", [True, False])
def test_solves_by_mumps_itself_agree_with_those_through_petsc(engine_with, symmetric):
    K, B = random_sparse(60, 3, symmetric), random_columns(60, 5)
    layout, factors = factorised(engine_with(), K, symmetric=symmetric)
    mumps = factors._mumps
    if mumps._instance is None:
        pytest.skip("this release of MUMPS is solved with through PETSc")
    through_petsc = whole(layout, mumps._solve_by_petsc(own(layout, B), False))
    np.testing.assert_allclose(K @ through_petsc, B, atol=1e-12)
    for transpose in (False, True):
        direct = whole(layout, mumps._instance.solve(own(layout, B), transpose and not symmetric))
        np.testing.assert_allclose((K.T if transpose else K) @ direct, B, atol=1e-12)
