"""The communicator on mpi4py. Importing this module starts MPI."""

from __future__ import annotations

import os
import re
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import numpy as np

from sosolve.arrays import Array
from sosolve.engine.communicator import Communicator, T
from sosolve.engine.launcher import launcher_size, mpi_settings
from sosolve.engine.process import environment, signals_kept
from sosolve.errors import InputError

with signals_kept(), environment(**mpi_settings()):
    import mpi4py

    # Under Open MPI's launcher, MPICH would die while it starts. So look before starting it.
    _look_first = "OMPI_COMM_WORLD_SIZE" in os.environ and "mpi4py.MPI" not in sys.modules
    if _look_first:
        mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI
    from mpi4py.util import pkl5

    if _look_first and re.search("Open MPI|Spectrum|pmix", MPI.Get_library_version()):
        MPI.Init_thread()

_SPIN_SECONDS = 1e-4  # most messages arrive within this, and a nap would delay them
_LONGEST_NAP_SECONDS = 5e-3  # bounds the delay after a long wait


class MpiCommunicator(Communicator):
    """An mpi4py or PETSc communicator, by default the world. It stays the caller's to free."""

    def __init__(self, comm: Any = None) -> None:
        super().__init__()
        if comm is None:
            comm = MPI.COMM_WORLD
        elif hasattr(comm, "tompi4py"):
            comm = comm.tompi4py()
        if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
            raise InputError(
                f"comm is {comm!r}. Give an mpi4py or PETSc communicator that holds this process."
            )
        self.mpi: Any = comm
        self.rank, self.size = comm.Get_rank(), comm.Get_size()

    def split(self, group: int) -> MpiCommunicator:
        """That of the ranks that name the same `group`. The caller must `free` it."""
        self.wait()
        part = MpiCommunicator(self.mpi.Split(group, self.rank))
        part.sent = self.sent
        return part

    def free(self) -> None:
        self.mpi.Free()

    def sum(self, values: Any) -> Array:
        if self.size == 1:
            return np.asarray(values)
        own = np.asarray(values, order="C")
        own = own.astype(int) if own.dtype == bool else own
        total = np.empty_like(own)
        self.sent["sums"] += own.nbytes
        # MPI does not promise that an all-reduce rounds alike on all ranks.
        _finish(self.mpi.Ireduce(own.reshape(-1), total.reshape(-1)))
        _finish(self.mpi.Ibcast(total.reshape(-1)))
        return total

    def any(self, flag: Any) -> bool:
        own, anywhere = np.array([bool(flag)], dtype=np.intc), np.empty(1, dtype=np.intc)
        _finish(self.mpi.Iallreduce(own, anywhere, MPI.MAX))
        return bool(anywhere[0])

    def broadcast(self, value: T) -> T:
        if self.size == 1:
            return value
        self.wait()
        received = pkl5.Intracomm(self.mpi).bcast(value if self.is_root else None)
        return value if self.is_root else received

    def gather(self, value: T) -> list[T]:
        if self.size == 1:
            return [value]
        self.wait()
        return pkl5.Intracomm(self.mpi).gather(value) or []

    def allgather(self, value: T) -> list[T]:
        if self.size == 1:
            return [value]
        self.wait()
        return self.mpi.allgather(value)

    def deal(self, piece: Callable[[int], T]) -> T:
        def send_all() -> T:
            waiting = list(range(1, self.size))
            try:
                while waiting:
                    channel.send(piece(waiting[0]), waiting[0])
                    del waiting[0]
            finally:
                for rank in waiting:
                    channel.send(None, rank)
            return piece(0)

        def receive() -> T:
            _until(lambda: channel.Iprobe(0))
            return channel.recv(source=0)

        with self._channel() as channel:
            return self.on_all(send_all if self.is_root else receive)

    def exchange(self, piece: Callable[[int], T]) -> list[T]:
        received = {self.rank: piece(self.rank)}
        with self._channel() as channel:
            for step in range(1, self.size):
                target, source = (self.rank + step) % self.size, (self.rank - step) % self.size
                leaving = piece(target)
                self.sent["rows"] += _bytes_of(leaving)
                received[source] = channel.sendrecv(leaving, target, source=source)
        return [received[rank] for rank in range(self.size)]

    def abort(self, status: int) -> NoReturn:
        if self.size == 1:
            raise SystemExit(status)
        sys.stdout.flush()
        sys.stderr.flush()
        self.mpi.Abort(status)
        # MPICH returns from that, and leaves the killing to the launcher.
        time.sleep(5)
        os._exit(status)

    def wait(self) -> None:
        _finish(self.mpi.Ibarrier())

    @contextmanager
    def _channel(self) -> Iterator[Any]:
        """A communicator for messages of any size that cannot meet the caller's own."""
        self.wait()
        private = self.mpi.Dup()
        try:
            yield pkl5.Intracomm(private)
        finally:
            private.Free()


def suits_launcher() -> bool:
    """Whether MPI runs, and has found the other processes that the launcher started."""
    return MPI.Is_initialized() and not MPI.COMM_WORLD.Get_size() == 1 < launcher_size()


def library_name() -> str:
    """The MPI library and its version, such as "MPICH 4.2.0"."""
    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _bytes_of(value: Any) -> int:
    """Of an array or a compressed sparse matrix. Anything else is small."""
    parts = (value.data, value.indices) if hasattr(value, "indptr") else (value,)
    return sum(getattr(part, "nbytes", 0) for part in parts)


def _finish(request: Any) -> None:
    _until(request.Test)


def _until(done: Callable[[], Any]) -> None:
    """Poll: eagerly at first, then with naps of a twentieth of the time waited so far."""
    start = time.perf_counter()
    while not done():
        waited = time.perf_counter() - start
        if waited > _SPIN_SECONDS:
            time.sleep(min(waited / 20, _LONGEST_NAP_SECONDS))
