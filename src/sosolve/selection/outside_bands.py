"""Going below a projection's order by keeping the modes in the bands, and fitting the others."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import DiagonalResponse
from sosolve.model.ranges import Intervals, within
from sosolve.model.system import SENSORS
from sosolve.reducers.fitting import FARTHEST, FitData
from sosolve.reducers.residual_modes import Oscillators, ResidualFit, gram_cost
from sosolve.selection.judge import Judge
from sosolve.workers import report

#: Floating-point operations for all fits: some tenths of a second. None is begun unless that pays
#: for so many steps.
_BUDGET, _LEAST_STEPS = 1e10, 15
_POINTS_PER_DISTANCE = 12  # to the nearest pole: the error changes little from one to the next
_MARGIN = 0.03  # of the limit, for that change
_UNSEEN = 1e-3  # of the limit: a mode in the bands that never adds more is left out


def with_fitted_modes(
    start: DenseModel, judge: Judge, bands: Intervals, limit: float
) -> Iterator[DenseModel]:
    """Ever smaller models that are likely to be within `limit`, from a `start` in normal modes.

    Each has the reference's own rigid-body modes and modes in the bands, and fitted ones outside.
    """
    reference, sampled = judge.stand_in.modal, judge.sampled
    if not _can_be_parted(judge):
        return
    model, powers = _with_unit_mass(reference.model), _powers(reference.model)
    is_held = reference.rigid | within(np.sqrt(np.diag(model.K)), bands)
    modes = _outside(start, judge, bands)
    if is_held.all() or len(modes) < 2:
        return
    others = DiagonalResponse(_as_displacements(model.restrict(~is_held)), judge.frequency)
    every = np.union1d(sampled.samples(), sampled.fitting_points())
    firsts = _groups(every, np.append(others.poles, modes.poles))
    shape = len(firsts), len(powers), model.B.shape[1]
    if _LEAST_STEPS * gram_cost(shape, 3 * len(modes)) > _BUDGET:
        return
    # An output's power of s goes into what it tolerates.
    tolerated = sampled.tolerated(every) / np.abs(every)[:, None, None] ** powers[:, None]
    points = every[(firsts + np.append(firsts[1:], len(every)) - 1) // 2]
    data = FitData(points, others.transfer(points), np.minimum.reduceat(tolerated, firsts))
    held = model.restrict(is_held & (_shares(model, every, tolerated) > _UNSEEN * limit))
    fit = ResidualFit(data, sampled.norm.is_by_pairs, _BUDGET)
    for fitted in fit.descent(modes, (1 - _MARGIN) * limit):
        report(f"refining order {held.order + len(fitted)}")
        yield _joined(held, fitted, powers)


def _can_be_parted(judge: Judge) -> bool:
    """Whether the modes act apart, each output reads one derivative, and nothing ties the ports."""
    modal, demands = judge.stand_in.modal, judge.demands
    derivatives = np.sum([C.any(axis=1) for C in modal.model.sensors], axis=0)
    is_free = not (demands.ties or demands.is_passive or demands.static)
    return is_free and modal.dissipative and modal.is_uncoupled and derivatives.max() == 1


def _powers(model: DenseModel) -> Array:
    """The power of s in each output."""
    return np.argmax([C.any(axis=1) for C in model.sensors], axis=0)


def _with_unit_mass(model: DenseModel) -> DenseModel:
    """Of uncoupled modes."""
    mass = np.diag(model.M)
    model = model.changed(lambda A: A / mass, "M", "E", "K", "F")
    model = model.changed(lambda C: C / np.sqrt(mass), *SENSORS)
    return model.with_matrices(B=model.B / np.sqrt(mass)[:, None])


def _as_displacements(model: DenseModel) -> DenseModel:
    return model.with_matrices(Cp=np.sum(model.sensors, axis=0), Cv=None, Ca=None, D=None)


def _outside(start: DenseModel, judge: Judge, bands: Intervals) -> Oscillators:
    """The flexible modes outside the bands. Each is to stay between the bands next to it."""
    omega = np.sqrt(np.diag(start.K))
    is_flexible = (omega > judge.frequency / FARTHEST) & (
        np.argsort(np.argsort(omega)) >= judge.stand_in.rigid
    )
    kept = is_flexible & ~within(omega, bands)
    part, omega = _as_displacements(start.restrict(kept)), omega[kept]
    slowest = max(judge.demands.slowest_fit, omega.min(initial=np.inf) / 2)
    edges = np.array([min(slowest, bands[0][0]), *np.ravel(bands), FARTHEST * judge.frequency])
    after = np.clip(np.searchsorted(edges, omega), 1, len(edges) - 1)
    return Oscillators(
        omega=omega,
        ratios=np.diag(part.E) / (2 * omega),
        losses=np.diag(part.stiffness).imag / omega**2,
        damping=np.ones(len(omega)),
        left=part.Cp,
        right=part.B.T,
        limits=edges[[after - 1, after]],
    )


def _groups(points: Array, poles: Array) -> Array:
    """The first of each run of points that is short against its distance from the poles."""
    distances = np.abs(points[:, None] - poles).min(axis=1)
    lengths = np.abs(np.diff(points, prepend=points[0])) / distances
    return np.unique(np.floor(_POINTS_PER_DISTANCE * np.cumsum(lengths)), return_index=True)[1]


def _shares(model: DenseModel, points: Array, tolerated: Array) -> Array:
    """A bound on what each of the uncoupled modes adds to a displacement, over the `tolerated`."""
    m, e, k = (np.diag(matrix) for matrix in (model.M, model.E, model.stiffness))
    give = 1 / np.abs((points[:, None] * m + e) * points[:, None] + k)
    residues = np.abs(np.sum(model.sensors, axis=0)[:, None] * model.B.T)
    weights = np.broadcast_to(1 / tolerated, (len(points), *residues.shape[:2]))
    return (give * np.tensordot(weights, residues, 2)).max(axis=0)


def _joined(held: DenseModel, fitted: Oscillators, powers: Array) -> DenseModel:
    """All modes side by side, from the slowest to the fastest."""

    def diagonal(matrix: Array, more: Array) -> Array:
        return np.diag(np.append(np.diag(matrix), more))

    sensors = {
        name: np.hstack([C, fitted.left * (powers == power)[:, None]])
        for power, (name, C) in enumerate(zip(SENSORS, held.sensors, strict=False))
    }
    F = diagonal(held.stiffness.imag, fitted.structural)
    model = held.with_matrices(
        M=np.eye(held.order + len(fitted)),
        E=diagonal(held.E, fitted.viscous),
        K=diagonal(held.K, fitted.omega**2),
        F=F if F.any() else None,
        B=np.vstack([held.B, fitted.right.T]),
        **sensors,
    )
    return model.restrict(np.argsort(np.diag(model.K), kind="stable"))
