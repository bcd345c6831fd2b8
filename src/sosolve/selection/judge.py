"""Stability and error of one candidate."""

from __future__ import annotations

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from sosolve.accuracy.band_error import FrequencyError
from sosolve.accuracy.field_error import FieldError, FieldMeasurement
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
from sosolve.reducers.superelement import SUPERELEMENT, in_interface_form
from sosolve.selection.demands import Demands

ONE_SIDED, REFINED = "one-sided", "refined"
#: A model may use this share of the field's target, less so many times the basis's last change.
_FIELD_SHARE, _LACKING = 0.97, 3.0
_EIGENPROBLEMS = 3000.0  # times r³: the time of those in a verdict, as operations of a product


@dataclass(frozen=True, eq=False)
class Candidate:
    name: str
    model: DenseModel
    response: Response
    stability: Stability
    measurement: Measurement
    field: FieldMeasurement | None = None
    #: Whether the field misses its target.
    is_field_off: bool = False

    @property
    def error(self) -> float:
        return self.measurement.error

    @property
    def stable(self) -> bool:
        return self.stability.stable

    def meets(self, limit: float) -> bool:
        return self.stable and self.error <= limit and not self.is_field_off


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
        self._interface, self._field, self._field_limit = len(settings.interface), None, math.inf
        if settings.field_error is not None and stand_in.modal is not None:
            self._field = FieldError(stand_in.modal, settings, self.measure)
            room = _FIELD_SHARE * settings.field_error - _LACKING * stand_in.field_change
            self._field_limit = max(room, settings.field_error / 2)
        self._in_time = settings.range.in_time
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
            # A response in time needs the poles, and normal modes are the quick way to those.
            early = self._in_time and self._is_symmetric(name)
            model = self._finished(name, model) if early else model
            response, field = response_of(model, self.frequency), self._field
            if self.measure.exceeds(response, limit):
                return None
            if field is not None and field.exceeds(response, self._field_limit):
                return None
            self.full_tests += 1
            model = model if early else self._finished(name, model)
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

    def _is_symmetric(self, name: str) -> bool:
        modal = self.stand_in.modal
        return name in ("fv", ONE_SIDED, SUPERELEMENT) and modal is not None and modal.dissipative

    def _finished(self, name: str, model: DenseModel) -> DenseModel:
        """The matrices that would be returned. Those are the ones to judge."""
        modal, frequency = self.stand_in.modal, self.frequency
        if name != REFINED and modal is not None and not model.is_first_order:
            symmetric = self._is_symmetric(name)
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
        field = None if self._field is None else self._field.measure(response)
        is_off = field is not None and field.error > self._field_limit
        if name == SUPERELEMENT:
            # Its normal modes were quicker to judge. What the change of form rounds is added.
            model = in_interface_form(model, self._interface, self.frequency)
            points = np.append(measurement.critical_points, self.measure.edges)
            ours = response_of(model, self.frequency).solved_transfer(points)
            lost = self.measure.relative(points, ours - response.solved_transfer(points)).max()
            measurement = replace(measurement, error=measurement.error + float(lost))
        return Candidate(name, model, response, stability, measurement, field, is_off)
