"""Every solver against the defining integrals, the literal method, and pyMOR."""

import functools

import gramian_integrals as integrals
import literal
import numpy as np
import pytest

import sosolve
from sosolve.model.settings import FORMULAS, SOLVERS

RANGES = {
    "band": {"band": (0.3, 0.9)},
    "bands from zero": {"band": [(0, 0.2), (0.8, 1.2)]},
    "window": {"window": (0, 3)},
    "late window, shifted": {"window": (1, 4), "alpha": 0.2},
    "unlimited": {},
    "modified band, shifted": {"band": (0.3, 0.9), "gramians": "modified", "alpha": 0.1},
    "modified late window": {"window": (1, 4), "gramians": "modified"},
    "mixed": {"band": (0.3, 0.9), "gramians": "mixed"},
    "mixed the other way": {"window": (0, 3), "gramians": "mixed-observability"},
}


def serves(solver, limits):
    return not (solver == "quadrature" and "window" in limits)


def cases(names, solvers=SOLVERS):
    return [(name, solver) for name in names for solver in solvers if serves(solver, RANGES[name])]


@functools.cache
def expected(name, symmetric, n=10):
    system = integrals.random_structure(list(RANGES).index(name), n, symmetric)
    return system, integrals.gramians(system, **RANGES[name])


def check_factors(name, solver, symmetric, engine):
    system, gramians = expected(name, symmetric, 10 if engine == "scipy" else 5)
    factors = sosolve.gramian_factors(system, solver=solver, engine=engine, **RANGES[name])
    assert factors.convergence.converged, factors.convergence.message
    for found, wanted in zip(integrals.whole_gramians(factors, 2), gramians, strict=True):
        assert integrals.gramian_error(found, wanted) < 1e-7


@pytest.mark.parametrize(("name", "solver"), cases(RANGES))
def test_factors_match_the_defining_integrals(name, solver):
    check_factors(name, solver, True, "scipy")


@pytest.mark.parametrize(
    ("name", "solver"), cases(["band", "late window, shifted", "modified band, shifted"])
)
def test_factors_of_a_nonsymmetric_system_match_the_defining_integrals(name, solver):
    check_factors(name, solver, False, "scipy")


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("name", "solver", "symmetric"),
    [
        pytest.param("band", "quadrature", True, marks=pytest.mark.many_solves),
        ("band", "rksm", True),
        ("late window, shifted", "rksm", False),
        ("modified late window", "adi", True),
        ("modified band, shifted", "dense", False),
        ("modified band, shifted", "two-step", False),
    ],
)
def test_distributed_factors_match_the_defining_integrals(name, solver, symmetric, petsc):
    check_factors(name, solver, symmetric, "petsc")


def check_formulas(system, solver, limits, hertz, wanted, engine="scipy"):
    result = sosolve.reduce(system, solver=solver, formula="all", engine=engine, **limits)
    assert result.convergence.converged, result.convergence.message
    for formula in FORMULAS:
        rom, response = result.models[formula].rom, literal.transfer(wanted[formula], hertz)
        assert rom.order == len(wanted[formula][0]), formula
        gap = np.abs(literal.transfer(literal.matrices(rom), hertz) - response).max()
        assert gap < (1e-4 if "window" in limits else 1e-5) * np.abs(response).max(), formula


@pytest.mark.parametrize(("name", "solver"), cases(["band", "window"]))
def test_all_formulas_match_those_of_the_defining_integrals(name, solver):
    system, gramians = expected(name, True)
    wanted, _ = literal.balanced(literal.matrices(system), *gramians, order=5)
    check_formulas(system, solver, RANGES[name] | {"order": 5}, np.linspace(0.3, 0.9, 30), wanted)


@functools.cache
def solid_and_models(kind):
    system = sosolve.load_example("solid", 150)
    limits = {"band": (50, 1000)} if kind == "band" else {"window": (0, 0.02)}
    model = literal.matrices(system)
    gramians = literal.gramians(
        model, [(50, 1000)] if kind == "band" else None, limits.get("window")
    )
    return system, limits, literal.balanced(model, *gramians)[0]


@pytest.mark.parametrize(("kind", "solver"), cases(["band", "window"]))
def test_all_formulas_agree_on_the_dampered_solid(kind, solver):
    system, limits, wanted = solid_and_models(kind)
    check_formulas(system, solver, limits, np.linspace(50, 1000, 60), wanted)


@pytest.mark.parametrize("sampling", ["band", "global"])
def test_two_sided_pre_reduction_agrees_on_the_dampered_solid(sampling):
    system, limits, wanted = solid_and_models("band")
    options = limits | {"two_sided": True, "sampling": sampling}
    check_formulas(system, "two-step", options, np.linspace(50, 1000, 60), wanted)


@pytest.mark.parametrize("solver", SOLVERS)
def test_unlimited_models_match_pymor(solver):
    reductors = pytest.importorskip("pymor.reductors.sobt")
    system, _ = expected("unlimited", True)
    result = sosolve.reduce(system, solver=solver, formula="all", order=4, engine="scipy")
    hertz = np.linspace(0, 2, 15)
    for formula, response in pymor_responses(reductors, tuple(hertz)).items():
        found = literal.transfer(literal.matrices(result.models[formula].rom), hertz)
        assert np.abs(found - response).max() < 1e-6 * np.abs(response).max(), formula


@functools.cache
def pymor_responses(reductors, hertz):
    from pymor.models.iosys import SecondOrderModel

    full = SecondOrderModel.from_matrices(*literal.matrices(expected("unlimited", True)[0]))
    responses = {}
    for formula in ("p", "pv", "v", "fv", "so"):
        name = "SOBTReductor" if formula == "so" else f"SOBT{formula}Reductor"
        rom = getattr(reductors, name)(full).reduce(4)
        responses[formula] = rom.transfer_function.freq_resp(2 * np.pi * np.array(hertz))
    return responses
