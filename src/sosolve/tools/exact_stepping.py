"""Time responses of small models by the matrix exponential: exact up to rounding."""

from __future__ import annotations

import math
from functools import cache, reduce

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel, StateSpace
from sosolve.dense.spectral import PoleResidue, chunks
from sosolve.model.signals import Drive

# Inverting the mass and squaring the exponential may each magnify rounding by this much.
_LARGEST_GROWTH = 1e8
# Steps of an even grid differ in their last bits. Rounded, they share one exponential.
_STEP_BITS = 36
_COMMON_STEPS = 64  # lengths that get an exponential of their own


def exact_outputs(model: DenseModel, drive: Drive, times: Array) -> Array | None:
    """Outputs with shape (times, outputs, experiments), from rest. Not collective.

    None if the mass is singular or the model so stiff that the exponential would lose its digits.
    """
    form = _state_space(model)
    if form is None:
        return None
    A, B, C, D = form
    if np.linalg.norm(A, 1) * (times[-1] - drive.start) > _LARGEST_GROWTH:
        return None
    return _outputs((A[None], B[None], C, D), drive, times)


def superposed_outputs(expansion: PoleResidue, drive: Drive, times: Array) -> Array:
    """The same from poles and residues, each pole stepped by itself. Not collective."""
    (outputs, D), upper = expansion.without_rates(), expansion.poles.imag >= 0
    poles, inputs = expansion.poles[upper], expansion.inputs[upper]
    C = outputs[:, upper] * np.where(poles.imag > 0, 2, 1)
    return _outputs((poles[:, None, None], inputs[:, None, :], C, D), drive, times)


def _outputs(form: StateSpace, drive: Drive, times: Array) -> Array:
    """A and B are stacks of uncoupled parts, and C reads the states of all."""
    A, B, C, D = form
    (parts, n), size = A.shape[:2], len(drive.S)
    # The input is brought to the size of the rest, or it would set the number of squarings.
    forcing = B @ drive.G
    gain = np.abs(forcing).sum(axis=1).max(axis=1)[:, None, None] * times[-1]
    gain[gain == 0] = 1.0
    generator = np.zeros((parts, n + size, n + size), A.dtype)
    generator[:, :n, :n], generator[:, :n, n:], generator[:, n:, n:] = A, forcing / gain, drive.S

    @cache
    def propagator(step: float) -> Array:
        return scipy.linalg.expm(step * generator)

    stops = np.unique(np.concatenate([[drive.start], times, drive.kinks[drive.kinks < times[-1]]]))
    stops = stops[stops >= drive.start]
    fractions, exponents = np.frexp(np.diff(stops))
    steps = np.ldexp(np.round(np.ldexp(fractions, _STEP_BITS)), exponents - _STEP_BITS)
    lengths, kinds, counts = np.unique(steps, return_inverse=True, return_counts=True)
    common = set(np.argsort(-counts)[:_COMMON_STEPS])

    def over(kind: int) -> Array:
        """The rows of a step's propagator that give the model's states."""
        factors = [lengths[kind]] if kind in common else _powers_of_two(lengths[kind])
        return reduce(np.matmul, map(propagator, factors[1:]), propagator(factors[0])[:, :n])

    experiments, advanced = drive.state(drive.start).shape[1], np.multiply if n == 1 else np.matmul
    state = np.zeros((parts, n, experiments), A.dtype)
    outputs = np.zeros((len(stops), len(C), experiments))
    with np.errstate(over="ignore", invalid="ignore"):
        for some in chunks(np.arange(len(steps)), 8 * state.size) if len(steps) else ():
            rows = {kind: over(kind) for kind in np.unique(kinds[some])}
            # What the input adds in each step, and then the states themselves.
            states, w = np.empty((len(some), *state.shape), A.dtype), drive.state(stops[some])
            for kind, each in rows.items():
                added = np.tensordot(w[kinds[some] == kind], gain * each[:, :, n:], (1, 2))
                states[kinds[some] == kind] = added.transpose(0, 2, 3, 1)
            for kind, later in zip(kinds[some], states, strict=True):
                state = np.add(later, advanced(rows[kind][:, :, :n], state), out=later)
            read = np.tensordot(states.reshape(len(some), -1, experiments), C, (1, 1))
            outputs[some + 1] = read.real.transpose(0, 2, 1)
    return outputs[np.searchsorted(stops, times)] + passed_through(D, drive, times)


def passed_through(D: Array | None, drive: Drive, times: Array) -> Array | float:
    """D u at the times."""
    if D is None or not D.any():
        return 0.0
    begun = (times >= drive.start)[:, None, None]
    return begun * (D @ drive.G @ drive.state(np.maximum(times, drive.start)))


def _state_space(model: DenseModel) -> StateSpace | None:
    """A balanced q' = A q + B u, y = C q + D u, if there is one."""
    values = scipy.linalg.svdvals(model.E if model.is_first_order else model.M)
    if not values[0] < _LARGEST_GROWTH * values[-1]:
        return None
    A, B, C, D = model.state_space()
    A, _, _, scaling, _ = scipy.linalg.lapack.dgebal(A, scale=1)
    return A, B / scaling[:, None], C * scaling, D


def _powers_of_two(step: float) -> list[float]:
    """Parts of a step. An uneven grid is walked with a few dozen exponentials of these."""
    parts = []
    while step > 0:
        parts.append(math.ldexp(0.5, math.frexp(step)[1]))
        step -= parts[-1]
    return parts
