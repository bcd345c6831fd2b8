"""What a projection's poles say of the full model: that it has no Gramians, or needs a shift.

Nothing here is collective.
"""

from __future__ import annotations

import math

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.dense.poles import AT_REST, RIGID_GAP, classified, unstable_model
from sosolve.dense.spectral import CoupledResponse
from sosolve.dense.symmetry import cholesky_factor
from sosolve.distributed.digits import ALL_DIGITS, rounding_of
from sosolve.errors import BucklingError, InputError
from sosolve.model.ranges import within
from sosolve.model.settings import Settings
from sosolve.model.terms import MASS
from sosolve.projection.projected import Projection

_DAMPED = 1e-11  # a damping ratio that is clearly more than rounding
_TRUE_POLE = 1e-11  # a Ritz pair with a smaller backward error is a pole of the full model
SUSPECT = 1e-6  # and one with this backward error may well become one
_ROUNDED_AWAY = 1e-6  # a negative stiffness, over the diagonal, that an unseen rounding can explain


def choose_alpha(modal: ModalForm, settings: Settings) -> float:
    """The user's shift; or, if there are rigid-body modes, one too small to move the range."""
    if settings.alpha is not None or modal.model.is_first_order:
        return settings.alpha or 0.0
    limits = settings.range
    if not limits.is_limited:
        model = modal.model
        elastic = np.abs(np.diag(model.K) / np.diag(model.M))[~modal.rigid]
        if not modal.rigid.any():
            return 0.0
        return _one_digit(1e-2 * math.sqrt(elastic.min(initial=modal.frequency**2)))
    return _one_digit(limits.harmless_shift) if modal.rigid.any() else 0.0


def growing_ritz_values(projection: Projection, alpha: float) -> tuple[Array, Array]:
    """The projection's poles that would rule the full model out, and their backward errors.

    A structure may have no pole to the right of the axis. A first-order model may have any that
    the shift α leaves decaying.
    """
    modal = projection.modal()
    if not projection.has_mass:
        shifted = classified(modal.poles.values - alpha, modal.frequency)
        is_growing = shifted.unstable | shifted.undamped | (modal.poles.rigid & (alpha == 0))
    elif modal.dissipative:
        return np.empty(0, complex), np.empty(0)
    else:
        is_growing = modal.poles.unstable & modal.poles.finite
    growing = np.flatnonzero(is_growing & (modal.poles.values.imag >= 0))
    poles = modal.poles.values[growing]
    if projection.is_complete or not len(poles):
        return poles, np.zeros(len(poles))
    if isinstance(modal.response, CoupledResponse):
        motions = modal.response.modes[1][:, growing]
    else:
        motions = np.eye(modal.model.order)[:, growing % modal.model.order]
    shapes = modal.transform @ motions
    forces = [term.coefficient(poles) * (term.sketches[0] @ shapes) for term in projection.terms]
    if modal.modal_part is not None:
        rates = modal.modal_part / np.diag(modal.model.M)
        forces.append(poles * (projection.sketch(MASS) @ (modal.transform * rates @ motions)))
    scale = projection.operator_norm(poles) * np.linalg.norm(shapes, axis=0)
    return poles, np.linalg.norm(sum(forces), axis=0) / scale


def suspected_poles(projection: Projection, alpha: float) -> Array:
    """The growing Ritz values that are worth pursuing until they are proven, or gone."""
    poles, errors = growing_ritz_values(projection, alpha)
    return poles[(errors < SUSPECT) | (_bounds_real_poles(projection) & (poles.imag == 0))]


def _bounds_real_poles(projection: Projection) -> bool:
    """For symmetric matrices and a definite inertia, one shape of negative stiffness is proof."""
    model = projection.modal().model
    inertia = np.diag(model.M if projection.has_mass else model.E)
    return projection.symmetric and bool((inertia > 0).all()) and not projection.second.any()


def refuse_growing_modes(projection: Projection, alpha: float) -> None:
    """Raise if the projection proves the full model unstable."""
    poles, errors = growing_ritz_values(projection, alpha)
    model = projection.modal().model
    buckled = projection.has_mass and _bounds_real_poles(projection)
    proven = poles[(errors < _TRUE_POLE) | (buckled & (poles.imag == 0))]
    if len(proven):
        worst = proven[proven.real.argmax()]
        if not projection.has_mass:
            raise unstable_model(worst - alpha, alpha)
        count = len(proven) + np.count_nonzero(proven.imag)
        message = (
            f"The full model is unstable: {count} of its poles have a positive real part, up to "
            f"{worst.real:.3g} 1/s at {abs(worst.imag) / (2 * math.pi):.6g} Hz. Balanced "
            "truncation needs a stable model: check the signs of K and E, or add damping or "
            "supports."
        )
        stiffness = np.diag(model.K) / np.sum(projection.modal().transform ** 2, axis=0)
        if buckled and -_ROUNDED_AWAY < stiffness.min() < 0:
            raise BucklingError(
                f"{message} It has buckled, as far as the digits of K tell. If it is rather a free "
                "body whose K was rounded before being converted or summed, give --rigid-modes N."
            )
        raise InputError(message)


def refuse_without_gramians(
    projection: Projection, settings: Settings, converged: bool = True
) -> None:
    """Raise for a pole that makes a Gramian diverge. Undamped ones count once `converged`."""
    modal, limits = projection.modal(), settings.range
    refuse_growing_modes(projection, settings.alpha or 0.0)
    free = _surely_rigid(modal)
    if "static" in settings.keep and free.any():
        raise InputError(
            "The model has rigid-body modes, so it has no static gain to keep. Support it, or "
            "leave out --keep static."
        )
    if _shift_suffices(settings) or settings.judges_frequencies or not projection.has_mass:
        return
    everywhere = settings.gramians != "limited" or not limits.is_limited
    if (free & modal.reached).any():
        _refuse_rigid_in_range(settings, everywhere)
    if not converged:
        return
    if modal.dissipative and _damps_every_motion(modal):
        return
    poles = modal.poles
    omega = np.sort(poles.values.imag[poles.undamped & poles.finite])
    omega = omega[omega > AT_REST * modal.frequency]
    if not everywhere:
        omega = omega[within(omega, limits.angular)] if limits.angular else omega[:0]
    if len(omega):
        cure = "limit the range to avoid it" if everywhere else "move the band off it"
        raise InputError(
            f"The range contains an undamped resonance at {omega[0] / (2 * math.pi):.6g} Hz, a "
            "pole on the imaginary axis, where the response is infinite. Damp that mode (with "
            f"--modal-damping, for example), or {cure}."
        )


def _surely_rigid(modal: ModalForm) -> Array:
    """A positive stiffness that only a 14-digit export's rounding could explain may be real,
    unless the next mode is far away.
    """
    stiffness = np.diag(modal.exact.K) / np.sum(modal.transform**2, axis=0)
    elastic = np.abs(stiffness[~modal.rigid])
    apart = elastic.min() / RIGID_GAP if len(elastic) else 0.0
    return modal.rigid & (stiffness <= max(2 * rounding_of(ALL_DIGITS), apart))


def _damps_every_motion(modal: ModalForm) -> bool:
    """Whether E is clearly definite on the elastic modes, which spares computing the poles."""
    model = modal.model.restrict(~modal.rigid)
    critical = np.diag(np.sqrt(np.diag(model.K) * np.diag(model.M)))
    damping = model.E if model.F is None else model.E + model.F / modal.frequency
    return cholesky_factor(damping - _DAMPED * critical) is not None


def _refuse_rigid_in_range(settings: Settings, everywhere: bool) -> None:
    if settings.range.angular and not settings.range.slowest:
        raise InputError(
            "The band contains a pole at 0 Hz: the model has rigid-body modes, whose response "
            "is infinite there. Start the band above 0 Hz, or support the structure. If it is "
            "supported, and its mesh very fine, give --rigid-modes 0."
        )
    if settings.alpha == 0 and everywhere:
        raise InputError(
            "The model has rigid-body modes, a pole at 0 Hz, so infinite Gramians need a shift. "
            "Leave out --alpha to have one chosen."
        )


def _shift_suffices(settings: Settings) -> bool:
    """A user's shift moves poles off the axis, but no error there can be promised."""
    return bool(settings.alpha) and not (settings.target and settings.range.pointwise)


def _one_digit(value: float) -> float:
    """Rounded, so that the shift is the same on any number of ranks and is easy to quote."""
    return float(f"{value:.0e}")
