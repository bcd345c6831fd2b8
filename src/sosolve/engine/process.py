"""Settings of the whole process that numerical libraries would otherwise choose for us."""

from __future__ import annotations

import os
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager

from sosolve.threads import unlimited_libraries


@contextmanager
def one_thread() -> Iterator[None]:
    """Hold the loaded BLAS and OpenMP libraries to one thread, unless the user chose a number."""
    if not (libraries := list(unlimited_libraries(os.environ))):
        yield
        return
    from threadpoolctl import ThreadpoolController

    # FlexiBLAS is not among them: it only forwards to a library that is.
    with ThreadpoolController().select(internal_api=libraries).limit(limits=1):
        yield


@contextmanager
def signals_kept() -> Iterator[None]:
    """Take back the stop signals from libraries that claim them while they start.

    One that arrives meanwhile waits for the program's own handler.
    """
    names = ("SIGINT", "SIGTERM", "SIGUSR1")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    handlers = {number: signal.getsignal(number) for number in numbers}
    with ExitStack() as restore:
        if hasattr(signal, "pthread_sigmask"):
            # Ctrl-C must still end a start that hangs.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, set(numbers) - {signal.SIGINT})
            restore.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        if threading.current_thread() is threading.main_thread():
            for number, handler in handlers.items():
                if handler is not None:
                    restore.callback(signal.signal, number, handler)
        yield


@contextmanager
def environment(**values: str | None) -> Iterator[None]:
    """Set environment variables for a while. None unsets one."""
    before = {name: os.environ.get(name) for name in values}
    _set(values)
    try:
        yield
    finally:
        _set(before)


def _set(values: Mapping[str, str | None]) -> None:
    for name, value in values.items():
        if value is None:
            os.environ.pop(name, None)
        else:
            os.environ[name] = value
