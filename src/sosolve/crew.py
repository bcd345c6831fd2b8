"""How dense work on rank 0 hands independent pieces to the ranks that would otherwise wait.

Nothing here is collective. Without a crew, the pieces are done on the spot, with the same result.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, TypeVar

T = TypeVar("T")

#: Floating-point operations, some milliseconds' worth, below which sending costs more than it
#: saves.
_WORTH_SENDING = 2e8


class Crew(Protocol):
    def share(self, function: Callable[[Any], T], pieces: Sequence[Any]) -> list[T]: ...

    def report(self, status: str) -> None: ...


_crew: ContextVar[Crew | None] = ContextVar("crew", default=None)


@contextmanager
def helped_by(crew: Crew | None) -> Iterator[None]:
    token = _crew.set(crew)
    try:
        yield
    finally:
        _crew.reset(token)


def shared_out(function: Callable[[Any], T], pieces: Sequence[Any], operations: float) -> list[T]:
    """`function` of every piece. Both must survive pickling, and have no side effects."""
    crew = _crew.get()
    if crew is None or len(pieces) < 2 or operations < _WORTH_SENDING:
        return [function(piece) for piece in pieces]
    return crew.share(function, pieces)


def report(status: str) -> None:
    """Show progress, and raise Interrupted if the run was asked to stop. It suits any loop."""
    if (crew := _crew.get()) is not None:
        crew.report(status)
