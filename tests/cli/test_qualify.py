"""`sosolve random` and `sosolve shock`: their files, units and refusals."""

import csv
from pathlib import Path

import numpy as np
import pytest
from command_line import record

import sosolve as package
from sosolve.model.ports import Port

G, OMEGA, NAME = 9806.65, 2 * np.pi * 100, "=1+<b>"
PSD = "20,0,0.01\n80,0,0.04\n350,0,0.04\n2000,0,0.007\n"


@pytest.fixture
def run(sosolve):
    """A mass of 1 t on a spring, with a force and a shaken base."""
    inputs = [Port("push", "force"), Port("shaker", "base acceleration", mass=1.0)]
    outputs = [Port(NAME, "displacement"), Port("mass", "acceleration")]
    system = package.SecondOrderSystem(
        [[1]], [[0.1 * OMEGA]], [[OMEGA**2]], [[1, -1]], [[1], [0]], Ca=[[0], [1]],
        D=[[0, 0], [0, 1]], units="mm-t-s", input_ports=inputs, output_ports=outputs,
        input_names=["push", "shaker"], output_names=[NAME, "mass"],
    )  # fmt: skip
    package.save(system, "mass.mat")

    def reduce(*words):
        assert sosolve("run", "mass.mat", "--engine", "scipy", "--order", 1, *words).status == 0

    reduce("--band", 0, 2000)
    Path("psd.csv").write_text("Hz,push,shaker (g^2/Hz)\n" + PSD)
    return reduce


def rows(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_random_writes_its_tables_in_the_models_units(sosolve, run):
    ran = sosolve("random", "out", "--psd", "psd.csv")
    assert ran.status == 0 and "9806.65 mm/s²" in ran.out
    moved, shaken = rows("out/random.csv")
    assert float(shaken["rms"]) == pytest.approx(G * np.sqrt(np.pi / 2 * 1000 * 0.04), rel=0.02)
    assert (moved["output"], shaken["unit"]) == (f"'{NAME}", "mm/s^2")
    assert float(moved["zero crossings per second"]) == pytest.approx(100, rel=0.02)
    hertz, _, density = np.loadtxt("out/random_psd.csv", delimiter=",", skiprows=1).T
    assert hertz[density.argmax()] == pytest.approx(100, rel=0.01)
    page = Path("out/random.html").read_text()
    assert NAME not in page and "6.058 g" in page and page.count("<figure>") == 3
    assert record("out")["derived"] == ["random.csv", "random.html", "random_psd.csv"]


def test_shock_writes_its_tables(sosolve, run):
    ran = sosolve("shock", "out", "--signal", "half-sine:0.011", "--amplitude", 0, "50g")
    assert ran.status == 0, ran
    _, peak = rows("out/shock.csv")
    _, _, history = np.loadtxt("out/shock_histories.csv", delimiter=",", skiprows=1).T
    assert history.max() == pytest.approx(float(peak["peak"]), rel=1e-3)
    # The mass is itself an oscillator of the pulse's spectrum.
    found = package.shock_response("out", "half-sine:0.011", amplitude=[0, 50 * G])
    spectrum = np.interp(100, found.frequencies, found.input_spectra[:, 1])
    assert (peak["input"], float(peak["peak"])) == ("shaker", pytest.approx(spectrum, rel=2e-3))
    written = np.loadtxt("out/shock_spectra.csv", delimiter=",", skiprows=1)
    assert written[:, 2] == pytest.approx(found.spectra[:, 1, 1])
    assert NAME not in Path("out/shock.html").read_text()


@pytest.mark.parametrize(
    "text",
    [
        "Test 7\n\nFreq;push;shaker\nHz;N²/Hz;G²/Hz\n" + PSD.replace(",", ";").replace(".", ","),
        "# levels in g^2/Hz\n" + PSD.replace(",", "\t"),
        "shaker [g**2/Hz],f [Hz],push\n.01,20,0\n.04,80,0\n.04,350,0\n.007,2000,0\n",
        ",freq,a,ASD_g2_Hz\n" + "".join(f"{i},{row}\n" for i, row in enumerate(PSD.split())),
        "Hz,push,((m/s^2)^2/Hz)\n20,0,.961704\n80,0,3.846815\n350,0,3.846815\n2000,0,.673193\n",
    ],
    ids=["spreadsheet", "comment", "by name", "pandas", "SI"],
)  # fmt: skip
def test_psd_files_as_people_save_them(run, text):
    Path("other.csv").write_text(text)
    found, plain = (package.random_response("out", name).rms for name in ("other.csv", "psd.csv"))
    assert found == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("f (kHz),a,b\n" + PSD, "given in kHz"),
        ("omega [rad/s],a,b\n" + PSD, "Give it in Hz"),
        ("Hz,a,b (dB)\n" + PSD, "no decibels"),
        ("Hz,a,b (g/√Hz)\n" + PSD, "no decibels"),
        ("time,a,b\n" + PSD, "sosolve shock"),
        ("Hz,shaker,other\n" + PSD, "under that input's name"),
        ("20,1\n80,4\n", "with zeros for one that is not driven"),
        (PSD + "3000,0,0.001\n", "--band 20 3000"),
    ],
)
def test_psd_files_that_are_refused(refusal, run, text, message):
    Path("other.csv").write_text(text)
    assert message in refusal("random", "out", "--psd", "other.csv")
    assert not Path("out/random.html").exists()


def test_g_is_named_where_it_cannot_be_converted(run):
    rom = package.load("out/rom.mat")
    bare = package.SecondOrderSystem(rom.M, rom.E, rom.K, rom.B, rom.Cp)
    with pytest.warns(UserWarning, match="nothing was converted"):
        found = package.random_response(bare, "psd.csv")
    assert G * found.rms[0] == pytest.approx(package.random_response(rom, "psd.csv").rms[0])


def test_a_window_knows_its_samples_by_their_values(sosolve, refusal, run):
    Path("drop.csv").write_text("time,push (kN),shaker (g)\n0,0,0\n0.004,2,3\n0.01,0,0\n")
    run("--window", 0, 0.05, "--signal", "drop.csv")
    assert sosolve("shock", "out", "--signal", "drop.csv", "--together").status == 0
    found = package.shock_response("out/rom.mat", "drop.csv")
    assert found.inputs.max(axis=0) == pytest.approx([2000, 3 * G], rel=1e-2)
    Path("drop.csv").write_text("time,push (kN),shaker (g)\n0,0,0\n0.001,2,3\n0.01,0,0\n")
    assert "may be far off" in refusal("shock", "out", "--signal", "drop.csv")


def test_only_an_untouched_earlier_answer_is_replaced(sosolve, refusal, run):
    words = ("random", "out", "--psd", "psd.csv")
    assert sosolve(*words).status == sosolve(*words).status == 0
    with Path("out/random.csv").open("a") as table:
        table.write("my own row\n")
    assert "random.csv is in the way" in refusal(*words)
    assert "my own row" in Path("out/random.csv").read_text()
    Path("psd.csv").rename("random.csv")
    assert "is an input" in refusal("random", "out", "--psd", "random.csv", "--out", ".")
    assert sosolve("random", "out", "--psd", "random.csv", "--out", "other").status == 0
    run("--band", 0, 3000)
    assert "random.html" in record("out")["outdated"]
