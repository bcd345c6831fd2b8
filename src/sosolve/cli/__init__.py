"""The command line: arguments, job files, progress and exit statuses."""

from __future__ import annotations

import os
import signal
import sys
from collections.abc import MutableMapping, Sequence

from sosolve.threads import THREAD_VARIABLES


def main(arguments: Sequence[str] | None = None) -> int:
    """Carry out one command and return its exit status. Collective over all ranks."""
    use_one_thread(os.environ)
    try:
        # BLAS reads its thread count when NumPy loads, so nothing may import NumPy before this.
        from sosolve.cli.dispatch import dispatch

        return dispatch(sys.argv[1:] if arguments is None else arguments)
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def use_one_thread(environment: MutableMapping[str, str]) -> None:
    """Ask for one BLAS thread per rank, unless the user has chosen a number."""
    if not any(environment.get(name) for name in THREAD_VARIABLES):
        environment.update(dict.fromkeys(THREAD_VARIABLES, "1"))
