"""The command line: arguments, job files, progress and exit statuses."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import MutableMapping, Sequence

from sosolve.cli import signals
from sosolve.threads import unlimited_libraries


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out one command and return its exit status. Collective over all ranks.

    Without `arguments` it is the program itself, whose process is to end with that status.
    """
    use_one_thread(os.environ)
    try:
        with signals.held(until_exit=arguments is None):
            # BLAS reads its thread count when NumPy loads, so nothing may import NumPy before this.
            from sosolve.cli.dispatch import dispatch

            return dispatch(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def use_one_thread(environment: MutableMapping[str, str]) -> None:
    """Ask for one BLAS thread per rank, in each library for which the user chose no number."""
    environment.update(dict.fromkeys(unlimited_libraries(environment).values(), "1"))
