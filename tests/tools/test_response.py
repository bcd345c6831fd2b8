import numpy as np
import pytest
import scipy.io
from judging_models import LARGE, companion, first_order, rod, springs

from sosolve.errors import InputError
from sosolve.model.system import FirstOrderSystem, SecondOrderSystem
from sosolve.tools.response import frequency_response, model_response

HERTZ = np.array([0.0, 0.3, 2.0])


def by_state_space(system):
    A, B, C = companion(system)
    return np.array([C @ np.linalg.solve(2j * np.pi * f * np.eye(len(A)) - A, B) for f in HERTZ])


@pytest.mark.mpi
@pytest.mark.parametrize(("n", "skew"), [(8, 0.5), (LARGE, 0.0), (LARGE, 0.5)])
def test_second_order_from_rank_0_alone(engine, n, skew):
    system = rod(n, skew)
    found = model_response(system if engine.comm.is_root else None, HERTZ, engine)
    np.testing.assert_allclose(found, by_state_space(system), rtol=1e-8, atol=1e-12)


@pytest.mark.parametrize("n", [8, LARGE // 2])
def test_first_order(engine_name, n):
    found = frequency_response(first_order(rod(n)), HERTZ, engine=engine_name)
    np.testing.assert_allclose(found, by_state_space(rod(n)), rtol=1e-8, atol=1e-12)


@pytest.mark.mpi
def test_petsc_matrices_are_left_as_they_were(petsc):
    from petsc4py import PETSc

    A = PETSc.Mat().createAIJ((4, 4), nnz=1)
    for row in range(*A.getOwnershipRange()):
        A[row, row] = -1.0 - row
    A.assemble()
    system = FirstOrderSystem(A, np.ones(4), np.ones(4))
    found = frequency_response(system, 1.0, engine="petsc")
    assert found.item() == pytest.approx(sum(1 / (2j * np.pi + k) for k in (1, 2, 3, 4)))
    assert A.getDiagonal().sum() == -10
    A.destroy()


@pytest.mark.mpi
@pytest.mark.parametrize("n", [5, LARGE])
def test_a_pole_is_named(engine, n):
    free = SecondOrderSystem(np.eye(n), None, springs(n, ends=1), np.eye(n)[0], np.eye(n)[0])
    with pytest.raises(InputError, match=r"pole at 0 Hz \(a rigid-body mode\)"):
        model_response(free, [1.0, 0.0], engine)


@pytest.mark.parametrize("hertz", [[], [np.nan], [1j], "ten", [[1, 2]], None])
def test_bad_frequencies(hertz):
    with pytest.raises(InputError, match="frequencies"):
        frequency_response(rod(8), hertz, engine="scipy")


def test_the_stored_magnitudes_of_the_space_station(shared_data):
    stored = scipy.io.loadmat(shared_data / "models/slicot_iss/iss.mat")
    system = FirstOrderSystem(stored["A"], stored["B"], stored["C"])
    found = frequency_response(system, stored["w"][::20, 0] / (2 * np.pi), engine="scipy")
    columns = np.abs(found).transpose(0, 2, 1).reshape(-1, 9)
    np.testing.assert_allclose(columns, stored["mag"][::20], rtol=1e-7)
