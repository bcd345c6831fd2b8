"""Data too large for one rank, on which rank 0 works through a handle.

Rank 0 runs a sequential program, and the other ranks take the steps that it names, each on its own
share. A step's function and arguments must survive pickling. Only `on_root_with_shares` is
collective. Outside it there is one share, and the same steps are taken on the spot.
"""

from __future__ import annotations

import uuid
import weakref
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any

from sosolve.engine.communicator import Communicator, T, portable
from sosolve.engine.worker_ranks import OneRank
from sosolve.monitor import Monitor
from sosolve.workers import using_workers

#: This process's shares, by the key of their handle.
_held: dict[str, Any] = {}


class Shares:
    """A value on each rank. They are freed once rank 0 drops this handle.

    Among the arguments of a step, a handle stands for the share of the rank that takes it.
    """

    def __init__(self, holders: Holders) -> None:
        self.holders, self.key = holders, uuid.uuid4().hex
        weakref.finalize(self, holders.release, self.key)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Key, (self.key,)

    def map(self, function: Callable[..., Any], *arguments: Any) -> Shares:
        """New shares, `function(share, *arguments)` on each rank."""
        return self.holders.make(function, self, *arguments)

    def collect(self, function: Callable[..., T], *arguments: Any) -> list[T]:
        """`function(share, *arguments)` of each rank, in their order."""
        return self.holders.step(None, function, (self, *arguments))

    def exchanged(self) -> Shares:
        """From shares that list a piece for each rank, those that list a piece from each."""
        result = Shares(self.holders)
        self.holders.step(result.key, None, (self,))
        return result

    def keep(self) -> None:
        """Let the shares outlast `on_root_with_shares`, for `own_share`."""
        self.holders.kept.add(self.key)


class _Key(str):
    """A handle, as another rank receives it."""


def own_share(shares: Any, keep: bool = False) -> Any:
    """This rank's share, given rank 0's handle or a broadcast of it. It is freed, unless kept."""
    key = shares.key if isinstance(shares, Shares) else shares
    return _held[key] if keep else _held.pop(key)


class Holders:
    """The ranks that hold shares. Without a communicator, this process holds the only one."""

    def __init__(self, comm: Communicator | None = None) -> None:
        self.comm = comm or Communicator()
        self.count = self.comm.size
        #: Whether what is made here stays in shares, and so is made alike on any number of ranks.
        self.splits = comm is not None
        self.kept: set[str] = set()
        #: False while ranks may be waiting for each other, and once they have stopped serving.
        self.is_ready = True
        self._made: set[str] = set()
        self._released: list[str] = []

    def make(self, function: Callable[..., Any], *arguments: Any) -> Shares:
        """Shares that are `function(*arguments)` on each rank."""
        result = Shares(self)
        self.step(result.key, function, arguments)
        return result

    def start(self, function: Callable[..., Any], *arguments: Any) -> Shares:
        """Shares that are `function(rank, count, *arguments)`."""
        return self.make(function, _Rank(), self.count, *arguments)

    def on_root(self, value: Any, elsewhere: Any) -> Shares:
        """Shares of which rank 0's is `value`, which is not sent anywhere."""
        result = self.make(_same, elsewhere)
        _held[result.key] = value
        return result

    def release(self, key: str) -> None:
        _held.pop(key, None)
        self._released.append(key)

    def step(
        self, key: str | None, function: Callable[..., T] | None, arguments: tuple[Any, ...]
    ) -> list[T]:
        """Results are held under `key`, or else returned. The lowest rank's failure is raised."""
        if not self.is_ready:
            raise RuntimeError("the ranks no longer take steps on their shares")
        released, self._released, self.is_ready = self._released, [], False
        with self.comm.alone(-1):
            answers = self._take(*self.comm.broadcast((released, key, function, arguments)))
        self.is_ready = True
        for _, failure in answers:
            if failure is not None:
                raise failure
        return [value for value, _ in answers]

    def serve(self) -> None:
        while (step := self.comm.broadcast(None)) is not None:
            self._take(*step)

    def close(self, keeps: bool) -> None:
        """Free all shares but those that are kept. Collective."""
        self.is_ready, kept = False, self.comm.broadcast(self.kept if keeps else set())
        for key in self._made - kept:
            _held.pop(key, None)

    def _take(
        self, released: list[str], key: str | None, function: Any, arguments: tuple[Any, ...]
    ) -> list[tuple[Any, Exception | None]]:
        """Without a function, the step is an exchange."""
        comm, value, failure = self.comm, None, None
        for each in released:
            _held.pop(each, None)
        given = [self._own(argument) for argument in arguments]
        if function is None:
            value = comm.exchange(given[0].__getitem__)
        else:
            try:
                value = function(*given)
            except Exception as error:
                failure = error if comm.is_root else portable(error)
        if key is not None:
            _held[key], value = value, None
            self._made.add(key)
        others: list[Any] = comm.gather(None if comm.is_root else (value, failure))
        return [(value, failure), *others[1:]]

    def _own(self, argument: Any) -> Any:
        if isinstance(argument, _Rank):
            return self.comm.rank
        return own_share(argument, keep=True) if isinstance(argument, Shares | _Key) else argument


class _Rank:
    """Among the arguments of a step, the number of the rank that takes it."""


def _same(value: T) -> T:
    return value


_holders: ContextVar[Holders | None] = ContextVar("holders", default=None)


def all_ranks() -> Holders:
    """The ranks of the enclosing `on_root_with_shares`, or else this process alone."""
    return _holders.get() or Holders()


def on_root_with_shares(comm: Communicator, monitor: Monitor, work: Callable[[], T]) -> T:
    """Like `only_on_root`, while all ranks hold the shares that `work` makes. Collective."""
    holders, result, failure = Holders(comm), None, None
    with using_workers(OneRank(monitor)):
        if comm.is_root:
            token = _holders.set(holders)
            try:
                with comm.alone():
                    result = work()
            except Exception as error:
                if not holders.is_ready:
                    # The others wait inside a step, so this must not pass for their failure too.
                    raise (error.__context__ or error) from None
                failure = error
            finally:
                _holders.reset(token)
            comm.broadcast(None)
        else:
            holders.serve()
    holders.close(keeps=failure is None)

    def outcome() -> Any:
        if failure is not None:
            raise failure
        return result

    return comm.on_all(outcome)
