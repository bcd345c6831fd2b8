"""A small model that stands for a first-order one when errors are measured."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import Response, response_of
from sosolve.dense.standard import standard_form
from sosolve.gramians.linearized.instability import (
    refuse_unstable_ritz_values,
    undecaying,
    unstable_model,
)
from sosolve.gramians.linearized.rational import RationalSpace, grow
from sosolve.gramians.linearized.realization import Realization
from sosolve.gramians.linearized.ritz import RitzModes, shift_candidates
from sosolve.gramians.linearized.sign import gathered
from sosolve.gramians.linearized.state_basis import StateBasis
from sosolve.model.ranges import Range
from sosolve.model.settings import Settings
from sosolve.projection.diagnosis import ALL_POLES

#: The residual to reach, and what is accepted once it has not halved in so many rounds.
_TOLERANCE, _ROUNDING_TOLERANCE, _PATIENCE = 1e-9, 1e-6, 3
_VISIBLE = 1e-3  # directions of the residual below this share wait for a later round


class StateModel(NamedTuple):
    #: Rank 0 only: of the model without the shift α.
    response: Response
    #: What it is, for a sentence, and why it cannot be trusted, if so.
    description: str
    failure: str
    #: How far the stability of the full model was checked, as a sentence.
    stability: str


class _ResponseSpace(RationalSpace):
    """A space of 𝓑 that is to give the response wherever the error is measured."""

    def __init__(self, space: StateBasis, limits: Range) -> None:
        self.space, self._limits = space, limits
        self._start = space.realization.solve_E(space.realization.B)
        if not space.size:
            space.extend(self._start)
        self._residuals: list[float] = []

    @property
    def is_solved(self) -> bool:
        earlier = min(self._residuals[:-_PATIENCE], default=np.inf)
        return self.residual < _TOLERANCE or 0.5 * earlier < self.residual < _ROUNDING_TOLERANCE

    def examine(self, even_if_unchanged: bool = False) -> None:
        self.b = self.space.coordinates(self._start)
        self._sketch = self.space.comm.on_root(self._survey)
        outside, self._h = self.space.residual_factors(self._sketch)
        self.residual, dominant = self.space.comm.on_root(self._measure)
        self.continuation = outside @ dominant
        self._residuals.append(self.residual)

    def scores(self) -> tuple[Array, Array, Array]:
        return self._points, self._modes.residuals(self._h, self._points), self._modes.poles

    def _survey(self) -> Array:
        alpha, self._modes = self.space.realization.alpha, RitzModes.of(self.space.T, self.b)
        self._points = _line(self._modes.poles + alpha, self._limits, alpha) - alpha
        return self._modes.sketch(self._points, self.b.shape[1] + 4)

    def _measure(self) -> tuple[float, Array]:
        directions, sizes, _ = np.linalg.svd(self._h @ self._sketch, full_matrices=False)
        count = max(1, int(np.sum(sizes > _VISIBLE * sizes.max(initial=0.0))))
        return float(self.scores()[1].max()), directions[:, :count]


def whole_model(realization: Realization, limits: Range) -> StateModel:
    """A small model stands for itself. It is refused if it is unstable. Collective."""
    (matrices, energy), alpha = gathered(realization), realization.alpha

    def response() -> Response:
        A, B, C, _, _ = standard_form(*matrices, energy)
        if len(poles := undecaying(np.linalg.eigvals(A))):
            raise unstable_model(poles[0], alpha)
        return _response(A, B, C, limits, alpha)

    return StateModel(
        realization.engine.comm.only_on_root(response), "the full model", "", ALL_POLES
    )


def projected_model(
    realization: Realization, settings: Settings, space: StateBasis | None
) -> StateModel:
    """Grow a rational Krylov space of 𝓑, perhaps a solver's, until it serves. Collective."""
    space, limits = space or StateBasis(realization, False), settings.range
    side = _ResponseSpace(space, limits)
    grow([side], settings.max_basis)
    refuse_unstable_ritz_values(space)
    matrices = space.T, side.b, space.basis.inner(realization.C_t).T

    def response() -> Response:
        A, B, C = matrices if limits.angular else _stable_part(*matrices)
        return _response(A, B, C, limits, realization.alpha)

    failure = (
        f"A basis of {space.size} leaves a residual of {side.residual:.1e}. Raise --max-basis."
    )
    found = StateModel(
        space.comm.only_on_root(response),
        f"a projection of size {space.size}",
        failure if side.residual > _ROUNDING_TOLERANCE else "",
        "Only the poles that the inputs excite in the range were checked for stability.",
    )
    space.destroy()
    return found


def _line(poles: Array, limits: Range, alpha: float) -> Array:
    """Points on which a good projection must be accurate, with one opposite each of its poles."""
    points = shift_candidates(poles, limits)
    if limits.angular:
        return points
    on_the_axis = limits.in_time or (poles.real > -1e-3 * alpha).any()
    abscissa = max(limits.abscissa, alpha) if on_the_axis else 0.0
    return abscissa + 1j * np.concatenate([[0.0], points.imag, np.abs(points)])


def _stable_part(A: Array, B: Array, C: Array) -> tuple[Array, Array, Array]:
    """Without the unstable poles that projecting made up, which would swamp a step response."""
    schur, U, count = scipy.linalg.schur(A, sort="lhp")
    if count in (0, len(A)):
        return A, B, C
    stable, rest = slice(count), slice(count, None)
    X = scipy.linalg.solve_sylvester(schur[stable, stable], -schur[rest, rest], schur[stable, rest])
    B = U.T @ B
    return schur[stable, stable], B[stable] + X @ B[rest], C @ U[:, stable]


def _response(A: Array, B: Array, C: Array, limits: Range, alpha: float) -> Response:
    """Without a range, it is most accurate in the logarithmic middle of the spectrum."""
    A, frequency = A + alpha * np.eye(len(A)), limits.frequency
    if frequency is None:
        sizes = np.abs(np.linalg.eigvals(A))
        frequency = float(np.sqrt(max(sizes.min(), 1e-12 * sizes.max()) * sizes.max())) or 1.0
    return response_of(DenseModel.from_state_space(A, B, C), frequency)
