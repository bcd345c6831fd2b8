"""What every Gramian solver is given, and what it returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

from sosolve.arrays import Array
from sosolve.dense.characteristic import Factors
from sosolve.dense.model import DenseModel
from sosolve.distributed.system import DistributedSystem
from sosolve.model.result import Convergence
from sosolve.model.settings import Settings
from sosolve.projection.growth import Growth
from sosolve.projection.subspace import Subspace


@dataclass(frozen=True, eq=False)
class Problem:
    """The Gramians wanted are those of the second-order `system` shifted by α: of H(s + α)."""

    system: DistributedSystem
    settings: Settings
    #: A basis that is ready to be grown. It is what errors will be measured on, if it is used.
    growth: Growth

    @property
    def alpha(self) -> float:
        """Known beforehand, except to a solver that grows the basis itself."""
        return self.growth.alpha or 0.0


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
    #: What the inputs and outputs of `projected` are multiplied by.
    port_weights: tuple[Array, Array] | None = None

    def unweighted(self, model: DenseModel) -> DenseModel:
        """The model with the user's own ports."""
        weights = self.port_weights
        return model if weights is None else model.with_port_weights(1 / weights[0], 1 / weights[1])
