"""The solvers by name, for models of either order. Everything here is collective.

Running out of steps is no exception: a solver tells it in the `convergence` that it returns.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sosolve.distributed.system import DistributedSystem
from sosolve.gramians import krylov
from sosolve.gramians.interface import Problem, Solution
from sosolve.gramians.linearized import adi, quadrature, rksm, sign, two_step
from sosolve.gramians.linearized.descriptor import Descriptor
from sosolve.gramians.linearized.response_space import StateModel, projected_model, whole_model
from sosolve.gramians.linearized.second_order import solve_in_best
from sosolve.gramians.linearized.tall_factors import TallFactors
from sosolve.model.settings import Settings
from sosolve.model.sizes import SMALL_MODEL
from sosolve.projection import diagnosis
from sosolve.projection.checkpoint import Checkpoint


class Solver(NamedTuple):
    second_order: Callable[[Problem], Solution]
    first_order: Callable[[Descriptor, Settings], TallFactors]
    #: Whether it saves a checkpoint, and goes on from one.
    resumes: bool = False


def _dense_or_rksm(realization: Descriptor, settings: Settings) -> TallFactors:
    """krylov lives on the second-order structure. Without that, these serve in its place."""
    return (sign if realization.layout.size <= SMALL_MODEL else rksm).factors(realization, settings)


REGISTRY = {
    "krylov": Solver(krylov.solve, _dense_or_rksm, resumes=True),
    "rksm": Solver(partial(solve_in_best, rksm.factors), rksm.factors),
    "adi": Solver(partial(solve_in_best, adi.factors), adi.factors),
    "quadrature": Solver(quadrature.solve, quadrature.factors),
    "two-step": Solver(two_step.solve, two_step.factors),
    "dense": Solver(sign.solve, sign.factors),
}


def second_order_gramians(
    system: DistributedSystem, settings: Settings, checkpoint: Checkpoint | None = None
) -> Solution:
    """Refuse a model that has no Gramians, and hand any other to the chosen solver."""
    solver, monitor = REGISTRY[settings.solver], system.engine.monitor
    if checkpoint is not None and checkpoint.resume and not solver.resumes:
        monitor.note(f"The {settings.solver} solver does not resume from a checkpoint.")
    with monitor.phase("set-up"):
        problem = Problem(system, settings, checkpoint, diagnosis.screen(system, settings))
    with monitor.phase("gramians"):
        solution = solver.second_order(problem)
    if solution.alpha and settings.alpha is None:
        monitor.note(
            f"The model has rigid-body modes, so the Gramians were shifted by α = "
            f"{solution.alpha:g} rad/s. The reduced model is not shifted."
        )
    return solution


def first_order_gramians(
    system: DistributedSystem, settings: Settings
) -> tuple[Descriptor, TallFactors, StateModel]:
    """The realization, its Gramians, and a small model that stands for it.

    Finding that model is also what shows up an unstable system, whichever the solver.
    """
    monitor = system.engine.monitor
    with monitor.phase("set-up"):
        realization = Descriptor(system, settings.alpha or 0.0)
        whole = whole_model(realization, settings.range) if system.size <= SMALL_MODEL else None
    with monitor.phase("gramians"):
        found = REGISTRY[settings.solver].first_order(realization, settings)
    with monitor.phase("confirming"):
        small = whole or projected_model(realization, settings, found.response_basis)
    realization.release()
    return realization, found, small
