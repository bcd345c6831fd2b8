"""A projected model in the coordinates of its undamped modes, with rounding cleaned away."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.dense.spectral import DiagonalResponse, Response, response_of

#: A mode with ω²m below this share of k + ω²m has no mass that rounding leaves visible.
_MASSLESS = 1e-13
#: Stiffness per squared length, in unknowns scaled to a unit diagonal. Rounding in assembly
#: leaves a rigid-body mode within ±_RIGID, and a ten-digit text export within ±_EXPORT_ROUNDING.
_RIGID, _EXPORT_ROUNDING = 1e-14, 2e-9
#: A mode may count as rigid only if k/(ω²m) is within these: what the range could not feel.
_SOFTEST_SPRUNG, _MOST_BUCKLED = 1e-6, 1e-4
_MECHANISM = 2e-15  # all three matrices are rounding on a mode, per squared length


@dataclass(frozen=True, eq=False)
class ModalForm:
    """A model in unknowns z with x = X z, where Xᵀ(K + ω²M)X = I and XᵀMX is diagonal.

    `exact` is the given model in those unknowns. `model` is the same with two repairs, which
    make it an ordinary differential equation that is stable whenever the given one is so up to
    rounding. A massless mode gets a trace of mass and damping, and settles three million times
    faster than ω. A rigid-body mode whose stiffness was rounded off zero gets zero.
    """

    exact: DenseModel
    model: DenseModel
    transform: Array
    frequency: float
    #: Modes that have no stiffness, up to the rounding of a text export.
    rigid: Array
    #: Whether M and K are symmetric and they and E + Eᵀ are semidefinite. Then no pole of the
    #: model, or of a one-sided projection of it, lies to the right of the imaginary axis.
    dissipative: bool

    @property
    def is_uncoupled(self) -> bool:
        return isinstance(self.response, DiagonalResponse)

    def compliances(self, points: Array) -> Array:
        """Each mode's 1/Q at the real |s|: its response without the resonance. (points, modes)."""
        m, e, k = (np.abs(np.diag(A)) for A in (self.model.M, self.model.E, self.model.K))
        s = np.abs(points)[:, None]
        return 1 / ((s * m + e) * s + k)

    @cached_property
    def response(self) -> Response:
        return response_of(self.model, self.frequency)

    @cached_property
    def exact_response(self) -> Response:
        """For states and transfer functions. Its poles are those of `model`."""
        if self.exact is self.model:
            return self.response
        return response_of(self.exact, self.frequency, guide=self.response)


def modal_form(
    model: DenseModel,
    frequency: float,
    rayleigh: tuple[float, float] | None = None,
    largest_stiffness: float = 1.0,
) -> ModalForm:
    """Transform the projection of a scaled model onto an orthonormal basis.

    `rayleigh` says that E = aM + bK. `largest_stiffness` is the largest diagonal entry of the
    full model's scaled K, which sets the size of its rounding errors.
    """
    X = _modes(model, frequency)
    exact = model.project(X, X)
    moving = ~_mechanisms(exact, X, frequency)
    if not moving.all():
        X, exact = X[:, moving], exact.restrict(moving)
    conservative = is_symmetric(model.M) and is_symmetric(model.K)
    rounding = np.einsum("ij,ij->j", X, X)
    if is_symmetric(model.M):
        exact = replace(exact, M=_diagonal_part(exact.M))
    if conservative and _is_nearly_diagonal(exact.K, 1e-12 + 1e-14 * rounding):
        exact = replace(exact, K=_diagonal_part(exact.K))
    if rayleigh is not None:
        exact = replace(exact, E=rayleigh[0] * exact.M + rayleigh[1] * exact.K)
    elif _is_nearly_diagonal(exact.E, 1e-12 * np.abs(np.diag(exact.E))):
        exact = replace(exact, E=_diagonal_part(exact.E))
    elif is_symmetric(model.E):
        exact = replace(exact, E=symmetric_part(exact.E))

    inertia, stiffness = frequency**2 * np.diag(exact.M), np.diag(exact.K)
    scale = largest_stiffness * rounding
    rigid = (np.abs(stiffness) <= _EXPORT_ROUNDING * scale) & (
        np.abs(stiffness) <= _SOFTEST_SPRUNG * np.abs(inertia)
    )
    unsprung = (
        conservative
        & (stiffness <= np.minimum(_RIGID * scale, _SOFTEST_SPRUNG * inertia))
        & (-stiffness <= np.minimum(_EXPORT_ROUNDING * scale, _MOST_BUCKLED * inertia))
    )
    mass_rounding = _EXPORT_ROUNDING * frequency**2 * np.abs(model.M).max() * rounding
    least = _least_inertia(exact, frequency)
    massless = (inertia < least) & (-inertia < np.clip(mass_rounding, _MASSLESS, 1e-4))
    repaired = _repaired(exact, frequency, massless * least, unsprung, rayleigh)
    dissipative = conservative and _is_dissipative(repaired, model.E)
    return ModalForm(exact, repaired, X, frequency, rigid | unsprung, dissipative)


def symmetric_part(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2


def is_symmetric(matrix: Array) -> bool:
    """Symmetric up to rounding, for a matrix whose unknowns are scaled."""
    return bool(np.abs(matrix - matrix.T).max() <= 1e-13 * np.abs(matrix).max())


def is_semidefinite(matrix: Array, rounding: float = 1e-12) -> bool:
    """Whether the symmetric part has no eigenvalue below −rounding times the largest entry."""
    slack = rounding * np.abs(matrix).max() + np.finfo(float).tiny
    return cholesky_factor(matrix + slack * np.eye(len(matrix))) is not None


def cholesky_factor(matrix: Array) -> Array | None:
    """The upper factor of the symmetric part, or None unless that is positive definite."""
    try:
        return np.linalg.cholesky(symmetric_part(matrix)).T
    except np.linalg.LinAlgError:
        return None


def _modes(model: DenseModel, frequency: float) -> Array:
    """X, from the slowest mode to the fastest."""
    inertia, stiffness = frequency**2 * symmetric_part(model.M), symmetric_part(model.K)
    try:
        _, X = scipy.linalg.eigh(inertia, stiffness + inertia, driver="gvd")
    except np.linalg.LinAlgError:
        # No energy norm exists. The matrices' absolute values still give coordinates of like size.
        parts = (inertia, frequency * symmetric_part(model.E), stiffness)
        size = np.sum([_absolute_value(part) for part in parts], axis=0)
        size += 1e-13 * np.abs(size).max() * np.eye(model.order)
        _, X = scipy.linalg.eigh(inertia, size, driver="gvd")
    return np.ascontiguousarray(X[:, ::-1])


def _mechanisms(modal: DenseModel, X: Array, frequency: float) -> Array:
    """Modes with no mass, damping or stiffness at all. Their equations read 0 = 0."""
    size = np.abs(modal.K) + frequency * np.abs(modal.E) + frequency**2 * np.abs(modal.M)
    lengths = np.linalg.norm(X, axis=0)
    return (size <= _MECHANISM * np.outer(lengths, lengths)).all(axis=1)


def _absolute_value(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)) @ vectors.T


def _diagonal_part(matrix: Array) -> Array:
    return np.diag(np.diag(matrix))


def _is_nearly_diagonal(matrix: Array, slack: Array) -> bool:
    root = np.sqrt(slack)
    return bool((np.abs(matrix - _diagonal_part(matrix)) <= np.outer(root, root)).all())


def _least_inertia(modal: DenseModel, frequency: float) -> Array:
    """The ω²m at which no mode is more than 1/√_MASSLESS times faster than ω.

    A damped mode without mass has a pole at −e/m, which would make the model too stiff for the
    integrators downstream. Only damping that acts on every combination of such modes counts.
    """
    damping = frequency * np.diag(modal.E)
    stiff = frequency**2 * np.abs(np.diag(modal.M)) < np.sqrt(_MASSLESS) * np.minimum(damping, 1)
    least = np.full(modal.order, _MASSLESS)
    if stiff.any():
        root = np.sqrt(np.diag(modal.E)[stiff])
        coupling = symmetric_part(modal.E[stiff][:, stiff]) / np.outer(root, root)
        share = np.linalg.eigvalsh(coupling)[0]
        least[stiff] += np.sqrt(_MASSLESS) * np.clip(share * damping[stiff], 0, 1)
    return least


def _repaired(
    exact: DenseModel,
    frequency: float,
    inertia: Array,
    unsprung: Array,
    rayleigh: tuple[float, float] | None,
) -> DenseModel:
    """Give ω²m = `inertia` to the modes where that is not zero, and k = 0 to the `unsprung`."""
    massless = inertia > 0
    if not (massless.any() or unsprung.any()):
        return exact
    sign = np.where(np.diag(exact.K) < 0, -1.0, 1.0)
    more_mass = np.where(massless, sign * inertia / frequency**2 - np.diag(exact.M), 0)
    more_stiffness = np.where(unsprung, -np.diag(exact.K), 0)
    more_damping = np.where(massless, sign * 1.4 * np.sqrt(_MASSLESS) / frequency, 0)
    if rayleigh is not None:
        more_damping += rayleigh[1] * more_stiffness
    else:
        more_damping += np.where(unsprung, np.maximum(-np.diag(exact.E), 0), 0)
    return replace(
        exact,
        M=exact.M + np.diag(more_mass),
        E=exact.E + np.diag(more_damping),
        K=exact.K + np.diag(more_stiffness),
    )


def _is_dissipative(modal: DenseModel, damping: Array) -> bool:
    """`damping` is E in the scaled unknowns, where its rounding errors are of one size."""
    return bool(
        (np.diag(modal.M) > 0).all()
        and (np.diag(modal.K) >= 0).all()
        and is_semidefinite(modal.K)
        and is_semidefinite(damping, _EXPORT_ROUNDING)
    )
