"""Stability and error of one candidate."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from sosolve.accuracy.band_error import FrequencyError
from sosolve.accuracy.measures import ErrorMeasure, Measurement
from sosolve.accuracy.reference import Reference, StandIn
from sosolve.accuracy.stability import Stability, stability_of
from sosolve.accuracy.window_error import WindowError
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import Response, response_of
from sosolve.errors import InputError
from sosolve.model.settings import Settings
from sosolve.reducers.conditioning import with_bounded_decay, with_invertible_mass
from sosolve.reducers.one_sided import in_normal_modes
from sosolve.selection.demands import Demands

ONE_SIDED, REFINED = "one-sided", "refined"
_EIGENPROBLEMS = 3000.0  # times r³: the time of those in a verdict, as operations of a product


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    model: DenseModel
    response: Response
    stability: Stability
    measurement: Measurement

    @property
    def error(self) -> float:
        return self.measurement.error

    @property
    def stable(self) -> bool:
        return self.stability.stable

    def meets(self, limit: float) -> bool:
        return self.stable and self.error <= limit


def error_measure(
    stand_in: StandIn, settings: Settings, alpha: float, by_pairs: bool
) -> ErrorMeasure:
    heard = ~stand_in.silent if by_pairs and not stand_in.silent.all() else None
    if settings.range.in_time:
        return WindowError(stand_in.response, settings.range, settings.signal, heard)
    return FrequencyError(stand_in.response, settings.range, alpha, heard)


class Judge:
    """Judges models against a small one that stands in for the full model."""

    def __init__(self, reference: Reference, settings: Settings) -> None:
        stand_in = self.stand_in = reference.stand_in()
        self.frequency = stand_in.response.frequency
        if stand_in.silent.all() and not reference.failure:
            raise InputError(
                "The outputs do not depend on the inputs in this range: the response is zero up to "
                "rounding. Check that forces and outputs are on one structure, and their "
                "directions."
            )
        self.measure = error_measure(stand_in, settings, reference.alpha, settings.by_pairs)
        self.demands = Demands(settings, stand_in, self.measure, reference.collocated)
        #: How many models have passed the quick test of `accept`.
        self.full_tests = 0

    def forked(self) -> Judge:
        """A judge whose memory of hard points is its own from now on."""
        fork = copy.copy(self)
        fork.measure, fork.full_tests = self.measure.forked(), 0
        return fork

    def cost(self, order: int) -> float:
        """The operations that the verdict on a model of this order takes, roughly."""
        return _EIGENPROBLEMS * order**3 + self.measure.cost(order)

    def judge(self, name: str, model: DenseModel) -> Candidate:
        """Raises LinAlgError for a model that has no transfer function, or does not `keep`."""
        model = self._finished(name, self._restored(model))
        return self._measured(name, model, self._stability(model))

    def accept(
        self, name: str, model: DenseModel, limit: float, plausible: bool = True
    ) -> Candidate | None:
        """The candidate, if it is stable and within `limit`. The cheapest tests come first."""
        try:
            model = self._restored(model)
            if self.measure.exceeds(response_of(model, self.frequency), limit):
                return None
            self.full_tests += 1
            model = self._finished(name, model)
            if not (stability := self._stability(model)).stable:
                return None
            if plausible and not self.demands.is_plausible(stability.poles):
                return None
            candidate = self._measured(name, model, stability)
        except np.linalg.LinAlgError:
            return None
        return candidate if candidate.meets(limit) else None

    def _restored(self, model: DenseModel) -> DenseModel:
        """No reduction changes the feedthrough."""
        return self.demands.restored(replace(model, D=self.stand_in.response.model.D))

    def _finished(self, name: str, model: DenseModel) -> DenseModel:
        """The matrices that would be returned. Those are the ones to judge."""
        modal, frequency = self.stand_in.modal, self.frequency
        if name != REFINED and modal is not None and not model.is_first_order:
            symmetric = name in ("fv", ONE_SIDED) and modal.dissipative
            model = with_bounded_decay(model, frequency, symmetric)
            model = in_normal_modes(model, frequency) if symmetric else with_invertible_mass(model)
        if not self.demands.are_kept(model):
            raise np.linalg.LinAlgError("what is to be kept is lost")
        return model

    def _stability(self, model: DenseModel) -> Stability:
        return stability_of(model, self.frequency, self.stand_in.rigid)

    def _measured(self, name: str, model: DenseModel, stability: Stability) -> Candidate:
        response = response_of(model, self.frequency)
        measurement = self.measure.measure(response)
        if math.isnan(measurement.error):
            raise np.linalg.LinAlgError("the response is not a number")
        return Candidate(name, model, response, stability, measurement)
