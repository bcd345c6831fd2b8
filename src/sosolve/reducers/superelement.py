"""Superelements: one-sided projections whose first unknowns are the interface DOFs themselves.

The basis is that of Craig and Bampton in its first part, the constraint modes, which make the
static stiffness and the rigid-body modes exact. The rest is chosen for the range. Not collective.
"""

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.characteristic import KINDS
from sosolve.dense.interface_modes import InterfaceModes, interface_modes
from sosolve.dense.model import OPERATORS, DenseModel
from sosolve.dense.symmetry import symmetric_part
from sosolve.model.ranges import Intervals, within
from sosolve.model.system import System
from sosolve.projection.projected import BOTH
from sosolve.reducers.interface import ModelFamily, Reducer, Sources
from sosolve.reducers.one_sided import ordered_directions, snapshot_grams, static_states

_GRID_POINTS = 40  # of a band, beside the resonances with the interface held
_OFF_RESONANCE = 1e-6  # keeps such a point finite
#: The share of the target that the squared angle to any assembled motion may reach. The relative
#: error of an assembly's frequency is about that square.
_ANGLE_SHARE = 0.5


class ComponentModeSynthesis(Reducer):
    """Each model holds the constraint modes of the `interface`, whose DOFs are the first ports.

    For an error target, it must also hold every motion that attaching anything can cause.
    """

    name, is_one_sided = "superelement", True

    def __init__(self, interface: Sequence[str]) -> None:
        self._interface = interface

    def families(self, sources: Sources) -> list[ModelFamily]:
        modal, settings, count = sources.modal, sources.settings, len(self._interface)
        stiffness, gram = np.diag(modal.model.K) * ~modal.rigid, snapshot_grams(sources, [BOTH])[0]
        model = modal.mapped.with_matrices(K=np.diag(stiffness))
        modes = interface_modes(stiffness, model.B[:, :count])
        motions = _assembled_motions(stiffness, np.diag(model.M), modes, settings.range.angular)
        flat = np.hstack([gram[:, :0], *motions])
        first = modes.static / np.linalg.norm(modes.static, axis=0)
        if "static" in settings.keep:
            first = np.hstack([first, static_states(model)])
        directions = ordered_directions(gram + (flat @ flat.conj().T).real, first)
        lowest = count
        if settings.target is not None:
            limit = _ANGLE_SHARE * settings.target
            lowest = max([count, *(_needed(directions.T @ each, limit) for each in motions)])
        return [self._family(model.project(directions, directions), lowest)]

    def _family(self, ordered: DenseModel, lowest: int) -> ModelFamily:
        """The leading blocks of a model, from the `lowest` order on."""
        # A result names the four kinds of values, whether or not there were Gramians.
        values = dict.fromkeys(KINDS, np.empty(0))
        return ModelFamily(
            self, ordered.order, partial(_leading, ordered, lowest), all_values=values
        )

    def in_final_form(self, model: DenseModel, frequency: float) -> DenseModel:
        """From normal modes to the interface DOFs, and mass-normalised modes with those held."""
        count, scaling = (
            len(self._interface),
            np.diag(np.diag(model.K + frequency**2 * model.M) ** -0.5),
        )
        model = model.project(scaling, scaling)
        static, held = interface_modes(np.diag(model.K), model.B[:, :count])
        T = np.hstack([static, held / np.sqrt(np.diag(model.M) @ held**2)])
        model = model.project(T, T).changed(symmetric_part, *OPERATORS)
        M, K, B, Cp = (matrix.copy() for matrix in (model.M, model.K, model.B, model.Cp))
        inner = np.s_[count:, count:]
        # What is zero or one by construction is made so to the last bit.
        K[:count, count:] = K[count:, :count] = 0
        K[inner], M[inner] = np.diag(np.diag(K[inner])), np.eye(held.shape[1])
        B[:, :count] = Cp.T[:, :count] = np.eye(model.order, count)
        return model.with_matrices(M=M, K=K, B=B, Cp=Cp)

    def as_system(self, model: DenseModel, names: Mapping[str, Any]) -> System:
        return model.as_system(self._interface, **names)


def _leading(ordered: DenseModel, lowest: int, order: int) -> DenseModel:
    if order < lowest:
        raise np.linalg.LinAlgError("the interface needs more unknowns")
    return ordered.leading(order)


def _assembled_motions(
    stiffness: Array, mass: Array, modes: InterfaceModes, bands: Intervals
) -> list[Array]:
    """At frequencies in the bands, all undamped motions under forces on the interface.

    The columns are orthonormal in k + ω²m at their own frequency.
    """
    static, held = modes
    k, m = stiffness @ held**2, mass @ held**2
    coupling, motions = held.T @ (mass[:, None] * static), []
    natural = np.sqrt(k / m)
    grids = [np.linspace(low or 1e-3 * high, high, _GRID_POINTS) for low, high in bands]
    for omega in np.concatenate([*grids, natural[within(natural, bands)]]) if bands else ():
        square = omega**2 * (1 + _OFF_RESONANCE * 1j)
        shapes = static + held @ ((square / (k - square * m))[:, None] * coupling)
        root = np.sqrt(stiffness + omega**2 * mass)[:, None]
        motions.append(np.linalg.qr(root * shapes)[0] / root)
    return motions


def _needed(coordinates: Array, limit: float) -> int:
    """The least order whose remaining rows have a squared 2-norm within the limit."""
    low, high = 0, len(coordinates)
    while low < high:
        middle = (low + high) // 2
        is_enough = np.linalg.norm(coordinates[middle:], 2) <= math.sqrt(limit)
        low, high = (low, middle) if is_enough else (middle + 1, high)
    return high
