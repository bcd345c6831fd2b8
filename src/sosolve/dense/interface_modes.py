"""A dissipative model seen from its interface, which is its first inputs. Not collective."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.errors import InputError

_DEPENDENT = 1e-9  # a combination of interface motions this small is none: they are tied
UNSTRAINED = 1e-9  # the root of the stiffness of a motion that the held interface leaves free


class InterfaceModes(NamedTuple):
    """In the unknowns of uncoupled modes with k + ω²m = 1."""

    #: The constraint modes Ψ: the static shape for a unit motion of each interface DOF.
    static: Array
    #: The modes with the interface held, from the slowest, scaled like the unknowns.
    held: Array


def unit_motions(forces: Array) -> tuple[Array, Array]:
    """For the interface's B, some X with BᵀX = I, and orthonormal columns that leave it at rest."""
    count, lengths = forces.shape[1], np.linalg.norm(forces, axis=0)
    unit = forces / np.where(lengths > 0, lengths, 1.0)
    U, values, Vt = np.linalg.svd(unit)
    if len(values) < count or not values[-1] > _DEPENDENT * values[0]:
        worst = np.flatnonzero(np.abs(Vt[-1]) > 0.1 * np.abs(Vt[-1]).max()) + 1
        raise InputError(
            f"The interface DOFs cannot all move independently (number {', '.join(map(str, worst))}"
            " in the list): one is constrained, or tied to others. Leave it out."
        )
    return U[:, :count] / values @ Vt / lengths, U[:, count:]


def interface_modes(stiffness: Array, forces: Array) -> InterfaceModes:
    """From the modes' k and the interface's B. Ψ has the least strain energy with BᵀΨ = I."""
    any_shapes, inner = unit_motions(forces)
    root = np.sqrt(np.maximum(stiffness, 0))[:, None]
    if not inner.size:
        return InterfaceModes(any_shapes, inner)
    left, strains, right = scipy.linalg.svd(root * inner, full_matrices=False)
    held, strained = inner @ right.T, strains > UNSTRAINED
    relaxing = (left.T @ (root * any_shapes))[strained] / strains[strained, None]
    return InterfaceModes(any_shapes - held[:, strained] @ relaxing, held[:, ::-1])
