"""What is known of the full model through a basis V. It lives on rank 0, and is not collective."""

from collections.abc import Sequence

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import ModalForm, modal_form
from sosolve.dense.model import DenseModel
from sosolve.distributed.system import DistributedSystem
from sosolve.model.terms import DAMPING, MASS, STIFFNESS, Coefficient


class ProjectedTerm:
    """VᵀAV for one term A, and the sketches S·A·V and S·Aᵀ·V."""

    def __init__(self, coefficient: Coefficient, sketch_rows: int) -> None:
        self.coefficient, self.matrix = coefficient, np.empty((0, 0))
        self.sketches = [np.empty((sketch_rows, 0))] * 2

    def extend(self, columns: Array, rows: Array, sketches: Sequence[Array]) -> None:
        """Add last columns and rows. Their shared corner is averaged."""
        old = len(self.matrix)
        corner = (columns[old:] + rows[:, old:]) / 2
        self.matrix = np.block([[self.matrix, columns[:old]], [rows[:, :old], corner]])
        self.sketches = [np.hstack(pair) for pair in zip(self.sketches, sketches, strict=True)]


class Projection:
    """The Galerkin projection of a scaled model, and sketches of the full matrices on V.

    A sketch S·A·V, for a short random S, nearly preserves the lengths of the few vectors that
    matter. So residuals can be weighed at hundreds of points without any work of size n.
    """

    def __init__(self, system: DistributedSystem, sketched_ports: Array, sizes: Array) -> None:
        """`sizes` are the largest diagonal entries of M, E and K."""
        self.full_size, self.frequency = system.size, system.frequency
        self.symmetric, self._sizes = system.symmetric, sizes
        self.inputs, self.outputs = system.B.shape[1], system.Cp_t.shape[1]
        self._rayleigh = None if system.dampers else system.rayleigh
        rows, ports = sketched_ports.shape
        self.terms = {name: ProjectedTerm(t.coefficient, rows) for name, t in system.terms.items()}
        #: Vᵀ[B, Cpᵀ, Cvᵀ], and S·B, S·Cpᵀ and S·Cvᵀ.
        self.ports, self.sketched_ports = np.empty((0, ports)), self._split(sketched_ports)
        #: Sizes at which the basis was judged. Its leading columns are those earlier bases.
        self.marks: list[int] = []
        self._modal_forms: dict[int, ModalForm] = {}

    @property
    def size(self) -> int:
        return len(self.ports)

    @property
    def is_complete(self) -> bool:
        """Whether this is the full model in other coordinates."""
        return self.size == self.full_size

    def model(self) -> DenseModel:
        M, E, K = (
            np.sum([t.coefficient.within(weights) * t.matrix for t in self.terms.values()], axis=0)
            for weights in (MASS, DAMPING, STIFFNESS)
        )
        B, Cp_t, Cv_t = self._split(self.ports)
        return DenseModel(M, E, K, B, Cp_t.T, Cv_t.T)

    def modal(self, size: int | None = None) -> ModalForm:
        """The projection onto V, or onto its leading columns, in modal coordinates."""
        size = size or self.size
        if size not in self._modal_forms:
            # Convergence checks compare the latest two; older ones are never asked for again.
            self._modal_forms = dict(sorted(self._modal_forms.items())[-1:])
            self._modal_forms[size] = modal_form(
                self.model().restrict(slice(size)), self.frequency, self._rayleigh, self._sizes[2]
            )
        return self._modal_forms[size]

    def operator_norm(self, points: Array) -> Array:
        """The size of Q(s) at each point, judged by the diagonals."""
        mass, damping, stiffness = self._sizes
        return (np.abs(points) * mass + damping) * np.abs(points) + stiffness

    def _split(self, ports: Array) -> list[Array]:
        return np.split(ports, [self.inputs, self.inputs + self.outputs], axis=1)
