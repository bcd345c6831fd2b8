"""The points s at which a projection has to solve Q(s)x = B well, and how well."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from sosolve.accuracy.channel_norms import ChannelNorm
from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.poles import FASTEST
from sosolve.model.ranges import Intervals
from sosolve.model.terms import polynomial

_STATIC_RESIDUAL = 1e-8  # the error of H(0) is about its square
_MOST_RESONANCES = 400  # on a line; neighbours share their residuals beyond that
_OFF_AXIS = 1e-9  # keeps a point off a pole on the axis
_LOOSE = 10.0  # a tolerance that no relative residual exceeds


@dataclass(frozen=True, eq=False)
class Targets:
    """Points, and the relative residual that is small enough at each."""

    points: Array
    tolerances: Array
    #: The most that a residual can count for at each point, as a multiple of its tolerance.
    ceilings: Array | float = math.inf

    @classmethod
    def at(cls, points: Array, tolerance: float) -> Targets:
        return cls(np.asarray(points, complex), np.full(len(points), tolerance))

    def __add__(self, other: Targets) -> Targets:
        return Targets(
            np.concatenate([self.points, other.points]),
            np.concatenate([self.tolerances, other.tolerances]),
            np.concatenate([np.full(len(each.points), each.ceilings) for each in (self, other)]),
        )


def real_targets(frequency: float) -> Targets:
    """For modal damping, which also depends on the modes far above the range.

    Their part in it is an integral of the undamped response over real s, with a weight that falls
    like 1/s². These targets give it directions, and the change between steps says when it is done.
    """
    ratios = np.geomspace(1, FASTEST, 11)
    return Targets(frequency * ratios + 0j, _LOOSE * np.sqrt(ratios))


def static_target(frequency: float) -> Targets:
    return Targets.at(np.array([_OFF_AXIS**2 * frequency]), _STATIC_RESIDUAL)


def band_points(bands: Intervals, modal: ModalForm, alpha: float) -> Array:
    """Chebyshev and logarithmic points, and every resonance."""
    resonances, omega = _resonances(modal), []
    for low, high in bands:
        omega.append(low + (high - low) * (1 - np.cos(np.linspace(0, math.pi, 13))) / 2)
        first = low or 1e-3 * high
        omega.append(np.geomspace(first, high, 2 + int(3 * math.log10(high / first)))[:-1])
        omega.append(resonances[(low < resonances) & (resonances < high)])
    axis = np.unique(np.concatenate(omega))
    points = _OFF_AXIS * np.maximum(axis, 1e-3 * bands[-1][1]) + 1j * axis
    # The Gramians live on the shifted line, and the error is judged on the axis.
    return np.concatenate([points, points + alpha]) if alpha > 1e-2 * axis[0] else points


def line_points(modal: ModalForm, abscissa: float) -> Array:
    """Logarithmic points on the line Re s = `abscissa`, and one opposite every resonance."""
    sizes = np.abs(modal.response.poles)
    low = max(abscissa, 0.3 * sizes.min(), 1e-8 * modal.frequency)
    high = max(min(3 * sizes.max(), FASTEST * modal.frequency), 10 * low, modal.frequency)
    resonances = _resonances(modal)
    resonances = resonances[resonances < high]
    grid = np.geomspace(low, high, 2 + int(5 * math.log10(high / low)))
    omega = np.concatenate([[0.0], grid, resonances[:: 1 + len(resonances) // _MOST_RESONANCES]])
    return abscissa + _OFF_AXIS * np.maximum(omega, low) + 1j * omega


def _resonances(modal: ModalForm) -> Array:
    poles = modal.response.poles
    return np.sort(poles.imag[poles.imag > 2 * np.abs(poles.real)])


def compliance(modal: ModalForm, points: Array, norm: ChannelNorm) -> Array:
    """A smooth bound on the size of H(s) away from resonances: Q is taken at the real |s|."""
    model, s = modal.model, np.abs(points)[:, None]
    give = modal.compliances(points)
    loads = give @ model.B**2
    sensors = polynomial([give @ C.T**2 for C in model.sensors], s**2)
    return np.sqrt(norm.products(sensors, loads)) + np.finfo(float).tiny
