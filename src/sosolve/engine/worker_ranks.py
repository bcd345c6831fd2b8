"""Work that rank 0 directs, while the other ranks compute the pieces of its `parallel_map`."""

import time
from collections.abc import Callable, Sequence
from typing import Any

from sosolve.engine.communicator import Communicator, T, portable
from sosolve.errors import Interrupted
from sosolve.monitor import Monitor
from sosolve.workers import using_workers

_LISTENING_SECONDS = 0.5  # between two questions to the other ranks about a stop signal


def on_root_with_workers(comm: Communicator, monitor: Monitor, work: Callable[[], T]) -> T:
    """Like `only_on_root`, with the other ranks as workers. Collective."""
    if comm.any(monitor.stop_requested):  # Not all work reports.
        raise _stopped(monitor)
    workers = _Ranks(comm, monitor)

    def lead() -> T:
        try:
            with comm.alone(), using_workers(workers):
                return work()
        finally:
            comm.broadcast(None)

    result: Any = comm.on_all(lead if comm.is_root else workers.serve)
    return result


def _stopped(monitor: Monitor) -> Interrupted:
    return Interrupted(f"Stopped on request. {monitor.after_a_stop}")


class OneRank:
    """Within a piece, there are no further workers."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor

    def map(self, function: Callable[[Any], T], pieces: Sequence[Any]) -> list[T]:
        return [function(piece) for piece in pieces]

    def report(self, status: str) -> None:
        if self._monitor.stop_requested:
            raise _stopped(self._monitor)
        if status:
            self._monitor.status(status)


class _Ranks:
    def __init__(self, comm: Communicator, monitor: Monitor) -> None:
        self._comm, self._own, self._listened = comm, OneRank(monitor), time.monotonic()

    def map(self, function: Callable[[Any], T], pieces: Sequence[Any]) -> list[T]:
        comm, results = self._comm, list[Any](pieces)
        with comm.alone(-1):
            answers = self._do(*comm.broadcast((function, pieces)))
        self._listened = time.monotonic()
        for rank, (values, failure) in enumerate(answers):
            if failure is not None:
                raise failure
            results[rank :: comm.size] = values
        return results

    def report(self, status: str) -> None:
        self._own.report(status)
        if time.monotonic() - self._listened > _LISTENING_SECONDS:
            self.map(repr, [])

    def serve(self) -> None:
        while (task := self._comm.broadcast(None)) is not None:
            self._do(*task)

    def _do(self, function: Callable[[Any], Any], pieces: Sequence[Any]) -> list[tuple[Any, Any]]:
        comm, values, failure = self._comm, [], None
        try:
            with using_workers(self._own):
                self._own.report("")
                values = [function(piece) for piece in pieces[comm.rank :: comm.size]]
        except Exception as error:
            failure = error if comm.is_root else portable(error)
        others: list[Any] = comm.gather(None if comm.is_root else (values, failure))
        return [(values, failure), *others[1:]]
