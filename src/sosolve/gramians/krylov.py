"""The default solver: one real basis grown from true residuals, and Gramians of its projection."""

from dataclasses import replace

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.characteristic import Factors
from sosolve.engine.tall import column_norms
from sosolve.gramians.equations import ProjectedEquation, equations_of, projected_factors
from sosolve.gramians.interface import Problem, Solution
from sosolve.gramians.inverse_mass import NEED_INVERSE_MASS, add_inverse_mass
from sosolve.gramians.lifting import LiftedEquation
from sosolve.gramians.linearized.realization import halves
from sosolve.gramians.settling import Settling
from sosolve.model.result import GRAMIAN_NAMES, Convergence
from sosolve.projection.growth import Growth

_NUMERICAL_RANK = 1e-8  # weaker columns of Lp cannot reach any reduced model
#: Up to here, exact Gramians cost so little that they are had even where any model would do.
_SMALL_BASIS = 80
_LEFT_OUT = (
    "it needs M⁻¹, which on a large model or basis is spent only on --formula all or a named one"
)


def solve(problem: Problem) -> Solution:
    """The projection method of Section 3.1.3, onto diag(V, V). Collective.

    Unless the problem knows it beforehand, α follows the rigid-body modes that turn up.
    """
    growth, settings = problem.growth, problem.settings
    subspace, comm, monitor = growth.subspace, problem.system.comm, problem.system.engine.monitor
    growth.start()
    is_dear = not growth.for_gramians and not (growth.run() and _is_cheap_to_perfect(growth))
    if is_dear:
        skipped = dict.fromkeys(sorted(NEED_INVERSE_MASS), _LEFT_OUT)
    else:
        skipped = add_inverse_mass(subspace, subspace.independent_columns(subspace.ports))
    settling = Settling(growth, skipped)
    if growth.for_gramians:
        growth.run(settling)
    elif not is_dear:
        growth.perfect(settling, 2 * _SMALL_BASIS)
    growth.finish()
    if not growth.for_gramians:
        monitor.note(
            "The basis was grown as far as the error target needs, so the characteristic values "
            "are approximate. --formula all gives exact ones."
        )
    elif slow := comm.broadcast(settling.unsettled_formulas()):
        (monitor.note if settings.formula == "auto" else monitor.warn)(
            f"The characteristic values of {', '.join(slow)} have not settled, so those "
            "models are approximations to the formulas."
        )
    return _solution(growth, skipped)


def _is_cheap_to_perfect(growth: Growth) -> bool:
    """Outside bands, or with modal damping, that takes many steps: too many for a large model."""
    subspace = growth.subspace
    is_quick = growth.settings.is_in_bands and subspace.system.modal_damping is None
    is_quick = is_quick or not growth.solver.is_approximate
    return subspace.projection.is_complete or (is_quick and subspace.size < _SMALL_BASIS)


def _solution(growth: Growth, skipped: dict[str, str]) -> Solution:
    subspace, settings, system = growth.subspace, growth.settings, growth.subspace.system
    monitor, alpha = system.engine.monitor, growth.final_alpha

    def both_gramians() -> list[LiftedEquation]:
        equations = equations_of(subspace.projection, alpha, settings.gramian_ranges)
        equations = [replace(each, is_exact=growth.for_gramians) for each in equations]
        return [LiftedEquation(subspace, each, settings.is_modified) for each in equations]

    with monitor.phase("projection"):
        sides, before = both_gramians(), subspace.size
        wanted = NEED_INVERSE_MASS & set(settings.formulas) - set(skipped)
        if wanted and system.dampers and not subspace.projection.is_complete:
            # M⁻¹B and M⁻¹Cᵀ suffice for Rayleigh damping. Any other puts more into M⁻¹Lp.
            columns = halves(sides[1].lift(_beyond_basis))[0]
            size = float(column_norms(system.comm, columns[:, :1])[0])
            skipped = add_inverse_mass(subspace, columns[:, 1:], size)
            sides = both_gramians() if subspace.size > before else sides
        projected = system.engine.led_by_root(lambda: projected_factors([s.small for s in sides]))
        if settings.field_error and system.comm.is_root:
            projected = replace(projected[0], T=subspace.projection.modal().transform), projected[1]
    residuals = {}
    # Only viscous damping with a matrix gives the full model a Lyapunov equation.
    if not (system.is_lossy or system.modal_damping):
        with monitor.phase("lyapunov residuals"):
            residuals = dict(zip(GRAMIAN_NAMES, (side.residual() for side in sides), strict=True))
    message = growth.failure or f"Converged with {subspace.size} basis vectors."
    ended = Convergence(
        "krylov", not growth.failure, message, subspace.size, growth.history, residuals
    )

    def lift() -> Factors:
        R, L = (side.lift(lambda small: small.in_basis(small.factor)) for side in sides)
        return Factors(*halves(R), *halves(L))

    return Solution(projected, lift, subspace, alpha, ended, skipped)


def _beyond_basis(dual: ProjectedEquation) -> Array:
    """Coefficients of Lp's largest column, and of Lp − MᵀV M̂⁻ᵀ L̂p, which M̂⁻ᵀ misses."""
    modal, factor = dual.modal, dual.factor
    r, X = modal.model.order, modal.left
    _, values, right = np.linalg.svd(factor[:r], full_matrices=False)
    factor = factor @ right[values > _NUMERICAL_RANK * values[0]].T
    lifted = dual.in_basis(factor)
    missed = lifted.copy()
    missed[: len(X)] -= X @ np.linalg.solve(modal.model.M.T, factor[:r])
    return np.hstack([lifted[:, :1], missed])
