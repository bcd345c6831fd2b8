"""One-sided projections, which keep a dissipative model dissipative, and so stable."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.model import READINGS, DenseModel
from sosolve.dense.symmetry import symmetric_part
from sosolve.engine.tall import real_span

_ROUNDING = 1e-15  # in modal coordinates, where k + ω²m is one
_UNCOUPLED = 1e-10  # damping between two modes, over their own, that is rounding


def snapshot_gram(modal: ModalForm, points: Array, tolerated: Array, field: float = 0.0) -> Array:
    """The states at `points`, weighed by what their errors do to the response.

    The error of a one-sided model is a primal times a dual state error, so each state is weighed
    by the root of the error `tolerated` at its point, and the two sides are brought to the same
    size there. A squared error of the whole field counts `field` times as much.
    """
    response = modal.response
    x, l = (response.state_norms(points, dual) + 1e-150 for dual in (False, True))
    if tolerated[0].size == 1:
        x, l = (np.linalg.norm(sizes, axis=1, keepdims=True) for sizes in (x, l))
    shares = l[:, :, None] * x[:, None, :] / tolerated
    gram = response.state_gram(points, False, np.sqrt(shares.max(axis=1)) / x)
    gram += response.state_gram(points, True, np.sqrt(shares.max(axis=2)) / l)
    if field:
        inertia = modal.frequency * np.sqrt(np.abs(np.diag(modal.model.M)))
        sizes = response.state_norms(points, False, inertia) + 1e-150
        if points.real.any():  # a time response sums over the line, where the slow states lead
            sizes = np.broadcast_to(sizes.max(axis=0), sizes.shape)
        gram += field * response.state_gram(points, False, 1 / sizes)
    return gram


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


def in_normal_modes(model: DenseModel, frequency: float) -> DenseModel:
    """A model with symmetric semidefinite M and K, transformed to M = I and a diagonal K.

    The unknowns must be scaled so that K + ω²M is well conditioned. What rounding has pushed
    below zero is set to zero, so that the result is dissipative to the last bit.
    """
    inertia, stiffness = frequency**2 * symmetric_part(model.M), symmetric_part(model.K)
    X = scipy.linalg.eigh(inertia, inertia + stiffness)[1][:, ::-1]
    modal = model.project(X, X)
    mass = np.maximum(np.diag(modal.M), _ROUNDING / frequency**2)
    springs = np.where(np.diag(modal.K) > _ROUNDING, np.diag(modal.K), 0.0)
    root = np.sqrt(mass)
    modal = modal.changed(lambda A: _without_rounding(A) / np.outer(root, root), "E", "F")
    modal = modal.changed(lambda columns: columns / root, *READINGS)
    return replace(
        modal, M=np.eye(model.order), K=np.diag(springs / mass), B=modal.B / root[:, None]
    )


def _without_rounding(damping: Array) -> Array:
    damping = np.where(np.abs(damping) > _ROUNDING * np.abs(damping).max(), damping, 0.0)
    own = np.abs(np.diag(damping))
    slack = _UNCOUPLED * np.sqrt(np.outer(own, own))
    if (np.abs(damping - np.diag(own)) <= slack).all():
        return np.diag(own)
    return symmetric_part(damping) if (np.abs(damping - damping.T) <= slack).all() else damping
