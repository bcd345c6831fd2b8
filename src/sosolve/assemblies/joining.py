"""`join`: parts and the joints between their ports as one ordinary model. Not collective."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from sosolve.accuracy.stability import Stability, stability_of
from sosolve.arrays import Array, Sparse
from sosolve.assemblies.ties import eliminations
from sosolve.assemblies.wiring import GROUND, Wiring, wired
from sosolve.dense.model import DenseModel
from sosolve.errors import InputError
from sosolve.exports.stored_run import reduced_model
from sosolve.model.result import Result
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import SENSORS, SecondOrderSystem, holds_petsc, whole
from sosolve.monitor import Monitor
from sosolve.readers.logging_monitor import LoggingMonitor
from sosolve.tools.forms import dense_form

ERRORS_DO_NOT_CARRY_OVER = (
    "The errors of reduced parts do not carry over to their assembly, which may be far less "
    "accurate than any of them."
)
#: Up to here a model may be dense: for the matrix of its modal damping, or to find its poles.
LARGEST_DENSE_PART = 4 * SMALL_MODEL


def join(
    parts: Mapping[str, Any],
    *,
    springs: Sequence[Any] = (),
    dashpots: Sequence[Any] = (),
    ties: Sequence[Any] = (),
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
) -> SecondOrderSystem:
    """Connect reduced or full parts at their ports. Not collective.

    The errors of reduced parts do not carry over: `verify` the assembly against that of the full
    parts.

    Args:
        parts: By name, each a system, a result of `reduce`, the folder of a run, or a model file.
        springs: Entries (end, end, stiffness). An end is "ground", or "PART.PORT" for a force of
            that part and the displacement there. PORT is a DOF such as TIP:3, a name, or a place
            with all its DOFs, such as a frame; the stiffness may then be a list.
        dashpots: The same, with a damping coefficient.
        ties: Entries (end, end) that move as one.
        inputs, outputs: The ports that the assembly keeps, as "PART.PORT". By default it has all.

    Returns:
        A model like any other. It is dense if all parts are, and otherwise sparse.

    Raises:
        InputError: A port does not exist, or a part cannot be joined there.

    >>> mass = SecondOrderSystem([[2]], None, [[0]], [1], [1], input_names="x", output_names="x")
    >>> both = join({"a": mass, "b": mass}, ties=[("a.x", "b.x")], springs=[("a.x", "ground", 9)])
    >>> both.M.tolist(), both.K.tolist(), both.output_names
    ([[4.0]], [[9.0]], ('a.x', 'b.x'))
    """
    if not isinstance(parts, Mapping):
        raise InputError('Give the parts by name, as in {"frame": result, "motor": "motor/out"}.')
    monitor, models = LoggingMonitor(), {name: reduced_model(parts[name]) for name in parts}
    systems = checked_parts({name: model.rom for name, model in models.items()})
    options = {"springs": springs, "dashpots": dashpots, "ties": ties}
    wiring = wired(systems, options | {"inputs": inputs, "outputs": outputs}, monitor)
    assembly = joined(systems, wiring)
    is_reduced = any(isinstance(parts[name], Result) or models[name].record for name in parts)
    (monitor.warn if is_reduced else monitor.note)(ERRORS_DO_NOT_CARRY_OVER)
    checked_stability(assembly, monitor)
    return assembly


def checked_parts(parts: Mapping[str, Any]) -> dict[str, SecondOrderSystem]:
    if not parts:
        raise InputError("There are no parts. Name one at least.")
    for name, part in parts.items():
        if not isinstance(name, str) or not re.fullmatch(r"[^.\s]([^.]*[^.\s])?", name):
            raise InputError(f"A part is called {name!r}. Give it a name without a full stop.")
        if name.lower() == GROUND:
            raise InputError(f"A part is called {name}, which means a fixed point. Rename it.")
        if not isinstance(part, SecondOrderSystem):
            raise InputError(f"The part {name} is a first-order model. Give it as M, E and K.")
        if holds_petsc(part):
            raise InputError(f"The part {name} holds PETSc matrices. Reduce it first.")
    if len(units := {part.units: name for name, part in parts.items() if part.units}) > 1:
        listed = " and ".join(f"{name} is in {each}" for each, name in units.items())
        raise InputError(f"The part {listed}. Export all parts in the same units.")
    return dict(parts)


def joined(parts: Mapping[str, SecondOrderSystem], wiring: Wiring) -> SecondOrderSystem:
    """The parts side by side, with each joint's force fed back from their outputs to their inputs.

    A spring adds k b cᵀ to K, for the column b of its force and the row c of its extension. In a
    reduced part, c need not be b.
    """
    own = [_plain_matrices(name, part) for name, part in parts.items()]
    side_by_side = {
        key: scipy.sparse.block_diag([each[key] for each in own], "csr") for key in own[0]
    }
    M, E, K, F, B, D = (side_by_side[key] for key in "MEKFBD")
    sensors = [side_by_side[key] for key in SENSORS]
    loads, drives, extensions, rates = map(
        scipy.sparse.csr_matrix, (wiring.loads, wiring.drives, wiring.extensions, wiring.rates)
    )
    forces, (Cp, Cv, Ca) = (B @ loads).T.tocsr(), sensors
    # What each joint answers, as a polynomial in s: a spring's extension, or a dashpot's rate.
    gaps = [extensions @ C for C in sensors]
    speeds = [rates @ Cp, rates @ Cv + gaps[0], rates @ Ca + gaps[1]]
    _refuse_unfit(wiring, D, gaps)
    kinds = np.array([joint.kind for joint in wiring.joints])
    values = np.array([joint.coefficient for joint in wiring.joints])
    for kind, rows in (("springs", gaps), ("dashpots", speeds)):
        pushes = forces.T @ scipy.sparse.diags(np.where(kinds == kind, values, 0.0))
        K, E, M = (A + pushes @ row for A, row in zip((K, E, M), rows, strict=True))
    B, sensors = B @ drives, [C[wiring.reads] for C in sensors]
    if len(ties := np.flatnonzero(kinds == "ties").tolist()):
        labels = [wiring.joints[tie].label for tie in ties]
        W, T = eliminations(gaps[0][ties], forces[ties], _pivot_weights(M, K), labels)
        M, E, K, F = (W.T @ A @ T for A in (M, E, K, F))
        B, sensors = W.T @ B, [C @ T for C in sensors]

    is_dense = all(isinstance(part.K, np.ndarray) for part in parts.values())

    def stored(matrix: Sparse, needed: bool = True) -> Any:
        if not (needed or matrix.count_nonzero()):
            return None
        return matrix.toarray() if is_dense else matrix.tocsr()

    return SecondOrderSystem(
        stored(M), stored(E), stored(K + 1j * F if F.count_nonzero() else K), stored(B),
        stored(sensors[0]), stored(sensors[1]), Ca=stored(sensors[2], needed=False),
        D=(D @ drives)[wiring.reads], name=" + ".join(parts),
        input_names=[port.name for port in wiring.inputs], input_ports=wiring.inputs,
        output_names=[port.name for port in wiring.outputs], output_ports=wiring.outputs,
        units=next((part.units for part in parts.values() if part.units), ""),
    )  # fmt: skip


def checked_stability(assembly: SecondOrderSystem, monitor: Monitor) -> Stability | None:
    """With a warning if it is unstable. None for one that is too large to find all poles."""
    if assembly.order > (LARGEST_DENSE_PART if isinstance(assembly.K, np.ndarray) else SMALL_MODEL):
        return None
    with np.errstate(all="ignore"):
        stability = stability_of(dense_form(assembly))
    if stability.surely_unstable:
        pole = stability.poles[stability.poles.real.argmax()]
        monitor.warn(
            f"The assembly is unstable, with a pole at {pole.real:.3g} ± {abs(pole.imag):.3g}i "
            "rad/s. Reduce each part with an --interface at its joints: such parts cannot make "
            "each other unstable."
        )
    return stability


def _plain_matrices(name: str, part: SecondOrderSystem) -> dict[str, Sparse]:
    """Without held unknowns, and with all damping written out, since each part has its own."""
    size = part.order

    def sparse(matrix: Any, rows: int = size, columns: int = size) -> Sparse:
        return scipy.sparse.csr_matrix((rows, columns) if matrix is None else whole(matrix))

    rows, held = sparse(part.constraints, 0).nonzero()
    if len(set(rows)) < len(rows):
        raise InputError(f"The part {name} has constraints between its unknowns. Reduce it first.")
    free = np.setdiff1d(np.arange(size), held)
    M, E, stiffness, F = (
        sparse(A)[free][:, free] for A in (part.M, part.E, part.K, part.structural_damping)
    )
    K, B, (a, b) = stiffness.real, sparse(part.B)[free], part.rayleigh
    if part.modal_damping is not None:
        if len(free) > LARGEST_DENSE_PART:
            raise InputError(
                f"The part {name} is a full model with modal damping, which has no sparse matrix. "
                "Reduce it first, or give it --rayleigh-ratio."
            )
        damped = SecondOrderSystem(M, E, K, B, B.T, modal_damping=part.modal_damping)
        E = sparse(DenseModel.from_system(damped).E)
    return {
        "M": M, "E": E + a * M + b * K, "K": K, "F": F + stiffness.imag + part.loss_factor * K,
        "B": B, "D": sparse(part.D, part.outputs, part.inputs),
        **{key: sparse(getattr(part, key), part.outputs)[:, free] for key in SENSORS},
    }  # fmt: skip


def _refuse_unfit(wiring: Wiring, D: Sparse, gaps: Sequence[Sparse]) -> None:
    """Joints that would take the model out of the form M x'' + E x' + K x = B u."""
    direct, ends = abs(D).toarray(), np.abs(wiring.extensions) + np.abs(wiring.rates)
    used = np.union1d(wiring.reads, np.flatnonzero(ends.any(axis=0)))
    for number, joint in enumerate(wiring.joints):
        if (direct[used] @ np.abs(wiring.loads[:, number])).any() or (ends[number] @ direct).any():
            raise InputError(
                f"The {joint.label} is at a port with a feedthrough D. Join the part elsewhere, or "
                "leave out the output that has it."
            )
        highest = {"springs": 2, "dashpots": 1, "ties": 0}[joint.kind]
        if any(gap[number].count_nonzero() for gap in gaps[highest + 1 :]):
            raise InputError(
                f"The {joint.label} needs a plain displacement, and an output there has velocities "
                "or accelerations in it. Reduce the part with an --interface there."
            )


def _pivot_weights(M: Sparse, K: Sparse) -> Array:
    """The dynamic compliances, so that the units of an unknown do not decide whether it goes."""
    m, k = np.abs(M.diagonal()), np.abs(K.diagonal())
    sprung = m * k > 0
    sizes = k + (np.median(k[sprung] / m[sprung]) if sprung.any() else 1.0) * m
    return 1 / np.where(sizes > 0, sizes, sizes.max() or 1.0)
