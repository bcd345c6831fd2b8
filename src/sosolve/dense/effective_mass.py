"""How much of a shaken structure's mass takes part in each of its modes. Not collective."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm
from sosolve.model.ports import BASE_ACCELERATION, Port
from sosolve.model.ranges import Range, within


def effective_masses(
    modal: ModalForm, inputs: Sequence[Port], limits: Range, order: int
) -> Array | None:
    """A row for each undamped mode φ: its Hz, then (φᵀM r)² / φᵀMφ for each base input.

    The modes are those of a one-sided projection in the bands, or else its `order` slowest. A
    reduced model would not do, as it may scale its inputs against its outputs. None without a
    shaken base, or without symmetric M and K.
    """
    bases = [column for column, port in enumerate(inputs) if port.quantity == BASE_ACCELERATION]
    model = modal.exact
    if not (bases and modal.dissipative) or model.is_first_order:
        return None
    mass, stiffness = np.diag(model.M), np.diag(model.K)
    modes = np.flatnonzero((mass > 0) & (stiffness > 0) & ~modal.rigid)
    omega = np.sqrt(stiffness[modes] / mass[modes])
    rows = np.column_stack(
        [omega / (2 * math.pi), model.B[modes][:, bases] ** 2 / mass[modes, None]]
    )
    rows = rows[np.argsort(omega)]
    return rows[within(rows[:, 0], limits.intervals)] if limits.angular else rows[:order]
