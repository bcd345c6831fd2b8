"""What is known of the full model through a basis V. It lives on rank 0, and is not collective."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import scipy.linalg

from sosolve.arrays import Array
from sosolve.dense.modal import EXPORT_ROUNDING, ModalForm, Origin, modal_form
from sosolve.dense.model import DenseModel
from sosolve.dense.normal_modes import field_modes
from sosolve.distributed.digits import rounding_of
from sosolve.distributed.system import DistributedSystem
from sosolve.model.terms import (
    Coefficient,
    Part,
    Term,
    combination,
    transformed,
    value_at,
)

#: Which equations are meant: those of the inputs (False), the dual ones (True), or both.
Sides: TypeAlias = tuple[bool, ...]
BOTH: Sides = (False, True)
#: Solving for both sides doubles the digits of H. That does not pay for the vectors of a side with
#: more ports than the first number, and than the second number times those of the other side.
_MANY_PORTS, _PORT_RATIO = 32, 4
_NARROWER = 1.5  # one side takes twice the steps of both, which so many times fewer ports repay
#: A port that reads less than this share of a state's mean motion may read nothing at all.
_FAINT = 1e-3


def sides_worth_solving(
    inputs: int, outputs: int, most: int = _MANY_PORTS, ratio: float = _PORT_RATIO
) -> Sides:
    """The error of H is a primal times a dual state error, so either side can make it small."""
    few, many = sorted((inputs, outputs))
    return (outputs < inputs,) if many > max(most, ratio * few) else BOTH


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
        """`sizes` are the largest entries of M, E and K."""
        self.full_size, self.has_mass = system.size, system.has_mass
        self.symmetric, self._sizes = system.symmetric, sizes
        self.inputs, self.outputs = system.B.shape[1], system.output_count
        #: Those whose states a basis has to hold, unless it is to give exact Gramians.
        self.sides = sides_worth_solving(self.inputs, self.outputs)
        #: How long ringing is followed depends on the number of Krylov steps, not on their width.
        self.sides_in_time = sides_worth_solving(self.inputs, self.outputs, 0, _NARROWER)
        #: Whether the basis has had solves with the ports of both sides, or with mixes of them.
        self.has_both_sides = False
        self.modal_damping, self._feedthrough = system.modal_damping, system.feedthrough
        mass_rounding = max(EXPORT_ROUNDING, rounding_of(system.digits)) * sizes[0]
        self._origin = Origin(
            system.frequency, system.rounding * sizes[2], mass_rounding, self.modal_damping
        )
        rows, ports = sketched_ports.shape
        self.terms = [ProjectedTerm(term.coefficient, rows) for term in system.terms]
        self._port_terms = [transformed(t, lambda _: None) for t in (system.inputs, system.outputs)]
        #: Vᵀ times the terms of B(s) and C(s)ᵀ side by side, and S times those of each.
        self.ports, self.sketched_ports = np.empty((0, ports)), self.split_ports(sketched_ports)
        #: Sizes at which the basis was judged. Its leading columns are those earlier bases.
        self.marks: list[int] = []
        #: Which columns belong to the model's second field.
        self.second = np.empty(0, bool)
        self._modal_forms: dict[int, ModalForm] = {}
        self._accurate: tuple[Array, list[Array]] | None = None

    @property
    def size(self) -> int:
        return len(self.ports)

    @property
    def is_complete(self) -> bool:
        """Whether this is the full model in other coordinates."""
        return self.size == self.full_size

    def port_count(self, sides: Sides) -> int:
        return sum(self.outputs if dual else self.inputs for dual in sides)

    def model(self) -> DenseModel:
        return self._assembled([term.matrix for term in self.terms], self.ports)

    def modal(self, size: int | None = None) -> ModalForm:
        """The projection onto V, or onto its leading columns, in modal coordinates."""
        size = size or self.size
        if size not in self._modal_forms:
            # Convergence checks compare the latest two; older ones are never asked for again.
            self._modal_forms = dict(sorted(self._modal_forms.items())[-1:])
            model, second = self.model().restrict(slice(size)), self.second[:size]
            self._modal_forms[size] = modal_form(
                model, self._origin, second, self._accurate_model(size)
            )
        return self._modal_forms[size]

    def graded_basis(self) -> Array:
        """Combinations of the columns of V that run from smooth to rough within each field."""
        return field_modes(self.model(), self._origin.frequency, self.second)

    def take_accurate(self, base: Array, matrices: list[Array]) -> None:
        """Take these projections onto V·`base` in place of those that have rounding errors."""
        self._accurate, self._modal_forms = (base, matrices), {}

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

    def has_faint_channels(self, dual: bool) -> bool:
        """Whether some port reads next to nothing of the other side's states.

        Only a solve with that port can tell if its channel is zero, by symmetry for example.
        """
        modal = self.modal()
        s = np.array([modal.frequency + 0j])
        states = modal.shapes(dual) @ modal.response.states(s, dual)[:, 0]
        ports, sketches = (
            combination(each[not dual], value_at(s[0]))
            for each in (self.split_ports(self.ports), self.sketched_ports)
        )
        mean = np.outer(*(np.linalg.norm(each, axis=0) for each in (sketches, states)))
        return bool((np.abs(ports.T @ states) < _FAINT * mean / self.full_size**0.5).any())

    def operator_norm(self, points: Array) -> Array:
        """The size of Q(s) at each point, judged by the largest entries."""
        mass, damping, stiffness = self._sizes
        return (np.abs(points) * mass + damping) * np.abs(points) + stiffness

    def sketch(self, part: Part, dual: bool = False) -> Array:
        """S·A·V for a part A of Q(s), or for its transpose."""
        return combination([Term(t.sketches[dual], t.coefficient) for t in self.terms], part)

    def split_ports(self, columns: Array) -> tuple[tuple[Term, ...], tuple[Term, ...]]:
        """The terms of B(s) and those of C(s)ᵀ, from their columns side by side."""
        inputs, outputs = self._port_terms
        blocks = np.hsplit(columns, [len(inputs) * self.inputs])
        first, second = (
            tuple(map(Term, np.hsplit(block, len(terms)), (term.coefficient for term in terms)))
            for block, terms in zip(blocks, (inputs, outputs), strict=True)
        )
        return first, second

    def _assembled(self, matrices: list[Array], ports: Array) -> DenseModel:
        terms = tuple(map(Term, matrices, (term.coefficient for term in self.terms)))
        inputs, outputs = self.split_ports(ports)
        return DenseModel(terms, inputs, transformed(outputs, np.transpose), self._feedthrough)

    def _accurate_model(self, size: int) -> tuple[Array, DenseModel] | None:
        """Columns that came later are rough, and need no such care."""
        if self._accurate is None or size < len(self._accurate[0]):
            return None
        known = len(self._accurate[0])
        base = scipy.linalg.block_diag(self._accurate[0], np.eye(size - known))
        matrices = [base.T @ term.matrix[:size, :size] @ base for term in self.terms]
        for matrix, accurate in zip(matrices, self._accurate[1], strict=True):
            matrix[:known, :known] = accurate
        return base, self._assembled(matrices, base.T @ self.ports[:size])
