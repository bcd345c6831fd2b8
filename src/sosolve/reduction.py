"""reduce(): system and range, to Gramian factors, to balanced models, to a result."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from sosolve.accuracy.reference import ProjectedReference, Reference, StateReference
from sosolve.arrays import Block
from sosolve.distributed.spreading import distribute
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine, open_engine
from sosolve.errors import InputError
from sosolve.gramians.registry import first_order_gramians, second_order_gramians
from sosolve.model.ranges import make_range
from sosolve.model.result import Convergence, Result
from sosolve.model.settings import FORMULAS, Settings
from sosolve.model.system import FirstOrderSystem, System
from sosolve.projection.checkpoint import Checkpoint
from sosolve.record import run_record
from sosolve.reducers.first_order import first_order_balancing
from sosolve.reducers.formulas import second_order_balancing
from sosolve.reducers.interface import Balanced
from sosolve.selection.outcome import search_and_confirm
from sosolve.selection.verdict import model_fields


def reduce(
    system: System | None,
    *,
    band: Any = None,
    window: tuple[float, float] | None = None,
    tol: float | None = None,
    order: int | None = None,
    max_error: float | None = None,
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

    Returns:
        The chosen model, its rivals, and the record of the run.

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
        samples=samples, sampling=sampling, two_sided=two_sided,
    )  # fmt: skip
    saved = None if checkpoint is None else Checkpoint(Path(checkpoint), resume=True)
    with open_engine(engine, _communicator(system, comm)) as opened:
        return _reduce([system], settings, opened, saved)


def run_reduction(
    load: Callable[[], System],
    settings: Settings,
    engine: Engine,
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Reduce the model that `load` returns on rank 0. Collective."""
    return _reduce([engine.comm.only_on_root(load)], settings, engine, checkpoint)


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
        spread = distribute(system, opened, settings.range.frequency)
        rows, D = range(spread.layout.start, spread.layout.stop), spread.scaling[:, None]
        if spread.first_order:
            realization, found, _ = first_order_gramians(spread, settings)
            return GramianFactors(
                D * found.R, D * found.L, rows, realization.alpha, found.convergence
            )
        solution = second_order_gramians(spread, settings)
        factors = solution.lift()
        R, L = (
            np.vstack([D * factors.Rp, D * factors.Rv]),
            np.vstack([factors.Lp / D, D * factors.Lv]),
        )
        return GramianFactors(R, L, rows, solution.alpha, solution.convergence)


def _communicator(system: System | None, comm: Any) -> Any:
    """PETSc matrices bring their own."""
    leading: Any = getattr(system, "A" if isinstance(system, FirstOrderSystem) else "K", None)
    return leading.getComm() if comm is None and hasattr(leading, "getComm") else comm


def _reduce(
    holder: list[Any], settings: Settings, engine: Engine, checkpoint: Checkpoint | None
) -> Result:
    """`holder` gives up the model, so that rank 0's whole matrices go before the factorisation."""
    # Unstable candidates overflow as a matter of course. Every result is checked for what it is.
    with np.errstate(all="ignore"):
        system = distribute(holder.pop(), engine, settings.range.frequency)
        balance = _balance_first_order if system.first_order else _balance_second_order
        balanced, reference, ended = balance(system, settings, checkpoint)
        found, check = search_and_confirm(balanced, reference, settings)
        models = engine.comm.on_root(lambda: model_fields(balanced, reference, ended, found, check))
    return Result(
        **models,
        **run_record(engine),
        convergence=ended,
        settings=settings,
        alpha=reference.alpha,
        model_name=system.names["name"],
        full_order=system.size,
    )


def _balance_second_order(
    system: DistributedSystem, settings: Settings, checkpoint: Checkpoint | None
) -> tuple[Balanced, Reference, Convergence]:
    solution = second_order_gramians(system, settings, checkpoint)
    with system.engine.monitor.phase("balancing"):
        balanced = system.comm.only_on_root(lambda: second_order_balancing(solution, settings))
    return balanced, ProjectedReference(solution, settings, checkpoint), solution.convergence


def _balance_first_order(
    system: DistributedSystem, settings: Settings, checkpoint: Checkpoint | None
) -> tuple[Balanced, Reference, Convergence]:
    if settings.formula in FORMULAS:
        raise InputError(
            f"The formula {settings.formula} balances second-order models, and this one is of "
            "first order. Leave --formula out."
        )
    realization, found, small = first_order_gramians(system, settings)
    is_exact = found.convergence.converged and settings.solver != "two-step" and not settings.alpha
    has_bound = is_exact and (settings.is_modified or not settings.range.is_limited)
    gain = found.gain if has_bound and found.gain < np.inf else None
    with system.engine.monitor.phase("balancing"):
        matrices = realization.between(found.L, found.R)
        balanced = system.comm.only_on_root(lambda: first_order_balancing(matrices, gain))
    return balanced, StateReference(system, small, realization.alpha), found.convergence
