import re
from dataclasses import replace

import numpy as np
import pytest
from report_results import made_up

import sosolve
from sosolve.report.resonances import resonances, section


def poles(*hertz, ratio=0.01):
    return 2 * np.pi * np.array(hertz) * (-ratio + 1j * np.sqrt(1 - ratio**2))


def with_poles(full, reduced, **range):
    result = made_up(full_poles=full, **range)
    return replace(result, chosen=replace(result.chosen, poles=np.append(reduced, reduced.conj())))


def rows(result):
    found = re.findall(r"<tr.*?</tr>", section(result))
    return [cells for row in found if (cells := re.findall(r"<td>(.*?)</td>", row))]


def test_modes_are_matched_and_the_rest_is_shown_as_it_is():
    # 20.1 is lost and must not take its neighbour's pole; 40.2 has left the band; 90 never was in.
    full, reduced = poles(20, 20.1, 20.2, 39.9), poles(20, 20.2, 30, 40.2, 90, ratio=0.02)
    result = with_poles(full, reduced, band=(10, 40))
    assert rows(result) == [
        ["1", "20.0000", "20.0000", "+0.000 %", "1.000", "2.000"],
        ["2", "20.1000", "none", "-", "1.000", "-"],
        ["3", "20.2000", "20.2000", "+0.000 %", "1.000", "2.000"],
        ["-", "none", "30.0000", "-", "-", "2.000"],
        ["4", "39.9000", "40.2000", "+0.752 %", "1.000", "2.000"],
    ]
    assert "4 modes in the range, and the reduced model has 3 of them, and 1 of" in section(result)


def test_a_double_mode_needs_two_poles_and_a_rigid_one_is_left_out():
    result = with_poles(poles(1e-9, 20, 20), poles(2e-9, 20), band=(0, 40))
    assert [row[2] for row in rows(result)] == ["20.0000", "none"]


def test_nothing_is_claimed_above_the_known_modes_of_a_window():
    assert len(resonances(with_poles(poles(2), poles(2, 9), window=(0, 1)))) == 1


def test_an_unstable_mode_has_a_negative_ratio_and_a_long_list_loses_no_row():
    hertz = np.arange(10, 40)
    found = rows(with_poles(poles(*hertz), poles(*hertz, ratio=-0.001), band=(5, 50)))
    assert [row[5] for row in found] == ["-0.1000"] * 30


@pytest.mark.parametrize("damping", [{"modal_damping": 0.02}, {"loss_factor": 0.04}], ids=str)
def test_a_real_run_lists_the_frequencies_and_the_damping_that_went_in(damping):
    hertz, ones = 10.0 * np.arange(1, 13), np.ones(12)
    K = np.diag((2 * np.pi * hertz) ** 2)
    system = sosolve.SecondOrderSystem(np.eye(12), None, K, ones, ones, **damping)
    found = np.array(rows(sosolve.reduce(system, band=(5, 35), max_error=1e-4, formula="fv")))
    assert found[:, [1, 2]].astype(float) / hertz[:3, None] == pytest.approx(1, rel=1e-3)
    assert found[:, [4, 5]].astype(float) == pytest.approx(2, rel=1e-2)
