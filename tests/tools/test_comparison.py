import numpy as np
import pytest

from sosolve.accuracy.norms import matrix_norms
from sosolve.errors import InputError
from sosolve.tools.comparison import compare


def test_matrices_are_measured_in_the_2_norm_on_several_bands():
    full = np.array([np.diag([4, 1j])] * 4)
    gaps = np.array([np.diag([size, size / 2]) for size in (0.1, 2.0, 0.4, 1.0)])
    found = compare([1, 2, 3, 4], full, full + gaps, band=[(0, 1), (2.5, 3)])
    assert (found.global_absolute, found.global_relative) == pytest.approx((2.0, 0.5))
    assert (found.local_absolute, found.local_relative) == pytest.approx((0.4, 0.1))


def test_times_before_the_input_have_no_relative_error():
    found = compare([0, 1, 2], [[0, 0], [3, 4], [6, 8]], [[0, 0], [3, 5], [6, 3]], window=(0, 1))
    assert (found.local_relative, found.global_relative) == pytest.approx((0.2, 0.5))
    assert np.isnan(found.relative[0])


def test_a_failed_response_is_never_a_small_error():
    assert np.isnan(compare([0, 1], [1, 1], [1, np.nan]).global_relative)
    sizes = matrix_norms(np.array([np.full((2, 2), value) for value in (0, 1e200, np.inf, np.nan)]))
    np.testing.assert_allclose(sizes, [0, 2e200, np.inf, np.nan])


def test_mismatches_are_refused():
    with pytest.raises(InputError, match="same ports"):
        compare([1, 2], np.ones((2, 3)), np.ones((2, 1)))
    with pytest.raises(InputError, match="None of the points lies in 5 to 6 Hz"):
        compare([1, 2], [1, 1], [1, 1], band=(5, 6))
