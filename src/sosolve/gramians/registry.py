"""The solvers by name, for models of either order. Everything here is collective.

Running out of steps is no exception: a solver tells it in the `convergence` that it returns.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from sosolve.dense.pairs import even_ports
from sosolve.distributed.system import DistributedSystem
from sosolve.gramians import krylov
from sosolve.gramians.interface import Problem, Solution
from sosolve.gramians.linearized import adi, quadrature, rksm, sign, two_step
from sosolve.gramians.linearized.descriptor import Descriptor
from sosolve.gramians.linearized.response_space import StateModel, projected_model, whole_model
from sosolve.gramians.linearized.second_order import solve_in_best
from sosolve.gramians.linearized.tall_factors import TallFactors
from sosolve.model.ranges import Range, Unlimited
from sosolve.model.settings import Settings
from sosolve.model.sizes import SMALL_MODEL
from sosolve.projection import diagnosis
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.diagnosis import ALL_POLES
from sosolve.projection.full_stability import checked_stability
from sosolve.projection.growth import Growth
from sosolve.projection.subspace import Subspace


class Solver(NamedTuple):
    second_order: Callable[[Problem], Solution]
    first_order: Callable[[Descriptor, Settings], TallFactors]
    #: Whether it runs the problem's own growth, and so finds α and resumes from a checkpoint.
    grows: bool = False


def _dense_or_rksm(realization: Descriptor, settings: Settings) -> TallFactors:
    """krylov lives on the second-order structure. Without that, these serve in its place."""
    return (sign if realization.layout.size <= SMALL_MODEL else rksm).factors(realization, settings)


REGISTRY = {
    "krylov": Solver(krylov.solve, _dense_or_rksm, grows=True),
    "rksm": Solver(partial(solve_in_best, rksm.factors), rksm.factors),
    "adi": Solver(partial(solve_in_best, adi.factors), adi.factors),
    "quadrature": Solver(quadrature.solve, quadrature.factors),
    "two-step": Solver(two_step.solve, two_step.factors),
    "dense": Solver(sign.solve, sign.factors),
}


class Solved(NamedTuple):
    solution: Solution
    #: A basis for measuring errors on. It may still have to be run.
    growth: Growth
    #: How far the stability of the full model was checked, as a sentence.
    stability: str


def second_order_gramians(
    system: DistributedSystem,
    settings: Settings,
    checkpoint: Checkpoint | None = None,
    exact: bool = True,
) -> Solved:
    """Refuse a model that has no Gramians, and hand any other to the chosen solver.

    Unless they are to be `exact`, they may be those of a basis that just serves the error target.
    """
    solver, monitor = REGISTRY[settings.solver], system.engine.monitor
    if checkpoint is not None and checkpoint.resume and not solver.grows:
        monitor.note(f"The {settings.solver} solver does not resume from a checkpoint.")
    with monitor.phase("set-up"):
        growth, stability = _examined(
            system, settings, solver, checkpoint if solver.grows else None, exact
        )
    with monitor.phase("gramians"):
        if settings.by_pairs:
            solution = _with_even_ports(solver, growth)
        else:
            solution = _solved(solver, system, growth)
    if solution.alpha and settings.alpha is None:
        monitor.note(
            f"The model has rigid-body modes, so the Gramians were shifted by α = "
            f"{solution.alpha:g} rad/s. The reduced model is not shifted."
        )
    if not growth.history:
        growth = Growth(solution.subspace, settings, (settings.range,))
    growth.alpha = solution.alpha
    return Solved(solution, growth, stability)


def _examined(
    system: DistributedSystem,
    settings: Settings,
    solver: Solver,
    checkpoint: Checkpoint | None,
    exact: bool,
) -> tuple[Growth, str]:
    """A growth that knows α as far as it can be known, and what was found of stability."""
    comm, whole = system.comm, diagnosis.screen(system, settings)
    ranges: tuple[Range, ...] = (settings.range,)
    if solver.grows and settings.gramians != "limited" and settings.range.is_limited:
        ranges += (Unlimited(),)
    # Only a dissipative model is sure to have stable projections. A small one needs none.
    if whole is None or comm.on_root(lambda: whole.projection.modal().dissipative):
        growth = Growth(Subspace(system), settings, ranges, checkpoint, settings.alpha)
    else:
        growth = Growth(whole, settings, ranges, checkpoint, settings.alpha)
    growth.for_gramians = exact
    growth.restore()
    stability, seen = ALL_POLES, None if whole is None else whole.projection
    if whole is None:
        stability, seen = checked_stability(growth, needs_rigid=not solver.grows)
    if seen is not None:
        alpha = comm.on_root(lambda: diagnosis.early_alpha(seen, settings))
        growth.alpha = alpha if alpha or whole or not solver.grows else settings.alpha
    if not solver.grows:
        growth.solver.release()
    return growth, stability


def _solved(solver: Solver, system: DistributedSystem, growth: Growth) -> Solution:
    """A solver that works on a realization sees neither accelerations nor a feedthrough."""
    if solver.grows or (system.Ca_t is None and system.feedthrough is None):
        return solver.second_order(Problem(system, growth.settings, growth))
    solution = solver.second_order(Problem(system.with_velocities(), growth.settings, growth))
    solution.subspace.take_ports(system)
    projected = system.comm.only_on_root(
        lambda: (solution.subspace.projection.modal().model, solution.projected[1])
    )
    return replace(solution, projected=projected)


def _with_even_ports(solver: Solver, growth: Growth) -> Solution:
    """The Gramians of the model with weighted ports, whose pairs all respond about alike."""
    subspace, settings = growth.subspace, growth.settings
    growth.start()
    growth.run()

    projection = subspace.projection
    inputs, outputs = subspace.system.comm.on_root(
        lambda: even_ports(projection.modal().response, settings, projection.sensitivity)
    )
    if not solver.grows:
        growth.finish()
        growth.solver.release()
    with subspace.weighted(inputs, outputs):
        solution = _solved(solver, subspace.system, growth)
    return replace(solution, port_weights=(inputs, outputs))


def first_order_gramians(
    system: DistributedSystem, settings: Settings
) -> tuple[Descriptor, TallFactors, StateModel]:
    """The realization, its Gramians, and a small model that stands for it.

    Finding that model is also what shows up an unstable system, whichever the solver.
    """
    monitor, limits = system.engine.monitor, settings.range
    with monitor.phase("set-up"):
        realization = Descriptor(system, settings.alpha or 0.0)
        small = whole_model(realization, limits) if system.size <= SMALL_MODEL else None
    ports = realization.B, realization.C_t
    if settings.by_pairs:
        with monitor.phase("confirming"):
            small = known = small or projected_model(realization, settings, None)
        inputs, outputs = system.comm.on_root(lambda: even_ports(known.response, settings))
        realization.weigh_ports(inputs, outputs)
    with monitor.phase("gramians"):
        found = REGISTRY[settings.solver].first_order(realization, settings)
    realization.system, (realization.B, realization.C_t) = system, ports
    with monitor.phase("confirming"):
        small = small or projected_model(realization, settings, found.response_basis)
    realization.release()
    return realization, found, small
