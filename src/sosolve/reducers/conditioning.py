"""Realizations that survive what other tools do first: multiplying through by M⁻¹."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from sosolve.dense.model import DenseModel
from sosolve.dense.symmetry import symmetric_part

#: The fastest decay that is kept, over the frequency of the range.
_FASTEST = 3e6
_WORST_MASS_CONDITION = 1e6  # leaves ten digits to a plain inverse


def with_bounded_decay(model: DenseModel, frequency: float, symmetric: bool) -> DenseModel:
    """A damper on a massless unknown has a pole too far out for a matrix exponential.

    Adding τE to M brings it in to −1/τ, and changes the damping forces by the share τ|s| only.
    """
    fastest = _FASTEST * frequency
    if np.linalg.norm(np.linalg.solve(model.M, model.E), 1) < 30 * fastest:
        return model
    return replace(model, M=model.M + (symmetric_part(model.E) if symmetric else model.E) / fastest)


def with_invertible_mass(model: DenseModel) -> DenseModel:
    """The same model with a diagonal M if M is ill conditioned: that inverse is exact."""
    U, values, Vt = np.linalg.svd(model.M)
    if values[0] < _WORST_MASS_CONDITION * values[-1]:
        return model
    return replace(model.project(U, Vt.T), M=np.diag(values))
