"""A projected model in the coordinates of its undamped modes, with rounding cleaned away."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.model import DenseModel
from sosolve.dense.normal_modes import normal_modes
from sosolve.dense.spectral import DiagonalResponse, Response, response_of
from sosolve.dense.symmetry import is_semidefinite, is_symmetric, symmetric_part, unit_diagonal
from sosolve.model.damping import ModalDamping

#: A mode with ω²m below this share of k + ω²m has no mass that rounding leaves visible.
_MASSLESS = 1e-13
#: What a ten-digit export leaves of a zero mass or damping, in unknowns with a unit diagonal.
EXPORT_ROUNDING = 2e-9
_MECHANISM = 2e-15  # all three matrices are rounding on a mode, per squared length
_COUPLING = 1e-12  # an entry between two modes, where k + ω²m is one, that is rounding


@dataclass(frozen=True, eq=False)
class ModalForm:
    """A model in unknowns z with x = X z, and with its equations combined by Yᵀ.

    `exact` is the given model in those unknowns. `model` is the same with two repairs, which
    make it an ordinary differential equation that is stable whenever the given one is so up to
    rounding. A massless mode gets a trace of mass and damping, and settles three million times
    faster than ω. A rigid-body mode whose stiffness was rounded below zero gets zero.

    Only `model` has the modal damping, which is defined on these very modes.
    """

    exact: DenseModel
    model: DenseModel
    #: X and Y. They differ only for a model with two fields.
    transform: Array
    left: Array
    frequency: float
    #: Modes that have no stiffness, up to the rounding of the given matrices.
    rigid: Array
    #: Whether M and K are symmetric and they and E + Eᵀ are semidefinite. Then no pole of the
    #: model, or of a one-sided projection of it, lies to the right of the imaginary axis.
    dissipative: bool
    #: The diagonal that modal damping has added to E, if there is any.
    modal_part: Array | None = None

    @property
    def is_uncoupled(self) -> bool:
        return isinstance(self.response, DiagonalResponse)

    def shapes(self, dual: bool) -> Array:
        """What turns modal states, or those of the transposed model, into the given unknowns."""
        return self.left if dual else self.transform

    def compliances(self, points: Array) -> Array:
        """Each mode's 1/Q at the real |s|: its response without the resonance. (points, modes)."""
        return 1 / self.model.sizes_at(points)

    @cached_property
    def response(self) -> Response:
        return response_of(self.model, self.frequency)

    @cached_property
    def exact_response(self) -> Response:
        """For states and transfer functions, and not for poles."""
        if self.exact is self.model:
            return self.response
        guide = self.response if self.modal_part is None else None
        return response_of(self.exact, self.frequency, guide)

    @cached_property
    def gramian_response(self) -> Response:
        """That of the model whose Gramians are balanced: see `with_velocities`."""
        model = self.model.with_velocities(self.frequency)
        return response_of(model, self.frequency, guide=self.response)


class Origin(NamedTuple):
    """What is known of the scaled full model behind a projection onto an orthonormal basis."""

    frequency: float
    #: a and b, if E = aM + bK.
    rayleigh: tuple[float, float] | None
    #: What rounding can leave of a zero stiffness and of a zero mass, per squared length.
    stiffness_rounding: float
    mass_rounding: float
    #: η, if F = ηK.
    loss_factor: float | None = None
    modal_damping: ModalDamping | None = None


def modal_form(
    model: DenseModel, origin: Origin, second: Array, sharp: tuple[Array, DenseModel] | None = None
) -> ModalForm:
    """Transform a projection, whose unknowns of a `second` field are marked.

    `sharp` is a change of basis, and the same projection computed more precisely in that basis.
    """
    frequency, rayleigh, given = origin.frequency, origin.rayleigh, sharp[1] if sharp else model
    Y, X = normal_modes(given, frequency, second)
    exact, is_one_sided = given.project(Y, X), Y is X
    Y, X = (sharp[0] @ Y, sharp[0] @ X) if sharp else (Y, X)
    moving = ~_mechanisms(exact, X, frequency)
    if not moving.all():
        Y, X, exact = Y[:, moving], X[:, moving], exact.restrict(moving)
    squares = np.linalg.norm(X, axis=0) * np.linalg.norm(Y, axis=0)
    slack = _COUPLING + 1e-14 * squares
    if is_one_sided:
        is_mass_diagonal = is_symmetric(model.M)
        conservative = is_mass_diagonal and is_symmetric(model.K)
    else:
        is_mass_diagonal = _is_nearly_diagonal(frequency**2 * exact.M, slack)
        conservative = is_mass_diagonal and _is_nearly_diagonal(exact.K, slack)
    if is_mass_diagonal:
        exact = replace(exact, M=_diagonal_part(exact.M))
    if conservative and _is_nearly_diagonal(exact.K, slack):
        exact = replace(exact, K=_diagonal_part(exact.K))
    if rayleigh is not None:
        exact = replace(exact, E=rayleigh[0] * exact.M + rayleigh[1] * exact.K)
    else:
        is_mirrored = is_one_sided and is_symmetric(model.E)
        exact = replace(exact, E=_tidied(exact.E, _COUPLING * abs(np.diag(exact.E)), is_mirrored))
    if origin.loss_factor:
        exact = replace(exact, F=origin.loss_factor * exact.K)
    elif exact.F is not None and model.F is not None:
        is_mirrored = is_one_sided and is_symmetric(model.F)
        exact = replace(exact, F=_tidied(exact.F, slack * abs(exact.F).max(), is_mirrored))

    inertia, stiffness = frequency**2 * np.diag(exact.M), np.diag(exact.K)
    rigid = np.abs(stiffness) <= np.minimum(origin.stiffness_rounding * squares, np.abs(inertia))
    least = _least_inertia(exact, frequency)
    negative_mass = np.clip(origin.mass_rounding * frequency**2 * squares, _MASSLESS, 1e-4)
    massless = (inertia < least) & (-inertia < negative_mass)
    unsprung = conservative & rigid & (stiffness < 0)
    repaired = _repaired(exact, frequency, massless * least, unsprung, rayleigh)
    dampings = [
        A if is_one_sided else unit_diagonal(modal_A)
        for A, modal_A in ((model.E, repaired.E), (model.F, repaired.F))
        if A is not None and modal_A is not None
    ]
    dissipative, part = conservative and _is_dissipative(repaired, dampings), None
    if origin.modal_damping is not None:
        part = origin.modal_damping.of_modes(np.diag(exact.M) * ~massless, stiffness * ~rigid)
        repaired = replace(repaired, E=repaired.E + np.diag(part))
    return ModalForm(exact, repaired, X, Y, frequency, rigid, dissipative, part)


def _mechanisms(modal: DenseModel, X: Array, frequency: float) -> Array:
    """Modes with no mass, damping or stiffness at all. Their equations read 0 = 0."""
    size = np.abs(modal.K) + frequency * np.abs(modal.E) + frequency**2 * np.abs(modal.M)
    lengths = np.linalg.norm(X, axis=0)
    return (size <= _MECHANISM * np.outer(lengths, lengths)).all(axis=1)


def _tidied(damping: Array, slack: Array, is_mirrored: bool) -> Array:
    """Diagonal or symmetric to the last bit, if it is so up to rounding."""
    if _is_nearly_diagonal(damping, slack):
        return _diagonal_part(damping)
    return symmetric_part(damping) if is_mirrored else damping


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
        exact.changed(lambda F: F + np.diag(unsprung * np.maximum(-np.diag(F), 0)), "F"),
        M=exact.M + np.diag(more_mass),
        E=exact.E + np.diag(more_damping),
        K=exact.K + np.diag(more_stiffness),
    )


def _is_dissipative(modal: DenseModel, dampings: list[Array]) -> bool:
    """`dampings` are E and any F, in unknowns where their rounding errors are of one size."""
    return bool(
        (np.diag(modal.M) > 0).all()
        and (np.diag(modal.K) >= 0).all()
        and is_semidefinite(modal.K)
        and all(is_semidefinite(each, EXPORT_ROUNDING) for each in dampings)
    )
