"""Whole models in SciPy, and the judge of reduced ones: direct solves, with no sosolve code."""

from __future__ import annotations

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.io
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg


class Model(NamedTuple):
    """M, E and K are sparse in a full model and dense in a reduced one. The rest is dense."""

    M: Any
    E: Any
    K: Any
    B: Any
    Cp: Any
    Cv: Any

    @property
    def order(self) -> int:
        return len(self.B)

    def projected(self, V: Any) -> Model:
        M, E, K = (V.T @ (matrix @ V) for matrix in self[:3])
        return Model(M, E, K, V.T @ self.B, self.Cp @ V, self.Cv @ V)

    def leading(self, r: int) -> Model:
        M, E, K = (matrix[:r, :r] for matrix in self[:3])
        return Model(M, E, K, self.B[:r], self.Cp[:, :r], self.Cv[:, :r])

    def scaled(self) -> Model:
        """The same transfer function, with K's diagonal near one. Powers of two round nothing."""
        d = np.exp2(-np.round(np.log2(self.K.diagonal()) / 2))
        D = scipy.sparse.diags(d)
        M, E, K = ((D @ matrix @ D).tocsc() for matrix in self[:3])
        return Model(M, E, K, D @ self.B, self.Cp * d, self.Cv * d)


def dense(matrix: Any) -> Any:
    return matrix.toarray() if scipy.sparse.issparse(matrix) else np.asarray(matrix)


def whole(matrix: Any) -> Any:
    """Also of a generated matrix, which makes its rows when it is asked for them."""
    return matrix.rows(0, matrix.shape[0]) if hasattr(matrix, "rows") else matrix


def read_mat(path: Path | str, rayleigh: tuple[float, float] = (0.0, 0.0)) -> Model:
    """A model from a MAT file, in which E and Cv may be missing."""
    found = scipy.io.loadmat(path)
    M, K, Cp = found["M"], found["K"], dense(found["Cp"])
    E = rayleigh[0] * M + rayleigh[1] * K
    Cv = dense(found.get("Cv", 0 * Cp))
    return Model(M, E + found["E"] if "E" in found else E, K, dense(found["B"]), Cp, Cv)


def write_example(spec: str, path: Path) -> tuple[float, float]:
    """Write `example:NAME:SIZE` as a MAT file without its Rayleigh damping, and return that."""
    from sosolve.examples import load_example

    _, name, size = spec.split(":")
    system = load_example(name, int(size))
    matrices = {key: getattr(system, key) for key in Model._fields}
    scipy.io.savemat(path, {key: whole(each) for key, each in matrices.items() if each is not None})
    return system.rayleigh


def reduced_response(rom: Model, hertz: Any) -> Any:
    """The transfer function as [point, output, input]."""
    s = 2j * np.pi * np.asarray(hertz)[:, None, None]
    states = np.linalg.solve(s * s * rom.M + s * rom.E + rom.K, rom.B[None])
    return (rom.Cp + s * rom.Cv) @ states


def stored_response(path: Path, hertz: Any) -> Any:
    """The same of a rom.mat, which may have accelerations and a feed-through."""
    rom = {"Ca": 0, "D": 0} | scipy.io.loadmat(path)
    responses = []
    for s in 2j * np.pi * np.asarray(hertz):
        states = np.linalg.solve(s * s * rom["M"] + s * rom["E"] + rom["K"], rom["B"])
        responses.append((rom["Cp"] + s * rom["Cv"] + s * s * rom["Ca"]) @ states + rom["D"])
    return np.array(responses)


def direct_response(model: Model, hertz: Any) -> Any:
    """The same by sparse LU, refined with extended-precision residuals for ill-conditioned K."""
    model = model.scaled()
    M, E, K = (matrix.astype(np.clongdouble) for matrix in model[:3])
    responses = []
    for s in 2j * np.pi * np.asarray(hertz):
        Q = s * s * M + s * E + K
        solve = scipy.sparse.linalg.splu(
            Q.astype(complex), "MMD_AT_PLUS_A", 0.01, options={"SymmetricMode": True}
        ).solve
        states = np.zeros(model.B.shape, dtype=complex)
        for _ in range(4):
            states += solve((model.B - Q @ states).astype(complex))
        responses.append((model.Cp + s * model.Cv) @ states)
    return np.array(responses)


def relative_error(response: Any, exact: Any) -> float:
    """The largest pointwise relative error in the 2-norm."""
    if not np.isfinite(response).all():
        return np.inf
    gap, size = (np.linalg.norm(value, 2, axis=(1, 2)) for value in (response - exact, exact))
    return float((gap / size).max())


def is_stable(rom: Model) -> bool:
    """Whether all finite poles lie strictly left of the imaginary axis."""
    mass, stiffness = np.linalg.norm(rom.M), np.linalg.norm(rom.K)
    unit = np.sqrt(stiffness / mass)
    one, zero = np.eye(rom.order), np.zeros_like(rom.M)
    poles = scipy.linalg.eigvals(
        np.block([[zero, one], [-rom.K / stiffness, -unit * rom.E / stiffness]]),
        np.block([[one, zero], [zero, rom.M / mass]]),
    )
    return bool((poles[np.isfinite(poles)].real < 0).all())
