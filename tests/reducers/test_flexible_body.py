"""Undamped superelements, against the full model's own frequencies on the same attachments."""

from dataclasses import replace

import attachments
import calculix_decks as decks
import numpy as np
import pytest
import scipy.sparse as sp
import structures
from conftest import unavailable

import sosolve
from sosolve.engine import world

collective = pytest.mark.mpi
#: Large enough to be spread over the ranks by `verify` too.
PLATE = structures.plate(11, free=True)


def body(shape, rows, top, **options):
    system, interface = shape.system(rows, rows), [row + 1 for row in rows]
    return system, sosolve.reduce(system, band=(0, top), interface=interface, **options)


def star(arms, length):
    """Equal chains on one hub, which rests in most modes, each of which is there many times."""
    ends = np.arange(1, 1 + arms * length)
    starts, unit = np.where((ends - 1) % length, ends - 1, 0), sp.identity(len(ends) + 1).tocsr()
    stretch = unit[ends] - unit[starts]
    return structures.Structure(unit, (1e6 * stretch.T @ stretch).tocsr(), np.arange(1))


@collective
@pytest.mark.parametrize(
    ("shape", "rows", "top", "target"),
    [
        (PLATE, PLATE.at(0.02, 0.45, 0.8, 0.97), 200, 1e-3),
        (structures.in_millimetres(structures.plate(5, free=True)), [0, 1, 12], 150, 1e-5),
        (structures.plate(5, free=True), [0], 150, 3e-2),
        (structures.plate(5), [22, 55], 250, 1e-3),
        (structures.lumped(structures.beam(30, 1.07, held=())), [0, 1, 60, 61], 1500, 1e-3),
        (star(9, 12), [0], 90, 1e-3),
    ],
    ids=["free", "mixed units", "free to turn", "supported", "singular mass", "unseen modes"],
)
def test_the_error_bounds_the_frequencies_under_any_attachment(shape, rows, top, target):
    system, result = body(shape, rows, top, max_error=target)
    rom, error = result.rom, attachments.worst_error(system, result.rom, top, trials=6)
    assert result.success and not rom.E.any() and rom.order < system.order / 2
    assert error <= result.chosen.error <= target
    exact = attachments.frequencies(system.M.toarray(), system.K.toarray(), top)
    rigid = exact < top / 1000
    assert attachments.frequencies(rom.M, rom.K, top)[: rigid.sum()].sum() < 1e-6 * top
    modes = result.full_poles.imag / (2 * np.pi)
    np.testing.assert_allclose(modes, exact[~rigid & (exact < top)], rtol=1e-5)


@collective
def test_verify_finds_the_worst_attachment_and_a_missing_mode():
    rows = PLATE.at(0.1, 0.4, 0.7)
    system, result = body(PLATE, rows, 150, max_error=1e-2)

    def verified(rom, target):
        return sosolve.verify(system, rom, band=(0, 150), max_error=target, points=6)

    found = verified(result.rom, 1e-2)
    assert found.passed and "worst pair" not in str(found)
    assert attachments.worst_error(system, result.rom, 150, 4) < found.error < result.chosen.error
    assert verified(result.rom, found.error / 2).verdict == "failed"
    assert verified(replace(result.rom, M=1.1 * result.rom.M), 1e-2).error > 0.04
    shape = star(3, 8)
    system, result = body(shape, [0], 150)
    seen = np.abs(result.rom.M[0]) > 1e-6
    M, K, B = result.rom.M[seen][:, seen], result.rom.K[seen][:, seen], result.rom.B[seen]
    assert verified(replace(result.rom, M=M, K=K, E=None, B=B, Cp=B.T, Cv=None), 1e-2).error > 0.5


@collective
def test_a_body_is_resumed_from_its_checkpoint(tmp_path):
    folder = world().broadcast(tmp_path)
    first, again = (body(PLATE, [0, 300], 100, checkpoint=folder)[1] for _ in range(2))
    assert any("Resumed" in note for note in again.notes) and again.success
    assert again.counts["right_hand_sides"] < first.counts["right_hand_sides"]
    assert again.chosen.error == pytest.approx(first.chosen.error, rel=0.05)


def test_the_bound_holds_just_below_modes_that_lie_beyond_the_band():
    shape = structures.plate(8, free=True)
    system, result = body(shape, shape.at(0.1, 0.4, 0.7), 220, max_error=1e-6, engine="scipy")
    found = sosolve.verify(system, result.rom, band=(0, 220), points=80, engine="scipy")
    assert found.error <= result.chosen.error <= 1e-6


def test_other_ports_respond_as_in_the_full_model():
    shape = structures.plate(5)
    system = shape.system(shape.at(0.3), shape.at(0.8))
    rom = sosolve.reduce(system, band=(0, 200), interface=23, keep="static", engine="scipy").rom
    found, exact = (sosolve.frequency_response(each, [0, 30])[:, -1, -1] for each in (rom, system))
    assert abs(found[0] / exact[0] - 1) < 1e-8 and abs(found[1] / exact[1] - 1) < 1e-3


def test_what_falls_short_says_so():
    _, result = body(star(9, 12), [0], 90, max_basis=15, engine="scipy")
    assert "--max-basis 15" in result.shortfall
    _, result = body(structures.plate(4), [10, 30], 200, order=2, engine="scipy")
    assert result.chosen.error == np.inf and "misses a mode" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"band": None}, "Give --band 0 HI"),
        ({"band": None, "window": (0, 1)}, "Give --band 0 HI"),
        ({"field_error": 1e-2}, "Leave out --field-error"),
        ({"order": 2}, "Give at least 3"),
        ({"interface": None}, "no damping at all"),
    ],
)
def test_what_gives_no_body_is_refused(options, cause):
    system = structures.plate(3, free=True).system([0], [0])
    with pytest.raises(sosolve.InputError, match=cause):
        sosolve.reduce(system, **{"band": (0, 100), "interface": 1, "engine": "scipy"} | options)


def free(folder, model, **options):
    if decks.MISSING:
        unavailable(decks.MISSING)
    decks.export(folder, model.partition("*BOUNDARY")[0])
    return sosolve.load(folder / "job.inp", **options)


def block(sides, centre, axes):
    mass, squares = 7.85e-9 * np.prod(sides), np.square(sides)
    return mass, centre, axes.T * (mass * (squares.sum() - squares) / 12) @ axes


AXES = np.array([[2, 2, 1], [-2, 1, 2], [1, -2, 2]]) / 3
SLANTED = decks.sheet("S8R", lambda u, v: (50, -70, 900) + 300 * u * AXES[0] + 180 * v * AXES[1])
SLANTED_BLOCK = block((300, 180, 2), (50, -70, 900) + 150 * AXES[0] + 90 * AXES[1], AXES)
BAR_BLOCK = block((400, 40, 20), (200, 20, 10), np.eye(3))


@collective
@pytest.mark.parametrize(
    ("model", "options", "top", "exact"),
    [
        (decks.bar("C3D20"), {"interface": ["ROOT", "TIP"]}, 3000, BAR_BLOCK),
        (decks.bar("C3D20"), {"interface": "854:3"}, 300, BAR_BLOCK),
        (decks.bar("C3D20"), {"interface": "TIP", "modal_damping": 0.02}, 3000, BAR_BLOCK),
        (SLANTED, {"interface": "TIP:3"}, 300, SLANTED_BLOCK),
    ],
    ids=["frames", "one DOF", "damped", "shell"],
)
def test_mass_properties_are_those_of_the_solid(tmp_path, model, options, top, exact):
    system = world().only_on_root(lambda: free(tmp_path, model, **options))
    found = sosolve.reduce(system, band=(top / 10, top)).mass_properties
    mass, centre, inertia = exact
    assert found.mass == pytest.approx(mass, rel=1e-5)
    np.testing.assert_allclose(found.centre, centre, atol=1e-3)
    np.testing.assert_allclose(found.inertia, inertia, atol=1e-5 * inertia.max())


def test_two_frames_on_soft_and_stiff_springs(tmp_path):
    system = free(tmp_path, decks.bar("C3D20"), interface=["ROOT", "TIP"])
    rom = sosolve.reduce(system, band=(0, 6000), engine="scipy").rom
    for rate in (1e-1, 1e4, 1e10):
        springs = np.diag(np.tile([rate] * 3 + [300 * rate] * 3, 2))
        found, exact = (
            attachments.attached(each, springs, 0 * springs, 6000) for each in (rom, system)
        )
        inside = np.flatnonzero(exact < 6000)
        assert len(inside) >= 6
        np.testing.assert_allclose(found[inside], exact[inside], rtol=1e-3)
    # Moved as a whole by its frames, the superelement is unstrained, and has the bar's own inertia.
    arms = np.subtract(list(rom.frames.values()), BAR_BLOCK[1])
    turns = np.vstack([np.vstack([np.cross(np.eye(3), arm).T, np.eye(3)]) for arm in arms])
    assert np.abs(rom.K[:, :12] @ turns).max() < 1e-7 * np.abs(rom.K[:12, :12]).max()
    inertia = turns.T @ rom.M[:12, :12] @ turns
    np.testing.assert_allclose(inertia, BAR_BLOCK[2], rtol=1e-7, atol=1e-7 * inertia.max())


def test_coordinates_that_are_not_those_of_the_matrices_give_no_mass_properties(tmp_path):
    free(tmp_path, decks.bar("C3D20"), interface="TIP")
    deck = tmp_path / "job.inp"
    unknown = sosolve.reduce(sosolve.load(deck, deck="none", interface="854:3"), band=(0, 300))
    assert unknown.mass_properties is None and "coordinates" in unknown.notes[-1]
    deck.write_text(deck.read_text().replace(",400,", ",500,"))
    wrong = sosolve.reduce(sosolve.load(deck, interface="854:3"), band=(0, 300))
    assert wrong.mass_properties is None and "not the rigid motions" in wrong.warnings[-1]
