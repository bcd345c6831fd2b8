"""Which outputs read just the motion that an input drives. Such a pair is passive."""

import numpy as np

from sosolve.distributed.system import DistributedSystem
from sosolve.engine.tall import column_norms
from sosolve.model.terms import Collocation

_PARALLEL = 1e-12  # one minus the squared cosine between a force and a sensor that are the same


def collocated_pairs(system: DistributedSystem) -> list[Collocation]:
    """Collective. An output that mixes displacement and velocity, or has more, is in no pair."""
    comm, pairs = system.comm, []
    B = system.B / np.reshape(system.equation_weights, (-1, 1))
    forces, Cp, Cv = (column_norms(comm, ports) ** 2 for ports in (B, system.Cp_t, system.Cv_t))
    more = np.zeros(len(Cp)) if system.Ca_t is None else column_norms(comm, system.Ca_t)
    more += 0 if system.feedthrough is None else np.abs(system.feedthrough).sum(axis=1)
    for name, sensors, own, other in (("Cp", system.Cp_t, Cp, Cv), ("Cv", system.Cv_t, Cv, Cp)):
        overlaps = comm.sum(sensors.T @ B)
        parallel = (overlaps**2 > (1 - _PARALLEL) * np.outer(own, forces)) & (other + more == 0)[
            :, None
        ]
        pairs += [
            Collocation(name, int(i), int(j), float(overlaps[i, j] / forces[j]))
            for i, j in np.argwhere(parallel)
        ]
    return pairs
