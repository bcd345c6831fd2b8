"""What every exporter is given."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sosolve.dense.modal_state_space import ModalStateSpace
from sosolve.dense.model import to_array
from sosolve.exports.interop import modal_blocks
from sosolve.model.result import ReducedModel, Result
from sosolve.model.system import System

#: The first line of generated text, by which a later export knows that it may replace the file.
SIGNATURE = "A linear model, written by sosolve."


@dataclass(frozen=True)
class ExportedModel:
    """A system with its named ports, and the faults that a file of it should warn of."""

    system: System
    #: How the reduction missed its target, if it did.
    shortfall: str = ""
    stable: bool = True
    #: In Hz, for the forms that step.
    sample_rate: float | None = None
    #: A sentence on the error of the reduction, and where it holds.
    accuracy: str = ""

    @classmethod
    def of(
        cls, model: ReducedModel, result: Result, sample_rate: float | None = None
    ) -> ExportedModel:
        accuracy = f"Its error is {model.error:.1e} on {result.settings.range}."
        return cls(model.rom, result.shortfall, model.stable, sample_rate, accuracy)

    @cached_property
    def modal(self) -> ModalStateSpace:
        return modal_blocks(self.system)

    @property
    def remarks(self) -> list[str]:
        """What a file that has room for text says of the model."""
        name, shortfall = self.system.name, self.shortfall
        texts = [
            SIGNATURE,
            name and f"It stands for {name}.",
            self.accuracy,
            shortfall and f"WARNING: the reduction fell short. {shortfall}",
            "" if self.stable else "WARNING: the model is unstable.",
        ]
        return list(filter(None, texts))

    @property
    def interface(self) -> tuple[str, ...]:
        """The DOFs of a superelement's first unknowns. Empty for any other model."""
        dofs = tuple(getattr(self.system, "interface", ()))
        if not dofs:
            return ()
        # A full model has its interface anywhere among its unknowns.
        forces = to_array(self.system.B[:, : len(dofs)])
        return dofs if np.array_equal(forces, np.eye(self.system.order, len(dofs))) else ()
