"""The failures that sosolve explains to its user, each with its exit status."""

import math


class SosolveError(Exception):
    """A failure with a known cause. The message names the cause and the cure."""

    exit_status = 1


class InputError(SosolveError, ValueError):
    """The model, a file or a setting cannot be used as given."""

    exit_status = 2


class BucklingError(InputError):
    """A motion has a negative stiffness that is small enough to be rounding."""


class ConvergenceError(SosolveError):
    """An iteration failed before there was any model to return."""

    exit_status = 3


class ResourceError(SosolveError):
    """Memory, disk space or the index range of the PETSc build is too small for the job."""


class Interrupted(SosolveError):
    """The run was asked to stop, and did so at a safe point."""


class SingularMatrixError(SosolveError):
    """A factorisation met a singular matrix. Solvers catch this and move their shift."""


def raise_target(option: str, reached: float) -> str:
    """The advice to ask for what can be had, if an option can say that.

    >>> raise_target("--channel-error", 2.4e-3)
    'Raise --channel-error to 3e-3 or more'
    """
    if not 0 < reached < 0.9:
        return "Narrow the range"
    unit = 10.0 ** math.floor(math.log10(reached))
    digit, _, exponent = f"{(math.floor(reached / unit) + 1) * unit:.0e}".partition("e")
    return f"Raise {option} to {digit}e{int(exponent)} or more"
