"""From a user's system of either order to a checked and scaled `DistributedSystem`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array, Sparse
from sosolve.distributed.constraints import first_row, without_constraints
from sosolve.distributed.digits import significant_digits
from sosolve.distributed.system import DistributedSystem, Term
from sosolve.engine.interface import Engine, Layout, Matrix
from sosolve.engine.tall import column_norms, random_block
from sosolve.errors import InputError
from sosolve.model.companion import without_mass
from sosolve.model.damping import ModalDamping
from sosolve.model.scaling import unit_scaling
from sosolve.model.system import (
    SENSORS,
    FirstOrderSystem,
    RowSource,
    SecondOrderSystem,
    System,
    finite_matrix,
    is_petsc,
    names_of,
    real_matrix,
)
from sosolve.model.terms import Coefficient, term_coefficients

# Asymmetry below this, relative to the scaled matrix, is rounding from assembly or export.
_SYMMETRY_TOLERANCE = 1e-13


def distribute(
    given: System | None, engine: Engine, frequency: float | None = None, need_ports: bool = True
) -> DistributedSystem:
    """Spread a model over the ranks, scaled for the angular `frequency`. Collective.

    NumPy and SciPy matrices are taken from rank 0; the other ranks may pass None for the system
    unless it holds PETSc matrices.
    """
    comm = engine.comm
    with engine.monitor.phase("set-up"), second_order_form(given) as system:
        order, block, coefficients, facts = comm.on_root(lambda: _outline(system, given))
        layout = Layout.even(comm, order, block)

        def rows(name: str) -> Sparse:
            return own_rows(engine, layout, name, getattr(system, name, None), name in SENSORS)

        terms, F = {}, rows("structural_damping")
        for name, coefficient in coefficients.items():
            local = F if name == "F" else rows(name)
            if name == "K" and comm.any(np.iscomplexobj(local)):
                local, F = local.real.copy(), (local.imag.copy() if F is None else F + local.imag)
            if name in "MK" or (local is not None and comm.any(local.data.any())):
                terms[name] = Term(engine.matrix(layout, local), coefficient)
            del local
        outputs = np.zeros((layout.local_size, len(facts["names"]["output_names"])))
        B, Cp_t, Cv_t, Ca_t = (
            outputs if (local := rows(name)) is None else local.toarray()
            for name in ("B", *SENSORS)
        )
        ones, facts["Ca_t"] = np.ones(layout.local_size), Ca_t if comm.any(Ca_t.any()) else None
        unscaled = DistributedSystem(engine, layout, terms, B, Cp_t, Cv_t, ones, 1.0, **facts)
        if need_ports:
            _refuse_zero_ports(unscaled)
        spread = replace(unscaled, frequency=frequency or _low_frequency(unscaled))
        spread = replace(spread, digits=significant_digits(terms["K"].matrix))
        G_t = own_rows(engine, layout, "constraints", getattr(system, "constraints", None), True)
        if G_t is not None:
            G = scipy.sparse.vstack(comm.allgather(G_t)).T.tocsr()
            spread = without_constraints(spread, G, unit_scaling(_size(spread)))
        return _scaled(spread)


@contextmanager
def second_order_form(system: Any) -> Iterator[Any]:
    """The system in second-order form, while it is read. Collective for PETSc matrices."""
    converted = without_mass(system) if isinstance(system, FirstOrderSystem) else system
    yield converted
    if is_petsc(getattr(system, "A", None)):
        converted.K.destroy()


def own_rows(
    engine: Engine, layout: Layout, name: str, matrix: Any, transpose: bool = False
) -> Sparse:
    """This rank's CSR rows of rank 0's matrix or its transpose, or None for None. Collective."""
    comm, checked = engine.comm, finite_matrix if name == "K" else real_matrix
    kind = comm.broadcast(
        matrix if matrix is None or isinstance(matrix, RowSource) else is_petsc(matrix)
    )
    if kind is None:
        return None
    if isinstance(kind, RowSource):
        return comm.on_all(lambda: checked(name, kind.rows(layout.start, layout.stop)))
    if kind:
        if engine.name != "petsc" or comm.any(not is_petsc(matrix)):
            raise InputError(
                f"{name} is a PETSc matrix. Pass it on every rank, and use the PETSc engine."
            )
        local = engine.rows_of_petsc(matrix, layout, transpose)
        return comm.on_all(lambda: checked(name, local))
    whole = comm.only_on_root(lambda: scipy.sparse.csr_matrix(matrix.T if transpose else matrix))
    return whole if comm.size == 1 else comm.deal(lambda rank: whole[layout.rows_of(rank)])


def acts_symmetrically(matrix: Matrix, rounding: float = _SYMMETRY_TOLERANCE) -> bool:
    """Whether A x = Aᵀx up to rounding for a random x, scaled by A's diagonal. Collective."""
    comm = matrix.layout.comm
    diagonal = np.abs(matrix.diagonal())
    largest = comm.max(float(diagonal.max(initial=0.0))) or 1.0
    weights = 1 / np.sqrt(np.maximum(diagonal, 1e-8 * largest))[:, None]
    probe = weights * random_block(matrix.layout, 1)
    image, mirrored = weights * matrix.apply(probe), weights * matrix.apply(probe, transpose=True)
    gap, size = column_norms(comm, np.hstack([image - mirrored, image]))
    return bool(gap <= rounding * size)


def _outline(system: Any, given: Any) -> tuple[int, int, dict[str, Coefficient], dict[str, Any]]:
    """The order, the unknowns of a node, the terms' coefficients, and all that is not spread."""
    if not isinstance(system, SecondOrderSystem):
        raise InputError(
            f"The model is a {type(system).__name__}. Give a sosolve.SecondOrderSystem."
        )
    block = system.K.block if isinstance(system.K, RowSource) else 1
    facts = {
        "names": names_of(system),
        "first_order": isinstance(given, FirstOrderSystem),
        "rigid_modes": system.rigid_modes,
        "feedthrough": system.D,
        "modal_damping": system.modal_damping and ModalDamping(system.modal_damping),
    }
    coefficients = term_coefficients(system.rayleigh, system.loss_factor)
    return system.order, 1 if system.order % block else block, coefficients, facts


def _refuse_zero_ports(system: DistributedSystem) -> None:
    if not system.comm.any(system.B.any()):
        raise InputError("B is zero, so no input reaches the model. Give a B or --force.")
    if not system.comm.any(any(C.any() for C in system.sensors)):
        raise InputError(
            "Cp and Cv are zero, so the model has no output. Give one of them, "
            "or --displacement, --velocity or --acceleration."
        )


def _size(system: DistributedSystem) -> Array:
    """The diagonal of |K| + ω|E| + ω²|M|."""
    mass, damping, stiffness = system.diagonal_sizes()
    return stiffness + system.frequency * damping + system.frequency**2 * mass


def _scaled(system: DistributedSystem) -> DistributedSystem:
    size = _size(system)
    if system.comm.any(not size.all()):
        _fix_empty_rows(system, size == 0)
    scaling, terms = unit_scaling(size), {}
    for name, term in system.terms.items():
        term.matrix.scale(scaling)
        terms[name] = replace(term, symmetric=acts_symmetrically(term.matrix))
    column = scaling[:, None]
    sensors = [column * C for C in system.sensors]
    return system.with_ports(column * system.B, sensors, scaling=scaling, terms=terms)


def _low_frequency(system: DistributedSystem) -> float:
    """The lowest √(Kᵢᵢ/Mᵢᵢ): an upper bound on the first natural frequency."""
    comm, (mass, _, stiffness) = system.comm, system.diagonal_sizes()
    both = (mass > 0) & (stiffness > 0)
    slowest = comm.max(float((mass[both] / stiffness[both]).max(initial=0.0)))
    return slowest**-0.5 if slowest else 1.0


def _fix_empty_rows(system: DistributedSystem, candidates: Array) -> None:
    """Hold unknowns that appear in no equation at zero, as a constraint would."""
    probe = random_block(system.layout, 1)
    empty = candidates.copy()
    for term in system.terms.values():
        for transpose in (False, True):
            empty &= term.apply(probe, transpose)[:, 0] == 0
    comm, monitor = system.comm, system.engine.monitor
    count = int(comm.sum(empty.sum()))
    if not count:
        return
    if loaded := first_row(system, empty, [system.B]):
        raise InputError(
            f"A force acts on row {loaded}, which is empty in M, E and K (a constrained or "
            "unused unknown). Put the force on a free unknown."
        )
    if observed := first_row(system, empty, system.sensors):
        monitor.warn(f"An output reads row {observed}, which is empty in M, E and K: it stays 0.")
    monitor.note(f"{count} rows are empty in M, E and K. Their unknowns are held at zero.")
    system.terms["K"].matrix.add_to_diagonal(empty.astype(float))
