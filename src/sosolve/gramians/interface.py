"""What every Gramian solver is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from sosolve.dense.characteristic import Factors
from sosolve.dense.model import DenseModel
from sosolve.distributed.system import DistributedSystem
from sosolve.model.result import Convergence
from sosolve.model.settings import Settings
from sosolve.projection.checkpoint import Checkpoint
from sosolve.projection.diagnosis import choose_alpha, probe_lowest_modes
from sosolve.projection.subspace import Subspace


@dataclass(frozen=True, eq=False)
class Problem:
    """The Gramians wanted are those of the second-order `system` shifted by α: of H(s + α)."""

    system: DistributedSystem
    settings: Settings
    checkpoint: Checkpoint | None = None
    #: The complete basis of a small model, which was examined in full.
    whole: Subspace | None = None

    @property
    def knows_alpha(self) -> bool:
        """Whether `alpha` is to be had without a factorisation."""
        return self.whole is not None or self.settings.alpha is not None

    @cached_property
    def alpha(self) -> float:
        """The user's shift, or one for the rigid-body modes that the model shows. Collective."""
        if self.settings.alpha is not None:
            return self.settings.alpha
        seen = (self.whole or probe_lowest_modes(self.system, self.settings)).projection
        return self.system.comm.on_root(lambda: choose_alpha(seen.modal(), self.settings))


@dataclass(frozen=True, eq=False)
class Solution:
    """Gramians, expressed on a model that is small enough to balance on rank 0."""

    #: Rank 0 only: a projection of the system, not shifted, on which the formulas are exact, and
    #: the factors of the shifted system in its coordinates.
    projected: tuple[DenseModel, Factors]
    #: Collective: this rank's rows of the n-row factors, in the system's scaled unknowns.
    lift: Callable[[], Factors]
    #: The directions that the solver found. Errors are measured on it, after growing it if needed.
    subspace: Subspace
    alpha: float
    convergence: Convergence
    #: Formulas that cannot be computed, each with the reason.
    skipped: dict[str, str] = field(default_factory=dict)
    #: Whether the solver has itself grown `subspace` until it stands for the model in the range.
    stands_for_model: bool = False
