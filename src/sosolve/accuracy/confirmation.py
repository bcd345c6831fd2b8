"""Checking a projection's transfer function against the full matrices, at chosen points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.spectral import chunks
from sosolve.distributed.solves import direct_transfer
from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import column_norms
from sosolve.model.terms import Weights
from sosolve.projection.projected import Projection
from sosolve.projection.subspace import Subspace


@dataclass(frozen=True, eq=False)
class FullResponse:
    """H(s) of the full model, shaped (points, outputs, inputs), and how far off it may be."""

    points: Array
    values: Array
    uncertainty: Array


def by_residuals(subspace: Subspace, points: Array) -> FullResponse:
    """H(s) without a factorisation. Collective.

    For any x and l with residuals r = B − Qx and d = Cᵀ − Qᵀl in the full matrices,
    H = Cx + lᵀr + dᵀQ⁻¹r exactly. The projection's solutions make the last term tiny, and r
    and d orthogonal to the basis. So Q⁻¹ is estimated by its norm on the newest quarter of the
    basis: those directions were the softest that earlier residuals could find.
    """
    system, comm = subspace.system, subspace.system.comm
    values, uncertainty = [], []
    solutions = comm.on_root(lambda: [_projected_solutions(subspace.projection, s) for s in points])
    for s, (primal, dual, gain) in zip(points, solutions, strict=True):
        x, l = subspace.lift(primal), subspace.lift(dual)
        r = system.B - system.apply(Weights.at(s), x)
        d = system.Cp_t + s * system.Cv_t - system.apply(Weights.at(s), l, transpose=True)
        values.append(system.output(x, s) + comm.sum(l.T @ r))
        uncertainty.append(gain * np.prod([np.linalg.norm(column_norms(comm, z)) for z in (r, d)]))
    return FullResponse(points, np.array(values), np.array(uncertainty))


def by_direct_solves(system: DistributedSystem, points: Array) -> FullResponse:
    """H(s) from one complex factorisation at each point that is no pole. Collective."""
    factors = system.factorisation()
    values, _ = direct_transfer(system, factors, points)
    factors.release()
    solved = np.isfinite(values).all(axis=(1, 2))
    return FullResponse(points[solved], values[solved], np.zeros(solved.sum()))


def rounding_noise(projection: Projection, points: Array) -> Array:
    """ε‖l‖‖Q‖‖x‖: how far H(s) moves when the matrices' entries move by their last bit.

    No method knows the full model's response better than this. Rank 0 only.
    """
    modal, parts = projection.modal(), []
    lengths = np.linalg.norm(modal.transform, axis=0)[:, None, None]
    for part in chunks(points, modal.model.order * projection.ports.shape[1]):
        x, l = (
            np.linalg.norm(lengths * modal.response.states(part, dual), axis=0).max(axis=1)
            for dual in (False, True)
        )
        parts.append(np.finfo(float).eps / 2 * projection.operator_norm(part) * x * l)
    return np.concatenate(parts)


def _projected_solutions(projection: Projection, s: complex) -> tuple[Array, Array, float]:
    modal = projection.modal()
    model, X = modal.exact, modal.transform
    inverse = scipy.linalg.lu_solve(scipy.linalg.lu_factor(model.at(s)), np.eye(model.order))
    primal, dual = inverse @ model.B, inverse.T @ (model.Cp + s * model.Cv).T
    if projection.is_complete:
        return X @ primal, X @ dual, 0.0
    newest = X[max((mark for mark in projection.marks if mark <= 0.75 * len(X)), default=0) :]
    return X @ primal, X @ dual, float(np.linalg.norm(newest @ inverse @ newest.T))
