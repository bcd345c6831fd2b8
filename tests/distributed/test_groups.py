"""Groups of ranks that work on different shifts, against sparse solves by SciPy."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import scipy.sparse.linalg
from engine_cases import own, random_columns, whole
from numpy.testing import assert_allclose
from structures import plate, rotor, rounded
from true_errors import band_error, full_transfer

import sosolve
from sosolve.basis import shifted_solver
from sosolve.distributed.groups import ShiftGroups
from sosolve.distributed.spreading import distribute
from sosolve.engine import open_engine, world
from sosolve.engine.groups import FLOPS_PER_RANK, wanted_groups
from sosolve.errors import InputError
from sosolve.model.terms import value_at

pytestmark = [pytest.mark.mpi, pytest.mark.usefixtures("petsc")]

RANKS = world().size
PLATE = plate(12).damped(0.01, 20, 900)
MODEL = PLATE.system(PLATE.at(0.31), PLATE.at(0.45, 0.8))


def factorised(engine, shifts):
    """Groups after a first factorisation by all ranks, and then one at each shift."""
    system = distribute(MODEL, engine, 500.0)
    groups = ShiftGroups(system)

    def factorise(s):
        groups.factors.factorise(system.multiples(value_at(s)))
        return s

    groups.map(factorise, [1.0])
    groups.regroup(len(shifts))
    assert groups.map(factorise, shifts[: groups.count]) == shifts[: groups.count]
    return system, groups


@pytest.mark.parametrize("count", [1, 2, 3])
def test_each_group_solves_its_own_block_at_its_own_shift(count):
    shifts = [300.0, 5 + 700j, 40.0]
    with open_engine("petsc", groups=count) as engine:
        system, groups = factorised(engine, shifts)
        assert groups.count == min(count, RANKS)
        layout, scaling = system.layout, system.scaling[:, None]
        loads = [random_columns(MODEL.order, width) for width in (2, 3, 0)[: groups.count]]
        states = groups.solve([scaling * own(layout, X) for X in loads])
        for s, X, found in zip(shifts, loads, states, strict=False):
            Q = (s * s * PLATE.M + s * PLATE.damping() + PLATE.K).tocsc()
            expected = scipy.sparse.linalg.splu(Q).solve(X.astype(Q.dtype))
            assert_allclose(whole(layout, scaling * found), expected, rtol=1e-6, atol=1e-9)
        assert engine.monitor.counts["factorisations"] == 1 + groups.count


def test_what_one_group_raises_or_notes_reaches_all_ranks():
    with open_engine("petsc") as engine:
        _, groups = factorised(engine, [1.0, 2.0, 3.0])
        last = groups.count - 1

        def fail(index):
            if index == last:
                raise InputError("the last group's")

        groups.map(lambda index: engine.monitor.note(f"group {index}"), range(groups.count))
        assert f"group {last}" in engine.monitor.notes
        with pytest.raises(InputError, match="the last group's"):
            groups.map(fail, range(groups.count))


def test_memory_limits_the_groups_and_the_run_says_so(monkeypatch):
    monkeypatch.setenv("SOSOLVE_MEMORY_LIMIT", "1G")
    monkeypatch.setattr("sosolve.engine.petsc.mumps.Mumps.bytes", 5e8)
    with open_engine("petsc", groups=2) as engine:
        assert factorised(engine, [1.0, 2.0])[1].count == 1
        assert any("memory holds" in note for note in engine.monitor.notes) == (RANKS > 1)


def test_a_large_factorisation_keeps_all_ranks_unless_the_user_says_otherwise():
    with open_engine("petsc") as engine:
        assert wanted_groups(engine, RANKS * FLOPS_PER_RANK, 8) == 1
        assert wanted_groups(engine, FLOPS_PER_RANK, 8) == RANKS
        engine.groups = 2
        assert wanted_groups(engine, RANKS * FLOPS_PER_RANK, 8) == min(2, RANKS)


@pytest.mark.parametrize("groups", [0, -1, 1.5, True, "2"])
def test_a_number_of_groups_must_be_one(groups):
    with pytest.raises(InputError, match="Give a whole number"):
        sosolve.reduce(MODEL, band=(20, 100), groups=groups)


def test_direct_solves_share_out_their_frequencies():
    hertz = np.linspace(30, 400, 6)
    assert MODEL.order > 500  # or rank 0 would solve it alone
    found = sosolve.frequency_response(MODEL, hertz, engine="petsc")
    assert_allclose(found, full_transfer(MODEL, hertz), rtol=1e-7)


FREE = rounded(plate(12, free=True), 9).damped(0.01, 20, 900)
ROTOR = rotor(150, 300.0).damped(0.01, 5, 3000)


@pytest.mark.parametrize(
    ("model", "band"),
    [
        (MODEL, (20, 900)),
        (ROTOR.system(ROTOR.at(0.2), ROTOR.at(0.3, 0.7)), (5, 3000)),
    ],
    ids=["symmetric", "unsymmetric"],
)
def test_a_basis_from_several_shifts_meets_the_target(model, band):
    result = sosolve.reduce(model, band=band, channel_error=1e-3, engine="petsc", groups=RANKS)
    assert result.success
    assert result.counts["groups"] == RANKS
    assert band_error(partial(full_transfer, model), result.rom, band, by_pairs=True) <= 1e-3
    assert sum(result.per_rank["rows"]) == model.order


@pytest.mark.parametrize(
    "model",
    [
        replace(MODEL, rayleigh=(0, 0), modal_damping=0.01),
        FREE.system(FREE.at(0.31), FREE.at(0.45)),
    ],
    ids=["modal damping", "free and rounded"],
)
@pytest.mark.many_solves
def test_groups_and_all_ranks_together_accept_each_others_models(model):
    job = {"band": (20, 500), "channel_error": 1e-3, "engine": "petsc"}
    rom = sosolve.reduce(model, groups=RANKS, **job).rom
    apart, together = (sosolve.verify(model, rom, points=8, groups=g, **job) for g in (RANKS, 1))
    assert together.error <= 1e-3
    assert apart.error == pytest.approx(together.error, rel=1e-2)


def test_a_run_says_if_it_has_more_ranks_than_it_can_use(monkeypatch):
    def told():
        notes = sosolve.reduce(MODEL, band=(10, 100), max_error=1e-2, engine="petsc").notes
        return any(f"at most 1 ranks busy, and was given {RANKS}" in note for note in notes)

    assert not told()
    monkeypatch.setattr(shifted_solver, "_RANKS_FOR_THE_SEARCH", 1)
    assert told() == (RANKS > 1)
