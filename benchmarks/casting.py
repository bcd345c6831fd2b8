"""Mesh a gearbox casting, and export its matrices with CalculiX as an engineer would.

    python -m benchmarks.casting out/casting
    mpiexec -n 2 python -m sosolve run out/casting/job.toml

The casting is of aluminium with thin walls, in mm, t and s. It stands on four bolts, and carries
two shafts along y. Its quadratic tetrahedra and their nodes keep the mesher's numbering.
"""

from __future__ import annotations

import argparse
import importlib
import os
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.harness import TARGET, BenchmarkError

#: The element sizes in mm that give about 141,000 and 430,000 unknowns.
USUAL, FINE = 13.3, 7.35


class _Shaft(NamedTuple):
    name: str
    x: float
    #: The radii of the casing around its gear, and of its bearings.
    casing: float
    bearing: float


class _Mesh(NamedTuple):
    numbers: Any
    points: Any
    cells: Any
    sets: dict[str, Any]


_SHAFTS = (_Shaft("OUTPUT", 0, 150, 42), _Shaft("INPUT", 175, 105, 26))
_WIDTH, _WALL, _FLOOR = 200, 8, -175
_BOSS_LENGTH, _BOSS_WALL, _RIB, _RIB_HEIGHT = 30, 15, 8, 14
_BOLTS = [(x, y) for x in (-85, 180) for y in (-24, _WIDTH + 24)]
_BOLT_RADIUS, _FOOT, _FOOT_HEIGHT = 8, 56, 18
_ACCELEROMETERS = {
    "CASING": (-150, 70, 15),
    "RIM": (55, 130, 165),
    "WALL": (95, 0, -110),
    "SUMP": (20, 85, _FLOOR),
}
_JOB = f"""\
format_version = 1
model = "casting.inp"
modal_damping = 0.01
force = [
    "INPUT_FRONT:1", "INPUT_FRONT:2", "INPUT_FRONT:3", "INPUT_REAR:1", "INPUT_REAR:3",
    "OUTPUT_FRONT:1", "OUTPUT_FRONT:2", "OUTPUT_FRONT:3", "OUTPUT_REAR:1", "OUTPUT_REAR:3",
]
acceleration = ["CASING:1", "RIM:3", "WALL:2", "SUMP:3"]
band = [50, 5000]
channel_error = {TARGET}
out = "out"
"""
_MATERIAL_AND_STEP = """\
*MATERIAL, NAME=ALUMINIUM
*ELASTIC
74000, 0.33
*DENSITY
2.68e-9
*SOLID SECTION, ELSET=CASTING, MATERIAL=ALUMINIUM
*BOUNDARY
BOLTS, 1, 3
*STEP
*FREQUENCY, SOLVER=MATRIXSTORAGE
*END STEP"""
_QUADRATIC_TETRAHEDRON = 11


def write_casting(folder: Path, element_size: float) -> Path:
    """Write the deck, its matrices and its job into a folder, and return the job's path."""
    places = os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    if (ccx := shutil.which("ccx", path=places)) is None:
        raise BenchmarkError("The casting needs CalculiX (ccx), which environment.yml brings.")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "casting.inp").write_text("\n".join(_deck(_meshed(element_size))) + "\n")
    done = subprocess.run([ccx, "casting"], cwd=folder, capture_output=True, text=True)
    # CalculiX can end with status 0 after an error.
    if done.returncode or "*ERROR" in done.stdout:
        raise BenchmarkError(f"CalculiX failed:\n{done.stdout[-2000:]}")
    (folder / "job.toml").write_text(_JOB)
    return folder / "job.toml"


def _meshed(element_size: float) -> _Mesh:
    try:
        gmsh: Any = importlib.import_module("gmsh")
    except (ImportError, OSError):
        raise BenchmarkError("The casting needs gmsh, which environment.yml brings.") from None
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Verbosity", 1)
        _draw(gmsh.model.occ)
        gmsh.option.setNumber("Mesh.MeshSizeMax", element_size)
        # Curved edges can turn a coarse element in a thin wall inside out.
        gmsh.option.setNumber("Mesh.SecondOrderLinear", 1)
        mesh = gmsh.model.mesh
        mesh.generate(3)
        mesh.setOrder(2)
        numbers, coordinates, _ = mesh.getNodes()
        points = coordinates.reshape(-1, 3)
        cells = mesh.getElementsByType(_QUADRATIC_TETRAHEDRON)[1].reshape(-1, 10)
        # CalculiX lists the last two edges the other way round.
        cells[:, 8:] = cells[:, :7:-1].copy()
        sets = _surface_sets(gmsh.model)
    except Exception as error:  # gmsh raises nothing more specific
        raise BenchmarkError(f"gmsh failed. Try another element size. {error}") from None
    finally:
        gmsh.finalize()
    for name, place in _ACCELEROMETERS.items():
        sets[name] = [numbers[np.sum((points - place) ** 2, axis=1).argmin()]]
    return _Mesh(numbers, points, cells, sets)


def _draw(cad: Any) -> None:
    def along_y(x: float, y: float, length: float, radius: float) -> tuple[int, int]:
        cylinder = 3, cad.addCylinder(x, y, 0, 0, length, 0, radius)
        # Its seam goes to the bottom, into the sump: gmsh fails on a drum that was joined along it.
        cad.rotate([cylinder], x, 0, 0, 0, 1, 0, np.pi)
        return cylinder

    def block(x: float, y: float, z: float, *lengths: float) -> tuple[int, int]:
        return 3, cad.addBox(x, y, z, *lengths)

    def casing(inset: float) -> Any:
        """A drum around each gear, on a sump."""
        width = _WIDTH - 2 * inset
        drums = [along_y(shaft.x, inset, width, shaft.casing - inset) for shaft in _SHAFTS]
        sump = block(-120 + inset, inset, _FLOOR + inset, 335 - 2 * inset, width, -_FLOOR - inset)
        return cad.fuse([sump], drums)[0]

    added = [block(-65, 40, 120, 130, 120, 45)]  # the rim of the inspection opening
    removed = [block(-50, 55, 110, 100, 90, 60), *casing(_WALL)]
    for shaft in _SHAFTS:
        for y, rib_y in zip(_boss_starts(), (-_RIB_HEIGHT, _WIDTH), strict=True):
            added.append(along_y(shaft.x, y, _BOSS_LENGTH, shaft.bearing + _BOSS_WALL))
            added.append(block(shaft.x - _RIB / 2, rib_y, -150, _RIB, _RIB_HEIGHT, 150))
            removed.append(along_y(shaft.x, y, _BOSS_LENGTH, shaft.bearing))
    for x, y in _BOLTS:
        added.append(block(x - _FOOT / 2, y - _FOOT / 2, _FLOOR, _FOOT, _FOOT, _FOOT_HEIGHT))
        removed.append((3, cad.addCylinder(x, y, _FLOOR, 0, 0, _FOOT_HEIGHT, _BOLT_RADIUS)))
    cad.cut(cad.fuse(casing(0), added)[0], removed)
    cad.synchronize()


def _boss_starts() -> tuple[float, float]:
    """In y, of the front and the rear bosses, which are flush with the inside of their walls."""
    return _WALL - _BOSS_LENGTH, _WIDTH - _WALL


def _surface_sets(model: Any) -> dict[str, Any]:
    """The nodes of each bearing seat, and those of all bolt holes."""

    def nodes_within(low: Any, high: Any) -> Any:
        faces = model.getEntitiesInBoundingBox(*np.add(low, -1), *np.add(high, 1), dim=2)
        found = [model.mesh.getNodes(*face, includeBoundary=True)[0] for face in faces]
        return np.unique(np.concatenate(found))

    sets = {}
    for name, x, _, r in _SHAFTS:
        for side, y in zip(("FRONT", "REAR"), _boss_starts(), strict=True):
            sets[f"{name}_{side}"] = nodes_within((x - r, y, -r), (x + r, y + _BOSS_LENGTH, r))
    r, top = _BOLT_RADIUS, _FLOOR + _FOOT_HEIGHT
    holes = [nodes_within((x - r, y - r, _FLOOR), (x + r, y + r, top)) for x, y in _BOLTS]
    return sets | {"BOLTS": np.concatenate(holes)}


def _deck(mesh: _Mesh) -> Iterator[str]:
    yield "*NODE"
    for number, point in zip(mesh.numbers, mesh.points.round(9), strict=True):
        yield "{}, {:.12g}, {:.12g}, {:.12g}".format(number, *point)
    yield "*ELEMENT, TYPE=C3D10, ELSET=CASTING"
    for number, nodes in enumerate(mesh.cells.tolist(), start=1):
        yield f"{number}, {str(nodes)[1:-1]}"
    for name, nodes in mesh.sets.items():
        yield f"*NSET, NSET={name}"
        yield from map(str, nodes)
    yield _MATERIAL_AND_STEP


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.casting",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("folder", type=Path, help="gets the deck, its matrices and job.toml")
    parser.add_argument(
        "--element-size", type=float, default=USUAL, metavar="MM",
        help=f"{USUAL} by default, for about 141,000 unknowns; {FINE} gives about 430,000",
    )  # fmt: skip
    given = parser.parse_args()
    if not given.element_size > 0:
        parser.error("--element-size must be positive")
    try:
        job = write_casting(given.folder, given.element_size)
    except BenchmarkError as error:
        sys.exit(str(error))
    unknowns = len(job.with_name("casting.dof").read_text().split())
    print(f"Wrote a casting of {unknowns:,} unknowns, and its job {job}.")


if __name__ == "__main__":
    main()
