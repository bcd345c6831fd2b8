"""reduce() against the literal dense computation, and its contract with the caller."""

import dataclasses
import functools

import literal
import numpy as np
import pytest
import scipy.sparse

import sosolve
from sosolve.engine import world

BAND, WINDOW = (50, 1000), (0, 0.02)
HERTZ = np.linspace(*BAND, 120)


def solid(size=None):
    return sosolve.load_example("solid", size)


# A point force excites every mode, so a window takes nearly all of them into the basis.
SOLIDS = {"band": solid(), "window": solid(150)}


@functools.cache
def literal_solid(kind):
    model = literal.matrices(SOLIDS[kind])
    if kind == "band":
        return literal.balanced_from_factors(model, literal.band_factors(model, BAND))
    return literal.balanced(model, *literal.gramians(model, window=WINDOW))


def assert_same_models(result, expected, tolerance, hertz=HERTZ):
    for name, model in expected.items():
        assert result.models[name].order == len(model[0]), name
        wanted = literal.transfer(model, hertz)
        found = literal.transfer(literal.matrices(result.models[name].rom), hertz)
        assert np.abs(found - wanted).max() < tolerance * np.abs(wanted).max(), name


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("kind", "limits", "tolerance"), [("band", BAND, 1e-6), ("window", WINDOW, 1e-4)]
)
def test_every_formula_equals_the_literal_one(engine_name, kind, limits, tolerance):
    models, values = world().on_root(lambda: literal_solid(kind))
    result = sosolve.reduce(SOLIDS[kind], formula="all", engine=engine_name, **{kind: limits})
    assert result.success
    assert_same_models(result, models, tolerance)
    for name, wanted in values.items():
        found = result.characteristic_values[name][:4]
        np.testing.assert_allclose(found, wanted[:4], atol=tolerance * wanted[0])
    for name, model in models.items():
        assert result.models[name].stable == (literal.poles(model).real.max() < 0), name
    assert max(result.convergence.lyapunov_residuals.values()) < 100 * tolerance


def test_a_window_equals_the_literal_one_long_before_the_basis_is_complete():
    system = dataclasses.replace(solid(), rayleigh=(1.0, 1e-4))
    model = literal.matrices(system)
    result = sosolve.reduce(system, window=WINDOW, formula="all", engine="scipy")
    assert result.convergence.basis_size < system.order / 2
    assert_same_models(
        result, literal.balanced(model, *literal.gramians(model, window=WINDOW))[0], 1e-4
    )


@pytest.mark.parametrize(
    ("limits", "reference"),
    [
        ({"band": (0, 400)}, {"bands": [(0, 400)]}),
        ({"band": [(600, 900), (50, 200), (150, 300)]}, {"bands": [(50, 300), (600, 900)]}),
        ({"window": (0.005, 0.02)}, {"window": (0.005, 0.02)}),
        ({}, {}),
    ],
    ids=["from 0", "several bands", "late window", "unlimited"],
)
@pytest.mark.parametrize("alpha", [0, 30])
def test_other_ranges_and_the_shift(limits, reference, alpha):
    system = solid(60)
    shifted = literal.shifted(literal.matrices(system), alpha)
    models, _ = literal.balanced(shifted, *literal.gramians(shifted, **reference), order=3)
    expected = {name: literal.shifted(model, -alpha) for name, model in models.items()}
    result = sosolve.reduce(system, formula="all", order=3, alpha=alpha, engine="scipy", **limits)
    bands = reference.get("bands", [BAND])
    assert_same_models(result, expected, 1e-5, np.ravel([np.linspace(*band, 60) for band in bands]))


@pytest.mark.mpi
@pytest.mark.parametrize("kind", ["band", "window"])
def test_gramian_factors_are_those_of_the_companion_form(engine_name, kind):
    system, limits = solid(100), BAND if kind == "band" else WINDOW
    factors = sosolve.gramian_factors(system, engine=engine_name, **{kind: limits})
    reference = {"bands": [BAND]} if kind == "band" else {"window": WINDOW}
    gramians = literal.gramians(literal.matrices(system), **reference)
    for factor, gramian in zip((factors.R, factors.L), gramians, strict=True):
        for half, rows in enumerate(np.vsplit(factor, 2)):
            own = np.array(factors.rows) + half * system.order
            wanted = gramian[np.ix_(own, own)]
            np.testing.assert_allclose(rows @ rows.T, wanted, atol=1e-4 * np.abs(wanted).max())


def negatively_damped_by_vp():
    """Four masses, of which vp keeps one mode with −6 % damping: far from any rounding."""
    K, unit = 2 * np.eye(4) - np.eye(4, k=1) - np.eye(4, k=-1), np.eye(4)
    K[-1, -1] = 1
    system = sosolve.SecondOrderSystem(unit, 0.05 * K + np.diag(unit[0] / 2), K, unit[0], unit[2])
    model, band = literal.matrices(system), (0.07, 0.12)
    poles = literal.poles(literal.balanced(model, *literal.gramians(model, [band]), 1)[0]["vp"])
    assert (poles.real / np.abs(poles)).max() > 0.05
    return system, band


def test_auto_picks_the_most_accurate_stable_formula():
    system, band = negatively_damped_by_vp()
    result, hertz = sosolve.reduce(system, band=band, order=1, engine="scipy"), np.linspace(*band)
    full = literal.transfer(literal.matrices(system), hertz)
    stable = {name: model for name, model in result.models.items() if model.stable}
    assert min(result.models.values(), key=lambda model: model.error).formula not in stable
    assert result.chosen.error == min(model.error for model in stable.values())
    for model in result.models.values():
        reduced = literal.transfer(literal.matrices(model.rom), hertz)
        sampled = sosolve.compare(hertz, full, reduced, band=band).local_relative
        assert sampled <= 1.001 * model.error


def test_an_unstable_formula_is_returned_with_a_warning():
    system, band = negatively_damped_by_vp()
    result = sosolve.reduce(system, band=band, order=1, formula="vp", engine="scipy")
    assert literal.poles(literal.matrices(result.rom)).real.max() > 0
    assert result.success
    assert not result.chosen.stable
    assert "unstable" in result.warnings[0]


def test_a_poor_model_is_returned_with_a_warning():
    result = sosolve.reduce(solid(60), band=BAND, formula="fv", order=1, engine="scipy")
    assert result.success
    assert f"off by {result.chosen.error:.0%}" in result.warnings[0]


def test_a_rayleigh_damped_solid_needs_one_factorisation(engine_name):
    system = sosolve.load_example("fishtail-like", 6000)
    result = sosolve.reduce(system, band=(0, 20), formula="all", engine=engine_name)
    assert result.success
    assert (result.counts["factorisations"], len(result.models)) == (1, 8)


@pytest.mark.mpi
def test_a_solver_out_of_room_says_so(engine_name):
    result = sosolve.reduce(solid(), band=BAND, max_basis=14, engine=engine_name)
    assert not result.success
    assert not result.convergence.converged
    assert "--max-basis" in result.shortfall


@pytest.mark.mpi
def test_only_rank_zero_needs_the_matrices_and_every_rank_gets_the_result(engine_name):
    comm, chain = world(), sosolve.load_example("chain", 40)
    result = sosolve.reduce(chain if comm.is_root else None, band=(1, 100), engine=engine_name)
    assert result.ranks == comm.size
    np.testing.assert_array_equal(result.rom.K, comm.broadcast(result.rom.K))


@pytest.mark.mpi
def test_petsc_matrices_are_reduced_and_left_alone(petsc):
    from petsc4py import PETSc

    def distributed(matrix):
        rows = scipy.sparse.csr_matrix(matrix)
        made = PETSc.Mat().createAIJ(rows.shape, nnz=(rows.shape[1],) * 2)
        for row in range(*made.getOwnershipRange()):
            made.setValues([row], rows[row].indices, rows[row].data)
        made.assemble()
        return made

    model = literal.matrices(solid(60))
    matrices = [distributed(matrix) for matrix in model]
    norms = [matrix.norm() for matrix in matrices]
    result = sosolve.reduce(sosolve.SecondOrderSystem(*matrices), band=BAND, formula="pv", order=4)
    assert norms == [matrix.norm() for matrix in matrices]
    for matrix in matrices:
        matrix.destroy()
    expected = literal.balanced(model, *literal.gramians(model, bands=[BAND]), order=4)[0]
    assert_same_models(result, {"pv": expected["pv"]}, 1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"band": (40, 10)}, "reversed"),
        ({"band": (10, 10)}, "empty"),
        ({"band": (-1, 10)}, "below zero"),
        ({"band": (1, np.inf)}, "not finite"),
        ({"band": "wide"}, "not a pair"),
        ({"band": (1, 2), "window": (0, 1)}, "Give one"),
        ({"order": 0}, "whole number"),
        ({"order": 2.5}, "whole number"),
        ({"order": 2, "tol": 1e-3}, "Give one"),
        ({"max_error": 5}, "between 0 and 1"),
        ({"max_error": np.nan}, "between 0 and 1"),
        ({"formula": "pw"}, "Choose from"),
        ({"solver": "kryloff"}, "Did you mean krylov"),
        ({"alpha": -1}, "0 or more"),
    ],
)
def test_bad_settings_are_named(arguments, message):
    with pytest.raises(sosolve.InputError, match=message):
        sosolve.reduce(sosolve.load_example("chain", 5), **arguments)


def test_every_public_name_exists():
    assert all(callable(getattr(sosolve, name)) for name in sosolve.__all__)
