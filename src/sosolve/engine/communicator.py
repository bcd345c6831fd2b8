"""The few collective operations that the algorithms need, and their one-process form."""

from __future__ import annotations

import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np

from sosolve.arrays import Array
from sosolve.errors import SosolveError

T = TypeVar("T")


class Communicator:
    """One process. The MPI communicator overrides the primitives. All calls are collective."""

    rank = 0
    size = 1
    #: On rank 0, the time so far in which it worked and the others could only wait.
    seconds_alone = 0.0

    def __init__(self) -> None:
        #: The bytes that this rank has sent, by purpose. MUMPS's own messages cannot be counted.
        self.sent: Counter[str] = Counter()

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def sum(self, values: Any) -> Array:
        """The elementwise sum over ranks, the same to the last bit on all of them."""
        return np.asarray(values)

    def broadcast(self, value: T) -> T:
        """Rank 0's value."""
        return value

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0, and an empty list elsewhere."""
        return [value]

    def allgather(self, value: T) -> list[T]:
        """Every rank's value, on every rank. For small values only."""
        return [value]

    def deal(self, piece: Callable[[int], T]) -> T:
        """Rank 0 evaluates `piece(rank)` for one rank at a time and sends it there."""
        return piece(0)

    def exchange(self, piece: Callable[[int], T]) -> list[T]:
        """Send `piece(rank)` to every rank, and return what each has sent here."""
        return [piece(0)]

    def abort(self, status: int) -> NoReturn:
        """End all ranks at once. Not collective: it is for a rank that the others cannot hear."""
        raise SystemExit(status)

    def wait(self) -> None:
        """A barrier for long waits, which leaves the core to the ranks that still work."""

    def max(self, value: float) -> float:
        return max(self.allgather(value))

    def any(self, flag: Any) -> bool:
        return any(self.allgather(bool(flag)))

    def on_all(self, work: Callable[[], T]) -> T:
        """Run rank-local `work` everywhere. If it raises on any rank, it raises on all."""
        failure: Exception | None = None
        try:
            value = work()
        except Exception as error:
            failure = error
        if self.any(failure is not None):
            sent = None if failure is None else portable(failure)
            self._raise_first(failure, self.allgather(sent))
        return value

    def on_root(self, work: Callable[[], T]) -> T:
        """Run rank-local `work` on rank 0, and give every rank its result or its exception."""
        return self.broadcast(self.only_on_root(work))

    def only_on_root(self, work: Callable[[], T]) -> T:
        """Like `on_root`, but the result stays on rank 0. Other ranks get None, not to be used."""
        result: Any = self.on_all(self.alone()(work) if self.is_root else lambda: None)
        return result

    @contextmanager
    def alone(self, sign: int = 1) -> Iterator[None]:
        """Add a block's time to `seconds_alone`, or take it out again. Not collective."""
        start = time.perf_counter()
        try:
            yield
        finally:
            self.seconds_alone += sign * (time.perf_counter() - start)

    @staticmethod
    def _raise_first(own: Exception | None, failures: Sequence[Exception | None]) -> None:
        for failure in failures:
            if failure is not None:
                # A rank's own exception still has its traceback.
                error = own if own is not None and str(own) == str(failure) else failure
                error.on_every_rank = True  # type: ignore[attr-defined]
                raise error


def portable(error: Exception) -> Exception:
    """The error itself if it survives pickling, or else one of a plain kind with its message."""
    try:
        if str(pickle.loads(pickle.dumps(error))) == str(error):
            return error
    except Exception:
        pass  # Pickling runs the error's own code, which can fail in any way.
    ours = (kind for kind in type(error).__mro__ if kind.__module__ == SosolveError.__module__)
    return next(ours, RuntimeError)(str(error))
