"""Moving the entries of a small model so that it fits sampled transfer-function values."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import pieces_of, product, response_of
from sosolve.dense.symmetry import symmetric_part
from sosolve.model.system import SENSORS
from sosolve.model.terms import Collocation
from sosolve.workers import parallel_map

#: A fit ends after so many steps, or when the second number of them has gained under 3 %.
_MOST_STEPS, _PATIENCE, _STALLED = 150, 12, 0.97
_MOST_PIECES = 8  # of a step; each sends a whole normal matrix
_LINEAR_DAMPING = 1e-8  # keeps a step in the ranking, or in B alone, short enough to be believed
_LEAST_WEIGHT = 1e-5  # of the largest, so that a point can come back when its error grows
#: No natural frequency moves further than this factor from the range.
FARTHEST = 1e7


@dataclass(frozen=True, eq=False)
class FitData:
    """H(s), shaped (points, outputs, inputs), and the error that counts as one.

    That is one number for each point, shaped (points, 1, 1), or one for each entry.
    """

    points: Array
    values: Array
    tolerated: Array


@dataclass(frozen=True, eq=False)
class FitStructure:
    """The models x'' + (LLᵀ + S − Sᵀ)x' + diag(k)x = Bu with k ≥ 0: every one is dissipative.

    L is triangular if the damping is `coupled` and diagonal otherwise; S is there if it is also
    `skew`. An output matrix that is zero in the full model stays zero, and the
    `ties` keep outputs collocated with inputs, which makes those pairs passive. With structural
    damping, that matrix is F/ω for the `frequency` ω, and E stays as it is.
    """

    frequency: float
    coupled: bool
    skew: bool
    least_damping_ratio: float
    #: In rad/s: no mode is slower, whether by a soft spring or by a stiff damper.
    slowest: float = 0.0
    ties: tuple[Collocation, ...] = ()


class Fit:
    """Levenberg-Marquardt steps on a model in normal modes, towards the least maximum error.

    Lawson's reweighting moves the least-squares weights to the points where the error is largest.
    """

    def __init__(self, start: DenseModel, samples: FitData, structure: FitStructure) -> None:
        self._start, self._samples, self._structure = start, samples, structure
        r = self.order = start.order
        below, none = np.tril_indices(r, -1), (np.empty(0, int), np.empty(0, int))
        self._coupling = below if structure.coupled else none
        self._skew = below if structure.coupled and structure.skew else none
        self._sprung = np.diag(start.K) > 0
        self._outputs = [name for name, C in zip(SENSORS, start.sensors, strict=False) if C.any()]
        lengths = [r, r, len(self._coupling[0]), len(self._skew[0]), start.B.size]
        self._cuts = np.cumsum(lengths + [start.Cp.size] * (len(self._outputs) - 1))
        unknowns = int(self._cuts[-1]) + start.Cp.size
        #: Floating-point operations of one step, with NumPy's overheads converted to such.
        self.step_cost = (2.0 * samples.values.size + 2 * unknowns) * unknowns * (
            unknowns + 300
        ) + 3e7

    def improvements(self, limit: float) -> Iterator[DenseModel | None]:
        """Take steps until they stall. Each yields its model if that is the best yet, or None.

        What is gained below the `limit` is no progress: such a model lacks something else.
        """
        samples = self._samples
        theta, weights = self._bounded(self._parameters()), np.ones(samples.tolerated.shape)
        theta, misfit = self._with_best_inputs(theta, weights)
        damping, records = 1e-4, [np.inf]
        for step in range(_MOST_STEPS):
            errors = np.abs(misfit)
            if errors.shape != weights.shape:
                errors = np.linalg.norm(errors, axis=(1, 2), keepdims=True)
            yield self._model(theta) if errors.max() < records[-1] else None
            records.append(min(records[-1], errors.max()))
            reached = max(records[-1], limit)
            if step > _PATIENCE + 3 and reached > _STALLED * records[-1 - _PATIENCE]:
                return
            if step > 3:
                weights = reweighted(weights, errors)
            theta, misfit, damping = self._step(theta, misfit, np.sqrt(weights), damping)

    def modes_by_need(self) -> Array:
        """The modes of an uncoupled fit, from the one that the others could best stand in for.

        Silencing a mode, by setting its row of B to zero, is made up for by a damped linear step
        in the parameters of the rest. The misfit that is left ranks the mode.
        """
        theta, start = self._bounded(self._parameters()), self._start
        normal, _ = self._normal_equations(theta, 1 / self._samples.tolerated, self._samples.values)
        modes, (outputs, inputs) = np.arange(start.order), self._samples.values.shape[1:]
        owners = np.concatenate(
            [modes, modes, modes.repeat(inputs), np.tile(modes, outputs * len(self._outputs))]
        )
        in_B = np.zeros(len(theta), bool)
        in_B[self._cuts[3] : self._cuts[4]] = True
        scale = np.sqrt(np.diag(normal)) + 1e-150
        inverse = np.linalg.inv(
            normal / np.outer(scale, scale) + _LINEAR_DAMPING * np.eye(len(theta))
        )
        left = []
        for mode in modes:
            own = owners == mode
            move = (in_B * theta * scale)[own]
            left.append(move @ np.linalg.solve(inverse[own][:, own], move))
        return np.argsort(left)

    def _step(
        self, theta: Array, misfit: Array, roots: Array, damping: float
    ) -> tuple[Array, Array, float]:
        weights = roots / self._samples.tolerated
        normal, gradient = self._normal_equations(theta, weights, roots * misfit)
        scale = np.sqrt(np.diag(normal))
        scale[scale == 0] = 1.0
        # A logarithm that the data hardly see must not take a huge step for a tiny gain.
        logarithms, present = slice(self._cuts[1]), np.linalg.norm(roots * misfit)
        scale[logarithms] = np.maximum(scale[logarithms], 10 * present)
        normal /= np.outer(scale, scale)
        for _ in range(8):
            try:
                factors = scipy.linalg.cho_factor(normal + damping * np.eye(len(theta)))
                move = scipy.linalg.cho_solve(factors, gradient / scale) / scale
                trial, outcome = self._with_best_inputs(self._bounded(theta - move), roots)
                if np.linalg.norm(roots * outcome) < present:
                    return trial, outcome, max(damping / 6, 1e-14)
            except (np.linalg.LinAlgError, ValueError):
                pass  # too long a step, like any that does not descend
            damping *= 6
        return theta, misfit, min(damping, 1e3)

    def _parameters(self) -> Array:
        start, given = self._start, fitted_damping(self._start, self._structure.frequency)
        damping = symmetric_part(given) if self._structure.coupled else np.diag(np.diag(given))
        floor = self._least_damping(np.diag(start.K))
        root = np.sqrt(np.maximum(np.diag(damping), floor))
        values, vectors = np.linalg.eigh(damping / np.outer(root, root))
        L = root[:, None] * np.linalg.cholesky((vectors * np.maximum(values, 1e-6)) @ vectors.T)
        parts = [
            np.log(np.where(self._sprung, np.diag(start.K), 1.0)),
            np.log(np.diag(L)),
            L[self._coupling],
            (given - given.T)[self._skew] / 2,
            start.B.ravel(),
            *(getattr(start, name).ravel() for name in self._outputs),
        ]
        return np.concatenate(parts)

    def _least_damping(self, stiffness: Array) -> Array:
        omega = np.maximum(np.sqrt(stiffness), self._structure.frequency / FARTHEST)
        rate = omega if self._start.F is None else omega**2 / self._structure.frequency
        return 2 * self._structure.least_damping_ratio * rate

    def _bounded(self, theta: Array) -> Array:
        log_k, log_l = theta[: self._cuts[0]], theta[self._cuts[0] : self._cuts[1]]
        centre, reach = np.log(self._structure.frequency), np.log(FARTHEST)
        slowest = max(np.log(self._structure.slowest or 1e-300), centre - reach)
        np.clip(log_k, 2 * slowest, 2 * (centre + reach), out=log_k)
        least = np.log(self._least_damping(self._sprung * np.exp(log_k))) / 2
        # An overdamped mode creeps at the rate k/e.
        creeps = self._sprung & bool(self._structure.slowest) & (self._start.F is None)
        most = np.where(creeps, (log_k - slowest) / 2, np.inf)
        np.clip(log_l, least, np.minimum(most, centre / 2 + reach), out=log_l)
        return theta

    def _damping_factor(self, theta: Array) -> Array:
        _, log_l, coupling, *_ = np.split(theta, self._cuts)
        L = np.diag(np.exp(log_l))
        L[self._coupling] = coupling
        return L

    def _model(self, theta: Array) -> DenseModel:
        start = self._start
        log_k, _, _, skew, B, *outputs = np.split(theta, self._cuts)
        L, S = self._damping_factor(theta), np.zeros_like(start.K)
        S[self._skew] = skew
        named = dict(
            zip(self._outputs, (C.reshape(start.Cp.shape).copy() for C in outputs), strict=True)
        )
        E, K = L @ L.T + (S - S.T), np.diag(self._sprung * np.exp(log_k))
        B = B.reshape(start.B.shape)
        for tie in self._structure.ties:
            named[tie.matrix][tie.output] = tie.factor * B[:, tie.input]
        named |= {"E": E} if start.F is None else {"F": self._structure.frequency * E}
        return start.with_matrices(K=K, B=B, **named)

    def _with_best_inputs(self, theta: Array, roots: Array) -> tuple[Array, Array]:
        """θ with the B of least weighted misfit, and that misfit over what is tolerated.

        H = lᵀB is linear in B. Solving for it at every trial (variable projection) lets the other
        parameters take far longer steps. Ties make outputs depend on B, which then stays.
        """
        samples, model = self._samples, self._model(theta)
        l = response_of(model, self._structure.frequency).states(samples.points, True)
        tolerated, B = np.broadcast_to(samples.tolerated, samples.values.shape), model.B

        def misfit(B: Array) -> Array:
            values = product(B.T, l).transpose(1, 2, 0) + model.feedthrough
            return (values - samples.values) / tolerated

        if self._structure.ties:
            return theta, misfit(B)
        rows = _flat(np.moveaxis(roots / tolerated, 2, 0)[:, None, ..., None] * l[..., None])
        normal, rest = rows @ rows.transpose(0, 2, 1), np.moveaxis(roots * misfit(B), 2, 0)
        scale = np.sqrt(np.einsum("jmm->jm", normal))[:, :, None] + 1e-150
        normal = normal / scale / scale.transpose(0, 2, 1) + _LINEAR_DAMPING * np.eye(self.order)
        change = np.linalg.solve(normal, rows @ _flat(rest[..., None])[:, :, None] / scale) / scale
        B, theta = B - change[:, :, 0].T, theta.copy()
        theta[self._cuts[3] : self._cuts[4]] = B.ravel()
        return theta, misfit(B)

    def _normal_equations(self, theta: Array, weights: Array, misfit: Array) -> tuple[Array, Array]:
        """JJᵀ and J times the misfit, for the weighted derivatives J."""
        points, entries = self._samples.points, len(theta) * misfit[0].size
        parts = pieces_of(np.arange(len(points)), entries, 0, _MOST_PIECES)
        pieces = [(points[part], weights[part], misfit[part]) for part in parts]
        sums = parallel_map(partial(self._partial_sums, theta), pieces, self.step_cost)
        return np.sum([each[0] for each in sums], 0), np.sum([each[1] for each in sums], 0)

    def _partial_sums(self, theta: Array, piece: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        jacobian = _flat(self._derivatives(theta, *piece[:2]))
        return jacobian @ jacobian.T, jacobian @ _flat(piece[2])

    def _derivatives(self, theta: Array, points: Array, weights: Array) -> Array:
        """Weighted ∂H/∂θ, shaped (parameters, points, outputs, inputs).

        With x = Q⁻¹B and l = Q⁻ᵀCᵀ, dH = dC x + lᵀdB − lᵀ dQ x.
        """
        model, s, r = self._model(theta), points[:, None, None], self.order
        response, L = response_of(model, self._structure.frequency), self._damping_factor(theta)
        shape = (len(points), *self._samples.values.shape[1:])
        # With an entry for every pair, all products below run over long contiguous rows.
        x = np.repeat(response.states(points)[:, :, None], shape[1], axis=2)
        l = response.states(points, True)[..., None] * np.broadcast_to(weights, shape)
        damped = l * -(s if model.F is None else 1j * self._structure.frequency)
        Lx, Ll = product(L.T, x), product(L.T, damped)
        derivatives = np.zeros((len(theta), *shape), complex)
        by_k, by_l, by_coupling, by_skew, by_B, *by_C = np.split(derivatives, self._cuts)
        by_k[:] = -np.diag(model.K)[:, None, None, None] * l * x
        by_l[:] = np.diag(L)[:, None, None, None] * (damped * Lx + Ll * x)
        for i in range(1, r if len(by_coupling) else 0):
            row = slice(i * (i - 1) // 2, i * (i + 1) // 2)
            by_coupling[row] = damped[i] * Lx[:i] + Ll[:i] * x[i]
            if len(by_skew):
                by_skew[row] = damped[i] * x[:i] - damped[:i] * x[i]
        by_B = by_B.reshape(r, shape[2], *shape)
        np.einsum("mjpij->mpij", by_B)[:] = l
        named = {
            name: each.reshape(shape[1], r, *shape)
            for name, each in zip(self._outputs, by_C, strict=True)
        }
        for name, each in named.items():
            np.einsum("impij->mpij", each)[:] = s ** SENSORS.index(name) * weights * x
        for tie in self._structure.ties:
            by_B[:, tie.input] += tie.factor * named[tie.matrix][tie.output]
            named[tie.matrix][tie.output] = 0
        return derivatives


def reweighted(weights: Array, errors: Array) -> Array:
    """Half a step of Lawson's iteration, by which least squares tend to the least maximum."""
    weights = weights * np.sqrt(errors / errors.max())
    return np.maximum(weights / weights.max(), _LEAST_WEIGHT)


def fitted_damping(model: DenseModel, frequency: float) -> Array:
    return model.E if model.F is None else model.F / frequency


def _flat(values: Array) -> Array:
    """Complex values over (points, outputs, inputs) as one real axis."""
    return np.ascontiguousarray(values).reshape(*values.shape[:-3], -1).view(float)
