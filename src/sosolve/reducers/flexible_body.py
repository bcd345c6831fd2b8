"""Flexible bodies: superelements without damping, that keep their frequencies. Not collective."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np

from sosolve.accuracy.body_error import BodyError
from sosolve.arrays import Array
from sosolve.dense.interface_modes import UNSTRAINED, interface_modes
from sosolve.errors import InputError
from sosolve.reducers.interface import ModelFamily, Sources
from sosolve.reducers.one_sided import ordered_directions, static_states
from sosolve.reducers.superelement import ComponentModeSynthesis


class FlexibleBody(ComponentModeSynthesis):
    """The constraint modes and all rigid-body modes, and then the shapes that, with the interface
    held, carry most of the strain energy of all motions in the band.
    """

    def families(self, sources: Sources) -> list[ModelFamily]:
        modal, settings, count = sources.modal, sources.settings, len(self._interface)
        assert isinstance(sources.sampled, BodyError)
        motions, stiffness = sources.sampled.motions, np.diag(modal.model.K) * ~modal.rigid
        # The trace of damping that a projection gives to some modes is no part of the body.
        model = modal.model.with_matrices(K=np.diag(stiffness), E=np.zeros_like(modal.model.K))
        model, forces = replace(model, T=np.eye(model.order)), model.B[:, :count]
        static, held = interface_modes(stiffness, forces)
        strains = np.sqrt(stiffness @ held**2)
        first = np.hstack([static, held[:, strains <= UNSTRAINED]])
        if (least := first.shape[1]) > (settings.order or least):
            raise InputError(
                f"The order {settings.order} has no room for the rigid-body modes that the "
                f"interface leaves free. Give at least {least}."
            )
        if "static" in settings.keep:
            first = np.hstack([first, _beyond(static, static_states(model))])
        inner = held[:, strains > UNSTRAINED] / strains[strains > UNSTRAINED]
        parts = (inner.T * stiffness @ shapes for shapes in motions.shapes)
        gram = sum((part @ part.T for part in parts), np.zeros((inner.shape[1],) * 2))
        directions = np.hstack([first, inner @ ordered_directions(gram, gram[:, :0])])
        directions = np.linalg.qr(directions)[0][:, : model.order]
        lowest = least + bisect_left(
            range(least, model.order),
            True,
            key=lambda order: (
                motions.errors(directions[:, :order], 1)[0] <= (settings.target or np.inf)
            ),
        )
        return [self._family(model.project(directions, directions), lowest)]


def _beyond(known: Array, columns: Array) -> Array:
    """Orthonormal columns for what these add to the `known` ones."""
    span = np.linalg.qr(known)[0]
    left, sizes, _ = np.linalg.svd(columns - span @ (span.T @ columns), full_matrices=False)
    return left[:, sizes > UNSTRAINED]
