"""Frequencies and times at which to sample a model, placed by its poles."""

from __future__ import annotations

import math
from itertools import pairwise

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.spectral import PoleResidue
from sosolve.model.ranges import Intervals

#: Step responses are judged from this share of the window's end on.
EARLIEST_TIME = 1e-6
_MOST_TIMES_PER_OCTAVE = 4000  # bounds the work on modes that ring for thousands of cycles


def graded_panels(intervals: Intervals, poles: Array, abscissa: float = 0.0) -> Array:
    """Split intervals of ω until no panel of s = abscissa + jω is longer than its distance
    from the nearest pole, measured from its middle. Returns their ends, shaped (panels, 2).

    A rational function with these poles is then close to a low-degree polynomial on each panel.
    """
    poles = poles[poles.imag >= 0] - abscissa
    active, finished = np.array(intervals, dtype=float), []
    shortest = 1e-12 * active.max()
    while len(active):
        middle, length = active.mean(axis=1), active[:, 1] - active[:, 0]
        distance = np.abs(1j * middle[:, None] - poles).min(axis=1, initial=np.inf)
        fine = length <= np.maximum(
            distance, np.maximum(1e-11 * middle, shortest * (middle < length))
        )
        finished.append(active[fine])
        low, middle, high = active[~fine, 0], middle[~fine], active[~fine, 1]
        active = np.concatenate([np.column_stack([low, middle]), np.column_stack([middle, high])])
    panels = np.concatenate(finished)
    return panels[np.argsort(panels[:, 0])]


def step_times(start: float, end: float, expansion: PoleResidue, accuracy: float = 1e-7) -> Array:
    """Times in a window, close enough together to follow every mode that is still visible.

    A mode is visible while its share of the step response exceeds `accuracy` times the largest.
    The window is cut into octaves, since fast modes usually die out early. An instant jump at
    t = 0, which a massless unknown makes, is over by the first time.
    """
    first = max(start, EARLIEST_TIME * end)
    edges = np.geomspace(first, end, 1 + math.ceil(math.log2(end / first)))
    poles = expansion.poles
    amplitudes = expansion.residue_norms / np.maximum(np.abs(poles), 1 / end)
    least = accuracy * np.abs(expansion.step(np.linspace(first, end, 17))).max()
    pieces = [edges[-1:]]
    for left, right in pairwise(edges):
        visible = amplitudes * np.exp(np.clip(poles.real * left, -300, 0)) > least
        cycles = np.abs(poles.imag[visible]).max(initial=0.0) * (right - left) / (2 * math.pi)
        count = min(12 + 200 * (right - left) / end + 10 * cycles, _MOST_TIMES_PER_OCTAVE)
        pieces.append(np.linspace(left, right, int(count), endpoint=False))
    return np.sort(np.concatenate(pieces))


def gauss_rule(panels: Array, nodes_per_panel: int) -> tuple[Array, Array]:
    """Nodes and weights of the Gauss-Legendre rule on each panel."""
    nodes, weights = np.polynomial.legendre.leggauss(nodes_per_panel)
    middle, half = panels.mean(axis=1)[:, None], np.diff(panels, axis=1) / 2
    return (middle + half * nodes).ravel(), (half * weights).ravel()
