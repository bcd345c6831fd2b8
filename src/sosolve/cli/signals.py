"""What SIGTERM, SIGUSR1 and SIGINT do."""

from __future__ import annotations

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from sosolve.cli.ticker import ECHO_SECONDS
from sosolve.monitor import Monitor

_STOPS = [
    getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGUSR1") if hasattr(signal, name)
]
#: What a scheduler sends. Ctrl-C is never held back, and Windows can hold nothing.
_HELD = [signal.SIGTERM, signal.SIGUSR1] if hasattr(signal, "pthread_sigmask") else []


@contextmanager
def held(until_exit: bool) -> Iterator[None]:
    """Keep a scheduler's signals waiting for `handling`, and drop those that come after it.

    They would kill a process that is still loading its libraries, or has its status already.
    Threads and children inherit the hold, which protects the ticker too. Not collective.
    """
    with ExitStack() as restore:
        if _HELD and threading.current_thread() is threading.main_thread():
            for number in _HELD:
                # Not SIG_IGN yet, which would discard a waiting signal.
                previous = signal.signal(number, lambda number, frame: None) or signal.SIG_DFL
                restore.callback(signal.signal, number, signal.SIG_IGN if until_exit else previous)
            _mask(signal.SIG_BLOCK, restore)
        yield


def request_stop(progress: Monitor) -> Callable[[int, object], None]:
    """A handler that lets the solver stop at a safe point. A second SIGINT does not wait."""
    interrupts: list[float] = []

    def handler(number: int, frame: object) -> None:
        progress.stop_requested = True
        if number == signal.SIGINT:
            interrupts.append(time.time())
            if interrupts[-1] - interrupts[0] > ECHO_SECONDS:
                raise KeyboardInterrupt

    return handler


@contextmanager
def handling(handler: Callable[..., object], pipe: int | None) -> Iterator[None]:
    """Give the stop signals to `handler`, and tell `pipe` of them even while Python is blocked."""
    with ExitStack() as restore:
        if threading.current_thread() is threading.main_thread():
            for number in _STOPS:
                previous = signal.signal(number, handler)
                restore.callback(signal.signal, number, previous or signal.SIG_DFL)
            if pipe is not None:
                waking = signal.set_wakeup_fd(pipe, warn_on_full_buffer=False)
                restore.callback(signal.set_wakeup_fd, waking)
            if _HELD:
                _mask(signal.SIG_UNBLOCK, restore)
        yield


def _mask(how: int, restore: ExitStack) -> None:
    # The way back comes first, since the handler of a waiting signal may raise.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
    signal.pthread_sigmask(how, _HELD)
