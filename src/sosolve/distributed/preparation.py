"""Making a spread model ready for projection."""

from sosolve.distributed.constraints import without_multipliers
from sosolve.distributed.fields import with_fields
from sosolve.distributed.rigid import with_clean_rigid_modes
from sosolve.distributed.system import DistributedSystem


def prepared(system: DistributedSystem) -> DistributedSystem:
    """Without multipliers, with its fields marked and its rigid-body modes clean. Collective."""
    if system.first_order:
        return system
    with system.engine.monitor.phase("set-up"):
        return with_clean_rigid_modes(with_fields(without_multipliers(system)))
