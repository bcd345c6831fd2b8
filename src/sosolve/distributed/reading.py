"""The phase in which rank 0 loads a model, and all ranks read and hold its large matrices."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from typing import Any

from sosolve.distributed.shared_matrix import SharedMatrix, gathered, with_each_share
from sosolve.engine.interface import Engine
from sosolve.engine.shares import on_root_with_shares
from sosolve.model.sizes import SMALL_MODEL
from sosolve.model.system import System

#: Up to here, rank 0 may do without the others, and needs the whole matrices for that.
_LARGEST_WHOLE = 2 * SMALL_MODEL


def read_on_ranks(engine: Engine, load: Callable[[], System]) -> System:
    """The model of `load` on rank 0, and None elsewhere. Collective.

    Any matrix that is still in shares is for `own_rows`.
    """
    with engine.monitor.phase("reading"):
        return on_root_with_shares(engine.comm, engine.monitor, lambda: _kept(load()))


def _kept(system: System) -> System:
    shared: dict[str, Any] = {
        name: each for name, each in vars(system).items() if isinstance(each, SharedMatrix)
    }
    for name, matrix in shared.items():
        if matrix.shares.holders.count == 1 or matrix.size <= _LARGEST_WHOLE or not matrix.nnz:
            shared[name] = gathered(matrix)
        else:
            # Two roles may have one matrix, and each frees its own handle.
            shared[name] = with_each_share(matrix, copy)
            shared[name].shares.keep()
    return replace(system, **shared) if shared else system
