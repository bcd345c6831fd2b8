"""Which outputs read just the motion that an input drives. Such a pair is passive."""

import numpy as np

from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import column_norms
from sosolve.model.system import SENSORS
from sosolve.model.terms import Collocation

_PARALLEL = 1e-12  # one minus the squared cosine between a force and a sensor that are the same


def collocated_pairs(system: DistributedSystem) -> list[Collocation]:
    """Collective. An output may mix displacement, velocity and acceleration of that one motion."""
    comm, B = system.comm, system.B / np.reshape(system.equation_weights, (-1, 1))
    forces = column_norms(comm, B) ** 2
    sizes = comm.sum([C_t.power(2).sum(axis=0) for C_t in system.sparse_sensors])[:, :, None]
    overlaps = comm.sum([C_t.T @ B for C_t in system.sparse_sensors])
    parallel = overlaps**2 > (1 - _PARALLEL) * sizes * forces
    parallel &= (parallel | (sizes == 0)).all(axis=0)
    return [
        Collocation(SENSORS[power], int(i), int(j), float(overlaps[power, i, j] / forces[j]))
        for power, i, j in np.argwhere(parallel)
    ]
