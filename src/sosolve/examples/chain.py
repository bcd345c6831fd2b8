"""The single chain oscillator of Mehrmann and Stykel, as Benner and Werner use it."""

from __future__ import annotations

import scipy.sparse

from sosolve.model.system import SecondOrderSystem

_MASS, _SPRING, _DAMPER = 100.0, 2.0, 5.0


def chain(size: int) -> SecondOrderSystem:
    """Equal masses, each tied to its neighbours and to the ground by a spring and a damper.

    The two end masses have double ties to the ground, so every diagonal entry counts three ties.
    The force acts on the first mass; the first, second and last but one are observed.
    The paper's ranges are 1 to 100 Hz and 0 to 20 s.
    """
    ties = scipy.sparse.diags([-1.0, 3.0, -1.0], [-1, 0, 1], shape=(size, size), format="csr")
    identity = scipy.sparse.identity(size, format="csr")
    observed = [0, 1, size - 2]
    return SecondOrderSystem(
        M=_MASS * identity,
        E=_DAMPER * ties,
        K=_SPRING * ties,
        B=identity[[0]].T,
        Cp=identity[observed],
        name="single chain oscillator",
        input_names=["force on mass 1"],
        output_names=[f"position of mass {index + 1}" for index in observed],
    )
