"""One-sided projections, which keep a dissipative model dissipative, and so stable."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.engine.tall import real_span
from sosolve.projection.projected import BOTH, Sides
from sosolve.reducers.interface import ModelFamily, Reducer, Sources


class OneSidedProjection(Reducer):
    """Onto the directions that carry most of the states in the range: a weighted POD."""

    name = "one-sided"
    is_one_sided = can_be_refined = True

    def families(self, sources: Sources) -> list[ModelFamily]:
        model, families = sources.modal.mapped, []
        first = static_states(model) if "static" in sources.settings.keep else model.B[:, :0]
        for gram in snapshot_grams(sources, _promising_sides(model)):
            directions = ordered_directions(gram, first)
            ordered = model.project(directions, directions)
            families.append(ModelFamily(self, len(gram), ordered.leading))
        return families


def _promising_sides(model: DenseModel) -> list[Sides]:
    """The error is a primal times a dual state error, so either can make it small.

    Both sides give twice the digits at a point, and the side with fewer ports takes fewer vectors.
    A side with as many ports as the model has unknowns cannot be compressed.
    """
    inputs, outputs = model.B.shape[1], len(model.Cp)
    if inputs == outputs:
        return [BOTH]
    return [(outputs < inputs,), *[BOTH] * (max(inputs, outputs) < model.order)]


def snapshot_grams(sources: Sources, choices: Sequence[Sides]) -> list[Array]:
    """The states at the fitting points, weighed by what their errors do to the response.

    The error of a one-sided model is a primal times a dual state error, so each state is weighed
    by the root of the error tolerated at its point, and the two sides are brought to the same
    size there. Any target for the whole field adds the states by their own lengths.
    """
    modal, points, field = sources.modal, sources.sampled.fitting_points(), sources.measure.field
    response, tolerated = modal.response, sources.sampled.tolerated(points)
    x, l = (response.state_norms(points, dual) + 1e-150 for dual in BOTH)
    if tolerated[0].size == 1:
        x, l = (np.linalg.norm(sizes, axis=1, keepdims=True) for sizes in (x, l))
    shares = l[:, :, None] * x[:, None, :] / tolerated
    weights = np.sqrt(shares.max(axis=1)) / x, np.sqrt(shares.max(axis=2)) / l
    needed = (dual for dual in BOTH if any(dual in sides for sides in choices))
    grams = {dual: response.state_gram(points, dual, weights[dual]) for dual in needed}
    of_field = np.zeros_like(modal.model.K)
    if field:
        inertia = modal.frequency * np.sqrt(np.abs(np.diag(modal.model.M)))
        sizes = response.state_norms(points, False, inertia) + 1e-150
        if points.real.any():  # a time response sums over the line, where the slow states lead
            sizes = np.broadcast_to(sizes.max(axis=0), sizes.shape)
        of_field = field.weight * response.state_gram(points, False, 1 / sizes)
    return [sum((grams[dual] for dual in sides), of_field) for sides in choices]


def ordered_directions(gram: Array, first: Array) -> Array:
    """Orthonormal columns that span those of `first`, and then go by their share in `gram`.

    Projected onto them, a model has a one-sided reduced model in every leading block.
    """
    if not first.shape[1]:
        return np.linalg.eigh(gram)[1][:, ::-1]
    leading, rest = np.hsplit(np.linalg.qr(first, mode="complete")[0], [first.shape[1]])
    return np.hstack([leading, rest @ np.linalg.eigh(rest.T @ gram @ rest)[1][:, ::-1]])


def static_states(model: DenseModel) -> Array:
    """A basis of K⁻¹B or of K⁻ᵀCpᵀ, whichever is narrower. Either makes H(0) exact."""
    spans = []
    K = model.stiffness
    for states in map(real_span, (np.linalg.solve(K, model.B), np.linalg.solve(K.T, model.Cp.T))):
        states = states[:, states.any(axis=0)]
        spans.append(
            scipy.linalg.orth(states / np.linalg.norm(states, axis=0)) if states.size else states
        )
    return min(spans, key=lambda span: span.shape[1])
