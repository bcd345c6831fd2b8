"""Refusing an unstable model, which has no Gramians, and naming the pole that shows it."""

from __future__ import annotations

import numpy as np

from sosolve.arrays import Array
from sosolve.engine.interface import by_parts
from sosolve.engine.tall import column_norms
from sosolve.errors import InputError
from sosolve.gramians.linearized.state_basis import StateBasis

# A pole whose real part is less than this fraction of its size cannot be told from an undamped one.
_MARGIN = 1e-11
#: So many of the rightmost Ritz values are followed, for so many steps, to this misfit.
_SUSPECTS, _STEPS, _CONVERGED = 3, 8, 1e-6


def undecaying(poles: Array) -> Array:
    """Those poles that are not safely in the left half-plane, rightmost first."""
    rounding = np.finfo(float).eps * np.abs(poles).max(initial=0.0)
    found = poles[poles.real >= -_MARGIN * np.abs(poles) - 0.01 * rounding]
    return found[np.argsort(-found.real)]


def unstable_model(pole: complex, alpha: float) -> InputError:
    """The refusal, for a pole of the model as shifted by `alpha`."""
    pole += alpha
    shifted = f", even after the shift by {alpha:g}" if alpha else ""
    return InputError(
        f"The model is not asymptotically stable{shifted}: it has a pole at {pole.real:.4g} ± "
        f"{abs(pole.imag):.4g}i rad/s, so it has no Gramians. Check its signs and damping, or "
        "give an --alpha above the real part of every pole."
    )


def refuse_unstable_ritz_values(space: StateBasis) -> None:
    """Follow unstable Ritz values by Rayleigh quotient iteration on the full matrices. Collective.

    Most are artefacts of projecting, and end at a stable pole. One that does not is proof.
    """
    realization, comm = space.realization, space.comm

    def suspects() -> tuple[Array, Array]:
        poles, vectors = np.linalg.eig(space.T)
        found = undecaying(poles)
        chosen = [np.flatnonzero(poles == pole)[0] for pole in found[found.imag >= 0][:_SUSPECTS]]
        return poles[chosen], vectors[:, chosen]

    poles, vectors = comm.on_root(suspects)
    weights = realization.weights(space.transpose)
    for pole, vector in zip(poles, vectors.T, strict=True):
        state = by_parts(space.basis.combine, vector[:, None].astype(complex))
        for _ in range(_STEPS):
            shift = realization.factorise_near(complex(pole + 1e-9 * abs(pole)) or 1e-12)
            state = state / column_norms(comm, weights * state)
            image = realization.resolve(state, space.transpose)
            gain = comm.sum(np.vdot(weights * state, weights * image))
            misfit = column_norms(comm, weights * (image / gain - state))[0]
            pole, state = shift - 1 / gain, image
            if comm.broadcast(misfit < _CONVERGED):
                if comm.broadcast(len(undecaying(np.array([pole])))):
                    raise unstable_model(complex(pole), realization.alpha)
                break
