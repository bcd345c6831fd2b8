"""The mass, the centre of mass and the inertia that a free superelement has."""

import numpy as np

from sosolve.arrays import Array
from sosolve.basis.built import BuiltBasis
from sosolve.dense.poles import AT_REST
from sosolve.model.rigid_body import MassProperties, RigidReadings
from sosolve.pipeline.reducing import Finding

_MISFIT = 1e-3  # to a rigid motion, or between the masses along the axes, that is no rounding
_NONE = "There are no mass properties"


def mass_properties(
    basis: BuiltBasis, found: Finding, readings: RigidReadings | None
) -> MassProperties | None:
    """If it has all rigid-body modes of the full model, and those are the six of one body.

    Collective. The finding and the readings are rank 0's.
    """
    system = basis.subspace.system
    comm, monitor = system.comm, system.engine.monitor
    if (modes := comm.on_root(lambda: _rigid_modes(found))) is None:
        return None
    if (readings := comm.broadcast(readings)) is None:
        monitor.note(
            f"{_NONE}, since the coordinates of the nodes are not known. Give a deck with their "
            "*NODE lines as --deck FILE."
        )
        return None
    own = readings.rows[:, system.layout.start : system.layout.stop]
    seen = comm.sum(own @ basis.field_rows(modes))
    properties = comm.on_root(lambda: _from_readings(seen, readings))
    if properties is None:
        monitor.warn(
            f"{_NONE}: the six modes without stiffness are not the rigid motions of one body with "
            "one mass. Check that the deck's coordinates are those of the matrices, and for "
            "hinges, loose parts and masses that differ by direction."
        )
    return properties


def _rigid_modes(found: Finding) -> Array | None:
    """The projection's, mass-normalised and in its basis."""
    modal, model = found.choice.judge.stand_in.modal, found.chosen.response.model
    is_kept = np.diag(model.K) <= (AT_REST * modal.frequency) ** 2 * np.diag(model.M)
    if not found.choice.settings.interface or not modal.rigid.sum() == is_kept.sum() == 6:
        return None
    return modal.transform[:, modal.rigid] / np.sqrt(np.diag(modal.model.M)[modal.rigid])


def _from_readings(seen: Array, readings: RigidReadings) -> MassProperties | None:
    """The unit rigid motions are the modes times C, and so have the mass matrix CᵀC."""
    C = np.linalg.lstsq(seen, readings.values, rcond=None)[0]
    misfits = np.linalg.norm(seen @ C - readings.values, axis=0)
    if not (misfits < _MISFIT * np.linalg.norm(readings.values, axis=0)).all():
        return None
    matrix = C.T @ C
    properties = MassProperties.of(matrix, readings.origin)
    is_one_mass = np.abs(matrix[:3, :3] / properties.mass - np.eye(3)).max() < _MISFIT
    return properties if is_one_mass else None
