"""Every option of a job, once. Flags, job-file keys, `--help` and `init` all come from here."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from enum import Enum

from sosolve.engine import ENGINES
from sosolve.exports.exporters import EXPORTS
from sosolve.model.ports import UNIT_SYSTEMS
from sosolve.model.settings import (
    DEFAULT_TOL,
    FORMULAS,
    GRAMIANS,
    KEEPS,
    SAMPLINGS,
    SIZE_RULES,
    SOLVERS,
    Settings,
)
from sosolve.readers.source import TRIANGLE_RULES

DEFAULT_OUT = "out"


class Kind(Enum):
    """The type of an option's value, in the words that a message uses for it."""

    PATH = "a path in quotes"
    PATHS = "a list of paths in quotes"
    MATRIX = "FILE, FILE:VARIABLE or a sum of them, in quotes"
    CHOICE = "a word in quotes"
    CHOICES = "a list of words in quotes"
    SWITCH = "true or false"
    INTEGER = "a whole number"
    NUMBER = "a number"
    PAIR = "two numbers"
    TRIPLE = "three numbers"
    RATIOS = "a ratio, or a list of [Hz, ratio] pairs"
    PAIRS = "two numbers, or a list of such pairs"
    DOFS = "a list of whole numbers, or of labels in quotes"
    AXES = 'a list of "X", "Y" and "Z"'
    SIGNALS = 'a list of signals such as "step", "sine:50" or "load.csv"'
    PETSC = "PETSc options in quotes"


@dataclass(frozen=True)
class Option:
    """`key` is its name in a job file, and `example` a TOML value for it."""

    key: str
    kind: Kind
    metavar: str
    example: str
    help: str
    choices: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


# fmt: off
MODEL = Option("model", Kind.PATH, "MODEL", '"model.mat"',
               "a model file (.mat, .npz, .h5), a folder, or example:NAME")
PETSC = Option("petsc_options", Kind.PETSC, "", '"-mat_mumps_icntl_14 50"',
               "PETSc's own options, such as MUMPS controls")
MATRICES = (
    Option("mass", Kind.MATRIX, "F", '"mass.mtx"',
           "M. A matrix is FILE, FILE:VARIABLE, or a sum of them"),
    Option("damping", Kind.MATRIX, "F", '"matrices.mat:D"', "E"),
    Option("stiffness", Kind.MATRIX, "F", '"stiffness.mtx"', "K"),
    Option("structural_damping", Kind.MATRIX, "F", '"matrices.op4:K4GG"',
           "the imaginary part of the stiffness, in bands; a complex K means the same"),
    Option("B", Kind.MATRIX, "F", '"loads.csv"', "the input matrix; NAME=F names its ports"),
    Option("Cp", Kind.MATRIX, "F", '"gauges.csv"', "the displacement output matrix"),
    Option("Cv", Kind.MATRIX, "F", '"sensors.csv"', "the velocity output matrix"),
    Option("Ca", Kind.MATRIX, "F", '"accelerometers.csv"', "the acceleration output matrix"),
    Option("D", Kind.MATRIX, "F", '"feedthrough.csv"', "the feedthrough from inputs to outputs"),
)
SOURCE = (
    *MATRICES,
    Option("modal_damping", Kind.RATIOS, "Z", "0.02",
           "the damping ratio of every mode, or a table of HZ:Z; damping of all kinds adds up"),
    Option("loss_factor", Kind.NUMBER, "ETA", "0.04", "make the stiffness K(1 + i ETA), in bands"),
    Option("rayleigh_ratio", Kind.TRIPLE, "Z F1 F2", "[0.02, 10, 500]",
           "the Rayleigh damping that has the ratio Z at F1 and at F2 Hz"),
    Option("rayleigh", Kind.PAIR, "A B", "[2, 1e-4]", "add A*M + B*K to the damping"),
    Option("force", Kind.DOFS, "DOF", '[301, "3202:UZ"]',
           "unit forces, each at a 1-based row, NODE:COMPONENT or SET:COMPONENT; A~B is a pair, "
           "and NAME=DOF names any port"),
    Option("base_acceleration", Kind.AXES, "AXIS", '["Z"]',
           "an input for each of X, Y and Z in which the base accelerates"),
    Option("pressure", Kind.DOFS, "SURFACE", '["LID"]',
           "an input for each *SURFACE of the deck: a unit pressure that pushes into the body"),
    Option("load_case", Kind.DOFS, "N", "[1, 2]",
           "an input for each of these steps of the deck: all the loads that act in it"),
    Option("displacement", Kind.DOFS, "DOF", "[301, 903]", "displacement outputs"),
    Option("velocity", Kind.DOFS, "DOF", '["17:3"]', "velocity outputs"),
    Option("acceleration", Kind.DOFS, "DOF", '["17:3"]', "acceleration outputs"),
    Option("strain", Kind.DOFS, "SET[:XX]", '["GAUGE:XX"]',
           "strain outputs: the mean over a node set, or a node; without a component, all six"),
    Option("stress", Kind.DOFS, "SET[:XX]", '["FILLET", "17:XY"]', "stress outputs, likewise"),
    Option("reaction", Kind.DOFS, "SET:3", '["FEET:3"]',
           "outputs of the force that the supports exert on a node set, inertia included"),
    Option("fix", Kind.DOFS, "SET[:123]", '["FEET", "PIN:12"]',
           "hold these DOFs of an unsupported export; without any, all that the nodes have"),
    Option("interface", Kind.DOFS, "DOF", '["17:1", "17:2", "17:3"]',
           "make a superelement whose first unknowns are these DOFs; a bare set is a frame of six"),
    Option("constraints", Kind.MATRIX, "F", '"ties.mtx"', "G, for the constraints G x = 0"),
    Option("rigid_modes", Kind.INTEGER, "N", "6",
           "the number of rigid-body modes, if rounding in K makes it ambiguous"),
    Option("dof_map", Kind.MATRIX, "F", '"stiffness.mapping"', "each row's node and component"),
    Option("sets", Kind.PATHS, "F", '["mesh.inp", "TIP.txt"]',
           "node sets: a deck, or a list of nodes that is named after its file; may be repeated"),
    Option("deck", Kind.PATH, "F", '"job.inp"',
           "the CalculiX or Abaqus deck of the matrices (default: the one beside them), or none"),
    Option("units", Kind.CHOICE, "SYSTEM", '"mm-t-s"',
           "the model's units, which label the ports; nothing is converted", tuple(UNIT_SYSTEMS)),
    Option("first_order", Kind.SWITCH, "", "true", "treat the model as E q' = A q + B u, y = C q"),
    Option("triangle", Kind.CHOICE, "RULE", '"mirror"',
           "what to do with a matrix that lists one triangle", TRIANGLE_RULES),
    Option("index_base", Kind.INTEGER, "N", "0", "0 or 1, if a file's first index is ambiguous"),
)
RANGE = (
    Option("band", Kind.PAIRS, "LO HI", "[10, 40]", "a frequency band in Hz; may be repeated"),
    Option("window", Kind.PAIR, "T0 T1", "[0, 0.5]", "a time window in seconds"),
    Option("signal", Kind.SIGNALS, "KIND", '["step", "half-sine:0.011"]',
           "what a window's error holds for: step (default), impulse, sine:HZ, half-sine:SECONDS "
           "or a file of samples; may be repeated"),
)
TARGETS = (
    Option("channel_error", Kind.NUMBER, "E", "1e-3",
           "the largest relative error allowed in the range, for each input-output pair"),
    Option("max_error", Kind.NUMBER, "E", "1e-3",
           "the same for all pairs in one norm, which the largest responses dominate"),
)
SIZE = (
    *TARGETS,
    Option("order", Kind.INTEGER, "R", "30", "the order of the reduced model"),
    Option("tol", Kind.NUMBER, "T", "1e-4",
           f"truncate the characteristic values at this fraction (default {DEFAULT_TOL:g})"),
)
FIELD = Option("field_error", Kind.NUMBER, "E", "1e-2",
               "the error allowed in the whole displacement field; writes DIR/field.npy")
METHOD = (
    Option("keep", Kind.CHOICES, "WHAT", '["static"]',
           "what to preserve: the static gain, or the passivity of collocated pairs", KEEPS),
    Option("formula", Kind.CHOICE, "NAME", '"all"', "the balancing formula",
           ("auto", "all", *FORMULAS)),
    Option("solver", Kind.CHOICE, "NAME", '"rksm"', "the Gramian solver", SOLVERS),
    Option("gramians", Kind.CHOICE, "KIND", '"modified"', "the kind of Gramians", GRAMIANS),
    Option("alpha", Kind.NUMBER, "A", "0.01",
           "the shift in rad/s for poles on the imaginary axis (default: chosen when needed)"),
    Option("max_basis", Kind.INTEGER, "K", "4000",
           f"the most basis vectors a solver may use (default {Settings.max_basis})"),
    Option("samples", Kind.INTEGER, "N", "100",
           f"interpolation points of the two-step solver (default {Settings.samples})"),
    Option("sampling", Kind.CHOICE, "WHERE", '"global"', "where two-step samples", SAMPLINGS),
    Option("two_sided", Kind.SWITCH, "", "true", "two-step interpolates from both sides"),
)
OUTPUT = (
    Option("out", Kind.PATH, "DIR", '"out"', f"the folder for the results (default {DEFAULT_OUT})"),
    Option("export", Kind.CHOICES, "FORM", '["npz", "state-space"]',
           "more forms of the reduced model", tuple(EXPORTS)),
    Option("sample_rate", Kind.NUMBER, "HZ", "10000",
           "the rate at which the exports c and modal-state-space step"),
    Option("checkpoint", Kind.SWITCH, "", "false", "keep DIR/checkpoint for --resume (default on)"),
)
ENGINE = Option("engine", Kind.CHOICE, "NAME", '"petsc"', "the linear algebra back end", ENGINES)
RANK_GROUPS = Option("groups", Kind.INTEGER, "G", "4",
                     "groups of ranks that work on different shifts (default: by the analysis)")
# fmt: on

#: The paragraphs of a job file.
GROUPS = {
    "Model": (MODEL, *SOURCE),
    "Range: a band, a window, or neither for all frequencies": RANGE,
    "Size: one of these": SIZE,
    "Field": (FIELD,),
    "Method": METHOD,
    "Output": OUTPUT,
    "Engine": (ENGINE, RANK_GROUPS, PETSC),
}
OPTIONS = {option.key: option for group in GROUPS.values() for option in group}

#: Ways of saying the same thing. One of them on the command line replaces all in a job file.
EXCLUSIVE_GROUPS = (
    {"band", "window"},
    set(SIZE_RULES),
    {"B", "force"},
    {"Cp", "displacement"},
    {"Cv", "velocity"},
    {"Ca", "acceleration"},
    {"rayleigh", "rayleigh_ratio"},
)

#: Words that users reach for, and that no spelling check would lead to the option.
_SYNONYMS = {
    "m": "mass",
    "e": "damping",
    "d": "damping",
    "zeta": "modal_damping",
    "damping_ratio": "modal_damping",
    "eta": "loss_factor",
    "k": "stiffness",
    "c": "Cp",
    "o": "out",
    "r": "order",
    "output": "out",
    "tolerance": "tol",
    "frequency": "band",
    "time": "window",
}


def suggestion(typed: str, known: Iterable[str]) -> str:
    """The sentence " Did you mean ...?" with the nearest known word, or nothing."""

    def plain(word: str) -> str:
        return word.lstrip("-").replace("-", "_").lower()

    candidates = {plain(word): word for word in known}
    wanted = plain(_SYNONYMS.get(plain(typed), typed))
    close = difflib.get_close_matches(wanted, candidates, n=1)
    close = close or [word for word in candidates if len(wanted) > 2 and word.startswith(wanted)]
    return f" Did you mean {candidates[close[0]]}?" if close else ""


def choice_problem(option: Option, value: str) -> str:
    """What is wrong with a word that should be one of the option's choices, or nothing."""
    if value in option.choices:
        return ""
    return (
        f"There is no {option.key} {value!r}.{suggestion(value, option.choices)} "
        f"Choose from {', '.join(option.choices)}."
    )


def describe(option: Option) -> str:
    """The option's line of help, with its choices."""
    if option.kind is Kind.CHOICE and option.key != "units":
        default, *others = option.choices
        return f"{option.help}: {default} (default), {', '.join(others)}"
    return f"{option.help}: {', '.join(option.choices)}" if option.choices else option.help
