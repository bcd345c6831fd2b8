"""A few fitted modes in place of all that lie outside the bands.

In the bands those add a smooth function to H(s), so some tens of points and the entries of the few
modes are all that the fit needs, however many resonances the bands hold.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.accuracy.norms import matrix_norms
from sosolve.arrays import Array
from sosolve.reducers.fitting import FitData, reweighted

#: A fit ends after so many steps, or when the second number of them has gained under 15 %.
_MOST_STEPS, _PATIENCE, _STALLED = 16, 4, 0.85
_DAMPING_RANGE = 4.0  # a damping ratio stays within this factor of the one that it began with
_FIRST_DAMPING, _TRIALS = 1e-6, 10  # of Levenberg and Marquardt; each trial has six times as much
_RIDGE = 1e-13  # on a unit diagonal: far modes are all but dependent in the bands


@dataclass(frozen=True, eq=False)
class Oscillators:
    """Σₘ lₘ rₘᵀ / (s² + 2ζₘωₘs + (1 + iηₘ)ωₘ²), with the columns l of `left` and r of `right`."""

    omega: Array
    #: ζ and η, and the factor by which the fit has changed both.
    ratios: Array
    losses: Array
    damping: Array
    left: Array
    right: Array
    #: The least and the largest ω, shaped (2, modes).
    limits: Array

    def __len__(self) -> int:
        return len(self.omega)

    @property
    def transposed(self) -> Oscillators:
        return replace(self, left=self.right, right=self.left)

    @property
    def viscous(self) -> Array:
        return 2 * self.damping * self.ratios * self.omega

    @property
    def structural(self) -> Array:
        return self.damping * self.losses * self.omega**2

    @property
    def poles(self) -> Array:
        """Those at positive frequencies, for light damping."""
        return self.omega * (1j - self.damping * (self.ratios + self.losses / 2))

    def without(self, mode: int) -> Oscillators:
        return Oscillators(*(np.delete(each, mode, axis=-1) for each in vars(self).values()))

    def compliances(self, s: Array) -> Array:
        return 1 / ((s + self.viscous) * s + self.omega**2 + 1j * self.structural)

    def derivatives(self, s: Array) -> Array:
        """Those of the compliances by log ω and by the damping's logarithm, and the compliances."""
        give, viscous, structural = self.compliances(s), s * self.viscous, 1j * self.structural
        by_omega = 2 * self.omega**2 + viscous + 2 * structural
        return np.hstack([-by_omega * give**2, -(viscous + structural) * give**2, give])

    def moved(self, step: Array) -> Oscillators:
        """By rows of changes: of log ω, of the damping's logarithm, and of each row of `left`."""
        return replace(
            self,
            omega=np.clip(self.omega * np.exp(step[0]), *self.limits),
            damping=np.clip(self.damping * np.exp(step[1]), 1 / _DAMPING_RANGE, _DAMPING_RANGE),
            left=self.left + step[2:],
        )


class _Solved(NamedTuple):
    """Modes with the best `right` for some weights, and their misfit over what is tolerated."""

    modes: Oscillators
    misfit: Array


class ResidualFit:
    """Drops one mode after another, and refits the rest towards the least maximum error.

    The response is linear in the side with more ports, which is solved for exactly at every trial
    (variable projection). Levenberg-Marquardt steps move the poles and the other side, and Lawson's
    reweighting follows the largest errors. Those are single entries if `by_pairs`, or else 2-norms.
    """

    def __init__(self, data: FitData, by_pairs: bool, budget: float) -> None:
        values, tolerated = np.broadcast_arrays(data.values, data.tolerated)
        self._is_transposed = values.shape[1] > values.shape[2]
        if self._is_transposed:
            values, tolerated = (each.transpose(0, 2, 1).copy() for each in (values, tolerated))
        self._s, self._values, self._tolerated = data.points[:, None], values, tolerated
        self._by_pairs, self._budget = by_pairs, budget
        self._weights = np.ones(values.shape if by_pairs else (len(values), 1, 1))

    def descent(self, start: Oscillators, limit: float) -> Iterator[Oscillators]:
        """Fits within `limit`, each with a mode less, while there are any and the budget lasts."""
        modes = start.transposed if self._is_transposed else start
        with suppress(np.linalg.LinAlgError):
            while len(modes) > 1 and self._budget > 0:
                self._weights = np.sqrt(self._weights)  # the worst points move with the order
                if (found := self._fitted(modes.without(self._least_needed(modes)), limit)) is None:
                    return
                modes = found
                yield modes.transposed if self._is_transposed else modes

    def _fitted(self, modes: Oscillators, limit: float) -> Oscillators | None:
        solved, damping, records = self._solved(modes), _FIRST_DAMPING, [np.inf]
        for step in range(_MOST_STEPS):
            misfit = solved.misfit
            errors = np.abs(misfit) if self._by_pairs else matrix_norms(misfit)[:, None, None]
            if errors.max() <= limit:
                return solved.modes
            records.append(min(records[-1], errors.max()))
            is_stalled = step > _PATIENCE and records[-1] > _STALLED * records[-1 - _PATIENCE]
            if is_stalled or self._budget <= 0:
                break
            if step:
                self._weights = reweighted(self._weights, errors)
                solved = self._solved(solved.modes)
            solved, damping = self._step(solved, damping)
        return None

    def _step(self, solved: _Solved, damping: float) -> tuple[_Solved, float]:
        modes, present = solved.modes, self._squares(solved)
        normal, gradient, scale = self._reduced_equations(solved)
        # A logarithm that the data hardly see must not take a huge step for a tiny gain.
        logarithms = slice(2 * len(modes))
        scale[logarithms] = np.maximum(scale[logarithms], 10 * math.sqrt(present))
        normal /= np.outer(scale, scale)
        for _ in range(_TRIALS):
            with suppress(np.linalg.LinAlgError):  # too long a step, like any that does not descend
                damped = normal + (damping + _RIDGE) * np.eye(len(normal))
                factors = scipy.linalg.cho_factor(damped, check_finite=False)
                move = scipy.linalg.cho_solve(factors, gradient / scale, check_finite=False) / scale
                trial = self._solved(modes.moved(-move.reshape(-1, len(modes))))
                if self._squares(trial) < present:
                    return trial, damping / 6
            damping *= 6
        return solved, damping

    def _least_needed(self, modes: Oscillators) -> int:
        """The mode whose loss the other modes' `right` makes up for best."""
        normal, scale = self._linear_equations(modes, self._grams(modes.compliances(self._s)))
        inverse = np.einsum("jmm->jm", np.linalg.inv(normal))
        return int(np.argmin(np.sum((modes.right * scale) ** 2 / inverse, axis=0)))

    def _solved(self, modes: Oscillators) -> _Solved:
        give = modes.compliances(self._s)
        normal, scale = self._linear_equations(modes, self._grams(give))
        gradient = np.einsum("ijm,im->jm", self._inner(give, self._misfit(modes)), modes.left)
        change = np.linalg.solve(normal, (gradient / scale)[:, :, None])[:, :, 0] / scale
        modes = replace(modes, right=modes.right - change)
        return _Solved(modes, self._misfit(modes))

    def _linear_equations(self, modes: Oscillators, grams: Array) -> tuple[Array, Array]:
        """For each row of `right`, its normal matrix with a unit diagonal, and that scaling."""
        normal = np.einsum("ijmn,imn->jmn", grams, modes.left[:, :, None] * modes.left[:, None])
        scale = _roots(np.einsum("jmm->jm", normal))
        return normal / (scale[:, :, None] * scale[:, None]) + _RIDGE * np.eye(len(modes)), scale

    def _reduced_equations(self, solved: _Solved) -> tuple[Array, Array, Array]:
        """JᵀJ with `right` eliminated, Jᵀ times the misfit, and the lengths of J's columns.

        The derivatives of each pair are multiples of the same few functions of s.
        """
        modes, r = solved.modes, len(solved.modes)
        functions, size = modes.derivatives(self._s), (2 + len(modes.left)) * r
        grams, inner = self._grams(functions), self._inner(functions, solved.misfit)
        normal, gradient = np.zeros((size, size)), np.zeros(size)
        mixed = np.zeros((len(modes.right), size, r))
        for i, left in enumerate(modes.left):
            own = np.r_[: 2 * r, (2 + i) * r : (3 + i) * r]
            factors = np.hstack([left * modes.right, left * modes.right, modes.right])
            rows = factors[:, :, None] * grams[i]
            normal[np.ix_(own, own)] += np.einsum("jab,jb->ab", rows, factors)
            mixed[:, own] += rows[:, :, 2 * r :] * left
            gradient[own] += np.sum(factors * inner[i], axis=0)
        linear, scale = self._linear_equations(modes, grams[:, :, 2 * r :, 2 * r :])
        halves = np.linalg.inv(np.linalg.cholesky(linear)) / scale[:, None]
        eliminated = (halves @ mixed.transpose(0, 2, 1)).reshape(-1, size)
        self._budget -= size**2 * (size + len(eliminated))
        return normal - eliminated.T @ eliminated, gradient, _roots(np.diag(normal))

    def _grams(self, functions: Array) -> Array:
        """For each pair, the weighted inner products of these functions of s."""
        parts, count = np.stack([functions.real, functions.imag], axis=2), functions.shape[1]
        products = (parts @ parts.transpose(0, 2, 1).copy()).reshape(len(parts), -1)
        weights = (self._weights / self._tolerated**2).reshape(len(parts), -1)
        self._budget -= gram_cost(self._values.shape, count)
        return (weights.T @ products).reshape(*self._values.shape[1:], count, count)

    def _inner(self, functions: Array, misfit: Array) -> Array:
        """For each pair, those of the functions with its misfit."""
        weighted = (self._weights / self._tolerated * misfit).reshape(len(misfit), -1)
        return (weighted.T @ functions.conj()).real.reshape(*misfit.shape[1:], -1)

    def _misfit(self, modes: Oscillators) -> Array:
        residues = (modes.left[:, None] * modes.right).reshape(-1, len(modes))
        values = (modes.compliances(self._s) @ residues.T).reshape(self._values.shape)
        return (values - self._values) / self._tolerated

    def _squares(self, solved: _Solved) -> float:
        return float(np.sum(self._weights * np.abs(solved.misfit) ** 2))


def gram_cost(shape: tuple[int, ...], functions: int) -> float:
    """Operations for the inner products on data of this shape, with NumPy's overheads as such."""
    points, pairs = shape[0], math.prod(shape[1:])
    return functions**2 * (2.0 * points * pairs + 50 * (points + 2 * pairs)) + 1e7


def _roots(squares: Array) -> Array:
    return np.sqrt(np.where(squares > 0, squares, 1.0))
