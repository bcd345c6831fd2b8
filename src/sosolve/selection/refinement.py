"""Going below the formulas' orders: drop a mode, refit the rest, and repeat while that works."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosolve.accuracy.sampled import SampledError
from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.model import DenseModel
from sosolve.model.ranges import Intervals
from sosolve.reducers.conditioning import in_normal_modes
from sosolve.reducers.fitting import Fit, FitData, FitStructure, fitted_damping
from sosolve.reducers.interface import ModelKind
from sosolve.selection.judge import Candidate, Judge
from sosolve.selection.outside_bands import with_fitted_modes
from sosolve.workers import report

#: Floating-point operations for the whole refinement: a few seconds. A count, not a time limit,
#: so that the result does not depend on the machine.
_BUDGET = 2e11
_LEAST_STEPS = 40  # a fit that cannot afford these is not begun
_MODES_TRIED = 3  # for each order, from the least needed
_FITS_JUDGED = 4  # from the smallest; if all miss the limit, the fit's points do not show the error
#: A fit takes at least so many points for each mode, and one for each panel of three samples.
_POINTS_PER_MODE, _LONGEST_STRIDE = 6, 3
_LEAST_DAMPING = 0.25  # of the full model's lightest damping ratio, in or out of the range
_STATIC_WEIGHT = 0.1  # the error tolerated at 0 Hz, if the static gain is to be kept
_COUPLED = 1e-3  # damping between two modes, over their own, that a fit may need to keep


class _Refined(ModelKind):
    name = "refined"

    def conditioned(self, model: DenseModel, modal: ModalForm) -> DenseModel:
        """A fit is in normal modes already."""
        return model


def refine(start: Candidate, judge: Judge, bands: Intervals, limit: float) -> Candidate | None:
    """The smallest fit within `limit` that descends from a one-sided model, if there is any.

    The modes outside any `bands` are fitted first, which is cheap, and then all of them.
    """
    judge = judge.forked()
    try:
        model = in_normal_modes(start.model, judge.frequency)
    except np.linalg.LinAlgError:
        return None
    fits = list(with_fitted_modes(model, judge, bands, limit)) if bands else []
    judged = (judge.accept(_Refined(), each, limit) for each in fits[: -1 - _FITS_JUDGED : -1])
    if (best := next(filter(None, judged), None)) and best.model.order < model.order:
        model = best.model
    descent = _Descent(model, judge, limit)
    while model.order > 1 and (smaller := descent.one_lower(model)):
        best, model = smaller, smaller.model
    return best


def _enough_points(measure: SampledError, order: int) -> Array:
    """Finding the largest error takes more samples than fitting does. Points between them stay."""
    points = measure.fitting_points()
    stride = int(np.clip(len(points) // (_POINTS_PER_MODE * order), 1, _LONGEST_STRIDE))
    is_kept = ~np.isin(points, measure.samples())
    is_kept[::stride] = is_kept[-1] = True
    return points[is_kept]


class _Descent:
    def __init__(self, model: DenseModel, judge: Judge, limit: float) -> None:
        self._judge, self._limit, self._spent = judge, limit, -judge.sampled.work
        measure, frequency = judge.sampled, judge.frequency
        points = _enough_points(measure, model.order)
        tolerated = measure.tolerated(points)
        if (kept := judge.demands.static) is not None and kept.scales.any():
            # Near enough for the exact restoring of it to change next to nothing.
            points = np.append(points, 0)
            static = np.where(kept.scales > 0, kept.scales, kept.scales.max())
            static = static if tolerated[0].size > 1 else static.max(keepdims=True)
            tolerated = np.concatenate([tolerated, _STATIC_WEIGHT * static[None]])
        self._samples = FitData(points, measure.reference.transfer(points), tolerated)
        poles = measure.reference.poles
        ringing = poles[poles.imag > 1e-4 * frequency]
        ratio = max(_LEAST_DAMPING * np.min(-ringing.real / np.abs(ringing), initial=1e-2), 1e-9)
        damping = fitted_damping(model, frequency)
        skew, own = not np.array_equal(damping, damping.T), np.sqrt(np.abs(np.diag(damping)))
        coupled = (
            np.abs(damping - np.diag(np.diag(damping))) > _COUPLED * np.outer(own, own)
        ).any()
        # Uncoupled modes are cheaper to fit, and nicer to have.
        self._structures = [
            FitStructure(
                frequency, each, skew, ratio, judge.demands.slowest_fit, judge.demands.ties
            )
            for each in ([False, True] if coupled else [False])
        ]

    def one_lower(self, model: DenseModel) -> Candidate | None:
        ranking = Fit(model, self._samples, replace(self._structures[0], coupled=False))
        if ranking.step_cost * _LEAST_STEPS > _BUDGET or not self._can_spend(2 * ranking.step_cost):
            return None
        for mode in ranking.modes_by_need()[:_MODES_TRIED]:
            smaller = model.restrict(np.arange(model.order) != mode)
            for structure in list(self._structures):
                fit = Fit(smaller, self._samples, structure)
                if fit.step_cost * _LEAST_STEPS <= _BUDGET and (found := self._fit(fit)):
                    # Once coupling was needed, it will be needed at every lower order.
                    self._structures = self._structures[self._structures.index(structure) :]
                    return found
        return None

    def _fit(self, fit: Fit) -> Candidate | None:
        for model in fit.improvements(self._limit) if self._can_spend(0) else ():
            report(f"refining order {fit.order}")
            if model is not None and (found := self._judge.accept(_Refined(), model, self._limit)):
                return found
            if not self._can_spend(fit.step_cost):
                break
        return None

    def _can_spend(self, operations: float) -> bool:
        self._spent += operations
        return self._spent + self._judge.sampled.work < _BUDGET
