"""Whether a model's damping takes energy away, and suits the settings. Everything is collective."""

import numpy as np

from sosolve.arrays import Array
from sosolve.dense.modal import EXPORT_ROUNDING
from sosolve.dense.symmetry import NEARLY_SYMMETRIC
from sosolve.distributed.definiteness import is_nonnegative
from sosolve.distributed.digits import rounding_of
from sosolve.distributed.spreading import acts_symmetrically
from sosolve.distributed.system import DistributedSystem, SparseTerm
from sosolve.engine.tall import random_block, transposed_rows, triangular_factor
from sosolve.errors import InputError
from sosolve.model.damping import no_time_domain
from sosolve.model.settings import Settings
from sosolve.model.terms import DAMPING, LOSS, MASS, STIFFNESS

_HEAVY = 0.25  # a larger ratio for every mode is more likely a percentage


def is_undamped(system: DistributedSystem) -> bool:
    """Not collective."""
    return not (system.terms_in(DAMPING, LOSS) or system.modal_damping)


def check_damping(system: DistributedSystem, settings: Settings) -> None:
    """Raise InputError for a model that has no damping, or a kind that the settings cannot take."""
    if is_undamped(system) and not (settings.alpha or settings.judges_frequencies):
        raise InputError(
            "The model has no damping at all, so its resonances are infinite. Give a ratio for "
            "every mode, such as --modal-damping 0.02 for 2 %; or --loss-factor, --rayleigh-ratio "
            "or a --damping matrix."
        )
    check_definitions(system, settings)
    kind = "structural" if system.is_lossy else "modal" if system.modal_damping else ""
    if kind and settings.solver != "krylov":
        raise InputError(
            f"The {settings.solver} solver cannot take {kind} damping. Use --solver krylov."
        )
    if kind and (settings.is_modified or (system.is_lossy and not settings.is_in_bands)):
        raise InputError(
            f"There are no {settings.gramians} Gramians with {kind} damping. Use --gramians "
            "limited."
        )


def check_definitions(system: DistributedSystem, settings: Settings) -> None:
    """Raise InputError unless the model has a response in the range, whoever computes it."""
    check_modal_damping(system)
    if system.is_lossy:
        _check_loss(system, settings)
    labels, monitor = {signal.label for signal in settings.signal}, system.engine.monitor
    if "impulse" in labels and (system.Ca_t is not None or system.feedthrough is not None):
        raise InputError(
            "An impulse passes straight to an acceleration or through D, so that output is "
            "infinite. Give a short pulse, such as --signal half-sine:0.001."
        )
    if "step" in labels and system.Ca_t is not None and system.feedthrough is None:
        monitor.note(
            "The acceleration after a step of force depends on the highest modes of the mesh, and "
            "may take a large model. A --signal that starts from zero needs far fewer."
        )


def check_modal_damping(system: DistributedSystem) -> None:
    """It is defined on real modes, which a symmetric model and one with two fields have."""
    if system.modal_damping is None:
        return
    terms = system.terms_in(MASS, STIFFNESS)
    symmetric = all(acts_symmetrically(term.matrix, NEARLY_SYMMETRIC) for term in terms)
    if not symmetric and system.second_field is None:
        raise InputError(
            "Modal damping needs the real modes of a symmetric M and K, and this model's are not "
            "symmetric. Give --rayleigh-ratio or --loss-factor in its place."
        )
    if (ratio := system.modal_damping.largest) > _HEAVY:
        system.engine.monitor.warn(
            f"The modal damping {ratio:g} means {100 * ratio:g} %. If {ratio:g} % was meant, give "
            f"{ratio / 100:g}."
        )


def _check_loss(system: DistributedSystem, settings: Settings) -> None:
    comm, loss, stiffness = system.comm, system.diagonal(LOSS), system.diagonal(STIFFNESS)
    if comm.any(((loss < -EXPORT_ROUNDING) & (stiffness > 0)).any()):
        raise InputError(
            "The imaginary part of the stiffness is negative, so it would feed energy in. sosolve "
            "takes motion as exp(+iωt): give --stiffness 'real(K)' --structural-damping "
            "'-1*imag(K)' for the other convention."
        )
    if settings.signal:
        sprung = stiffness != 0
        total, count = comm.sum([np.abs(loss[sprung] / stiffness[sprung]).sum(), sprung.sum()])
        raise no_time_domain("the model has no response in a window", total / max(count, 1))
    if not settings.range.angular:
        raise InputError("Structural damping holds in a frequency band. Give --band LO HI.")


def only_buckling_could_grow(system: DistributedSystem) -> bool:
    """Whether M and K are symmetric and damping semidefinite, a second field's sign turned."""
    layout, comm = system.layout, system.comm
    second = False if system.second_field is None else system.second_field
    signs = np.where(second, -1.0, np.ones(layout.local_size))
    if not system.has_real_modes:
        return False
    if comm.any((signs * system.diagonal(MASS) < 0).any()):
        return False
    conservative = system.terms_in(system.inertia, STIFFNESS)
    return all(
        _is_combination(term, conservative) or _takes_energy(system, term, signs)
        for term in system.terms
        if term not in conservative
    )


def _takes_energy(system: DistributedSystem, term: SparseTerm, signs: Array) -> bool:
    layout = system.layout
    rows = term.matrix.local_rows().multiply(signs[:, None]).tocsr()
    part = (rows + transposed_rows(layout, rows)) / 2
    # What is left of a skew matrix is rounding.
    part = part.multiply(abs(part) > EXPORT_ROUNDING * abs(rows)).tocsr()
    return is_nonnegative(
        system.engine, layout, part, max(EXPORT_ROUNDING, rounding_of(system.digits))
    )


def _is_combination(term: SparseTerm, others: list[SparseTerm]) -> bool:
    """Whether a damping matrix is aM + bK with a, b ≥ 0, which needs no factorisation to tell."""
    layout = term.matrix.layout
    images = np.hstack([each.matrix.apply(random_block(layout, 1)) for each in (*others, term)])
    triangle = triangular_factor(layout.comm, images)
    factors = np.linalg.lstsq(triangle[:, :-1], triangle[:, -1], rcond=None)[0]
    misfit = triangle[:, :-1] @ np.maximum(factors, 0) - triangle[:, -1]
    fits = np.linalg.norm(misfit) <= EXPORT_ROUNDING * np.linalg.norm(triangle[:, -1])
    return layout.comm.broadcast(bool(fits))
