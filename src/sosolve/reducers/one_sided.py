"""One-sided projections, which keep a dissipative model dissipative, and so stable."""

from __future__ import annotations

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm, symmetric_part
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import chunks

_ROUNDING = 1e-15  # in modal coordinates, where k + ω²m is one
_UNCOUPLED = 1e-10  # damping between two modes, over their own, that is rounding


def snapshot_projection(modal: ModalForm, points: Array, tolerated: Array) -> DenseModel:
    """The model in unknowns that are ordered by their share in the states at `points`.

    Every leading block is a one-sided reduced model, and the last is the model itself. The error
    of such a model is a primal times a dual state error, so each state is weighed by the root of
    the error `tolerated` at its point, and the two sides are brought to the same size there.
    """
    order, ports = modal.model.order, modal.model.B.shape[1] + len(modal.model.Cp)
    gram = np.zeros((order, order))
    for part in chunks(np.arange(len(points)), order * ports):
        primal, dual = (modal.response.states(points[part], dual) for dual in (False, True))
        sizes = [np.linalg.norm(states, axis=(0, 2)) + 1e-150 for states in (primal, dual)]
        for states, own, other in ((primal, *sizes), (dual, *sizes[::-1])):
            weighted = states * np.sqrt(other / own / tolerated[part])[:, None]
            columns = np.ascontiguousarray(weighted).reshape(order, -1).view(float)
            gram += columns @ columns.T
    directions = np.linalg.eigh(gram)[1][:, ::-1]
    return modal.model.project(directions, directions)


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
    damping = np.where(np.abs(modal.E) > _ROUNDING * np.abs(modal.E).max(), modal.E, 0.0)
    own = np.abs(np.diag(damping))
    slack = _UNCOUPLED * np.sqrt(np.outer(own, own))
    if (np.abs(damping - np.diag(own)) <= slack).all():
        damping = np.diag(own)
    elif (np.abs(damping - damping.T) <= slack).all():
        damping = symmetric_part(damping)
    root = np.sqrt(mass)
    matrices = np.eye(model.order), damping / np.outer(root, root), np.diag(springs / mass)
    return DenseModel(*matrices, modal.B / root[:, None], modal.Cp / root, modal.Cv / root)
