"""FMUs in OpenModelica, and their Windows and macOS libraries as far as Linux can run them.

Outside the quick suite, since it needs `omc` (conda-forge's omcompiler), `wine` and LLVM's tools:

    pytest tests/exports/other_programs.py
"""

import ctypes
import mmap
import os
import platform
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from conftest import library, program, unavailable
from export_models import MODELS, error, held_response, named

import sosolve

SYSTEM, EXACT = MODELS["free, with a dashpot"][0]
STEP, SAMPLES, LOADS = 2**-7, 33, (1.0, -2.0)

#: The Modelica Standard Library is a download, and the imported model needs only these two of it.
CONNECTORS = """
package Modelica package Blocks package Interfaces
  connector RealInput = input Real; connector RealOutput = output Real;
end Interfaces; end Blocks; end Modelica;
"""
#: Steps an FMU whose functions `find` gives by name. It needs no C library.
DRIVER = """
static double memory[1 << 16];
static void *allocate(size_t count, size_t size) { return memory; }
static void release(void *block) {}
#define CALL(name, types) ((int (*) types)find("fmi2" name))
void drive(void *(*find)(const char *), double *y)
{
    void *callbacks[5] = {0, allocate, release};
    unsigned references[] = {0, 1, 2, 3, 4};
    double u[] = {LOADS};
    void *c = ((void *(*)(char *, int, char *, char *, void *, int, int))find("fmi2Instantiate"))(
        "part", 1, GUID, "", callbacks, 0, 0);
    CALL("EnterInitializationMode", (void *))(c);
    CALL("ExitInitializationMode", (void *))(c);
    CALL("SetReal", (void *, unsigned *, size_t, double *))(c, references, 2, u);
    for (int k = 0; k < SAMPLES; k++) {
        CALL("GetReal", (void *, unsigned *, size_t, double *))(c, references + 2, 3, y + 3 * k);
        CALL("DoStep", (void *, double, double, int))(c, k * STEP, STEP, 1);
    }
}
"""
ON_WINDOWS = """
void *LoadLibraryA(const char *), *GetProcAddress(void *, const char *), *GetStdHandle(int);
int WriteFile(void *, void *, unsigned, unsigned *, void *), ExitProcess(unsigned), _fltused;
static void *find(const char *name) { return GetProcAddress(LoadLibraryA(DLL), name); }
void start(void)
{
    static double y[3 * SAMPLES];
    unsigned written;
    drive(find, y);
    ExitProcess(!WriteFile(GetStdHandle(-11), y, sizeof y, &written, 0));
}
"""


def output(folder, *command, **settings):
    done = subprocess.run(command, cwd=folder, capture_output=True, timeout=250, **settings)
    assert done.returncode == 0, done
    return done.stdout


@pytest.fixture
def folder(tmp_path):
    """With rom.fmu, what it holds, and the source of the driver."""
    library("ziglang")
    sosolve.save(named(SYSTEM), tmp_path / "rom.fmu")
    zipfile.ZipFile(tmp_path / "rom.fmu").extractall(tmp_path)
    guid = library("fmpy").read_model_description(tmp_path / "rom.fmu").guid
    macros = {"GUID": f'"{guid}"', "STEP": STEP, "SAMPLES": SAMPLES, "LOADS": str(LOADS)[1:-1]}
    head = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    (tmp_path / "driver.c").write_text(f"#include <stddef.h>\n{head}{DRIVER}")
    return tmp_path


def step_error(found):
    exact = held_response(EXACT, STEP, np.tile(LOADS, (SAMPLES, 1)))
    return error(np.reshape(found, exact.shape), exact)


def standard_functions():
    header = Path(library("fmpy").__file__).parent / "c-code" / "fmi2Functions.h"
    return set(re.findall(r"FMI2_Export \w+TYPE +(\w+);", header.read_text()))


def test_openmodelica_imports_and_simulates_it(folder):
    (folder / "Modelica.mo").write_text(CONNECTORS)
    (folder / "Rig.mo").write_text(
        f"model Rig rom_me_FMU part(force_TIP_3_2={LOADS[0]}, a_b_name_s={LOADS[1]}); end Rig;"
    )
    (folder / "run.mos").write_text(
        f"""setCompiler("{program("cc")}"); setCXXCompiler("{program("c++")}");
        loadFile("Modelica.mo"); loadFile(importFMU("rom.fmu")); loadFile("Rig.mo");
        simulate(Rig, stopTime={STEP * (SAMPLES - 1)}, numberOfIntervals={SAMPLES - 1},
            tolerance=1e-11, outputFormat="csv"); getErrorString();"""
    )
    # OpenModelica needs this for the code that it generates for any FMU with states.
    lenient = "--allowNonStandardModelica=reinitInAlgorithms"
    log = output(folder, program("omc"), lenient, "run.mos").decode()
    assert "The simulation finished successfully" in log, log
    table = np.genfromtxt(folder / "Rig_res.csv", delimiter=",", names=True)
    table = table[np.searchsorted(table["time"], STEP * np.arange(SAMPLES) - 1e-12)]
    names = ("force_TIP_3", "y_17_3_Stutze", "time_2")
    assert step_error(np.column_stack([table[f"part{name}"] for name in names])) < 1e-6


def test_the_windows_library_runs_under_wine(folder):
    dll = "binaries/win64/rom.dll"
    listing = output(folder, program("llvm-readobj"), "--coff-exports", "--coff-imports", dll)
    assert set(re.findall(r"Name: (\S+)", listing.decode())) == standard_functions()

    with (folder / "driver.c").open("a") as file:
        file.write(f'#define DLL "{dll}"\n{ON_WINDOWS}')
    build = "build-exe -target x86_64-windows-gnu -O ReleaseFast -fno-compiler-rt -fentry=start"
    output(
        folder, sys.executable, "-m", "ziglang", *build.split(), "--subsystem", "console",
        "-lkernel32", "driver.c",
    )  # fmt: skip
    settings = {"WINEPREFIX": str(folder / "wine"), "WINEDLLOVERRIDES": "mscoree,mshtml="}
    found = output(folder, program("wine"), "driver.exe", env=os.environ | settings)
    assert step_error(np.frombuffer(found)) < 1e-9


@pytest.mark.parametrize("processor", ["x86_64", "arm64"])
def test_the_macos_library_is_well_formed(folder, processor):
    def listing(*options):
        command = [program("llvm-objdump"), "--macho", f"--arch={processor}", *options]
        return output(folder, *command, "binaries/darwin64/rom.dylib").decode()

    assert set(re.findall(r" _(fmi2\w+)", listing("--exports-trie"))) == standard_functions()
    imports = re.findall(r"0x.* (\S+)\n", listing("--bind", "--lazy-bind"))
    assert set(imports) <= {"dyld_stub_binder"}, "which is the loader's own"
    assert ("LC_CODE_SIGNATURE" in listing("--private-headers")) >= (processor == "arm64")


def test_the_macos_code_for_intel_runs(folder):
    """It imports nothing, and has the calling convention of Linux. So it can simply be mapped."""
    if (sys.platform, platform.machine()) != ("linux", "x86_64"):
        unavailable("This needs Linux on x86-64.")
    output(
        folder, program("llvm-lipo"), "binaries/darwin64/rom.dylib", "-thin", "x86_64", "-o", "a"
    )
    text = output(folder, program("llvm-objdump"), "--macho", "--exports-trie", "--rebase", "a")
    assert b"pointer" not in text, "it would have to be relocated"
    offsets = {name: int(at, 16) for at, name in re.findall(rb"0x(\w+) +_(fmi2\w+)", text)}
    image = (folder / "a").read_bytes()
    pages = mmap.mmap(-1, len(image), prot=mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC)
    pages.write(image)
    start = ctypes.addressof(ctypes.c_char.from_buffer(pages))

    output(folder, program("cc"), "-shared", "-fPIC", "driver.c", "-o", "driver.so")
    find = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_char_p)(lambda name: start + offsets[name])
    found = (ctypes.c_double * (3 * SAMPLES))()
    ctypes.CDLL(str(folder / "driver.so")).drive(find, found)
    assert step_error(list(found)) < 1e-9
