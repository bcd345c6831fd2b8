"""Users' names as identifiers, and as text that C comments and XML can hold."""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Iterable

from sosolve.model.ports import Port
from sosolve.model.system import System

#: C99 tells identifiers apart by their first 63 characters, which include a prefix and a suffix.
_LONGEST = 40
#: Modelica's keywords and predefined names, those of OpenModelica's wrapper of an FMU, and the
#: FMU's own states. In C every name has a prefix.
_RESERVED = """
    algorithm and annotation block break class connect connector constant constrainedby der discrete
    each else elseif elsewhen encapsulated end enumeration equation expandable extends external
    false final flow for function if import impure in initial inner input loop model not operator or
    outer output package parameter partial protected public pure record redeclare replaceable return
    stream then true type when while within time Real Integer Boolean String
    fmuWorkingDir logLevel debugLogging fmi2me flowStartTime fmi_x fmi_x_new fmi_z fmi_z_positive
    flowTime flowEnterInitialization flowInitialized flowParamsStart flowInitInputs flowStatesInputs
    realInputVariables callEventUpdate newStatesAvailable triggerDSSEvent nextEventTime
    fmi2Functions FMI2ModelExchange numberOfContinuousStates numberOfEventIndicators state
    realEventInputVariables Modelica
"""


def identifier(name: str, letter: str) -> str:
    """Of ASCII letters, digits and single underscores. `letter` leads it if no other letter does.

    >>> identifier("force TIP:3", "u"), identifier("Stütze-2", "u"), identifier("17:3", "y")
    ('force_TIP_3', 'Stutze_2', 'y_17_3')
    """
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    words = re.findall("[A-Za-z0-9]+", "".join(letters))
    if not words or words[0][0].isdigit():
        words.insert(0, letter)
    return "_".join(words)[:_LONGEST].rstrip("_")


def port_identifiers(system: System) -> tuple[list[str], list[str]]:
    """For the inputs and for the outputs, all different. A repeated one gets _2, _3 and so on."""
    names = [*system.input_names, *system.output_names]
    letters = "u" * system.inputs + "y" * system.outputs
    wanted = list(map(identifier, names, letters))
    taken, found = set(_RESERVED.split()), [""] * len(names)
    # First come the names that need no change, so that no other can take one of them.
    for place in sorted(range(len(names)), key=lambda i: wanted[i] != names[i]):
        numbered = (f"{wanted[place]}_{number}" for number in itertools.count(2))
        spare = (name for name in numbered if name not in wanted and name not in taken)
        found[place] = next(spare) if wanted[place] in taken else wanted[place]
        taken.add(found[place])
    return found[: system.inputs], found[system.inputs :]


def printable(text: str) -> str:
    r"""With escapes such as \n for the characters that do not print."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def c_comment(text: str) -> str:
    """One line, in which nothing ends the comment, opens another or is a trigraph.

    >>> c_comment("a */ b /* c ??/")
    '/* a * / b / * c ? ?/ */'
    """
    return "/* " + re.sub(r"\*(?=/)|/(?=\*)|\?(?=\?)", r"\g<0> ", printable(text)) + " */"


def c_comments(texts: Iterable[str]) -> str:
    return "\n".join(map(c_comment, texts))


def with_unit(port: Port) -> str:
    return f"{port.name} [{port.unit}]" if port.unit else port.name
