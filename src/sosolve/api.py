"""`reduce`, `gramian_factors` and `verify`: from a caller's arguments and files to the work."""

from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.arrays import Block
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine
from sosolve.engine.opening import open_engine
from sosolve.errors import InputError
from sosolve.exports.field_file import stored_rows
from sosolve.model.ranges import make_range
from sosolve.model.result import Convergence, Result
from sosolve.model.settings import Settings
from sosolve.model.signals import Signal
from sosolve.model.system import FirstOrderSystem, System, with_options
from sosolve.modes.cleaning import cleaned
from sosolve.pipeline.building import build
from sosolve.pipeline.preparing import Request, examine
from sosolve.pipeline.reducing import gramians_on_demand
from sosolve.ports.interface import with_interface
from sosolve.projection.checkpoint import Checkpoint
from sosolve.readers.samples import signals_from
from sosolve.reducers.first_order import FirstOrderBalancing
from sosolve.reduction import reduce_held
from sosolve.tools.verification import Verification, verify_model


def reduce(
    system: System | None,
    *,
    band: Any = None,
    window: tuple[float, float] | None = None,
    tol: float | None = None,
    order: int | None = None,
    max_error: float | None = None,
    channel_error: float | None = None,
    field_error: float | None = None,
    interface: Any = None,
    signal: Any = None,
    keep: Any = (),
    constraints: Any = None,
    rigid_modes: int | None = None,
    modal_damping: Any = None,
    loss_factor: float | None = None,
    structural_damping: Any = None,
    rayleigh_ratio: tuple[float, float, float] | None = None,
    formula: str = "auto",
    solver: str = "krylov",
    gramians: str = "limited",
    alpha: float | None = None,
    max_basis: int = 2000,
    samples: int = 200,
    sampling: str = "auto",
    two_sided: bool = False,
    checkpoint: str | PathLike[str] | None = None,
    comm: Any = None,
    engine: str = "auto",
    groups: int | None = None,
) -> Result:
    """Reduce a model by balanced truncation that is limited to a range. Collective on `comm`.

    Every rank gets the same result. NumPy and SciPy matrices are taken from rank 0, and the
    other ranks may pass None. A result that falls short is still returned: see `Result.success`.

    Args:
        band: (low, high) in Hz, or several such pairs.
        window: (start, end) in seconds. With neither, the Gramians are the infinite ones.
        tol: Truncate where the remaining characteristic values sum to `tol` times the largest.
            This is the default rule, with 1e-4.
        order: Truncate at this order instead.
        max_error: Instead, search for the smallest stable model within this relative error.
        channel_error: The same, for each input-output pair against its own response.
        field_error: Also bring the whole displacement field within this error, and keep its map
            for `recover`. Without another size rule it is the outputs' target too.
        interface: DOFs, as 1-based rows or "NODE:COMPONENT", or bare sets for frames of six. The
            reduced model is then a superelement whose first unknowns, inputs and outputs are
            these. Without damping, its error is that of its frequencies.
        signal: For a window, the inputs that the error holds for: "step" (the default),
            "impulse", "sine:HZ", "half-sine:SECONDS", a file of samples, a `Step`, `Sine` or
            `Samples`, or a list of these. Each acts on one input at a time.
        keep: "static" for the static gain, "passivity" for that of collocated pairs, or both.
        constraints, rigid_modes, modal_damping, loss_factor, structural_damping, rayleigh_ratio:
            Each in place of the system's own of that kind: see `SecondOrderSystem`.
        formula: One of p, pm, pv, vp, vpm, v, fv and so; or "auto" or "all" for the best.
        solver: One of krylov, rksm, adi, quadrature, two-step and dense.
        gramians: "limited", "modified", "mixed" (only the controllability Gramian is limited)
            or "mixed-observability".
        alpha: Balance H(s + α), in rad/s. By default it is 0 unless there are rigid-body modes.
        max_basis: The solver gives up at this many basis vectors.
        samples, sampling, two_sided: For two-step, the number of interpolation points, where
            they lie ("auto", "band" or "global"), and whether it projects from both sides.
        checkpoint: A folder in which to keep the basis, and from which to resume.
        comm: An mpi4py or PETSc communicator. By default, all ranks.
        engine: "auto", "petsc" or "scipy".
        groups: How many groups of ranks work on different shifts at once, if memory allows. By
            default the analysis of the first factorisation decides.

    Returns:
        The chosen model, the other candidates, and the record of the run.

    Raises:
        InputError: The model or a setting cannot be used, for instance as the model is unstable.
        ConvergenceError: An iteration failed before there was any model.
        ResourceError: Memory, disk or the indices of the PETSc build are too small.

    >>> from sosolve.examples import load_example
    >>> result = reduce(load_example("chain", 200), band=(1, 100), formula="p", engine="scipy")
    >>> result.rom, result.chosen.stable, f"{result.chosen.error:.1e}"
    (SecondOrderSystem(order=2, inputs=1, outputs=3), True, '2.0e-07')
    """
    settings = Settings(
        range=make_range(band, window), tol=tol, order=order, max_error=max_error,
        formula=formula, solver=solver, gramians=gramians, alpha=alpha, max_basis=max_basis,
        samples=samples, sampling=sampling, two_sided=two_sided, channel_error=channel_error,
        signal=signals_from(signal), keep=keep, field_error=field_error,
    )  # fmt: skip
    saved = None if checkpoint is None else Checkpoint(Path(checkpoint), resume=True)
    with open_engine(engine, _communicator(system, comm), groups=groups) as opened:
        system = _as_stated(
            opened, system, interface, constraints=constraints, rigid_modes=rigid_modes,
            modal_damping=modal_damping, loss_factor=loss_factor,
            structural_damping=structural_damping, rayleigh_ratio=rayleigh_ratio,
        )  # fmt: skip
        return reduce_held([system], settings, opened, saved)


@dataclass(frozen=True, eq=False)
class GramianFactors:
    """P = R Rᵀ and Q = L Lᵀ, as the `rows` of the unknowns that this rank owns.

    For a second-order system they belong to the companion form with J = I and state [x; x'],
    shifted by `alpha`. R and L then hold the position rows on top of the velocity rows.
    """

    R: Block
    L: Block
    rows: range
    alpha: float
    convergence: Convergence


def gramian_factors(
    system: System | None,
    *,
    band: Any = None,
    window: tuple[float, float] | None = None,
    solver: str = "krylov",
    gramians: str = "limited",
    alpha: float | None = None,
    max_basis: int = 2000,
    comm: Any = None,
    engine: str = "auto",
) -> GramianFactors:
    """Low-rank factors of both Gramians. Collective.

    The arguments and errors are those of `reduce`. Each rank gets its own rows of the factors.
    """
    settings = Settings(
        range=make_range(band, window), formula="all", solver=solver, gramians=gramians,
        alpha=alpha, max_basis=max_basis,
    )  # fmt: skip
    with open_engine(engine, _communicator(system, comm)) as opened, np.errstate(all="ignore"):
        spread = cleaned(distribute(system, opened, settings.range.frequency))
        if spread.constraint_marks:
            raise InputError(
                "Gramian factors are not offered for a model with constraints or Lagrange "
                "multipliers. Eliminate them first."
            )
        if spread.is_lossy or spread.modal_damping or spread.Ca_t is not None:
            raise InputError(
                "Gramian factors belong to a companion form with viscous damping matrices and no "
                "accelerations. Give Rayleigh damping, and velocities."
            )
        prepared = examine(spread, Request(settings, [FirstOrderBalancing()], {}))
        problem = build(prepared)
        return _as_given(problem.system, gramians_on_demand(prepared, problem))


def _as_given(system: DistributedSystem, gramians: Any) -> GramianFactors:
    """In the user's unknowns. A model without mass has no Rv and no Lp."""
    factors, D = gramians.lift(), system.scaling[:, None]
    halves = [D * factors.Rp], [system.equation_scaling[:, None] * factors.Lv]
    if system.has_mass:
        halves = [*halves[0], D * factors.Rv], [factors.Lp / D, *halves[1]]
    R, L = (np.vstack([system.in_given_order(half) for half in each]) for each in halves)
    rows = range(system.layout.start, system.layout.stop)
    return GramianFactors(R, L, rows, gramians.alpha, gramians.convergence)


def _as_stated(engine: Engine, system: Any, interface: Any, **options: Any) -> Any:
    """With the keywords that change the model, on the ranks that hold it. Collective."""
    return engine.comm.on_all(
        lambda: (
            None if system is None else with_interface(with_options(system, **options), interface)
        )
    )


def _communicator(system: System | None, comm: Any) -> Any:
    """PETSc matrices bring their own."""
    leading: Any = getattr(system, "A" if isinstance(system, FirstOrderSystem) else "K", None)
    return leading.getComm() if comm is None and hasattr(leading, "getComm") else comm


def verify(
    system: System | None,
    rom: System | None,
    *,
    band: Any = None,
    window: Any = None,
    max_error: float | None = None,
    channel_error: float | None = None,
    signal: Any = None,
    constraints: Any = None,
    rigid_modes: int | None = None,
    modal_damping: Any = None,
    loss_factor: float | None = None,
    structural_damping: Any = None,
    rayleigh_ratio: tuple[float, float, float] | None = None,
    interface: Any = None,
    field: str | PathLike[str] | None = None,
    field_error: float | None = None,
    points: int | None = None,
    inputs: Signal | None = None,
    comm: Any = None,
    engine: str = "auto",
    groups: int | None = None,
) -> Verification:
    """Measure the error of `rom` as `reduce` defines it, on the full matrices. Collective.

    Rank 0's `rom` counts, and all ranks get the result. Arguments not named here are `reduce`'s.

    Args:
        field: The `field.npy` of `rom`, to have the whole field checked too.
        points: The number of frequencies, each a factorisation, or of times in a window.
        inputs: For a window, one signal on all inputs at once, in place of `signal`.

    Returns:
        What was found. A model that misses its target is no exception: see `verdict`.

    Raises:
        InputError: The ports of the two models differ, or the band holds a pole.
    """
    with open_engine(engine, comm, groups=groups) as opened:
        range, signals = opened.comm.on_root(
            lambda: (make_range(band, window), signals_from(signal))
        )
        system = _as_stated(
            opened, system, interface, constraints=constraints, rigid_modes=rigid_modes,
            modal_damping=modal_damping, loss_factor=loss_factor,
            structural_damping=structural_damping, rayleigh_ratio=rayleigh_ratio,
        )  # fmt: skip
        if field_error is not None and field is None:
            raise InputError("field_error needs the map of the reduced model. Give field=.")
        return verify_model(
            system, rom, range, opened, points=points, max_error=max_error,
            channel_error=channel_error, signal=signals, inputs=inputs, field_error=field_error,
            field=None if field is None else partial(stored_rows, Path(field)),
        )  # fmt: skip
