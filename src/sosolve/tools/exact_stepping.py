"""Time responses of small models by the matrix exponential: exact up to rounding."""

from __future__ import annotations

import math
from functools import cache

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.model.signals import Drive

# Inverting the mass and squaring the exponential may each magnify rounding by this much.
_LARGEST_GROWTH = 1e8
# Steps of an even grid differ in their last bits. Rounded, they share one exponential.
_STEP_BITS = 36


def exact_outputs(model: DenseModel, drive: Drive, times: Array) -> Array | None:
    """Outputs with shape (times, outputs, experiments), from rest. Not collective.

    None if the mass is singular or the model so stiff that the exponential would lose its digits.
    """
    form = _state_space(model)
    if form is None:
        return None
    A, B, C = form
    if np.linalg.norm(A, 1) * (times[-1] - drive.start) > _LARGEST_GROWTH:
        return None
    n = len(A)
    # The input is brought to the size of the rest, or it would set the number of squarings.
    forcing = B @ drive.G
    gain = np.linalg.norm(forcing, 1) * times[-1] or 1.0
    generator = np.block([[A, forcing / gain], [np.zeros((len(drive.S), n)), drive.S]])

    @cache
    def propagator(step: float) -> Array:
        return scipy.linalg.expm(step * generator)

    stops = np.unique(np.concatenate([[drive.start], times, drive.kinks[drive.kinks < times[-1]]]))
    stops = stops[stops >= drive.start]
    fractions, exponents = np.frexp(np.diff(stops))
    steps = np.ldexp(np.round(np.ldexp(fractions, _STEP_BITS)), exponents - _STEP_BITS)
    lengths, counts = np.unique(steps, return_counts=True)
    common = set(lengths[np.argsort(-counts)[:64]])

    states = np.zeros((n, drive.state(drive.start).shape[1]))
    outputs = np.zeros((len(stops), len(C), states.shape[1]))
    with np.errstate(over="ignore", invalid="ignore"):
        for i, step in enumerate(steps):
            joint = np.vstack([states, gain * drive.state(stops[i])])
            for part in [step] if step in common else _powers_of_two(step):
                joint = propagator(part) @ joint
            states = joint[:n]
            outputs[i + 1] = C @ states
    return outputs[np.searchsorted(stops, times)]


def _state_space(model: DenseModel) -> tuple[Array, Array, Array] | None:
    """A balanced q' = A q + B u, y = C q, if there is one."""
    values = scipy.linalg.svdvals(model.E if model.is_first_order else model.M)
    if not values[0] < _LARGEST_GROWTH * values[-1]:
        return None
    A, B, C = model.state_space()
    A, _, _, scaling, _ = scipy.linalg.lapack.dgebal(A, scale=1)
    return A, B / scaling[:, None], C * scaling


def _powers_of_two(step: float) -> list[float]:
    """Parts of a step. An uneven grid is walked with a few dozen exponentials of these."""
    parts = []
    while step > 0:
        parts.append(math.ldexp(0.5, math.frexp(step)[1]))
        step -= parts[-1]
    return parts
