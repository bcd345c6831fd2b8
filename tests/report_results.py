"""Results made up for the report, which must draw whatever it is given."""

import numpy as np

from sosolve.model.ranges import Window, make_range
from sosolve.model.result import Convergence, Curves, ReducedModel, Result
from sosolve.model.settings import Settings
from sosolve.model.system import SecondOrderSystem
from sosolve.monitor import Phase


def made_up(band=None, window=None, ports=2, points=200, names=(), **changes):
    range = make_range(band, window)
    rom = SecondOrderSystem(
        [[1]], [[1]], [[1]], np.ones((1, ports)), np.ones((ports, 1)),
        input_names=names, output_names=names,
    )  # fmt: skip
    poles = np.array([-1 + 60j, -1 - 60j])
    models = {
        "p": ReducedModel("p", rom, False, 0.25, 1.0, 12.0, -poles, np.ones(1)),
        "fv": ReducedModel("fv", rom, True, 1.234e-4, 5e-9, 15.0, poles, np.ones(1)),
    }
    x = np.linspace(0, 60, points)
    in_time = isinstance(range, Window)
    curve = 1 - np.exp(-x / 20) * np.cos(x) if in_time else 1 / (1 - (x / 15) ** 2 + 0.002j * x)
    full = curve[:, None, None] * np.random.default_rng(0).uniform(1, 2, (ports, ports))
    history = [{"basis_size": 4.0 * k, "residual": 10.0**-k} for k in (1, 2, 3)]
    fields = {
        "chosen": models["fv"],
        "models": models,
        "skipped": {"pm": "the mass is singular", "vpm": "the mass is singular"},
        "characteristic_values": {"position": 0.1 ** np.arange(9)},
        "error_measure": "The largest relative error",
        "error_method": "Confirmed at 3 points.",
        "convergence": Convergence("krylov", True, "It settled.", 12, history, {"both": 1e-9}),
        "shortfall": "",
        "settings": Settings(range=range, max_error=1e-3),
        "alpha": 0.0,
        "curves": Curves("time" if in_time else "frequency", x, full, full * (1 + 1e-4)),
        "model_name": "bracket",
        "full_order": 12_345,
        "engine": "scipy",
        "ranks": 1,
        "versions": {"numpy": "2"},
        "counts": {"factorisations": 1},
        "phases": {"solves": Phase(0.5, 10**8)},
        "notes": ["A note."],
        "warnings": [],
    }
    return Result(**fields | changes)
