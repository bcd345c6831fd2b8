"""Abaqus's keywords and parameters in full, where a deck abbreviates them."""

from collections.abc import Iterable

_DAMPING = "ALPHA BETA COMPOSITE STRUCTURAL"
#: The keywords that sosolve acts on, with their parameters. Some are here only because they begin
#: as a longer one does.
_PARAMETERS = {
    "INCLUDE": "INPUT PASSWORD",
    "NODE": "INPUT NSET SYSTEM",
    "ELEMENT": "ELSET FILE INPUT OFFSET TYPE",
    "NSET": "ELSET GENERATE INSTANCE INTERNAL NSET UNSORTED",
    "ELSET": "ELSET GENERATE INSTANCE INTERNAL UNSORTED",
    "PART": "NAME",
    "INSTANCE": "INSTANCE LIBRARY NAME PART",
    "EQUATION": "INPUT",
    "STEP": "NAME PERTURBATION",
    "SURFACE": "COMBINE CROP NAME TYPE",
    "MATERIAL": "NAME",
    "ELASTIC": "DEPENDENCIES TYPE",
    "DENSITY": "DEPENDENCIES",
    "SOLIDSECTION": "ELSET MATERIAL ORIENTATION",
    "ORIENTATION": "DEFINITION NAME SYSTEM",
    "TRANSFORM": "NSET TYPE",
    **dict.fromkeys(("CLOAD", "DLOAD", "DSLOAD", "BOUNDARY"), "AMPLITUDE FOLLOWER OP REAL"),
    "NGEN": "NSET",
    "NFILL": "NSET",
    "NCOPY": "NEWSET",
    "ELGEN": "ELSET",
    "ELCOPY": "NEWSET",
    **dict.fromkeys(("DAMPING", "GLOBALDAMPING", "MASS", "ROTARYINERTIA"), _DAMPING),
    **dict.fromkeys(
        (
            "ENDPART", "ENDINSTANCE", "SYSTEM", "NMAP", "MPC", "TIE", "RIGIDBODY",
            "COUPLING", "KINEMATIC", "KINEMATICCOUPLING", "DISTRIBUTING", "DISTRIBUTINGCOUPLING",
            "EMBEDDEDELEMENT", "SHELLTOSOLIDCOUPLING", "DASHPOT", "MODALDAMPING", "CONTACT",
            "CONTACTDAMPING", "CONNECTORDAMPING", "VISCO", "VISCOELASTIC", "IMPERFECTION",
            "TEMPERATURE", "BASEMOTION", "FREQUENCY", "MATRIX", "MATRIXGENERATE",
        ),
        "",
    ),
}  # fmt: skip


def keyword_in_full(keyword: str) -> str:
    """
    >>> [keyword_in_full(word) for word in ("TRANSF", "KINEMATIC", "NODEPRINT")]
    ['TRANSFORM', 'KINEMATIC', 'NODEPRINT']
    """
    return _completed(keyword, _PARAMETERS)


def parameter_in_full(keyword: str, parameter: str) -> str:
    return _completed(parameter, _PARAMETERS.get(keyword, "").split())


def _completed(word: str, known: Iterable[str]) -> str:
    """Abaqus refuses an abbreviation that fits two words, so one that fits here means this word."""
    fitting = [each for each in known if each.startswith(word)]
    return fitting[0] if len(fitting) == 1 else word
