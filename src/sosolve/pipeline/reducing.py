"""Step 3, reduce: any Gramians, and the search for a model on the projection."""

from dataclasses import dataclass

from sosolve.accuracy.sampled import SAMPLING_MARGIN
from sosolve.accuracy.stand_in import LACKING, StandIn
from sosolve.errors import ConvergenceError, InputError
from sosolve.gramians.interface import Gramians, Problem
from sosolve.pipeline.preparing import Prepared
from sosolve.reducers.interface import Sources
from sosolve.selection.choice import Choice
from sosolve.selection.judge import Candidate, Judge

_LEAST_ROOM = 0.1  # of the target: a search for less would only return a huge model
#: Cleaning that changes the response by less than this share of the target is counted as error.
_UNSEEN_CLEANING = 1e-2
USUAL_TARGET = 1e-3  # stands for the target in such shares where there is none


@dataclass(frozen=True, eq=False)
class Finding:
    """Rank 0's state after one search."""

    choice: Choice
    chosen: Candidate
    #: What the stand-in is already known to lack, in the error measure.
    noise: float
    #: How far cleaning the rigid-body modes changed it, if the error is against the cleaned model.
    cleaning: float | None


def gramians_on_demand(prepared: Prepared, problem: Problem) -> Gramians | None:
    """None unless a reducer uses them. Collective."""
    solver, monitor = prepared.solver, problem.system.engine.monitor
    if solver is None:
        return None
    if not solver.uses_basis:
        prepared.builder.solver.release()
    with monitor.phase("gramians"):
        gramians = solver.solve(problem)
    if problem.alpha and problem.settings.alpha is None:
        monitor.note(
            f"The model has rigid-body modes, so the Gramians were shifted by α = "
            f"{problem.alpha:g} rad/s. The reduced model is not shifted."
        )
    return gramians


def search(
    prepared: Prepared, problem: Problem, gramians: Gramians | None, allowance: float
) -> Finding:
    """On rank 0, the best model with this much of the target kept back. Collective."""
    engine = problem.system.engine
    with engine.monitor.phase("balancing"):
        stand_in = problem.basis.stand_in()
        return engine.on_root_with_workers(
            lambda: _search(prepared, problem, stand_in, gramians, allowance)
        )


def _search(
    prepared: Prepared,
    problem: Problem,
    stand_in: StandIn,
    gramians: Gramians | None,
    allowance: float,
) -> Finding:
    settings, measure, target = problem.settings, prepared.rule.measures[0], problem.settings.target
    if stand_in.zero_channels.all() and not problem.basis.failure:
        raise InputError(
            "The outputs do not depend on the inputs in this range: the response is zero up to "
            "rounding. Check that forces and outputs are on one structure, and their directions."
        )
    judge, noise, cleaning = Judge(stand_in, measure, settings.keep), stand_in.last_change, None
    if stand_in.uncleaned is not None:
        cleaning = judge.sampled.measure(stand_in.uncleaned).error
        is_unseen = cleaning <= _UNSEEN_CLEANING * (target or USUAL_TARGET)
        if is_unseen and not problem.system.cleaned_modes:
            noise, cleaning = max(noise, cleaning), None
    sources = Sources(settings, stand_in.modal, measure, judge.sampled, gramians)
    choice = Choice(prepared.request.reducers, sources, judge, problem.system.engine.monitor)
    if target is None:
        chosen = choice.by_rule()
    else:
        lacking = max(LACKING * noise, stand_in.share * target + allowance)
        room = (1 - SAMPLING_MARGIN) * target - lacking
        # A basis that has not converged is not worth following closer than its own error.
        least = max(_LEAST_ROOM * target, min(noise, 1.0) if problem.basis.failure else 0.0)
        chosen = choice.within(room if room > least else least)
    if chosen is None:
        cause = "; ".join(dict.fromkeys(choice.skipped.values()))
        raise ConvergenceError(
            f"No reduced model could be formed with --formula {settings.formula}: {cause}. "
            "Choose another formula or order."
        )
    return Finding(choice, chosen, noise, cleaning)
