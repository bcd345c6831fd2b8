"""From a user's system of either order to a checked and scaled `DistributedSystem`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.arrays import Array
from sosolve.distributed.constraints import first_row, without_constraints
from sosolve.distributed.digits import significant_digits
from sosolve.distributed.own_rows import own_rows
from sosolve.distributed.system import DistributedSystem, SparseTerm
from sosolve.engine.interface import Engine, Layout, Matrix
from sosolve.engine.tall import column_norms, random_block
from sosolve.errors import InputError
from sosolve.model.damping import ModalDamping
from sosolve.model.scaling import unit_scaling
from sosolve.model.system import RowSource, System, names_of, refuse_non_system
from sosolve.model.terms import IMAGINARY_UNIT, STIFFNESS, Term, Terms, terms_of, transformed

# Asymmetry below this, relative to the scaled matrix, is rounding from assembly or export.
_SYMMETRY_TOLERANCE = 1e-13


def distribute(
    system: System | None, engine: Engine, frequency: float | None = None, need_ports: bool = True
) -> DistributedSystem:
    """Spread a model over the ranks, scaled for the angular `frequency`. Collective.

    NumPy and SciPy matrices are taken from rank 0; the other ranks may pass None for the system
    unless it holds PETSc matrices.
    """
    comm = engine.comm
    with engine.monitor.phase("set-up"):
        order, block, outline, facts = comm.on_root(lambda: _outline(system))
        layout, given = Layout.even(comm, order, block), terms_of(system) if system else outline
        terms = _spread_operator(engine, layout, given.operator)
        inputs, outputs = (
            _spread_ports(engine, layout, each, len(facts["names"][names]), transpose)
            for each, names, transpose in (
                (given.inputs, "input_names", False),
                (given.outputs, "output_names", True),
            )
        )
        inputs = transformed(inputs, lambda B: B.toarray(order="C"))
        ones = np.ones(layout.local_size)
        unscaled = DistributedSystem(engine, layout, terms, inputs, outputs, ones, 1.0, **facts)
        if need_ports:
            _refuse_zero_ports(unscaled)
        spread = replace(unscaled, frequency=frequency or low_frequency(unscaled))
        spread = replace(spread, digits=significant_digits(spread.stiffness.matrix))
        G_t = own_rows(engine, layout, "constraints", getattr(system, "constraints", None), True)
        if G_t is not None:
            G = scipy.sparse.vstack(comm.allgather(G_t)).T.tocsr()
            spread = without_constraints(spread, G, unit_scaling(_size(spread)))
        return with_unit_diagonal(spread)


def _spread_operator(
    engine: Engine, layout: Layout, given: Sequence[Term]
) -> tuple[SparseTerm, ...]:
    """Damping that is zero gets no term. The imaginary part of K joins the structural damping."""
    comm, terms, imaginary = engine.comm, [], None
    for term in given:
        rows, c = own_rows(engine, layout, term.name, term.matrix), term.coefficient
        if comm.any(np.iscomplexobj(rows)):
            rows, imaginary = rows.real.copy(), rows.imag.copy()
        if c == IMAGINARY_UNIT and imaginary is not None:
            rows = imaginary if rows is None else rows + imaginary
        if c.quadratic or c.constant or (rows is not None and comm.any(rows.data.any())):
            terms.append(SparseTerm(engine.matrix(layout, rows), c, term.name))
        del rows
    return tuple(terms)


def _spread_ports(
    engine: Engine, layout: Layout, given: Sequence[Term], count: int, transpose: bool
) -> tuple[Term, ...]:
    """Accelerations that are zero get no term."""
    terms = []
    for term in given:
        rows = own_rows(engine, layout, term.name, term.matrix, transpose)
        columns = scipy.sparse.csc_array((layout.local_size, count) if rows is None else rows)
        if not term.coefficient.quadratic or engine.comm.any(columns.data.any()):
            terms.append(replace(term, matrix=columns))
    return tuple(terms)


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


def _outline(system: Any) -> tuple[int, int, Terms, dict[str, Any]]:
    """The order, the unknowns of a node, the terms without matrices, and all that is not spread."""
    refuse_non_system(system)
    terms, ratios = terms_of(system), getattr(system, "modal_damping", None)
    stiffness = next(term.matrix for term in terms.operator if term.coefficient.constant)
    block = stiffness.block if isinstance(stiffness, RowSource) else 1
    facts = {
        "names": names_of(system),
        "rigid_modes": getattr(system, "rigid_modes", None),
        "feedthrough": system.D,
        "modal_damping": ratios and ModalDamping(ratios),
    }
    outline = Terms(*(transformed(each, lambda _: None) for each in terms))
    return system.order, 1 if system.order % block else block, outline, facts


def _refuse_zero_ports(system: DistributedSystem) -> None:
    if not system.comm.any(system.B.any()):
        raise InputError("B is zero, so no input reaches the model. Give a B or --force.")
    if not system.comm.any(system.is_read.any()):
        raise InputError(
            "Cp and Cv are zero, so the model has no output. Give one of them, "
            "or --displacement, --velocity or --acceleration."
        )


def _size(system: DistributedSystem) -> Array:
    """The diagonal of |K| + ω|E| + ω²|M|."""
    mass, damping, stiffness = system.diagonal_sizes()
    return stiffness + system.frequency * damping + system.frequency**2 * mass


def with_unit_diagonal(system: DistributedSystem) -> DistributedSystem:
    """Scaled so that |K| + ω|E| + ω²|M| has a diagonal near one. Collective."""
    size = _size(system)
    if system.comm.any(not size.all()):
        _fix_empty_rows(system, size == 0)
    return rescaled(system, unit_scaling(size))


def rescaled(
    system: DistributedSystem, unknowns: Array, weights: Array | None = None
) -> DistributedSystem:
    """With x = D x̃ for D = diag(`unknowns`), and the equations times D and any `weights`.

    The matrices are changed in place. Collective.
    """
    for term in system.terms:
        term.matrix.scale(unknowns)
    equations = unknowns
    if weights is not None:
        system = system.with_rows(lambda rows: scipy.sparse.diags(weights) @ rows)
        system, equations = replace(system, equation_weights=weights), unknowns * weights
    return replace(
        system.with_ports(lambda B: equations[:, None] * B, lambda C_t: unknowns[:, None] * C_t),
        terms=tuple(replace(t, symmetric=acts_symmetrically(t.matrix)) for t in system.terms),
        scaling=system.scaling * unknowns,
    )


def low_frequency(system: DistributedSystem) -> float:
    """The lowest √(Kᵢᵢ/Mᵢᵢ), or Kᵢᵢ/Eᵢᵢ without mass: a bound on the slowest mode from above."""
    inertia, stiffness = (np.abs(system.diagonal(part)) for part in (system.inertia, STIFFNESS))
    both = (inertia > 0) & (stiffness > 0)
    slowest = system.comm.max(float((inertia[both] / stiffness[both]).max(initial=0.0)))
    return slowest ** (-0.5 if system.has_mass else -1.0) if slowest else 1.0


def _fix_empty_rows(system: DistributedSystem, candidates: Array) -> None:
    """Hold unknowns that appear in no equation at zero, as a constraint would."""
    probe = random_block(system.layout, 1)
    empty = candidates.copy()
    for term in system.terms:
        for transpose in (False, True):
            empty &= term.apply(probe, transpose)[:, 0] == 0
    comm, monitor = system.comm, system.engine.monitor
    count = int(comm.sum(empty.sum()))
    if not count:
        return
    if loaded := first_row(system, empty & system.is_loaded):
        raise InputError(
            f"A force acts on row {loaded}, which is empty in M, E and K (a constrained or "
            "unused unknown). Put the force on a free unknown."
        )
    if observed := first_row(system, empty & system.is_read):
        monitor.warn(f"An output reads row {observed}, which is empty in M, E and K: it stays 0.")
    monitor.note(f"{count} rows are empty in M, E and K. Their unknowns are held at zero.")
    system.add_springs(empty)
