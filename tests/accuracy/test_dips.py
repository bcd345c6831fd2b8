"""The points of an antiresonance at which a pair's error can peak."""

import numpy as np
import pytest

from sosolve.accuracy.dips import Dips


class Parabola:
    """H(iω) = ω² − 1 + 0.001 i, which has its dip at ω = 1."""

    def entries(self, points, rows=None, columns=None):
        return points.imag**2 - 1 + 1e-3j


@pytest.mark.parametrize(
    "samples", [[0.8, 1.1], [0.8, 0.997, 1.1], [0.8, 1.003, 1.1]], ids=["between", "below", "above"]
)
def test_both_flanks_are_found_even_beside_a_sample_under_the_floor(samples):
    omega, floor = np.array(samples), 0.02
    values = Parabola().entries(1j * omega)[:, None, None]
    dips = Dips.of(omega, values, np.maximum(np.abs(values), floor))
    found, _ = dips.critical_points(Parabola(), np.array([[floor]]))
    for flank in np.sqrt(1 + np.array([-1, 1]) * np.sqrt(floor**2 - 1e-6)):
        assert np.abs(found - flank).min() < 1e-4
