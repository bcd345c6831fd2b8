"""One reduction: prepare the model, build a basis, reduce, check, and publish the result."""

from collections.abc import Callable
from typing import Any

import numpy as np

from sosolve.distributed.reading import read_on_ranks
from sosolve.engine.interface import Engine
from sosolve.model.result import Result
from sosolve.model.settings import Settings
from sosolve.model.system import System
from sosolve.pipeline.building import build
from sosolve.pipeline.checking import check
from sosolve.pipeline.preparing import prepare
from sosolve.pipeline.publishing import publish
from sosolve.pipeline.reducing import gramians_on_demand, search
from sosolve.projection.checkpoint import Checkpoint

#: Searches after the first, each of which keeps half as much again back for the disagreement.
_MOST_REPEATS, _MORE_ALLOWANCE = 3, 1.5


def run_reduction(
    load: Callable[[], System],
    settings: Settings,
    engine: Engine,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Reduce the model that `load` returns on rank 0. Collective."""
    return reduce_held([read_on_ranks(engine, load)], settings, engine, checkpoint)


# Unstable candidates overflow as a matter of course. Every result is checked for what it is.
@np.errstate(all="ignore")
def reduce_held(
    holder: list[Any], settings: Settings, engine: Engine, checkpoint: Checkpoint | None
) -> Result:
    """Reduce the model in `holder`, which gives it up once it is spread. Collective.

    If the full model disagrees with the projection, the basis is improved where it does, once.
    What disagreement remains is taken out of the target, and the search repeated.
    """
    prepared = prepare(holder, settings, engine, checkpoint)
    problem = build(prepared)
    gramians = gramians_on_demand(prepared, problem)
    basis, allowance = problem.basis, 0.0
    for repeat in range(1 + _MOST_REPEATS):
        found = search(prepared, problem, gramians, allowance)
        checked = check(basis, found)
        has_failed = basis.failure or (gramians and not gramians.convergence.converged)
        if has_failed or not checked.blames_the_basis:
            break
        if repeat and not checked.allowance <= (checked.target or -1.0):
            break
        with engine.monitor.phase("confirming"):
            improved = not repeat and basis.improve_at(checked.points, checked.states)
        allowance = 0.0 if improved else _MORE_ALLOWANCE**repeat * checked.allowance
    return publish(prepared, basis, gramians, found, checked)
