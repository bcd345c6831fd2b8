"""The lowest natural frequencies that `inspect` reports. Everything here is collective."""

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.dense.poles import FASTEST, is_rigid
from sosolve.distributed.definiteness import Definiteness, diagonal_matrix, row_sums, typical
from sosolve.distributed.digits import ALL_DIGITS, rounding_of
from sosolve.distributed.solves import factorise_near
from sosolve.distributed.system import DistributedSystem
from sosolve.engine import Engine, Matrix
from sosolve.engine.interface import Operator
from sosolve.engine.tall import column_norms, random_block
from sosolve.model.terms import Weights
from sosolve.modes.analysis import Pencil, lowest_modes

_FIRST_SHIFT = -1e-8  # over a typical Kᵢᵢ/Mᵢᵢ: it makes a singular K invertible


def stored_eigenvalues(
    engine: Engine, K: Matrix, M: Matrix, stiffness: Definiteness | None, count: int
) -> tuple[int, Array]:
    """The number of rigid-body modes of K x = λ M x, and the next λ, ascending in size.

    `stiffness` is given where both matrices are symmetric and semidefinite.
    """
    comm, layout = engine.comm, K.layout
    diagonal = np.abs(K.diagonal())
    diagonal[diagonal == 0] = typical(comm, diagonal)
    nullity = (stiffness.nullity or 0) if stiffness else 0
    rounding = stiffness.rounding if stiffness and nullity else rounding_of(ALL_DIGITS)
    # Springs of the size of rounding hold the motions that have neither mass nor stiffness.
    is_empty = row_sums(K.local_rows()) + row_sums(M.local_rows()) == 0
    springs = diagonal_matrix(engine, layout, (2 * rounding * bool(nullity) + is_empty) * diagonal)
    factors = engine.factorisation([K, M, springs], stiffness is not None)

    def factorised(shift: float) -> Operator:
        factorise_near(engine, lambda s: factors.factorise([1.0, -s, 1.0]), shift)
        return factors.solve

    def energies(matrix: Matrix, shapes: Block) -> Array:
        return comm.sum(np.sum(shapes * matrix.apply(shapes), axis=0))

    pencil = Pencil(
        engine, layout, lambda X: K.apply(X) + springs.apply(X), M.apply, stiffness is not None
    )
    shift = _FIRST_SHIFT * _typical_ratio(K, M)
    values, shapes, _ = lowest_modes(
        pencil, factorised, shift, count + nullity if stiffness else 2 * count + 6
    )
    if stiffness:
        strain = energies(K, shapes)
        values = strain / energies(M, shapes)
        rigid = is_rigid(strain, 2 * rounding * comm.sum(diagonal @ shapes**2))
        rigid[nullity:] = False
    else:
        rigid = is_rigid(
            values * column_norms(comm, M.apply(shapes)),
            rounding * column_norms(comm, diagonal[:, None] * shapes),
        )
    factors.release()
    springs.destroy()
    return int(rigid.sum()), values[~rigid]


def cleaned_eigenvalues(
    system: DistributedSystem, rigid: int, count: int, first_shift: float = _FIRST_SHIFT
) -> Array:
    """The lowest ω² of a model as a reduction takes it, beside those of its `rigid` modes.

    A buckled mode's is negative. The `first_shift` is over the square of the model's frequency.
    """
    factors = system.factorisation()

    def factorised(shift: float) -> Operator:
        factorise_near(
            system.engine,
            lambda s: factors.factorise(system.multiples(Weights(m=-s, k=1.0))),
            shift,
        )
        return factors.solve

    pencil, shift = Pencil.of(system.precise()), first_shift * system.frequency**2
    values = lowest_modes(pencil, factorised, shift, rigid + count).values
    factors.release()
    values = values[rigid:].real
    return np.sort(values[np.abs(values) < (FASTEST * system.frequency) ** 2])


def _typical_ratio(K: Matrix, M: Matrix) -> float:
    probe = random_block(K.layout, 1)
    stiffness, mass = K.apply(probe), M.apply(probe)
    return typical(K.layout.comm, stiffness[mass != 0] / mass[mass != 0])
