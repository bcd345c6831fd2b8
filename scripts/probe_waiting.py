"""Print 1 if MPICH's waiting ranks should sleep when three share this machine, and 0 if not.

Whether a rank that merely yields really gives up its core depends on the kernel. Where it does, a
sleep makes each message ten times as slow; where it does not, each message costs a time slice.
"""

import os
import subprocess
import sys
from pathlib import Path

MESSAGES = """
from mpi4py import MPI
MPI.COMM_WORLD.Barrier()
start = MPI.Wtime()
for _ in range(200):
    MPI.COMM_WORLD.allreduce(1)
if MPI.COMM_WORLD.rank == 0:
    print(MPI.Wtime() - start)
"""


def seconds(sleeps: str) -> float:
    command = [Path(sys.executable).with_name("mpiexec"), "-n", "3", sys.executable, "-c", MESSAGES]
    settings = {**os.environ, "MPIR_CVAR_ENABLE_HEAVY_YIELD": sleeps}
    printed = subprocess.check_output(command, env=settings, stdin=subprocess.DEVNULL, timeout=120)
    return float(printed.split()[-1])


if __name__ == "__main__":
    print(min("01", key=seconds))
