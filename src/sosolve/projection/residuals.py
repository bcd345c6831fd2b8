"""The true residuals of a projection: how large they are, and in which directions they point."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.dense.spectral import product
from sosolve.model.terms import Weights, polynomial
from sosolve.projection.projected import Projection
from sosolve.projection.subspace import Subspace
from sosolve.projection.targets import Targets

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
    """Combinations of residuals, as [B, Cpᵀ, Cvᵀ, …]·ports − Σ A V·terms[A]."""

    ports: Array
    terms: dict[str, Array]
    transposed: bool

    def evaluate(self, subspace: Subspace) -> Block:
        """The n-row block, from the full matrices. Collective."""
        block = subspace.ports @ self.ports
        for name, term in subspace.system.terms.items():
            block -= term.apply(subspace.lift(self.terms[name]), self.transposed)
        return block


@dataclass(frozen=True, eq=False)
class Assessment:
    """`excess` is the largest residual over its tolerance, and 0 if all are down to rounding."""

    excess: float
    #: The relative residual at the point of the largest excess.
    residual: float
    #: Where a shift would do the most good.
    centre: complex
    directions: list[Directions]


class _Side:
    """The sketched residuals of the primal or of the dual equations at all targets."""

    def __init__(self, projection: Projection, targets: Targets, dual: bool) -> None:
        modal = projection.modal()
        self.dual, self._transform = dual, modal.shapes(dual)
        damping = projection.modal_damping
        points = targets.points if damping is None else damping.beside(targets.points)
        self._points = s = points[:, None]
        self._derivatives = len(modal.exact.sensors)
        self._mixes = mixes = _mixes(projection, targets.points, dual)

        def mixed(B: Array, *sensors: Array) -> Array:
            if not dual:
                return np.tensordot(B, mixes, (1, 1)) + 0j
            return polynomial([np.tensordot(C, mixes, (1, 1)) for C in sensors], s)

        modal_loads = mixed(modal.exact.B, *(C.T for C in modal.exact.sensors))
        self._states = modal.exact_response.solve(points, modal_loads, dual)
        self._multiples = {
            name: term.coefficient.within(Weights.at(s)) for name, term in projection.terms.items()
        }
        residuals = mixed(*projection.sketched_ports)
        load_norms = np.linalg.norm(residuals, axis=0)
        for name, multiple in self._multiples.items():
            image = projection.terms[name].sketches[dual] @ self._transform
            residuals -= multiple * product(image, self._states)
        lengths = np.linalg.norm(self._transform, axis=0)[:, None, None]
        self.relative = norms = np.linalg.norm(residuals, axis=0)
        rounding = _ROUNDING * (
            projection.operator_norm(s) * np.linalg.norm(lengths * self._states, axis=0)
            + load_norms
        )
        self.excess = np.where(norms > rounding, norms / targets.tolerances[:, None], 0.0)
        self._scale = self.excess / np.where(norms > 0, norms, 1.0)
        # What is not a number has not converged, and shows no direction either.
        broken = ~(np.isfinite(norms) & np.isfinite(self._scale))
        self.excess[broken] = self.relative[broken] = np.inf
        self._scale[broken] = residuals[:, broken] = self._states[:, broken] = 0
        self.strength = self.excess[~broken].max(initial=0.0)
        self.columns = (
            np.ascontiguousarray(residuals * self._scale).reshape(len(residuals), -1).view(float)
        )

    def combination(self, weights: Array, inputs: int, outputs: int) -> Directions:
        """What `self.columns @ weights` is made of."""
        complex_weights = (weights[0::2] - 1j * weights[1::2]).reshape(*self._scale.shape, -1)
        complex_weights *= self._scale[:, :, None]
        ports = np.zeros((inputs + self._derivatives * outputs, weights.shape[1]))
        by_port = self._mixes @ complex_weights
        if self.dual:
            factors = (self._points[:, :, None] ** k * by_port for k in range(self._derivatives))
            ports[inputs:] = np.vstack([factor.sum(axis=0).real for factor in factors])
        else:
            ports[:inputs] = by_port.sum(axis=0).real
        flat = complex_weights.reshape(self._scale.size, -1)
        terms = {
            name: self._transform @ ((multiple * self._states).reshape(-1, len(flat)) @ flat).real
            for name, multiple in self._multiples.items()
        }
        return Directions(ports, terms, self.dual)


def _mixes(projection: Projection, points: Array, dual: bool) -> Array:
    """The combinations of the ports that are tested, shaped (points, ports, combinations).

    Each port is divided by the size of its load. The error that matters is in energy: a flexible
    model yields far more to its loads than to a residual of the same length, so the loads count
    for more than their length.
    """
    modal, s, (B, *sensors) = projection.modal(), points[:, None], projection.sketched_ports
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


def assess(projection: Projection, targets: Targets, most_directions: int) -> Assessment:
    """Weigh the residuals at the targets, and find their dominant real directions."""
    sides = [_Side(projection, targets, dual) for dual in (False, True)]
    worst = max(sides, key=lambda side: side.excess.max())
    where = np.unravel_index(worst.excess.argmax(), worst.excess.shape)
    excess = float(worst.excess[where])
    residual = worst.relative[where] if excess else max(side.relative.max() for side in sides)
    strongest = max(side.strength for side in sides)
    # With symmetric matrices one solve serves both sides, so they share their directions.
    groups = [sides] if projection.symmetric else [[side] for side in sides]
    directions = [
        _dominant(projection, group, most_directions // len(groups))
        for group in groups
        if max(side.strength for side in group) > _WEAKEST_DIRECTION * strongest
    ]
    by_point = np.maximum(*(side.excess.max(axis=1) for side in sides))
    # A complex shift serves its own point, and a real one a whole stretch.
    centre = _centre(targets.points, by_point) if projection.symmetric else targets.points[where[0]]
    return Assessment(excess, float(residual), complex(centre), directions)


def _centre(points: Array, excesses: Array) -> complex:
    """The median of the points, each counted by the digits that it still lacks."""
    order = np.argsort(np.abs(points))
    lacking = np.cumsum(np.log(np.clip(excesses[order], 1, 1e100)))
    middle = order[np.searchsorted(lacking, lacking[-1] / 2)] if lacking[-1] else excesses.argmax()
    return complex(points[middle])


def _dominant(projection: Projection, sides: list[_Side], most: int) -> Directions:
    squares, vectors = np.linalg.eigh(sum(side.columns @ side.columns.T for side in sides))
    inputs, outputs = projection.inputs, projection.outputs
    visible, strong = (
        int(np.sum(squares > share**2 * squares[-1]))
        for share in (_WEAKEST_DIRECTION, _STRONG_DIRECTION)
    )
    count = min(most, visible, max(strong, inputs + outputs))
    left = vectors[:, -count:] / squares[-count:]
    parts = [side.combination(side.columns.T @ left, inputs, outputs) for side in sides]
    terms = {name: np.sum([part.terms[name] for part in parts], 0) for name in projection.terms}
    return Directions(np.sum([part.ports for part in parts], axis=0), terms, sides[0].dual)
