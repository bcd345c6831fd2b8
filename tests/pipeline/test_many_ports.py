"""Many outputs with few inputs, and the reverse: a port does not cost a basis vector."""

from functools import partial

import numpy as np
import pytest
import structures
import true_errors

import sosolve
from sosolve.distributed.system import DistributedSystem

pytestmark = pytest.mark.mpi

PLATE = structures.plate(14).damped(0.02, 20, 300)
EVERYWHERE, BAND = list(PLATE.translations), (10, 150)


@pytest.fixture
def without_dense_outputs(monkeypatch):
    monkeypatch.delattr(DistributedSystem, "sensors")


@pytest.mark.usefixtures("without_dense_outputs")
@pytest.mark.parametrize("reverse", [False, True], ids=["outputs", "inputs"])
def test_the_basis_is_smaller_than_the_number_of_ports(reverse):
    ends = [PLATE.at(0.31), EVERYWHERE][:: -1 if reverse else 1]
    system = PLATE.system(*ends)
    result = sosolve.reduce(system, band=BAND, channel_error=1e-3, max_basis=100)
    assert result.success
    assert result.convergence.basis_size < len(EVERYWHERE) / 2
    full = partial(true_errors.full_transfer, system)
    assert true_errors.band_error(full, result.rom, BAND, by_pairs=True, count=30) <= 1e-3


def test_an_unsymmetric_model_with_many_outputs():
    rotor = structures.rotor(130, 300.0).damped(0.02, 20, 300)
    system = rotor.system(rotor.at(0.2), list(rotor.translations))
    result = sosolve.reduce(system, band=BAND, max_error=1e-3, max_basis=100)
    assert result.success
    full = partial(true_errors.full_transfer, system)
    assert true_errors.band_error(full, result.rom, BAND, by_pairs=False, count=30) <= 1e-3


def test_outputs_that_symmetry_silences_are_known_as_zero():
    """Under a force at the centre, the slope across either centre line is zero on that line."""
    side, centre = 28, 13
    slopes = [(centre + 1) * side + column for column in range(1, side - 1, 2)]
    system = PLATE.system([centre * side + centre], [*EVERYWHERE, *slopes])
    sizes = np.abs(true_errors.full_transfer(system, np.array([47.0])))[0, :, 0]
    assert sizes[-len(slopes) :].max() < 1e-9 * sizes.max()
    result = sosolve.reduce(system, band=BAND, channel_error=1e-3)
    assert result.success
    assert sosolve.verify(system, result.rom, band=BAND, channel_error=1e-3, points=20).passed


def test_exact_gramians_for_more_ports_than_vectors_are_refused_at_once():
    system = PLATE.system(PLATE.at(0.31), EVERYWHERE)
    with pytest.raises(sosolve.InputError, match=r"1 input and 169 outputs.*--channel-error"):
        sosolve.reduce(system, band=BAND, order=10, max_basis=100)


def test_a_basis_that_the_ports_fill_says_so():
    system = PLATE.system(EVERYWHERE[:40], EVERYWHERE[-40:])
    result = sosolve.reduce(system, band=BAND, max_error=1e-2, max_basis=60)
    assert "fewer ports than 40 inputs and 40 outputs" in result.shortfall
