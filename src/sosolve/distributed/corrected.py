"""Solves with matrices that carry a low-rank correction, by the Woodbury identity."""

from collections.abc import Sequence

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.communicator import Communicator
from sosolve.engine.interface import Factorisation, weights_of
from sosolve.engine.probes import singular_matrix


class CorrectedFactorisation(Factorisation):
    """Of Σ cᵢ (Aᵢ − Uᵢ Wᵢᵀ), from the factors of Σ cᵢ Aᵢ. Everything is collective."""

    def __init__(
        self,
        comm: Communicator,
        stored: Factorisation,
        corrections: Sequence[tuple[Block, Block] | None],
    ) -> None:
        self._comm, self._stored, self._corrections = comm, stored, corrections

    @property
    def negative_pivots(self) -> int | None:
        """Those of the stored sum would count the rounding that the correction removes."""
        return None

    def factorise(self, coefficients: Sequence[complex], approximate: bool = False) -> None:
        stored = self._stored
        stored.factorise(coefficients, approximate)
        self.flops, self.entries, self.bytes = stored.flops, stored.entries, stored.bytes
        self.is_approximate = stored.is_approximate
        pairs = zip(weights_of(coefficients), self._corrections, strict=True)
        parts = [(c * each[0], each[1]) for c, each in pairs if each is not None]
        self._sides = [np.hstack(blocks) for blocks in zip(*parts, strict=True)]
        self._solved: dict[bool, tuple[Block, Array]] = {}

    def solve(self, block: Block, transpose: bool = False) -> Block:
        U, W = self._sides[:: -1 if transpose else 1]
        if transpose not in self._solved:
            Z = self._stored.solve(U, transpose)
            core = np.eye(Z.shape[1]) - self._comm.sum(W.T @ Z)
            self._solved[transpose] = Z, self._comm.on_root(lambda: _inverse(core))
        (Z, inverse), plain = self._solved[transpose], self._stored.solve(block, transpose)
        return plain + Z @ (inverse @ self._comm.sum(W.T @ plain))

    def estimate_bytes(self, coefficients: Sequence[complex]) -> int:
        return self._stored.estimate_bytes(coefficients)

    def release(self) -> None:
        self._stored.release()


def _inverse(core: Array) -> Array:
    try:
        return np.linalg.inv(core)
    except np.linalg.LinAlgError:
        raise singular_matrix() from None
