"""What the closing text says of a model that is exported for simulation in time."""

from __future__ import annotations

import textwrap

import numpy as np

from sosolve.dense.modal_state_space import ModalStateSpace
from sosolve.report.wording import counted

#: The classical Runge-Kutta method is stable for all poles to the left with |λh| up to 2.6.
_STABLE_RADIUS = 2.5
_WIDTH = 88


def time_steps(modal: ModalStateSpace, sample_rate: float | None) -> str:
    """The fastest pole, the step that it allows, and the modes that the sample rate aliases."""
    fastest = np.abs(modal.poles).max()
    text = f"Fastest pole: {fastest:.3g} rad/s ({fastest / (2 * np.pi):.3g} Hz)."
    if fastest:
        longest = _STABLE_RADIUS / fastest
        text += f" An explicit solver such as RK4 needs steps below {longest:.2g} s."
    if sample_rate and (aliased := np.count_nonzero(modal.poles.imag > np.pi * sample_rate)):
        text += (
            f" The samples at {sample_rate:g} Hz are exact for held inputs, but they alias "
            f"{counted(int(aliased), 'mode')} above {sample_rate / 2:g} Hz."
        )
    if (largest := max(modal.sizes)) > 2:
        text += f" Poles that cannot be told apart share blocks of up to {largest} × {largest}."
    return textwrap.fill(text, _WIDTH, subsequent_indent="  ")
