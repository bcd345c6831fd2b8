"""From a command line to an exit status, with one message whatever fails and on whichever rank."""

from __future__ import annotations

import argparse
import importlib
import time
import traceback
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from types import ModuleType

from sosolve.cli import console, last_words, supervisor
from sosolve.cli.arguments import TextRequested, parse
from sosolve.cli.progress import Progress
from sosolve.engine import Communicator, launcher_rank, launcher_size, world
from sosolve.engine.interface import raised_on_every_rank
from sosolve.engine.launcher import was_launched
from sosolve.errors import Interrupted, SosolveError

#: EX_TEMPFAIL of sysexits.h, which batch scripts take as "try again".
STOPPED = 75
KEYBOARD_INTERRUPT = 130
_MODULES = {
    "run": "run", "inspect": "checks", "verify": "checks", "recover": "recover",
    "random": "qualify", "shock": "qualify", "join": "join",
}  # fmt: skip


def dispatch(words: Sequence[str]) -> int:
    """Carry out a command line. Collective."""
    console.fill_closed_streams()
    comm = world()
    # Without MPI, the processes of a launcher each have a world of their own.
    rank = comm.rank if comm.size > 1 else launcher_rank()
    try:
        arguments = parse(words)
        module = _module_for(arguments, comm)
        width = console.terminal_width(launched=was_launched())
        with Progress(width, quiet=arguments.quiet or arguments.json, mute=rank > 0) as progress:
            status, text = getattr(module, arguments.command)(arguments, comm, progress)
    except TextRequested as requested:
        status, text = 0, str(requested)
    except (Exception, KeyboardInterrupt) as error:
        status, text = _explain(error)[0], ""
        if comm.size > 1 and not raised_on_every_rank(error):
            _end_all_ranks(error, comm)
        elif comm.size < launcher_size() and last_words.is_under_hydra():
            # If it is this rank alone that lacks MPI, the others are waiting for it.
            last_words.take_turn(
                rank, partial(_print_failure, error, f" on rank {rank}" * (rank > 0))
            )
            last_words.end_other_ranks(status)
        elif rank == 0:
            _print_failure(error)
    if text and rank == 0:
        console.say(text)
    # A launcher ends all ranks as soon as one fails, so none may leave before rank 0 has printed.
    comm.wait()
    if status and rank > 0 and comm.size == 1:
        time.sleep(2)
    return status


def _module_for(arguments: argparse.Namespace, comm: Communicator) -> ModuleType:
    """The one with the command's function. Collective."""
    if arguments.command == "verify":
        from sosolve.cli import join

        if comm.on_root(lambda: join.is_assembly(arguments)):
            return join
    return importlib.import_module(f"sosolve.cli.{_MODULES.get(arguments.command, 'files')}")


def _end_all_ranks(error: BaseException, comm: Communicator) -> None:
    """For a failure that the other ranks know nothing of."""
    last_words.take_turn(comm.rank, lambda: _print_failure(error, f" on rank {comm.rank}"))
    comm.abort(supervisor.report(_explain(error)[0]))


def _print_failure(error: BaseException, where: str = "") -> None:
    console.print_traceback(error)
    status, message = _explain(error)
    if status == 1:  # Under a limit, libraries fail in ways that do not name it.
        message += supervisor.limits_in_words()
    is_failure = status not in (STOPPED, KEYBOARD_INTERRUPT)
    console.print_error(f"error{where}: {message}" if is_failure else message)


def _explain(error: BaseException) -> tuple[int, str]:
    if isinstance(error, SosolveError):
        return STOPPED if isinstance(error, Interrupted) else error.exit_status, str(error)
    if isinstance(error, KeyboardInterrupt):
        return KEYBOARD_INTERRUPT, "Interrupted."
    if isinstance(error, MemoryError):
        return 1, (
            f"Out of memory ({error or 'no size given'}). Use more nodes or a larger memory "
            "limit; `sosolve inspect` estimates the need."
        )
    frames = traceback.extract_tb(error.__traceback__)
    place = f" in {Path(frames[-1].filename).name}, line {frames[-1].lineno}" if frames else ""
    cause = " ".join(str(error).split())
    return 1, (
        f"Unexpected {type(error).__name__}{place}: {cause}. This may be a fault in sosolve; "
        f"set {console.TRACEBACK_VARIABLE}=1 for the traceback."
    )
