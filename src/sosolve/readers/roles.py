"""Which matrix of a model file is the mass, the damping, the stiffness or a port.

Names decide, and shapes where a name has several meanings. Anything less than certain is asked.
"""

from __future__ import annotations

import re
from collections.abc import Collection

from sosolve.errors import InputError
from sosolve.model.system import SENSORS
from sosolve.readers.contents import Contents, is_zero

# Nastran puts the DOF set after the letter, and calls damping B.
_NASTRAN_SET = "(xx|aa|aax|gg|hh|dd|ff|ll|jj)"
_SPELLINGS = {
    "M": f"m|mass|m{_NASTRAN_SET}",
    "K": f"k|stiff|stiffness|k{_NASTRAN_SET}",
    "damping": f"damp|damping|b{_NASTRAN_SET}",
    "B": "b|inputs?",
    "load": "f|force|load|rhs",
    "Cp": "c_?p",
    "Cv": "c_?v",
    "Ca": "c_?a",
    "structural_damping": f"structural_?damping|k4{_NASTRAN_SET}?",
    "output": "outputs?",
    "constraints": "constraints",
    **{letter: letter.lower() for letter in "ACDE"},
}
_DECORATION = re.compile(r"^mat(rix)?_?|_?mat(rix)?$")

#: Letters with several meanings. One that an option has claimed gets no second role.
_OVERLOADED = ("A", "B", "C", "D", "E")


def meaning(name: str) -> str | None:
    """The usual symbol that a variable's name spells, such as `K` for `model.Stiffness`."""
    word = _DECORATION.sub("", name.rpartition(".")[2].lower())
    return next((key for key, names in _SPELLINGS.items() if re.fullmatch(names, word)), None)


class Roles:
    """Assigns the variables of `contents` to the roles that are not `given` by options.

    `claimed` are the variables that those options use.
    """

    def __init__(self, contents: Contents, given: set[str], claimed: Collection[str]) -> None:
        self.contents = contents
        self.given = given
        self.candidates: dict[str, list[str]] = {}
        scalars = {name for name, matrix in contents.matrices.items() if matrix.is_number}
        for name, matrix in contents.matrices.items():
            symbol = meaning(name)
            # A saved workspace has parameters too, such as a width b and a diameter d.
            parameter = name in scalars and re.search(r"(^|\.)[a-z]$", name)
            if parameter and len(scalars) < len(contents.matrices):
                continue
            taken = name in claimed and symbol in _OVERLOADED
            if symbol and not taken and len(matrix.shape) <= 2 and 0 not in matrix.shape:
                self.candidates.setdefault(symbol, []).append(name)

    @property
    def first_order(self) -> bool:
        second = {"M", "K"} & self.candidates.keys() or {"mass", "stiffness"} & self.given
        return "A" in self.candidates and not second and not self.contents.main

    def of_first_order(self, insisted: bool) -> dict[str, str]:
        """The variables for A, E, B and C; the last goes by `Cp`, as its option does."""
        found = {"A": self._one("A"), "E": self._one("E"), "B": self._one("B", "B")}
        found["Cp"] = self._one("C", "Cp") or self._one("Cp", "Cp") or self._one("output", "Cp")
        size = self._rows(found["A"])
        all_square = all(self._is_square(found[role], size) for role in ("B", "Cp"))
        if all_square and not (insisted or found["E"] or "D" in self.candidates):
            raise InputError(
                f"{self.contents.origin} holds A, B and C, all {size} × {size}. If they are mass, "
                "damping and stiffness, give --mass A --damping B --stiffness C. "
                "If they mean q' = A q + B u and y = C q, give --first-order."
            )
        found["D"] = self._unless_zero(self._one("D", "D"))
        return self._open(found)

    def of_second_order(self, size: int) -> dict[str, str]:
        """The variables for mass, damping and ports of a model with `size` unknowns."""
        found = {"mass": self._one("M", "mass")}
        found |= {role: self._one(role, role) for role in ("B", *SENSORS, "constraints")}
        structural = self._one("structural_damping", "structural_damping")
        if structural and not self._is_placeholder(structural, size):
            found["structural_damping"] = self._unless_zero(structural)
        has_sensors = any(found[role] for role in SENSORS)
        loads = [name for name in self.candidates.get("load", []) if self._is_load(name, size)]
        found["B"] = found["B"] or (loads[0] if len(loads) == 1 else None)
        C, D = self._one("C"), self._one("D")
        named = (self._one("damping", "damping"), self._one("E", "damping"))
        dampers = [name for name in named if name and not self._is_placeholder(name, size)]
        # Beside a damping matrix, the D of a model with as many ports as unknowns is feedthrough.
        is_port_sized = has_sensors and self._is_square(found["B"], size)
        if D and self._is_square(D, size) and not (dampers and (self._is_zero(D) or is_port_sized)):
            dampers.append(D)
        elif D and not (dampers or C or has_sensors or self._is_zero(D)):
            dampers.append(D)  # Not feedthrough, as there is no output. Its size is refused later.
        else:
            found["D"] = self._unless_zero(D)
        if C and self._is_square(C, size) and (not dampers or has_sensors):
            dampers.append(C)
        elif C and found["Cp"]:
            raise self._which("--Cp", [found["Cp"], C])
        elif C:
            found["Cp"] = C
        found["Cp"] = found["Cp"] or self._one("output", "Cp")
        if len(dampers) > 1 and "damping" not in self.given:
            raise self._which("--damping", dampers)
        found["damping"] = dampers[0] if dampers else None
        if self._is_square(found["B"], size) and not (dampers or found["Cp"] or has_sensors):
            self._ask_about_square_b(size)
        return self._open(found)

    def stiffness(self) -> str | None:
        return self._one("K", "stiffness")

    def _open(self, found: dict[str, str | None]) -> dict[str, str]:
        return {role: name for role, name in found.items() if name and role not in self.given}

    def _one(self, symbol: str, option: str | None = None) -> str | None:
        """The variable that spells `symbol`. Matrices beat scalars, and `M` beats `m`."""
        names = self.candidates.get(symbol, [])
        if len(names) > 1:
            names = [name for name in names if not self._is_placeholder(name, 0)] or names
        if len(names) > 1 and len({name.lower() for name in names}) == 1:
            names = [name for name in names if name.rpartition(".")[2] == symbol] or names
        if len(names) > 1 and option not in self.given:
            raise self._which(f"--{option.replace('_', '-')}" if option else symbol, names)
        return names[0] if names else None

    def _rows(self, name: str | None) -> int:
        return max(self.contents.matrices[name].shape, default=1) if name else 0

    def _is_square(self, name: str | None, size: int) -> bool:
        return name is not None and self.contents.matrices[name].shape == (size, size)

    def _is_load(self, name: str, size: int) -> bool:
        matrix = self.contents.matrices[name]
        return size in matrix.shape or matrix.open_ended or matrix.dofs is not None

    def _is_placeholder(self, name: str, size: int) -> bool:
        """A scalar where a matrix is meant: Young's modulus E, or Nastran's empty matrix."""
        return size != 1 and self.contents.matrices[name].is_number

    def _is_zero(self, name: str) -> bool:
        return is_zero(self.contents.matrices[name].values)

    def _unless_zero(self, name: str | None) -> str | None:
        return None if name is None or self._is_zero(name) else name

    def _ask_about_square_b(self, size: int) -> None:
        if "damping" not in self.given:
            raise InputError(
                f"B in {self.contents.origin} is {size} × {size}, so it can be the damping or the "
                "inputs. Give --damping B or --B B."
            )

    def _which(self, option: str, names: list[str]) -> InputError:
        how = f"Say which, as in {option} {self.contents.origin}:{names[0]}."
        return InputError(
            f"{self.contents.origin} holds {' and '.join(names)}, and each could be meant for "
            f"{option.lstrip('-')}. {how if option.startswith('-') else 'Keep only one of them.'}"
        )
