"""The shifted solver, against dense solves."""

from dataclasses import replace

import literal
import numpy as np
import pytest
from gramian_integrals import random_structure
from growing import gathered
from judging_models import rod

from sosolve.basis.shifted_solver import Load, ShiftedSolver
from sosolve.distributed.spreading import distribute
from sosolve.errors import InputError

pytestmark = pytest.mark.mpi

SYMMETRIC = replace(random_structure(0), rayleigh=(0.1, 0.01))
UNSYMMETRIC = replace(random_structure(1, symmetric=False), rayleigh=(0.1, 0.01))


def dynamic_stiffness(model, s):
    M, E, K, *_ = literal.matrices(model)
    return s * s * M + s * E + K


def assert_solves(system, solver, Q):
    """With Q and with its transpose, not conjugated, in the solver's scaled unknowns."""
    engine, own = system.engine, system.layout.rows_of(system.comm.rank)
    scaling = gathered(engine, system.scaling)
    Q, loads = scaling[:, None] * Q * scaling, np.random.default_rng(0).normal(size=(len(Q), 3))
    primal, dual = solver.solve_all([Load(loads[own], False), Load(loads[own], True)])
    assert (primal.dual, dual.dual) == (False, True)
    for found, matrix in ((primal, Q), (dual, Q.T)):
        expected = np.linalg.solve(matrix, loads)
        assert np.abs(gathered(engine, found.block) - expected).max() < 1e-9 * abs(expected).max()


@pytest.mark.parametrize("shift", [2.0, 0.5 + 3j], ids=["real", "complex"])
@pytest.mark.parametrize("model", [SYMMETRIC, UNSYMMETRIC], ids=["symmetric", "unsymmetric"])
def test_it_solves_with_the_dynamic_stiffness_and_its_transpose(engine, model, shift):
    system = distribute(model, engine, 3.0)
    assert_solves(system, ShiftedSolver(system, shift), dynamic_stiffness(model, shift))


def test_an_imaginary_shift_solves_with_the_sum_of_the_real_and_imaginary_parts(engine):
    system, Q = distribute(SYMMETRIC, engine, 3.0), dynamic_stiffness(SYMMETRIC, 3j)
    assert_solves(system, ShiftedSolver(system, 3j), Q.real + Q.imag)


def test_it_solves_at_the_latest_shift_after_a_move_and_after_a_release(engine):
    system = distribute(UNSYMMETRIC, engine, 3.0)
    solver = ShiftedSolver(system, 2.0)
    for shift in (1 + 4j, 5.0):
        solver.move_to(shift)
        assert_solves(system, solver, dynamic_stiffness(UNSYMMETRIC, shift))
    solver.release()
    assert not solver.is_factorised
    assert_solves(system, solver, dynamic_stiffness(UNSYMMETRIC, 5.0))


@pytest.mark.parametrize(
    ("excesses", "wanted", "moves"),
    [([1e6] * 3, 8.0, True), ([1e6] * 3, 2.01, False), ([1e6, 1e3, 2.0], 8.0, False)],
    ids=["stalled", "stalled beside the wanted shift", "nearly converged"],
)
def test_the_shift_moves_only_if_that_would_save_steps(engine, excesses, wanted, moves):
    system = distribute(SYMMETRIC, engine, 3.0)
    solver = ShiftedSolver(system, 2.0)
    solver.move_to(2.0, approximate=False)
    moved = [solver.reconsider([wanted], excess, dense_cost=1e9) for excess in excesses]
    assert moved == [False, False, moves]
    assert_solves(system, solver, dynamic_stiffness(SYMMETRIC, wanted if moves else 2.0))


@pytest.mark.parametrize("engine_name", ["petsc"], indirect=True)
def test_a_real_shift_below_growing_poles_refuses_the_model_and_counts_them(engine):
    model = replace(rod(12), K=rod(12).K - 20 * rod(12).M)
    count = np.count_nonzero(np.linalg.eigvalsh(dynamic_stiffness(model, 0.5)) < 0)
    solver = ShiftedSolver(distribute(model, engine, 3.0), 0.5)
    with pytest.raises(InputError, match=f"unstable.* has {count} negative eigenvalues"):
        solver.move_to(0.5, approximate=False)
