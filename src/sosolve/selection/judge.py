"""Stability and error of one candidate."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sosolve.accuracy.band_error import FrequencyError
from sosolve.accuracy.measures import ErrorMeasure, Measurement
from sosolve.accuracy.reference import StandIn
from sosolve.accuracy.stability import Stability, stability_of
from sosolve.accuracy.window_error import StepError
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import Response, response_of
from sosolve.model.ranges import Range
from sosolve.reducers.conditioning import with_bounded_decay, with_invertible_mass
from sosolve.reducers.one_sided import in_normal_modes

ONE_SIDED, REFINED = "one-sided", "refined"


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


class Judge:
    """Judges models against a small one that stands in for the full model."""

    def __init__(self, stand_in: StandIn, limits: Range, alpha: float) -> None:
        self.stand_in, self.frequency = stand_in, stand_in.response.frequency
        self.measure: ErrorMeasure = (
            StepError(stand_in.response, limits)
            if limits.in_time
            else FrequencyError(stand_in.response, limits, alpha)
        )

    def judge(self, name: str, model: DenseModel) -> Candidate:
        """Raises LinAlgError for a model that has no transfer function."""
        model = self._finished(name, model)
        return self._measured(name, model, self._stability(model))

    def accept(self, name: str, model: DenseModel, limit: float) -> Candidate | None:
        """The candidate, if it is stable and within `limit`. The cheapest tests come first."""
        try:
            if self.measure.exceeds(response_of(model, self.frequency), limit):
                return None
            model = self._finished(name, model)
            if not (stability := self._stability(model)).stable:
                return None
            candidate = self._measured(name, model, stability)
        except np.linalg.LinAlgError:
            return None
        return candidate if candidate.meets(limit) else None

    def _finished(self, name: str, model: DenseModel) -> DenseModel:
        """The matrices that would be returned. Those are the ones to judge."""
        modal, frequency = self.stand_in.modal, self.frequency
        if name == REFINED or modal is None:
            return model
        symmetric = name in ("fv", ONE_SIDED) and modal.dissipative
        model = with_bounded_decay(model, frequency, symmetric)
        return in_normal_modes(model, frequency) if symmetric else with_invertible_mass(model)

    def _stability(self, model: DenseModel) -> Stability:
        return stability_of(model, self.frequency, self.stand_in.rigid)

    def _measured(self, name: str, model: DenseModel, stability: Stability) -> Candidate:
        response = response_of(model, self.frequency)
        measurement = self.measure.measure(response)
        if math.isnan(measurement.error):
            raise np.linalg.LinAlgError("the response is not a number")
        return Candidate(name, model, response, stability, measurement)
