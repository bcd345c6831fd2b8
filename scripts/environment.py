"""Make a virtual environment that holds this checkout and, where one can be had, a PETSc.

Routes:
  auto      the first of conda, existing, debian, wheel and scipy that works
  conda     environment.yml from conda-forge, by the micromamba, mamba or conda on the PATH
  existing  the petsc4py, slepc4py and mpi4py of the Python on the PATH, if they have MUMPS
  debian    Debian's packages of them
  wheel     the binary wheel with real scalars (x86-64 Linux, Python 3.12 or newer)
  complex   the binary wheel with complex scalars
  scipy     no PETSc: the serial engine
  lint      no PETSc, and Python 3.12 or newer, for the NumPy whose types mypy checks against

Only the standard library is used, since nothing else is installed yet.
"""

from __future__ import annotations

import argparse
import hashlib
import json
import os
import platform
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
PROBE = ROOT / "scripts" / "probe_petsc.py"
CONDA_FILE = ROOT / "environment.yml"
CONDA_INSTALLERS = ("micromamba", "mamba", "conda")
# MPICH's mpiexec looks for its proxy beside the name that it was called by.
CONDA_PROGRAMS = ("hydra_pmi_proxy", "ccx")
AUTOMATIC = ("conda", "existing", "debian", "wheel", "scipy")
DEBIAN_PYTHON = "/usr/bin/python3"
DEBIAN_PACKAGES = (
    "python3-petsc4py-real python3-slepc4py-real python3-mpi4py python3-scipy python3-venv "
    "openmpi-bin libopenblas0-pthread"
)
HOW_TO_GET_PETSC = (
    "For large models and MPI, put micromamba, mamba or conda on the PATH (docs/install.md has "
    "other ways), delete {folder} and run this again."
)


class Unavailable(Exception):
    """A route does not work on this machine."""


@dataclass(frozen=True)
class Plan:
    """The Python to build on, what to borrow from it, and what pip must keep or add."""

    python: str
    folders: tuple[str, ...] = ()
    pins: tuple[str, ...] = ()
    packages: tuple[str, ...] = ()
    programs: tuple[Path, ...] = ()


def output_of(*command: Any, environment: dict[str, str] | None = None) -> str:
    """What a short command prints. Raises Unavailable, with its last words, if it fails."""
    try:
        done = subprocess.run(
            [str(word) for word in command],
            capture_output=True,
            text=True,
            stdin=subprocess.DEVNULL,
            timeout=120,
            env=environment,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Unavailable(str(error)) from None
    if done.returncode:
        words = (done.stdout + done.stderr).strip().splitlines()
        raise Unavailable(words[-1] if words else f"{command[0]} failed")
    return done.stdout


def probe(*python: Any, environment: dict[str, str] | None = None) -> dict[str, Any]:
    lines = output_of(*python, PROBE, environment=environment).splitlines()
    reports = [json.loads(line) for line in lines if line.startswith("{")]
    if not reports:
        raise Unavailable("the probe for PETSc printed nothing")
    return reports[0]


def pythons() -> Iterator[str]:
    """This Python, then those on the PATH, then pyenv's, then those of the conda route."""
    yield sys.executable
    yield from filter(None, (shutil.which(f"python3.{minor}") for minor in range(11, 20)))
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    yield from map(str, sorted(pyenv.glob("versions/3.1[1-9]*/bin/python3")))
    yield from map(str, sorted(ROOT.glob(".venv*/conda/bin/python3")))


def is_at_least(python: str, minor: int) -> bool:
    try:
        output_of(python, "-c", f"import sys; sys.exit(sys.version_info < (3, {minor}))")
    except Unavailable:
        return False
    return True


def find_python(minor: int) -> str:
    for python in pythons():
        if is_at_least(python, minor):
            return python
    raise Unavailable(f"no Python 3.{minor} or newer was found, on the PATH or in pyenv")


def borrow(python: str, environment: dict[str, str] | None = None) -> Plan:
    """Use a Python's PETSc, and keep the NumPy that it was compiled against."""
    if not is_at_least(python, 11):
        raise Unavailable(f"{python} is missing or older than 3.11")
    found = probe(python, environment=environment)
    return Plan(python, tuple(found["folders"]), tuple(found["pins"]))


def conda(folder: Path) -> Plan:
    """Install environment.yml inside the folder, so that deleting that removes everything."""
    installer = next(filter(None, map(shutil.which, CONDA_INSTALLERS)), None)
    if installer is None:
        raise Unavailable("there is no micromamba, mamba or conda on the PATH")
    print(f"Installing {CONDA_FILE.name} with {Path(installer).name}.", flush=True)
    prefix = folder / "conda"
    # Not `env create`, in which only some versions leave out the user's other channels.
    command = [installer, "create", "--yes", "--quiet", "--prefix", str(prefix)]
    command += ["--override-channels", "--channel", "conda-forge"]
    listed = CONDA_FILE.read_text("utf-8").partition("\ndependencies:")[2]
    packages = re.findall(r"^ *- (.+)", listed, re.MULTILINE)
    done = subprocess.run(
        [*command, *packages], stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL
    )
    if done.returncode:
        raise Unavailable(f"{Path(installer).name} failed, as it says above")
    programs = tuple(prefix / "bin" / name for name in CONDA_PROGRAMS)
    return replace(borrow(str(prefix / "bin" / "python")), programs=programs)


def debian() -> Plan:
    folders = [
        sorted(Path("/usr/lib").glob(f"{name}dir/{name}3*/*-real/lib/python3/dist-packages"))
        for name in ("petsc", "slepc")
    ]
    if not all(folders):
        raise Unavailable(f"it needs: apt-get install {DEBIAN_PACKAGES}")
    path = os.pathsep.join(str(versions[-1]) for versions in folders)
    return borrow(DEBIAN_PYTHON, {**os.environ, "PYTHONPATH": path})


def wheel(scalars: str) -> Plan:
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise Unavailable("the wheel is for x86-64 Linux only")
    pin = re.search(
        r'"dolfinx-solver-real(==[^"; ]+)', (ROOT / "pyproject.toml").read_text("utf-8")
    )
    if pin is None:
        raise Unavailable("pyproject.toml pins no wheel")
    return Plan(find_python(12), packages=(f"dolfinx-solver-{scalars}{pin[1]}",))


ROUTES: dict[str, Callable[[Path], Plan]] = {
    "conda": conda,
    "existing": lambda _: borrow(sys.executable),
    "debian": lambda _: debian(),
    "wheel": lambda _: wheel("real"),
    "complex": lambda _: wheel("complex"),
    "scipy": lambda _: Plan(find_python(11)),
    "lint": lambda _: Plan(find_python(12)),
}


def install(folder: Path, extras: set[str], packages: tuple[str, ...] = ()) -> None:
    checkout = f".[{','.join(sorted(extras))}]" if extras else "."
    command = [str(folder / "bin" / "python"), "-m", "pip", "install", "--quiet"]
    # A relative path, because pip splits this option at blanks when it builds a package.
    command += ["--constraint", os.path.relpath(folder / "pins.txt", ROOT), "--prefer-binary"]
    if subprocess.run([*command, "--editable", checkout, *packages], cwd=ROOT).returncode:
        raise Unavailable("pip failed, as it says above")


def build(folder: Path, route: str, extras: set[str]) -> str:
    """Make the environment anew, and say what it holds."""
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    # It marks the folder as this script's, even if the set-up is killed.
    (folder / "pins.txt").touch()
    plan = ROUTES[route](folder)
    print(f"Setting up {folder.name} by the {route} route. This takes a minute, once.", flush=True)
    output_of(plan.python, "-m", "venv", folder)
    for program in plan.programs:
        (folder / "bin" / program.name).symlink_to(program)
    python = folder / "bin" / "python"
    site = output_of(python, "-c", "import site; print(site.getsitepackages()[0])").strip()
    Path(site, "borrowed.pth").write_text("".join(f"{path}\n" for path in plan.folders), "utf-8")
    (folder / "pins.txt").write_text("".join(f"{pin}\n" for pin in plan.pins), "utf-8")
    install(folder, extras, plan.packages)
    if route == "lint":
        return "the linters"
    if route == "scipy":
        return "the serial SciPy engine. " + HOW_TO_GET_PETSC.format(folder=folder.name)
    held = f"PETSc {probe(python)['petsc']} ({route})"
    if link_launcher(folder, beside=plan.python):
        return held
    return f"{held} on one rank, since no mpiexec here starts it on two"


def link_launcher(folder: Path, beside: str) -> bool:
    """Leave `bin/mpiexec` in the environment if, and only if, one starts its PETSc on two ranks."""
    link = folder / "bin" / "mpiexec"
    for launcher in (link, Path(beside).with_name("mpiexec"), shutil.which("mpiexec")):
        try:
            if launcher and probe(launcher, "-n", 2, link.with_name("python"))["ranks"] == 2:
                if launcher != link:
                    link.unlink(missing_ok=True)
                    link.symlink_to(launcher)
                return True
        except Unavailable:
            continue
    link.unlink(missing_ok=True)
    return False


def build_first(folder: Path, routes: tuple[str, ...], extras: set[str]) -> str:
    for route in routes[:-1]:
        try:
            return build(folder, route, extras)
        except Unavailable as reason:
            print(f"Not the {route} route: {reason}", flush=True)
    return build(folder, routes[-1], extras)


def digest(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def prepare(folder: Path, route: str, extras: set[str]) -> str:
    """Bring the environment up to date, doing nothing if it is."""
    record = folder / "sosolve.json"
    project, packages = digest(ROOT / "pyproject.toml"), digest(CONDA_FILE)
    state = json.loads(record.read_text("utf-8")) if record.exists() else {}
    origin = [route, str(folder), str(ROOT)]
    is_outdated = (folder / "conda").exists() and state.get("packages") != packages
    if state.get("origin") != origin or is_outdated or not (folder / "bin" / "python").exists():
        if folder.exists() and any(folder.iterdir()) and not (folder / "pins.txt").exists():
            raise Unavailable(f"{folder} was not made by this script. Move it away, or set VENV")
        try:
            held = build_first(folder, AUTOMATIC if route == "auto" else (route,), extras)
        except BaseException:
            if not record.exists():
                shutil.rmtree(folder, ignore_errors=True)
            raise
        state = {"origin": origin, "holds": held, "packages": packages}
    else:
        extras = extras | set(state["extras"])
        if (state["project"], state["extras"]) != (project, sorted(extras)):
            install(folder, extras)
    record.write_text(json.dumps({**state, "project": project, "extras": sorted(extras)}), "utf-8")
    return state["holds"]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path, nargs="?", default=ROOT / ".venv")
    parser.add_argument("--route", choices=["auto", *ROUTES], default="auto")
    parser.add_argument("--extras", nargs="*", default=[], help="extras of pyproject.toml")
    parser.add_argument("--debian-packages", action="store_true", help="only list apt's packages")
    arguments = parser.parse_args()
    if arguments.debian_packages:
        print(DEBIAN_PACKAGES)
        return
    folder = arguments.folder.resolve()
    try:
        print(f"{folder.name} has {prepare(folder, arguments.route, set(arguments.extras))}")
    except Unavailable as reason:
        sys.exit(f"The {arguments.route} route does not work here: {reason}")


if __name__ == "__main__":
    main()
