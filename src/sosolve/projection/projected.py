"""What is known of the full model through a basis V. It lives on rank 0, and is not collective."""

from collections.abc import Sequence

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.modal import EXPORT_ROUNDING, ModalForm, Origin, modal_form
from sosolve.dense.model import DenseModel
from sosolve.dense.normal_modes import field_modes
from sosolve.dense.pairs import silent_pairs
from sosolve.distributed.digits import rounding_of
from sosolve.distributed.system import DistributedSystem
from sosolve.model.ranges import Range
from sosolve.model.terms import DAMPING, LOSS, MASS, STIFFNESS, Coefficient, Weights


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
        self.full_size = system.size
        self.symmetric, self._sizes = system.symmetric, sizes
        self.inputs, self.outputs = system.B.shape[1], system.Cp_t.shape[1]
        mass_rounding = max(EXPORT_ROUNDING, rounding_of(system.digits)) * sizes[0]
        rayleigh = None if system.dampers else system.rayleigh
        loss_factor = None if "F" in system.terms else system.loss_factor
        roundings = system.rounding * sizes[2], mass_rounding
        self.modal_damping, self._feedthrough = system.modal_damping, system.feedthrough
        self._origin = Origin(
            system.frequency, rayleigh, *roundings, loss_factor, self.modal_damping
        )
        self._is_lossy = system.is_lossy
        rows, ports = sketched_ports.shape
        self.terms = {name: ProjectedTerm(t.coefficient, rows) for name, t in system.terms.items()}
        #: Vᵀ[B, Cpᵀ, Cvᵀ, …], and S·B, S·Cpᵀ and so on.
        self.ports, self.sketched_ports = np.empty((0, ports)), self._split(sketched_ports)
        #: Sizes at which the basis was judged. Its leading columns are those earlier bases.
        self.marks: list[int] = []
        #: Which columns belong to the model's second field.
        self.second = np.empty(0, bool)
        self._modal_forms: dict[int, ModalForm] = {}
        self._sharp: tuple[Array, dict[str, Array]] | None = None

    @property
    def size(self) -> int:
        return len(self.ports)

    @property
    def is_complete(self) -> bool:
        """Whether this is the full model in other coordinates."""
        return self.size == self.full_size

    def model(self) -> DenseModel:
        return self._assembled({name: term.matrix for name, term in self.terms.items()}, self.ports)

    def modal(self, size: int | None = None) -> ModalForm:
        """The projection onto V, or onto its leading columns, in modal coordinates."""
        size = size or self.size
        if size not in self._modal_forms:
            # Convergence checks compare the latest two; older ones are never asked for again.
            self._modal_forms = dict(sorted(self._modal_forms.items())[-1:])
            model, second = self.model().restrict(slice(size)), self.second[:size]
            self._modal_forms[size] = modal_form(model, self._origin, second, self._sharpened(size))
        return self._modal_forms[size]

    def graded_basis(self) -> Array:
        """Combinations of the columns of V that run from smooth to rough within each field."""
        return field_modes(self.model(), self._origin.frequency, self.second)

    def sharpen(self, base: Array, matrices: dict[str, Array]) -> None:
        """Take these projections onto V·`base` in place of those that rounding has blurred."""
        self._sharp, self._modal_forms = (base, matrices), {}

    def take_ports(self, ports: Array, sketched_ports: Array, feedthrough: Array | None) -> None:
        self._feedthrough = feedthrough
        self.ports, self.sketched_ports, self._modal_forms = ports, self._split(sketched_ports), {}

    def sensitivity(self, points: Array) -> Array:
        """How far each entry of H(s) can move with the last bit of the matrices.

        That is ε‖l‖‖Q‖‖x‖, for the state x of its input and the dual state l of its output.
        """
        modal = self.modal()
        x, l = (
            modal.response.state_norms(points, dual, np.linalg.norm(modal.shapes(dual), axis=0))
            for dual in (False, True)
        )
        size = np.finfo(float).eps / 2 * self.operator_norm(points)
        return size[:, None, None] * l[:, :, None] * x[:, None, :]

    def silent_pairs(self, limits: Range) -> Array:
        return silent_pairs(self.modal().response, limits, self.sensitivity)

    def operator_norm(self, points: Array) -> Array:
        """The size of Q(s) at each point, judged by the diagonals."""
        mass, damping, stiffness = self._sizes
        return (np.abs(points) * mass + damping) * np.abs(points) + stiffness

    def _split(self, ports: Array) -> list[Array]:
        return np.split(ports, range(self.inputs, ports.shape[1], self.outputs), axis=1)

    def _assembled(self, matrices: dict[str, Array], ports: Array) -> DenseModel:
        def summed(weights: Weights) -> Array:
            terms = self.terms.items()
            return np.sum([term.coefficient.within(weights) * matrices[n] for n, term in terms], 0)

        (M, E, K), (B, *sensors) = map(summed, (MASS, DAMPING, STIFFNESS)), self._split(ports)
        Cp, Cv, *Ca = (C.T for C in sensors)
        F = summed(LOSS) if self._is_lossy else None
        return DenseModel(M, E, K, B, Cp, Cv, Ca[0] if Ca else None, self._feedthrough, F)

    def _sharpened(self, size: int) -> tuple[Array, DenseModel] | None:
        """Columns that came later are rough, and need no such care."""
        if self._sharp is None or size < len(self._sharp[0]):
            return None
        known, matrices = len(self._sharp[0]), {}
        base = scipy.linalg.block_diag(self._sharp[0], np.eye(size - known))
        for name, term in self.terms.items():
            matrices[name] = base.T @ term.matrix[:size, :size] @ base
            matrices[name][:known, :known] = self._sharp[1][name]
        return base, self._assembled(matrices, base.T @ self.ports[:size])
