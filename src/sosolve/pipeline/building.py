"""Step 2, build: grow the basis until its projection can stand in for the full model.

Everything here is collective.
"""

from sosolve.basis.built import BuiltBasis
from sosolve.basis.constraint_modes import add_constraint_modes
from sosolve.basis.free_modes import add_free_modes
from sosolve.gramians import krylov
from sosolve.gramians.interface import Problem
from sosolve.pipeline.preparing import Prepared


def build(prepared: Prepared) -> Problem:
    """The finished basis, with the shift and the weights that any Gramians are to have."""
    builder, rule, (settings, reducers, _) = prepared.builder, prepared.rule, prepared.request
    subspace, monitor = builder.subspace, builder.subspace.system.engine.monitor
    serves_gramians = prepared.solver is not None and prepared.solver.uses_basis
    with monitor.phase("gramians"):
        if serves_gramians:
            basis = krylov.converge_gramians(builder, rule, prepared.tight)
        else:
            basis = BuiltBasis(builder, rule, builder.grow(rule))
        basis.finish()
        weights = subspace.system.comm.on_root(
            lambda: rule.measures[0].port_weights(subspace.projection)
        )
        problem = Problem(settings, basis, weights, any(r.needs_inverse_mass for r in reducers))
        if serves_gramians:
            krylov.add_damper_accelerations(problem)
    if settings.judges_frequencies and not basis.failure:
        with monitor.phase("free modes"):
            basis.failure = add_free_modes(subspace, builder.solver, settings)
    if settings.interface and not basis.failure:
        with monitor.phase("constraint modes"):
            add_constraint_modes(subspace, builder.solver, len(settings.interface))
    if (ranks := subspace.system.comm.size) > (usable := builder.solver.usable_ranks or ranks):
        monitor.note(
            f"This job keeps at most {usable} ranks busy, and was given {ranks}. It would be as "
            f"fast on {usable}, and need less memory."
        )
    return problem
