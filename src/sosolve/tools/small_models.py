"""A reduced model made ready for a random or a shock response. Nothing here is collective."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from sosolve.accuracy.stability import stability_of
from sosolve.arrays import Array
from sosolve.dense.spectral import CoupledResponse, Response, response_of
from sosolve.errors import InputError
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import holds_petsc
from sosolve.tools.forms import Outline, dense_form

_LARGEST = 4 * SMALL_MODEL  # all poles of a larger model would take minutes
#: Of a model's typical poles: a slower one may be what a reduction made of a rigid-body mode.
RIGID = 1e-4


class StableModel(NamedTuple):
    response: Response
    #: In rad/s.
    poles: Array


def stable_model(system: Any, frequency: float | None) -> StableModel:
    """Most accurate near the angular `frequency`. Refuses a large or an unstable model."""
    outline = Outline.of(system)
    # Modal damping has no matrix until constraints are eliminated, which a reduction does.
    lacks_matrix = outline.has_modal_damping and system.constraints is not None
    if outline.order > _LARGEST or holds_petsc(system) or lacks_matrix:
        raise InputError(
            f"This takes a reduced model, and was given a full one with {outline.order:,} "
            "unknowns. Reduce it first."
        )
    model = dense_form(system)
    stability = stability_of(model, frequency)
    if not stability.stable:
        raise InputError(
            "The model is unstable, so its response grows without end. Check its damping, or "
            "reduce it again with --formula auto."
        )
    frequency = frequency or (_middle(stability.poles) if model.K.any() else 1.0)
    model = model.scaled(model.sizes_at(np.array([frequency]))[0])
    is_uniform = model.is_first_order or np.diag(model.M).all()
    evaluator = response_of if is_uniform else CoupledResponse
    return StableModel(evaluator(model, frequency, None), stability.poles)


def _middle(poles: Array) -> float:
    """A typical size of the poles, whatever rigid-body modes and massless motions there are."""
    sizes = np.abs(poles) if len(poles) else np.ones(1)
    return float(np.median(sizes[sizes >= RIGID * np.quantile(sizes, 0.9)]))
