"""Making a spread model ready for projection."""

from sosolve.distributed.constraints import without_multipliers
from sosolve.distributed.fields import with_fields
from sosolve.distributed.renumbering import renumbered
from sosolve.distributed.supports import without_supports
from sosolve.distributed.system import DistributedSystem
from sosolve.modes.rigid import with_clean_rigid_modes


def cleaned(system: DistributedSystem) -> DistributedSystem:
    """Without supports or multipliers, renumbered, with fields marked and rigid-body modes clean.

    Whatever names a row to the user comes before the renumbering. The rest is found by where the
    mass is, so a model without any is only renumbered. Collective.
    """
    with system.engine.monitor.phase("set-up"):
        if not system.has_mass:
            return renumbered(system)
        system = renumbered(without_multipliers(without_supports(system)))
        return with_clean_rigid_modes(with_fields(system))
