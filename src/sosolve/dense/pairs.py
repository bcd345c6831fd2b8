"""Input-output pairs, each on its own scale: which are zero, and how to even out the others."""

import math
from collections.abc import Callable

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.spectral import Response
from sosolve.dense.time_responses import TimeResponse
from sosolve.model.ranges import Range
from sosolve.model.settings import Settings

#: In a band, a pair's error is relative to its response, but to no less than this share of its
#: peak.
PAIR_FLOOR = 1e-3
#: A pair is zero below ten roundings, but at least below the first and at most below the second
#: share of what its input and output would give if nothing cancelled.
_ROUNDINGS, _LEAST_SILENCE, _MOST_SILENCE = 10.0, 1e-10, 1e-5
_UNHEARD = 1e-6  # the weight of a port that is in no pair, over the smallest other
_SWEEPS = 20  # of alternating means: far more than weights need


def silence_points(limits: Range, frequency: float) -> Array:
    """A few points s. A pair that is zero at all of them is zero everywhere."""
    if limits.in_time:
        return limits.abscissa * (1 + 1j * np.array([0, 1.3, 3.7]))
    bands = limits.angular or ((0.0, frequency),)
    shares = np.array([0.07, 0.43, 0.91])
    return np.concatenate([(1e-4 + 1j) * (low + (high - low) * shares) for low, high in bands])


def are_silent(values: Array, primal: Array, dual: Array, rounding: Array) -> Array:
    """Which pairs are zero up to `rounding`, given H(s) and the energy norms of the states."""
    natural = dual[:, :, None] * primal[:, None, :]
    least = np.clip(_ROUNDINGS * rounding, _LEAST_SILENCE * natural, _MOST_SILENCE * natural)
    return np.asarray((np.abs(values) <= least).all(axis=0))


def silent_pairs(
    response: Response, limits: Range, rounding: Callable[[Array], Array] | None = None
) -> Array:
    """`are_silent` for a small model in well-scaled unknowns, shaped (outputs, inputs)."""
    points = silence_points(limits, response.frequency)
    weights = np.sqrt(response.model.sizes_at(points)).T[:, :, None]
    primal, dual = (
        np.linalg.norm(weights * response.states(points, side), axis=0) for side in (False, True)
    )
    values = response.solved_transfer(points)
    return are_silent(values, primal, dual, rounding(points) if rounding else 0 * values.real)


def pair_scales(values: Array, peaks: Array, pointwise: bool) -> Array:
    """What each pair's error is relative to. The `peaks` of silent pairs are infinite."""
    if not pointwise:
        return np.broadcast_to(peaks, values.shape)
    return np.maximum(np.abs(values), PAIR_FLOOR * peaks)


def even_ports(
    response: Response, settings: Settings, rounding: Callable[[Array], Array] | None = None
) -> tuple[Array, Array]:
    """Weights of the inputs and outputs that bring each pair's peak in the range near one.

    They are right in the geometric mean, and so undo any choice of units exactly.
    """
    limits, poles = settings.range, response.poles
    if limits.in_time:
        peaks = TimeResponse(response.expansion, settings.signal[0], limits).rough_peaks()
    else:
        points = np.append(
            silence_points(limits, response.frequency), 1j * poles.imag[poles.imag > 0]
        )
        points = points[limits.contains(points.imag / (2 * math.pi))]
        peaks = np.abs(response.transfer(points + (settings.alpha or 0.0))).max(axis=0)
    peaks[silent_pairs(response, limits, rounding)] = 0
    peaks = peaks if peaks.any() else np.ones_like(peaks)
    heard = np.isfinite(peaks) & (peaks > 0)
    logarithms = np.log(np.where(heard, peaks, 1.0))
    inputs, outputs = np.zeros(peaks.shape[1]), np.zeros(len(peaks))
    for _ in range(_SWEEPS):
        outputs = -np.sum(heard * (logarithms + inputs), 1) / np.maximum(heard.sum(axis=1), 1)
        inputs = -np.sum(heard.T * (logarithms.T + outputs), 1) / np.maximum(heard.sum(axis=0), 1)
    return tuple(  # type: ignore[return-value]
        np.where(
            heard.any(axis=axis), np.exp(each), _UNHEARD * np.exp(each[heard.any(axis=axis)].min())
        )
        for axis, each in enumerate((inputs, outputs))
    )
