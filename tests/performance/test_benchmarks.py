"""The judge, the stopwatch and the page of the benchmarks. No speed is tested."""

import numpy as np
import psutil
import pytest
import scipy.sparse

from benchmarks import store
from benchmarks.craig_bampton import CraigBampton
from benchmarks.harness import ROOT, Bench, BenchmarkError
from benchmarks.models import Model, direct_response, is_stable, reduced_response
from benchmarks.page import write_page
from benchmarks.projection import BYTES_PER_SECOND, projected
from benchmarks.superposition import Modes, Work


def oscillator(damping):
    return Model(*(np.array([[value]]) for value in (2.0, damping, 50.0, 1.0, 3.0, 0.5)))


def test_the_judge_agrees_with_the_formula_of_one_oscillator():
    rom, hertz = oscillator(0.1), np.linspace(0, 2, 9)
    s = 2j * np.pi * hertz
    formula = (3 + 0.5 * s) / (2 * s**2 + 0.1 * s + 50)
    full = Model(*map(scipy.sparse.csc_matrix, rom[:3]), *rom[3:])
    np.testing.assert_allclose(reduced_response(rom, hertz)[:, 0, 0], formula, rtol=1e-13)
    np.testing.assert_allclose(direct_response(full, hertz)[:, 0, 0], formula, rtol=1e-13)
    assert is_stable(rom) and not is_stable(oscillator(-0.1))


def test_a_rival_is_stopped_at_its_limit_with_all_its_children(tmp_path):
    bench = Bench(tmp_path, scale=1, time_limit=1, data=tmp_path)
    run, output = bench._timed(["sh", "-c", "sleep 60 & echo $!; wait"], 0, 1, (0,))
    assert run["stopped"] and run["peak_bytes"] > 0
    left = [p for p in psutil.process_iter() if p.pid == int(output)]
    assert all(p.status() == psutil.STATUS_ZOMBIE for p in psutil.wait_procs(left, timeout=1)[1])


def test_a_failed_run_is_no_measurement(tmp_path):
    bench = Bench(tmp_path, scale=1, time_limit=1, data=tmp_path)
    with pytest.raises(BenchmarkError, match="no example"):
        bench.sosolve("example:nothing", ranks=0)


@pytest.mark.parametrize("window", [None, 3.0])
def test_superposition_agrees_with_the_same_model_as_matrices(window):
    modes = Modes(np.array([4.0, 30.0, 90.0]), np.random.default_rng(0).standard_normal((3, 3)))
    dampers = range(2, 2 if window else 3)
    work = Work(range(1), range(2), (0.1, 1e-3), (0.1, 2), window, dampers, damper_rate=0.4)
    K, damped, Cp = np.diag(modes.squares), modes.shapes[:, dampers], modes.shapes[:, :2].T
    E = 0.1 * np.eye(3) + 1e-3 * K + 0.4 * damped @ damped.T
    rom, points = Model(np.eye(3), E, K, modes.shapes[:, :1], Cp, 0 * Cp), modes.points(work)
    assert (
        work.errors(work.of_reduced(rom, points), modes.response(work, points), True).max() < 1e-9
    )


def test_a_residual_vector_makes_the_static_response_exact():
    modes = Modes(np.geomspace(1, 1e4, 9), np.random.default_rng(0).standard_normal((9, 2)))
    work, at_rest = Work(range(1), range(2), (0.1, 0.0), band=(0, 1)), np.zeros(1)
    few = modes.truncated(2, [0])
    assert len(few.squares) == 3
    np.testing.assert_allclose(few.response(work, at_rest), modes.response(work, at_rest), 1e-12)


def test_craig_bampton_with_all_modes_is_the_full_model():
    K, M = 2 * np.eye(7) - np.eye(7, k=1) - np.eye(7, k=-1), np.diag(np.arange(1.0, 8))
    ports, hertz = np.eye(7)[:, [1, 6]], np.linspace(0, 0.3, 5)
    exact = reduced_response(Model(M, 0.1 * M + 0.02 * K, K, ports, ports.T, 0 * ports.T), hertz)
    rival = CraigBampton(M, K, (0.1, 0.02), [1, 6])
    np.testing.assert_allclose(rival.receptance(5, hertz), exact, atol=1e-13)
    assert rival.fewest_modes(hertz, exact, 1e-9) == 5


def counted_run(ranks, groups):
    """Work that is shared evenly, with a halo of 10 rows."""
    per_rank = {
        "rows": 630 / ranks, "halo": 10, "flops": 64e9 / ranks, "peak_bytes": 1e8,
        "bytes_sent": BYTES_PER_SECOND, "cpu_seconds": 3,
    }  # fmt: skip
    return {
        "seconds": 100, "outside_seconds": 1, "rank_0_seconds": 6, "stopped": False, "order": 9,
        "phases": {"factorisation": 20, "solves": 8}, "basis_size": 50, "error": 1e-4,
        "counts": {"right_hand_sides": 60, "groups": groups}, "ranks": ranks, "unknowns": 630,
        "per_rank": {key: [value] * ranks for key, value in per_rank.items()},
    }  # fmt: skip


def test_the_projection_scales_each_part_by_the_busiest_rank():
    many = counted_run(63, groups=4)
    many["per_rank"]["flops"][5] = 3.2e9
    parts = projected(counted_run(2, groups=1), many).values()
    assert [part.measured for part in parts] == [7, 20, 8, 65, 0]
    assert [part.projected for part in parts] == pytest.approx([7, 2, 2, 4, 1])


def test_the_page_labels_the_projection(tmp_path):
    record = {"machine": "one", "date": "today", "scale": 1, "deck": "a.inp"}
    record |= {"two": counted_run(2, groups=1), "many": counted_run(63, groups=4)}
    page = write_page({"casting-64": record}, tmp_path).read_text("utf-8")
    assert (
        "| 63 cores, projected |" in page and "| rows | 10.0 | 10.0 | 10.0 | 10.0 | 1.00 |" in page
    )


def test_the_page_shows_the_stored_figures_and_no_smoke_run(tmp_path):
    results = store.load_all(ROOT / "benchmarks" / "results")
    assert [name for name, record in results.items() if record["scale"] != 1] == []
    expected = write_page(results, tmp_path).read_text("utf-8")
    assert (ROOT / "docs" / "performance.md").read_text("utf-8") == expected
