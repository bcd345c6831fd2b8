"""The default solver: the Gramians of the projection onto the basis (Section 3.1.3).

The state's two halves share that one real basis, as in diag(V, V). Everything here is collective.
"""

from dataclasses import replace

import numpy as np

from sosolve.arrays import Array
from sosolve.basis.builder import BasisBuilder
from sosolve.basis.built import BuiltBasis
from sosolve.basis.stopping import StoppingRule
from sosolve.dense.characteristic import Factors
from sosolve.engine.tall import column_norms
from sosolve.gramians.equations import ProjectedEquation, equations_of, projected_factors
from sosolve.gramians.interface import Gramians, Problem
from sosolve.gramians.inverse_mass import add_inverse_mass
from sosolve.gramians.lifting import LiftedEquation
from sosolve.gramians.linearized.realization import halves
from sosolve.gramians.settling import Settling
from sosolve.model.result import GRAMIAN_NAMES
from sosolve.projection.projected import BOTH

_NUMERICAL_RANK = 1e-8  # weaker columns of Lp cannot reach any reduced model
#: Up to here, exact Gramians cost so little that they are had even where any model would do.
_SMALL_BASIS = 80
_LEFT_OUT = (
    "it needs M⁻¹, which on a large model or basis is spent only on --formula all or a named one"
)


def converge_gramians(
    builder: BasisBuilder, first: StoppingRule, tight: StoppingRule
) -> BuiltBasis:
    """Grow a basis by the `first` rule, and on to the `tight` one where that is cheap."""
    subspace, monitor = builder.subspace, builder.subspace.system.engine.monitor
    built = BuiltBasis(builder, first, "", no_inverse_mass=_LEFT_OUT)
    builder.start(first)
    if not first.for_gramians:
        built.failure = builder.grow(first)
    if first.for_gramians or (not built.failure and _is_cheap_to_converge(builder, tight)):
        built.no_inverse_mass = add_inverse_mass(subspace, subspace.port_loads())
        settling, steps = Settling(tight, builder, not built.no_inverse_mass), len(builder.history)
        rule = replace(tight, also_settled=settling)
        failure = builder.grow(rule, None if first.for_gramians else 2 * _SMALL_BASIS)
        if first.for_gramians or not failure:
            built.rule, built.failure = tight, failure
            if slow := subspace.system.comm.broadcast(settling.unsettled_formulas()):
                (monitor.note if tight.settings.formula == "auto" else monitor.warn)(
                    f"The characteristic values of {', '.join(slow)} have not settled, so those "
                    "models are approximations to the formulas."
                )
            return built
        builder.history[-1] = builder.history[steps - 1] | builder.history[-1]
    monitor.note(
        "The basis was grown as far as the error target needs, so the characteristic values "
        "are approximate. --formula all gives exact ones."
    )
    return built


def add_damper_accelerations(problem: Problem) -> None:
    """M⁻¹B and M⁻¹Cᵀ suffice for Rayleigh damping. Any other puts more into M⁻ᵀLp."""
    basis, system = problem.basis, problem.system
    is_wanted = problem.needs_inverse_mass and not basis.no_inverse_mass
    if is_wanted and system.dampers and not basis.subspace.projection.is_complete:
        with system.engine.monitor.phase("projection"):
            columns = halves(_equations(problem)[1].lift(_beyond_basis))[0]
            size = float(column_norms(system.comm, columns[:, :1])[0])
            basis.no_inverse_mass = add_inverse_mass(basis.subspace, columns[:, 1:], size)


def solve(problem: Problem) -> Gramians:
    system, monitor, residuals = problem.system, problem.system.engine.monitor, {}
    with monitor.phase("projection"):
        sides = _equations(problem)
        projected = system.engine.on_root_with_workers(
            lambda: projected_factors([side.small for side in sides])
        )
    # Only viscous damping with a matrix gives the full model a Lyapunov equation.
    is_viscous = not (system.is_lossy or system.modal_damping)
    if is_viscous and problem.basis.rule.sides(problem.basis.subspace.projection) == BOTH:
        with monitor.phase("lyapunov residuals"):
            residuals = dict(zip(GRAMIAN_NAMES, (side.residual() for side in sides), strict=True))

    def lift() -> Factors:
        R, L = (side.lift(lambda small: small.in_basis(small.factor)) for side in sides)
        return Factors(*halves(R), *halves(L))

    ended = replace(problem.basis.convergence, lyapunov_residuals=residuals)
    return Gramians(projected, lift, problem.alpha, ended, problem.basis.no_inverse_mass)


def _is_cheap_to_converge(builder: BasisBuilder, tight: StoppingRule) -> bool:
    """Outside bands, or with modal damping, that takes many steps: too many for a large model,
    or for accelerations.
    """
    subspace = builder.subspace
    is_quick = tight.settings.is_in_bands and subspace.system.modal_damping is None
    reads_all_modes = subspace.system.Ca_t is not None and not tight.settings.is_in_bands
    is_quick = is_quick or not (builder.solver.is_approximate or reads_all_modes)
    is_small = subspace.size < _SMALL_BASIS and subspace.projection.sides == BOTH
    return subspace.projection.is_complete or (is_quick and is_small)


def _equations(problem: Problem) -> list[LiftedEquation]:
    subspace, settings = problem.basis.subspace, problem.settings
    equations = equations_of(
        subspace.projection, problem.alpha, problem.weights, settings.gramian_ranges
    )
    return [
        LiftedEquation(
            subspace, replace(each, is_exact=problem.basis.rule.for_gramians), settings.is_modified
        )
        for each in equations
    ]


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
