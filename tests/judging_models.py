"""Small models with known responses, and plain references for them."""

import numpy as np
import scipy.sparse

from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import FirstOrderSystem, SecondOrderSystem

#: Just too large for dense algebra, so it is distributed.
LARGE = SMALL_MODEL + 2


def springs(n, ends=2.0):
    """A row of unit springs, tied to the ground at both ends unless `ends` is 1."""
    matrix = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], shape=(n, n)).tolil()
    matrix[0, 0] = matrix[-1, -1] = ends
    return matrix.tocsr()


def rod(n, skew=0.0):
    """Uneven masses with one damper, two forces, and both kinds of output."""
    identity = np.eye(n)
    damper = scipy.sparse.diags(3.0 * identity[1])
    gyroscopic = scipy.sparse.diags([-skew, skew], [-1, 1], shape=(n, n))
    return SecondOrderSystem(
        M=scipy.sparse.diags(np.linspace(1, 2, n)),
        E=damper + gyroscopic,
        K=100 * springs(n),
        B=identity[:, [0, 3]],
        Cp=np.array([identity[0], identity[5], 0 * identity[0]]),
        Cv=np.array([0 * identity[0], 0.1 * identity[2], 0.2 * identity[0]]),
        rayleigh=(0.05, 1e-3),
    )


def companion(system):
    """The dense A, B and C of a system with an invertible mass."""
    n, (a, b) = system.order, system.rayleigh
    M, K = system.M.toarray(), system.K.toarray()
    E = system.E.toarray() + a * M + b * K
    inverse = np.linalg.inv(M)
    A = np.block([[np.zeros((n, n)), np.eye(n)], [-inverse @ K, -inverse @ E]])
    return A, np.vstack([0 * system.B, inverse @ system.B]), np.hstack([system.Cp, system.Cv])


def first_order(system):
    A, B, C = companion(system)
    E = scipy.sparse.diags(np.linspace(1, 3, len(A)))
    return FirstOrderSystem(scipy.sparse.csr_matrix(E @ A), E @ B, C, E)


def oscillators(hertz, damping, gains=None, order=None):
    """Uncoupled modes of unit static response, padded with ones that no port touches."""
    padding = (order or len(hertz)) - len(hertz)
    omega = 2 * np.pi * np.append(hertz, [hertz[0]] * padding)
    ports = np.append(np.ones(len(hertz)) if gains is None else gains, np.zeros(padding))
    diagonal = scipy.sparse.diags
    return SecondOrderSystem(
        M=diagonal(omega**-2),
        E=diagonal(2 * damping / omega),
        K=diagonal(np.ones(len(omega))),
        B=ports != 0,
        Cp=ports,
    )
