"""Small models with every matrix present, and their transfer functions by definition."""

import numpy as np
import scipy.sparse

from sosolve.model.system import FirstOrderSystem, RowSource, SecondOrderSystem

POINT = 0.3 + 1.7j


def second_order(sparse=False):
    M, E, K = np.random.default_rng(0).standard_normal((3, 4, 4)) + 4 * np.eye(4)
    B, Cp, Cv = np.random.default_rng(1).standard_normal((3, 4, 3))
    kind = scipy.sparse.csr_matrix if sparse else np.asarray
    matrices = map(kind, (M, E, K, B[:, :2], Cp.T, Cv.T))
    names = ["tip 1.5 m", "Träger", "17:UZ"]
    return SecondOrderSystem(*matrices, rayleigh=(0.1, 0.02), output_names=names)


def first_order(sparse=False, descriptor=True):
    other = second_order(sparse)
    return FirstOrderSystem(-other.K, other.B, other.Cp, other.M if descriptor else None)


MODELS = {
    "second order": second_order(),
    "sparse": second_order(sparse=True),
    "one unknown": SecondOrderSystem([[2.0]], None, [[3.0]], [1.0], Cv=[5.0], rayleigh=(1, 0)),
    "descriptor": first_order(),
    "sparse first order": first_order(sparse=True, descriptor=False),
}


def transfer(system, s=POINT):
    def dense(name, absent=0.0):
        matrix = getattr(system, name)
        if isinstance(matrix, RowSource):
            matrix = matrix.rows(0, matrix.size)
        return absent if matrix is None else scipy.sparse.csr_matrix(matrix).toarray()

    if isinstance(system, FirstOrderSystem):
        pencil = s * dense("E", np.eye(system.order)) - dense("A")
        return dense("C") @ np.linalg.solve(pencil, dense("B"))
    a, b = system.rayleigh
    pencil = (s * s + a * s) * dense("M") + s * dense("E") + (1 + b * s) * dense("K")
    return (dense("Cp") + s * dense("Cv")) @ np.linalg.solve(pencil, dense("B"))


def state_transfer(A, B, C, D, s=POINT):
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D
