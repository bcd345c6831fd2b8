"""Looking at a model before reducing it."""

from __future__ import annotations

import math
import platform
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np

from sosolve.accuracy.stability import stability_of
from sosolve.arrays import Array
from sosolve.distributed.definiteness import (
    UNKNOWN,
    ZERO,
    Definiteness,
    definiteness,
    row_sums,
    typical,
)
from sosolve.distributed.dissipation import only_buckling_could_grow
from sosolve.distributed.own_rows import own_rows
from sosolve.distributed.shared_matrix import is_unread
from sosolve.distributed.spreading import (
    acts_symmetrically,
    distribute,
)
from sosolve.distributed.supports import without_penalty_mass, without_supports
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine, Layout, Matrix, open_engine
from sosolve.engine.memory import available_bytes
from sosolve.engine.tall import random_block
from sosolve.errors import ConvergenceError, InputError, ResourceError
from sosolve.model.scaling import unit_scaling
from sosolve.model.settings import Settings
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import (
    SENSORS,
    FirstOrderSystem,
    System,
    damping_in_words,
    has_supports,
    holds_petsc,
)
from sosolve.model.terms import terms_of
from sosolve.modes.rigid import cleaning_note
from sosolve.projection.diagnosis import growing_ritz_values
from sosolve.projection.subspace import Subspace
from sosolve.tools.findings import Inspection, MatrixFacts, MemoryNeed
from sosolve.tools.forms import Outline, dense_form
from sosolve.tools.frequencies import cleaned_eigenvalues, stored_eigenvalues
from sosolve.tools.full_model import examined

_BYTES_PER_ENTRY = 12  # a value and its column
# A basis that is typical of a band with some tens of modes, with the blocks that work on it.
_BASIS_COLUMNS, _COLUMNS_PER_PORT = 200, 10
_PENALTY_RATIO = 1e8  # no material contrast is this large
_MOST_NULL_VECTORS = 100  # beyond these, Lanczos would take longer than the run


def inspect(
    system: System | None, *, modes: int = 6, comm: Any = None, engine: str = "auto"
) -> Inspection:
    """Sizes, symmetry, definiteness, the lowest `modes` frequencies, and the memory for a run.

    It takes a few real factorisations, and none if they would not fit. Collective; `comm` and
    `engine` are as in `reduce`. What cannot be told is None. Raises InputError for a bad argument.
    """
    with open_engine(engine, comm) as opened:
        return inspect_model(system, opened, modes=modes)


def inspect_model(system: System | None, engine: Engine, *, modes: int = 6) -> Inspection:
    """`inspect` on an open engine. A zero B or C counts as no ports. Collective."""
    comm = engine.comm
    outline, modes = comm.on_root(lambda: (Outline.of(system), _checked_count(modes)))
    first_order = comm.broadcast(isinstance(system, FirstOrderSystem))
    # Ranks on one machine share its memory.
    available = sum(dict(comm.allgather(comm.on_all(_machine_and_room))).values())
    with engine.monitor.phase("inspection"):
        survey = _Survey(system, engine, outline.order, first_order)
        inputs = outline.inputs * survey.has("B")
        outputs = outline.outputs * (any(map(survey.has, SENSORS)))
        memory = survey.memory(inputs + outputs, available)
        fits = memory.factors + memory.matrices <= available
        if not fits:
            survey.notes.append("A factorisation would not fit, so what needs one was left out.")
        facts = {name: survey.facts(name, fits) for name in survey.matrices}
        empty_rows, penalties = survey.empty_rows(), survey.penalty_entries()
        found, stable = survey.as_prepared(modes) if fits and not first_order else (None, None)
        rigid, hertz = found or (survey.frequencies(modes) if fits else (None, []))
        if stable is None:
            stable = survey.is_dissipative() or comm.on_root(lambda: _stable_by_poles(system))
        for matrix in survey.matrices.values():
            matrix.destroy()
    return Inspection(
        name=survey.name,
        first_order=first_order,
        order=outline.order,
        inputs=inputs,
        outputs=outputs,
        matrices={"E": facts["E"], "-A": facts["K"]} if first_order else facts,
        damping="" if first_order else survey.damping(),
        empty_rows=empty_rows,
        penalty_entries=penalties,
        rigid_body_modes=rigid,
        natural_frequencies=hertz,
        stable=stable,
        memory=memory,
        notes=survey.notes,
    )


class _Survey:
    """The matrices of a model, distributed as the user gave them. All methods are collective."""

    def __init__(self, model: Any, engine: Engine, order: int, first_order: bool) -> None:
        self.model, self.engine, self.comm = model, engine, engine.comm
        self.name: str = self.comm.broadcast(getattr(model, "name", ""))
        self.layout = Layout.even(self.comm, order)
        self._given = {
            t.name: t.matrix for terms in (terms_of(model) if model else ()) for t in terms
        }
        #: The matrix of the highest derivative.
        self.leading = "E" if first_order else "M"
        self.matrices: dict[str, Matrix] = {
            name: engine.matrix(self.layout, rows)
            for name in (("E", "K") if first_order else ("M", "E", "K"))
            if (rows := self._rows(name)) is not None
        }
        self.symmetric = {name: acts_symmetrically(each) for name, each in self.matrices.items()}
        self.entries = {
            name: int(self.comm.sum(np.count_nonzero(each.local_rows().data)))
            for name, each in self.matrices.items()
        }
        self.kinds: dict[str, Definiteness] = {}
        self.notes: list[str] = []

    def has(self, port: str) -> bool:
        rows = self._rows(port, transpose=port != "B")
        return rows is not None and self.comm.any(rows.data.any())

    def memory(self, ports: int, available: int) -> MemoryNeed:
        terms = list(self.matrices.values())
        factorisation = self.engine.factorisation(terms, all(self.symmetric.values()))
        factors = (
            factorisation.estimate_bytes([1.0] * len(terms)) if any(self.entries.values()) else 0
        )
        factorisation.release()
        # The sum that is factorised is one more matrix, as large as the largest.
        matrices = _BYTES_PER_ENTRY * (sum(self.entries.values()) + max(self.entries.values()))
        n = self.layout.size
        basis = 8 * n * min(n, _BASIS_COLUMNS + _COLUMNS_PER_PORT * ports)
        return MemoryNeed(factors, matrices, basis, factors + matrices + basis, available)

    def facts(self, name: str, factorise: bool) -> MatrixFacts:
        self.engine.monitor.status(f"definiteness of {name}")
        rows = self.matrices[name].local_rows()
        empty = int(self.comm.sum((row_sums(rows) == 0).sum()))
        if self.symmetric[name]:
            kind = definiteness(self.engine, self.layout, rows, factorise)
        elif self.comm.broadcast(is_unread(getattr(self.model, name, None))):
            kind = Definiteness(UNKNOWN)
        else:
            part = (rows + self._rows(name, transpose=True)) / 2
            # What is left of a skew matrix is rounding.
            part = part.multiply(abs(part) > 1e-13 * abs(rows)).tocsr()
            kind = definiteness(self.engine, self.layout, part, factorise)
        self.kinds[name] = kind
        return MatrixFacts(self.entries[name], self.symmetric[name], kind.kind, kind.nullity, empty)

    def empty_rows(self) -> int:
        reach = sum(row_sums(matrix.local_rows()) for matrix in self.matrices.values())
        return int(self.comm.sum(np.count_nonzero(reach == 0)))

    def penalty_entries(self) -> int:
        """Diagonal entries that dwarf those of all unknowns that are coupled to others."""
        K = self.matrices["K"]
        diagonal = np.abs(K.diagonal())
        weights = np.where(diagonal > 0, diagonal, np.inf)[:, None] ** -0.5
        probe = random_block(self.layout, 2)
        coupling = weights * K.apply(weights * probe) - np.sign(K.diagonal())[:, None] * probe
        alone = np.abs(coupling).max(axis=1) <= 10 * _PENALTY_RATIO**-0.5
        usual = self.comm.max(float(diagonal[~alone].max(initial=0.0)))
        limit = _PENALTY_RATIO * (usual or _PENALTY_RATIO * typical(self.comm, diagonal))
        return int(self.comm.sum((diagonal >= limit / 2).sum()))

    def damping(self) -> str:
        words = self.comm.on_root(lambda: damping_in_words(self.model))
        return words or "none (--modal-damping 0.02 gives every mode 2 %)"

    def is_dissipative(self) -> bool:
        """Whether energy cannot grow: M and K symmetric, and none with a negative direction."""
        stores = ("E",) if self.leading == "E" else ("M", "K")
        return all(self.symmetric[name] for name in stores) and all(
            kind.nonnegative for kind in self.kinds.values()
        )

    def as_prepared(self, count: int) -> tuple[tuple[int, list[float]] | None, bool | None]:
        """Rigid-body modes with frequencies, and stability, of the model as a reduction takes it.

        Either is None where the stored matrices tell it as well. They do not with supports,
        constraints or coupled fields, nor where the digits of K decide what is a rigid-body mode,
        a soft support or buckling.
        """
        stiffness, monitor = self.kinds["K"], self.engine.monitor
        nullity = (stiffness.nullity or 0) - self.empty_rows()
        if ZERO in (stiffness.kind, self.kinds["M"].kind) or nullity > _MOST_NULL_VECTORS:
            return None, None
        told = self.comm.on_root(lambda: has_supports(self.model))
        is_plain = self.symmetric["K"] and stiffness.nonnegative and nullity <= 0 and not told
        found, stable, known = None, None, len(monitor.warnings)
        try:
            spread = distribute(self.model, self.engine, need_ports=False)
            noted, system = len(monitor.notes), without_penalty_mass(without_supports(spread))
            self.notes += monitor.notes[noted:]
            is_changed, rigid = system is not spread, 0
            system = system.with_loads(np.zeros((system.layout.local_size, 1)))
            if is_changed or not is_plain:
                system, rigid = examined(system, Settings())
            self.notes += monitor.warnings[known:]
            is_changed |= bool(system.cleaned_modes or system.constraint_marks)
            is_changed |= system.second_field is not None
            is_counted = rigid == max(nullity, 0) if self.symmetric["K"] else not rigid
            if is_changed or (
                not is_counted and (stiffness.nonnegative or not self.symmetric["K"])
            ):
                squares = cleaned_eigenvalues(system, rigid, count)
                found = rigid, self._hertz(squares).tolist()
                has_buckled = system.has_real_modes and (squares < 0).any()
                stable = False if has_buckled else only_buckling_could_grow(system) or None
            if not stable and system.size <= SMALL_MODEL and not self.is_dissipative():
                stable = _has_no_growing_pole(system)
        except (InputError, ConvergenceError, np.linalg.LinAlgError) as error:
            self.notes.append(str(error))
            return None, None
        if system.cleaned_modes:
            self.notes.append(cleaning_note(system, system.cleaned_modes))
        system.destroy()
        return found, stable

    def frequencies(self, count: int) -> tuple[int | None, list[float]]:
        """The number of rigid-body modes, and the next frequencies in Hz. It scales K and M."""
        K, M = self.matrices["K"], self.matrices[self.leading]
        stiffness, mass = self.kinds["K"], self.kinds[self.leading]
        symmetric = self.symmetric["K"] and self.symmetric[self.leading]
        semidefinite = symmetric and stiffness.nonnegative and mass.nonnegative
        nullity = stiffness.nullity if semidefinite else None
        if mass.kind == ZERO:
            self.notes.append(f"{self.leading} is zero, so there are no natural frequencies.")
            return (None if nullity is None else nullity - self.empty_rows()), []
        if stiffness.kind == ZERO or (nullity or 0) - self.empty_rows() > _MOST_NULL_VECTORS:
            self.notes.append("Too many motions meet no stiffness to find the frequencies above.")
            return (nullity if mass.nullity == 0 else None), []
        if nullity:
            stiffness = stiffness._replace(nullity=max(nullity - self.empty_rows(), 1))
        self.engine.monitor.status("lowest natural frequencies")
        self._scale(K, M)
        try:
            known = stiffness if semidefinite else None
            rigid, values = stored_eigenvalues(self.engine, K, M, known, count)
        except (
            ConvergenceError,
            ResourceError,
            InputError,
            np.linalg.LinAlgError,
        ) as error:
            self.notes.append(f"The natural frequencies were not found. {error}")
            return (0 if nullity == 0 else None), []
        if nullity and (loose := nullity - self.empty_rows() - rigid) > 0:
            self.notes.append(f"Motions with neither stiffness nor mass: {loose}. Constrain them.")
        return rigid, self._hertz(values[values.imag >= 0])[:count].tolist()

    def _hertz(self, eigenvalues: Array) -> Array:
        if self.leading == "E":
            return np.abs(eigenvalues) / (2 * math.pi)
        if (eigenvalues.real < 0).any():
            self.notes.append("K x = λ M x has negative eigenvalues, which are no frequencies.")
        return np.sqrt(np.abs(eigenvalues[eigenvalues.real >= 0])) / (2 * math.pi)

    def _scale(self, K: Matrix, M: Matrix) -> None:
        size = np.abs(K.diagonal() if self.leading == "M" else M.diagonal())
        size = np.where(size > 0, size, typical(self.comm, size))
        for matrix in (K, M):
            matrix.scale(unit_scaling(size))

    def _rows(self, name: str, transpose: bool = False) -> Any:
        """K is −A in a first-order model, whose C is called Cp."""
        own = {"K": "A", "Cp": "C"}.get(name, name) if self.leading == "E" else name
        rows = own_rows(self.engine, self.layout, own, self._given.get(own), transpose, keep=True)
        rows = -rows if own == "A" else rows
        return rows.real.copy() if np.iscomplexobj(rows) else rows


def _has_no_growing_pole(system: DistributedSystem) -> bool:
    """As a reduction judges a small model. Collective."""
    whole = Subspace(system)
    whole.complete()
    whole.destroy()
    return system.comm.on_root(lambda: not len(growing_ritz_values(whole.projection, 0.0)[0]))


def _stable_by_poles(system: Any) -> bool | None:
    """None for a large model, and where rounding decides the side of a pole."""
    if system.order > SMALL_MODEL or holds_petsc(system):
        return None
    try:
        model = dense_form(replace(system, B=np.zeros(system.order), input_names=(), D=None))
    except InputError:  # modal damping without real modes
        return None
    stability = stability_of(model)
    return False if stability.surely_unstable else stability.stable or None


def _machine_and_room() -> tuple[str, int]:
    return platform.node(), available_bytes()


def _checked_count(modes: Any) -> int:
    if not isinstance(modes, Integral) or not 1 <= int(modes) <= 1000:
        raise InputError(f"modes is {modes!r}. Give a whole number from 1 to 1000.")
    return int(modes)
