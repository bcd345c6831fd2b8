"""Sparse products that do not lose digits where a smooth motion meets a stiff matrix.

The leading bits of A and of X, on one fixed-point grid each, multiply and add without any rounding,
in any order. The rest is smaller by as many bits, and so is its rounding error (Ozaki's splitting).
This needs no wider floating-point type, which not every processor has.
"""

import math
from typing import Any

import numpy as np

from sosolve.arrays import Array, Block
from sosolve.engine.interface import Engine, Matrix, by_parts


class SplitMatrix:
    """A = head + tail, at the price of two more copies of A. Everything is collective."""

    def __init__(self, engine: Engine, matrix: Matrix) -> None:
        self._comm, rows = engine.comm, matrix.local_rows()
        longest = self._comm.max(float(np.diff(rows.indptr).max(initial=1)))
        self._bits = int(52 - math.log2(max(longest, 1))) // 2
        part = rows.copy()
        part.data = self._head(rows.data, self._comm.max(float(np.abs(rows.data).max(initial=0))))
        self._heads = engine.matrix(matrix.layout, part)
        part.data = rows.data - part.data
        self._tails = engine.matrix(matrix.layout, part)

    def apply(self, block: Block, transpose: bool = False) -> Block:
        def real(X: Block) -> Block:
            largest = np.max(self._comm.allgather(np.abs(X).max(axis=0, initial=0.0)), axis=0)
            head = self._head(X, largest)
            exact, rest = np.hsplit(self._heads.apply(np.hstack([head, X - head]), transpose), 2)
            return exact + (rest + self._tails.apply(X, transpose))

        return by_parts(real, block) if block.shape[1] else block

    def destroy(self) -> None:
        self._heads.destroy()
        self._tails.destroy()

    def _head(self, values: Array, largest: Any) -> Array:
        exponent = np.frexp(largest)[1] - self._bits
        return np.ldexp(np.rint(np.ldexp(values, -exponent)), exponent)
