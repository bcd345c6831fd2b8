"""What a loaded system has beyond its matrices: DOF labels, and placeholders for missing ports."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from sosolve.arrays import Array
from sosolve.model.rigid_body import RigidReadings
from sosolve.model.system import SecondOrderSystem, System
from sosolve.readers.dofs import unpack
from sosolve.readers.node_map import NodeFacts
from sosolve.readers.rigid_readings import rigid_readings

#: The port names of a model that was loaded without inputs, or without outputs.
PLACEHOLDER_NAMES = ("(none)",)


@dataclass(frozen=True, eq=False, repr=False)
class LabelledSystem(SecondOrderSystem):
    """A loaded system that remembers the DOF of each row, so that writing it keeps them."""

    dofs: Array | None = field(default=None, kw_only=True)
    #: What its deck and node sets say.
    facts: NodeFacts | None = field(default=None, kw_only=True)
    #: For a superelement, the DOFs of the first inputs and outputs.
    interface: Sequence[str] = field(default=(), kw_only=True)
    #: The coordinates of each frame of the interface.
    frames: Mapping[str, Sequence[float]] = field(default_factory=dict, kw_only=True)

    def rigid_readings(self) -> RigidReadings | None:
        """None unless the coordinates of its nodes are known."""
        if self.dofs is None or self.facts is None:
            return None
        known = self.facts.map_for(self.dofs)
        return rigid_readings(known, self.facts.positions(unpack(known.keys)[:, 0]))

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, SecondOrderSystem.__name__)


def facts_of(system: System) -> NodeFacts:
    return getattr(system, "facts", None) or NodeFacts()


def has_inputs(system: System) -> bool:
    """False if the model was loaded without inputs, and B only holds their place."""
    return tuple(system.input_names) != PLACEHOLDER_NAMES


def has_outputs(system: System) -> bool:
    """False if the model was loaded without outputs, and Cp or C only holds their place."""
    return tuple(system.output_names) != PLACEHOLDER_NAMES
