"""Each experiment: its job files, where the models are compared, and what was published."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.paper import published
from sosolve.arrays import Array
from sosolve.cli.job import Job
from sosolve.engine import Engine
from sosolve.examples import load_example
from sosolve.model.result import Result
from sosolve.model.settings import FORMULAS
from sosolve.model.signals import Sine, Step
from sosolve.model.system import System
from sosolve.reduction import run_reduction
from sosolve.tools.comparison import compare
from sosolve.tools.response import model_response
from sosolve.tools.simulation import simulate_model

JOBS = Path(__file__).parent / "jobs"
_ERRORS = ("global absolute", "local absolute", "global relative", "local relative")

#: A model this far off is not simulated: the integrator would chase its noise for a long time.
_USELESS = 10.0

#: A row's title, and its entry for each formula; None where the formula gave no model.
Rows = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Experiment:
    example: str
    jobs: tuple[str, ...]
    #: In Hz or, with `inputs`, in seconds.
    points: Array
    inputs: Mapping[str, Step | Sine] = field(default_factory=dict)
    #: Empty for a stand-in, whose figures say nothing about the paper's model.
    published: Rows = field(default_factory=dict)

    def responses(self, system: System, engine: Engine) -> dict[str, Array]:
        """By the prefix of their rows. Collective."""
        if not self.inputs:
            return {"": model_response(system, self.points, engine)}
        return {
            f"{name}, ": simulate_model(system, self.points, signal, engine).outputs
            for name, signal in self.inputs.items()
        }

    def run(
        self, name: str, size: int | None, full: Mapping[str, Array], engine: Engine
    ) -> tuple[Result, Rows]:
        """One job's result and its table, given the `responses` of the full model. Collective."""
        job = Job.read(JOBS / f"{name}.toml")
        result = run_reduction(lambda: load_example(self.example, size), job.settings(), engine)
        limits = {key: job.values.get(key) for key in ("band", "window")}
        columns: dict[str, dict[str, Any]] = {}
        for formula in FORMULAS:
            if (model := result.models.get(formula)) is None:
                continue
            column = columns[formula] = {"order": model.order, "stable": model.stable}
            if self.inputs and model.error > _USELESS:
                continue
            for prefix, reduced in self.responses(model.rom, engine).items():
                errors = compare(self.points, full[prefix], reduced, **limits)
                for kind in _ERRORS:
                    column[prefix + kind] = getattr(errors, kind.replace(" ", "_"))
        titles = max(columns.values(), key=len)
        rows = {
            title: [columns.get(formula, {}).get(title) for formula in FORMULAS] for title in titles
        }
        return result, rows


# The paper names neither its grids nor its integrator. These grids reproduce its chain tables.
EXPERIMENTS = {
    "chain-band": Experiment(
        "chain",
        ("chain-band", "chain-band-two-step", "chain-band-two-step-global"),
        np.geomspace(1e-4, 1e4, 400),
        published=published.CHAIN_BAND,
    ),
    "chain-window": Experiment(
        "chain",
        ("chain-window", "chain-window-two-step"),
        np.linspace(0, 100, 5001),
        {"step": Step(start=5), "sine": Sine(1 / (2 * math.pi), start=5)},
        published.CHAIN_WINDOW,
    ),
    "crankshaft-band": Experiment(
        "crankshaft-like",
        ("crankshaft-band", "crankshaft-band-two-step"),
        np.union1d(np.geomspace(1e2, 1e5, 40), np.geomspace(4e3, 20e3, 80)),
    ),
    "crankshaft-window": Experiment(
        "crankshaft-like",
        ("crankshaft-window",),
        np.linspace(0, 0.05, 501),
        {"step": Step(3000, start=0.005), "sine": Sine(5, 1500, start=0.005, offset=1500)},
    ),
}
