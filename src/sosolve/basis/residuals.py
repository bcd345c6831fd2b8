"""The true residuals of a projection: how large they are, and in which directions they point."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from sosolve.accuracy.targets import Targets
from sosolve.arrays import Array, Block
from sosolve.dense.spectral import product
from sosolve.model.terms import Term, combination, polynomial, power_parts, transformed, value_at
from sosolve.projection.projected import BOTH, Projection, Sides
from sosolve.projection.subspace import Subspace

#: A residual below this multiple of ‖Q(s)‖‖x‖ is rounding, and no basis can reduce it.
_ROUNDING = 200 * np.finfo(float).eps
#: A direction this much weaker than the strongest one can wait for a later step.
_WEAKEST_DIRECTION = 1e-4
#: Beyond one direction for each port, weaker ones are mostly the errors of inexact factors.
_STRONG_DIRECTION = 3e-2
#: A residual is orthogonal to the smooth basis, and so rough: the model yields to it at most about
#: this many times more than to the stiffest load. The change between steps tests that assumption.
_RESIDUAL_GAIN = 300.0
#: More ports than this are tested in so many random combinations, other ones at each point.
_MOST_MIXES = 4


@dataclass(frozen=True, eq=False)
class Directions:
    """Combinations of residuals, as [B, Cpᵀ, Cvᵀ, …]·ports − Σ Aᵢ V·terms[i]."""

    ports: Array
    terms: list[Array]
    transposed: bool

    def evaluate(self, subspace: Subspace) -> Block:
        """The n-row block, from the full matrices. Collective."""
        block = np.asfortranarray(subspace.ports @ self.ports)
        # Side by side, since reading the basis takes longer than multiplying by a narrow block.
        states = np.hsplit(subspace.lift(np.hstack(self.terms)), len(self.terms))
        for term, state in zip(subspace.system.terms, states, strict=True):
            block -= term.apply(state, self.transposed)
        return block


@dataclass(frozen=True, eq=False)
class Assessment:
    """`excess` is the largest residual over its tolerance, and 0 if all are down to rounding."""

    excess: float
    #: The relative residual at the point of the largest excess.
    residual: float
    directions: list[Directions]
    #: The targets, and the largest excess at each.
    points: Array
    excesses: Array
    is_symmetric: bool

    @property
    def open_points(self) -> Array:
        """Those whose residuals are too large, or all if there is none."""
        return self.points[self.excesses > 1] if self.excess > 1 else self.points

    def centres(self, count: int) -> Array:
        """Where so many shifts would do the most good: each takes a like share of the points,
        which count by the digits that they still lack.
        """
        # A complex shift serves its own point, and a real one a whole stretch.
        if count == 1 and (self.excess <= 1 or not self.is_symmetric):
            return self.points[[self.excesses.argmax()]]
        order = np.argsort(np.abs(self.points))
        excesses = np.minimum(self.excesses[order], 1e100)
        lacking = np.cumsum(np.log(np.maximum(excesses, 1)) if self.excess > 1 else excesses)
        shares = (np.arange(count) + 0.5) / count
        return self.points[order[np.searchsorted(lacking, shares * lacking[-1])]]


class _Side:
    """The sketched residuals of the primal or of the dual equations at all targets."""

    def __init__(self, projection: Projection, targets: Targets, dual: bool) -> None:
        modal = projection.modal()
        self.dual, self._transform = dual, modal.shapes(dual)
        damping = projection.modal_damping
        points = targets.points if damping is None else damping.beside(targets.points)
        self._points = s = points[:, None]
        self._ports = projection.sketched_ports
        self._mixes = mixes = _mixes(projection, targets.points, dual)

        def mixed(ports: tuple[Term, ...]) -> Array:
            loads = transformed(ports, lambda columns: np.tensordot(columns, mixes, (1, 1)))
            return combination(loads, value_at(s))

        ports = transformed(modal.exact.outputs, np.transpose) if dual else modal.exact.inputs
        self._states = modal.exact_response.solve(points, mixed(ports), dual)
        self._multiples = [term.coefficient(s) for term in projection.terms]
        residuals = mixed(self._ports[dual])
        load_norms = np.linalg.norm(residuals, axis=0)
        for term, multiple in zip(projection.terms, self._multiples, strict=True):
            residuals -= multiple * product(term.sketches[dual] @ self._transform, self._states)
        lengths = np.linalg.norm(self._transform, axis=0)[:, None, None]
        self.relative = norms = np.linalg.norm(residuals, axis=0)
        rounding = _ROUNDING * (
            projection.operator_norm(s) * np.linalg.norm(lengths * self._states, axis=0)
            + load_norms
        )
        excess = np.minimum(norms.T / targets.tolerances, targets.ceilings).T
        self.excess = np.where(norms > rounding, excess, 0.0)
        self._scale = self.excess / np.where(norms > 0, norms, 1.0)
        # What is not a number has not converged, and shows no direction either.
        broken = ~(np.isfinite(norms) & np.isfinite(self._scale))
        self.excess[broken] = self.relative[broken] = np.inf
        self._scale[broken] = residuals[:, broken] = self._states[:, broken] = 0
        self.strength = self.excess[~broken].max(initial=0.0)
        self.columns = (
            np.ascontiguousarray(residuals * self._scale).reshape(len(residuals), -1).view(float)
        )

    def combination(self, weights: Array) -> Directions:
        """What `self.columns @ weights` is made of."""
        complex_weights = (weights[0::2] - 1j * weights[1::2]).reshape(*self._scale.shape, -1)
        complex_weights *= self._scale[:, :, None]
        by_port = self._mixes @ complex_weights
        ports = [
            (term.coefficient(self._points[:, :, None]) * by_port).sum(axis=0).real
            if side == self.dual
            else np.zeros((term.matrix.shape[1], weights.shape[1]))
            for side, terms in enumerate(self._ports)
            for term in terms
        ]
        flat = complex_weights.reshape(self._scale.size, -1)
        terms = [
            self._transform @ ((multiple * self._states).reshape(-1, len(flat)) @ flat).real
            for multiple in self._multiples
        ]
        return Directions(np.vstack(ports), terms, self.dual)


def _mixes(projection: Projection, points: Array, dual: bool) -> Array:
    """The combinations of the ports that are tested, shaped (points, ports, combinations).

    Each port is divided by the size of its load. The error that matters is in energy: a flexible
    model yields far more to its loads than to a residual of the same length, so the loads count
    for more than their length.
    """
    modal, s = projection.modal(), points[:, None]
    (B, *_), sensors = map(power_parts, projection.sketched_ports)
    give, model = modal.compliances(points), modal.model
    work, squares = give @ model.B**2, np.sum(B**2, axis=0)
    if dual:
        work = polynomial([give @ C.T**2 for C in model.sensors], np.abs(s) ** 2)
        squares = polynomial([np.sum(C**2, axis=0) for C in sensors], np.abs(s) ** 2)
    sizes = np.sqrt(np.maximum(squares, work * projection.operator_norm(s) / _RESIDUAL_GAIN))
    count = sizes.shape[1]
    mixes = np.eye(count)
    if count > _MOST_MIXES:
        mixes = np.random.default_rng(0).standard_normal((len(points), count, _MOST_MIXES))
        mixes /= np.sqrt(count / _MOST_MIXES)
    return mixes / np.where(squares > 0, sizes, np.inf)[:, :, None]


def assess(
    projection: Projection, targets: Targets, most_directions: int, solved: Sides = BOTH
) -> Assessment:
    """Weigh the residuals at the targets, and find their dominant real directions.

    It is the product of the two sides' residuals that counts, so those that are `solved` have to
    make up for what the other side lacks.
    """
    for dual in set(BOTH) - set(solved):
        others = _Side(projection, targets, dual).relative.max(axis=1)
        shares = targets.tolerances / np.where(np.isfinite(others), others, 1.0)
        targets = replace(targets, tolerances=targets.tolerances * np.minimum(shares, 1))
    sides = [_Side(projection, targets, dual) for dual in solved]
    worst = max(sides, key=lambda side: side.excess.max())
    where = np.unravel_index(worst.excess.argmax(), worst.excess.shape)
    excess = float(worst.excess[where])
    residual = worst.relative[where] if excess else max(side.relative.max() for side in sides)
    strongest = max(side.strength for side in sides)
    # With symmetric matrices one solve serves both sides, so they share their directions.
    groups = [sides] if projection.symmetric else [[side] for side in sides]
    directions = [
        _dominant(group, projection.port_count(solved), most_directions // len(groups))
        for group in groups
        if max(side.strength for side in group) > _WEAKEST_DIRECTION * strongest
    ]
    by_point = np.max([side.excess.max(axis=1) for side in sides], axis=0)
    return Assessment(
        excess, float(residual), directions, targets.points, by_point, projection.symmetric
    )


def _dominant(sides: list[_Side], ports: int, most: int) -> Directions:
    squares, vectors = np.linalg.eigh(sum(side.columns @ side.columns.T for side in sides))
    visible, strong = (
        int(np.sum(squares > share**2 * squares[-1]))
        for share in (_WEAKEST_DIRECTION, _STRONG_DIRECTION)
    )
    count = min(most, visible, max(strong, ports))
    left = vectors[:, -count:] / squares[-count:]
    parts = [side.combination(side.columns.T @ left) for side in sides]
    terms = list(np.sum([part.terms for part in parts], axis=0))
    return Directions(np.sum([part.ports for part in parts], axis=0), terms, sides[0].dual)
