"""Frequencies at which to sample a model, placed by its poles."""

from __future__ import annotations

import numpy as np

from sosolve.arrays import Array
from sosolve.model.ranges import Intervals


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


def gauss_rule(panels: Array, nodes_per_panel: int) -> tuple[Array, Array]:
    """Nodes and weights of the Gauss-Legendre rule on each panel."""
    nodes, weights = np.polynomial.legendre.leggauss(nodes_per_panel)
    middle, half = panels.mean(axis=1)[:, None], np.diff(panels, axis=1) / 2
    return (middle + half * nodes).ravel(), (half * weights).ravel()
