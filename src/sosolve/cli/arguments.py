"""The subcommands and their flags."""

from __future__ import annotations

import argparse
import os
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NoReturn

from sosolve.cli import options, petsc_options
from sosolve.cli.options import Kind, Option, suggestion
from sosolve.errors import InputError
from sosolve.readers.source import EXAMPLE_PREFIX
from sosolve.record import version

_MODEL_HELP = "a job file (.toml), " + options.MODEL.help
_EPILOG = """\
examples:
  sosolve run example:chain --band 1 100
  mpiexec -n 4 sosolve run --mass M.mtx --stiffness K.mtx --modal-damping 0.02 \\
      --force 301 --displacement 301 903 --band 10 40 --max-error 1e-3 --out out
  sosolve verify out

Options with a single dash go to PETSc, such as -mat_mumps_icntl_14 50.

exit status: 0 done, 2 bad input, 3 not converged or target missed,
             75 stopped by a signal (continue with --resume), 1 anything else"""


class TextRequested(Exception):
    """The command line asks for a text and no work: the help, or the version."""


class Parser(argparse.ArgumentParser):
    """Raises where argparse would print and exit, so that only one rank prints."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = ["-h", "--help"]
        layout = partial(argparse.RawDescriptionHelpFormatter, max_help_position=30)
        # An abbreviation that works today would break with tomorrow's new flag.
        super().__init__(allow_abbrev=False, formatter_class=layout, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message[:1].upper()}{message[1:]}. See `{self.prog} --help`.")

    def print_help(self, file: Any = None) -> NoReturn:
        raise TextRequested(self.format_help().rstrip())

    def add_flag(self, flag: str, group: Any = None, **settings: Any) -> None:
        self.flags += (group or self).add_argument(flag, **settings).option_strings

    def add_options(self, title: str, members: Iterable[Option]) -> None:
        group = self.add_argument_group(title)
        for option in members:
            self.add_flag(option.flag, group, help=options.describe(option), **_reading(option))


def parse(words: Sequence[str]) -> argparse.Namespace:
    """Read a command line. Options that were not given are None."""
    name, *rest = words or ["--help"]
    if name in ("-h", "--help", "help"):
        if not rest or rest[0] not in COMMANDS:
            raise TextRequested(_overview())
        name, rest = rest[0], ["--help"]
    if "--version" in (name, *rest):
        raise TextRequested(f"sosolve {version()}")
    if name not in COMMANDS:
        hint = "" if name.startswith("-") else suggestion(name, COMMANDS)
        raise InputError(
            f"There is no command {name!r}.{hint} Start with one of {', '.join(COMMANDS)}."
        )
    parser = parser_of(name)
    ours, petsc = petsc_options.separate(rest, parser.flags)
    _refuse_unknown(ours, parser)
    # argparse takes -1:2 and -1e-3 for flags. A leading space marks them as values.
    marked = [" " + word if petsc_options.is_negative(word) else word for word in ours]
    start = argparse.Namespace(command=name, petsc_options=petsc or None, quiet=False, json=False)
    read = parser.parse_args if "--" in ours else parser.parse_intermixed_args
    return read(marked, start)


def parser_of(name: str) -> Parser:
    """The parser of one subcommand."""
    summary, positionals, add_arguments = COMMANDS[name]
    parser = Parser(
        prog=f"sosolve {name}",
        usage=f"sosolve {name} {positionals} [options]",
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=_EPILOG if name == "run" else None,
    )
    add_arguments(parser)
    parser.add_flag("--quiet", action="store_true", help="show no progress")
    return parser


def _run(parser: Parser) -> None:
    _add_job(parser, f"{_MODEL_HELP} (default ./sosolve.toml)")
    parser.add_flag(
        "--resume", action=argparse.BooleanOptionalAction, help="continue from DIR/checkpoint"
    )


def _inspect(parser: Parser) -> None:
    _add_model(parser, f"{_MODEL_HELP} (default ./sosolve.toml)")
    parser.add_options("engine", [options.ENGINE])
    parser.add_flag(
        "--modes", type=_count, default=6, metavar="N", help="natural frequencies to list (6)"
    )
    parser.add_flag("--json", action="store_true", help="print JSON, and nothing else")


def _verify(parser: Parser) -> None:
    parser.add_argument(
        "rom", metavar="ROM", type=_path, help="the folder of a run or a join, or a model's file"
    )
    _add_model(parser, f"the full model (default: the run's own): {_MODEL_HELP}")
    parser.add_options("range and target (default: the run's own)", options.RANGE)
    parser.add_options("target", (*options.TARGETS, options.FIELD))
    parser.add_options("engine", [options.ENGINE, options.RANK_GROUPS])
    parser.add_flag(
        "--points", type=_count, metavar="N", help="frequencies to solve at, or times in a window"
    )
    parser.add_flag("--json", action="store_true", help="print JSON, and nothing else")
    _add_signal_on_all_inputs(parser)


def _recover(parser: Parser) -> None:
    parser.add_argument("run", metavar="DIR", type=_path, help="a run that had a --field-error")
    where = parser.add_argument_group("where (one of these)")
    numbers: dict[str, Any] = {"nargs": "+", "action": "extend", "type": _number}
    parser.add_flag("--frequency", where, **numbers, metavar="HZ", help="harmonic responses")
    parser.add_flag(
        "--mode", where, **numbers | {"type": _count}, metavar="N",
        help="mode shapes of the reduced model, from 1",
    )  # fmt: skip
    parser.add_flag(
        "--times", where, **numbers, metavar="T", help="responses from rest, in seconds"
    )
    parser.add_flag("--steps", type=_count, metavar="N", help="cut --times T0 T1 into N steps")
    parser.add_flag("--signal", type=_path, metavar="KIND", help="on each input in turn (step)")
    parser.add_flag(
        "--operator", type=_path, metavar="F", help="a matrix to apply, as for stresses"
    )
    parser.add_flag("--mesh", type=_path, metavar="F", help="a mesh file, if the model has none")
    parser.add_flag(
        "--out", dest="target", type=_path, metavar="F",
        help="a .npy, .vtu or .xdmf file (default DIR/recovered.npy, or .vtu with --mesh)",
    )  # fmt: skip
    _add_signal_on_all_inputs(parser)


def _random(parser: Parser) -> None:
    parser.add_flag(
        "--psd", type=_path, required=True, metavar="F",
        help="a table: Hz, then a one-sided density in units^2/Hz for each input",
    )  # fmt: skip
    _add_run_and_answers(parser)


def _shock(parser: Parser) -> None:
    parser.add_flag(
        "--signal", type=_path, required=True, metavar="KIND",
        help="half-sine:SECONDS, step, impulse, sine:HZ or a file of samples",
    )  # fmt: skip
    parser.add_flag(
        "--amplitude", nargs="+", action="extend", metavar="A",
        help="a factor, or a size such as 50g; one for all inputs, or one for each (1)",
    )  # fmt: skip
    parser.add_flag(
        "--together", action="store_true", help="drive all inputs at once, not each in turn"
    )
    parser.add_flag(
        "--duration", type=_number, metavar="T",
        help="seconds to follow (default: the window, or ten periods of the slowest mode)",
    )  # fmt: skip
    parser.add_flag(
        "--quality", type=_number, metavar="Q", help="of the shock response spectra (10)"
    )
    _add_run_and_answers(parser)


def _join(parser: Parser) -> None:
    parser.add_argument(
        "job", metavar="JOB.toml", type=_path, help="the parts, and what joins them"
    )
    parser.add_flag("--out", type=_path, metavar="DIR", help="the folder to write (default joined)")
    parser.add_options("exports", [options.OPTIONS[key] for key in ("export", "sample_rate")])


def _add_run_and_answers(parser: Parser) -> None:
    parser.add_argument("run", metavar="DIR", type=_path, help="the folder of a run")
    parser.add_flag(
        "--out", dest="target", type=_path, metavar="DIR",
        help="the folder for the page and the tables (default: the run's)",
    )  # fmt: skip


def _add_signal_on_all_inputs(parser: Parser) -> None:
    signal = parser.add_argument_group("one signal on all inputs at once, in place of --signal")
    one = signal.add_mutually_exclusive_group()
    parser.add_flag("--step", one, type=_number, metavar="T", help="a unit step at T seconds")
    parser.add_flag("--sine", one, type=_number, metavar="HZ", help="a unit sine")
    parser.add_flag("--input", one, type=_path, metavar="F", help="samples: time, u1, u2, ...")


def _init(parser: Parser) -> None:
    _add_job(parser, options.MODEL.help)
    parser.add_flag(
        "--job", type=_path, metavar="F", help="the file to write (default ./sosolve.toml)"
    )


def _convert(parser: Parser) -> None:
    _add_model(parser, _MODEL_HELP)
    parser.add_flag("--out", dest="target", type=_path, required=True, **_TARGET)


def _example(parser: Parser) -> None:
    parser.add_argument(
        "name", metavar="NAME", nargs="?", help="a built-in model; without one, list them"
    )
    parser.add_flag("--out", dest="target", type=_path, **_TARGET)


_TARGET: dict[str, Any] = {
    "metavar": "PATH",
    "help": "a .sosolve file, from which each rank reads its own rows; or .mat or .npz",
}

COMMANDS: dict[str, tuple[str, str, Callable[[Parser], None]]] = {
    "run": ("reduce a model", "[MODEL]", _run),
    "inspect": ("describe a model, and the memory a run will need", "[MODEL]", _inspect),
    "verify": ("compare a reduced model with the full one", "ROM [MODEL]", _verify),
    "recover": ("give the whole displacement field of a reduced model", "DIR", _recover),
    "random": ("give the RMS response to random vibration", "DIR --psd F", _random),
    "shock": ("give the peaks and spectra of the response to a shock", "DIR --signal KIND", _shock),
    "join": ("connect parts by springs, dashpots and rigid ties", "JOB.toml", _join),
    "init": ("write a commented job file, with any options given filled in", "[MODEL]", _init),
    "convert": ("write a model in a form that loads fast", "[MODEL] --out PATH", _convert),
    "example": ("list the built-in models, or write one to a file", "[NAME --out PATH]", _example),
}


def _add_model(parser: Parser, description: str) -> None:
    parser.add_argument("model", metavar="MODEL", nargs="?", type=_path, help=description)
    parser.add_options("model", options.SOURCE)


def _add_job(parser: Parser, description: str) -> None:
    _add_model(parser, description)
    parser.add_options("range (default: all frequencies)", options.RANGE)
    parser.add_options("size (one of these)", options.SIZE)
    parser.add_options("field", [options.FIELD])
    parser.add_options("method", (*options.METHOD, options.ENGINE, options.RANK_GROUPS))
    parser.add_options("output", options.OUTPUT)


def _overview() -> str:
    commands = "\n".join(f"  {name:9}{summary}" for name, (summary, _, _) in COMMANDS.items())
    return (
        "usage: sosolve COMMAND [options]\n\n"
        "Reduce M x'' + E x' + K x = B u, y = Cp x + Cv x' for a frequency band or a time window."
        f"\n\ncommands:\n{commands}\n\n"
        f"`sosolve COMMAND --help` lists its options, and `sosolve --version` the version.\n\n"
        f"{_EPILOG}"
    )


def _refuse_unknown(words: Sequence[str], parser: Parser) -> None:
    for word in words:
        if word == "--":
            return
        flag = word.partition("=")[0]
        if flag.startswith("--") and flag not in parser.flags:
            raise InputError(
                f"There is no option {flag}.{suggestion(flag, parser.flags)} "
                f"See `{parser.prog} --help`."
            )


def _reading(option: Option) -> dict[str, Any]:
    """How argparse reads an option."""
    if option.kind is Kind.SWITCH:
        return {"action": argparse.BooleanOptionalAction}
    choice, ends = partial(_choice, option), tuple(option.metavar.split())
    by_kind: dict[Kind, dict[str, Any]] = {
        Kind.PATH: {"type": _path},
        Kind.MATRIX: {"type": _path},
        Kind.CHOICE: {"type": choice},
        Kind.CHOICES: {"type": choice, "nargs": "+", "action": "extend"},
        Kind.INTEGER: {"type": _integer},
        Kind.NUMBER: {"type": _number},
        Kind.PAIR: {"type": _number, "nargs": 2, "metavar": ends},
        Kind.TRIPLE: {"type": _number, "nargs": 3, "metavar": ends},
        Kind.RATIOS: {"type": _dof, "nargs": "+", "action": "extend"},
        Kind.AXES: {"type": _dof, "nargs": "+", "action": "extend"},
        Kind.PAIRS: {"type": _number, "nargs": 2, "metavar": ends, "action": "append"},
        Kind.PATHS: {"type": _path, "action": "append"},
        Kind.SIGNALS: {"type": _path, "action": "append"},
        Kind.DOFS: {"type": _dof, "nargs": "+", "action": "extend"},
    }
    return {"metavar": option.metavar} | by_kind[option.kind]


def _path(word: str) -> str:
    if not word.strip():
        raise argparse.ArgumentTypeError("the path is empty")
    if word[0] == " " and petsc_options.is_negative(word[1:]):
        return word[1:]
    return os.path.expanduser(word)  # noqa: PTH111 (Path.expanduser raises on unknown users)


def _dof(word: str) -> str:
    is_file = len(word) > 1 and word[-1:].isalpha() and os.path.lexists(word)
    if word.startswith(EXAMPLE_PREFIX) or is_file:
        raise argparse.ArgumentTypeError(
            f"{word} is no DOF or value. Put the MODEL before the options"
        )
    return word.strip()


def _choice(option: Option, word: str) -> str:
    if problem := options.choice_problem(option, word.strip()):
        raise argparse.ArgumentTypeError(problem.removesuffix("."))
    return word.strip()


def _number(word: str) -> float:
    try:
        return float(word)
    except ValueError:
        hint = ". Write it with a decimal point and no unit, such as 0.5 or 1e-3"
        raise argparse.ArgumentTypeError(f"{word.strip()!r} is not a number{hint}") from None


def _integer(word: str) -> int:
    try:
        return int(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word.strip()!r} is not a whole number") from None


def _count(word: str) -> int:
    if (count := _integer(word)) < 1:
        raise argparse.ArgumentTypeError(f"{count} is too few. Give 1 or more")
    return count
