"""report.html as Chromium shows it."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from browser import Browser
from conftest import unavailable
from report_results import made_up

from sosolve.model.ports import Port
from sosolve.model.result import Curves, WorstPair
from sosolve.report.chart import UNITS
from sosolve.report.page import render

MODES = np.linspace(30, 970, 40)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        unavailable("The report is tested in Chromium, which is not on the path.")
    opened = Browser(program, tmp_path_factory.mktemp("profile"))
    yield opened
    opened.close()


@pytest.fixture
def show(browser, tmp_path):
    """Opens a result's page, which must fetch nothing and raise no complaint."""
    path = tmp_path / "report.html"

    def show(result, **settings):
        if result is not None:
            path.write_text(render(result), encoding="utf-8")
        browser.open(path, **settings)
        return path

    yield show
    asked = {each["request"]["url"] for each in browser.reported("Network.requestWillBeSent")}
    assert asked <= {path.as_uri(), "data:,"}
    assert not browser.reported("Runtime.exceptionThrown") + browser.reported("Log.entryAdded")


def structure(outputs, inputs):
    """Forty sharp modes, which every pair sees differently. The last input's first is the worst."""
    random = np.random.default_rng(0)
    hertz = np.union1d(np.linspace(10, 1000, 330), np.outer(MODES, [0.996, 0.999, 1, 1.001, 1.004]))
    modal = 1 / (MODES**2 - hertz[:, None] ** 2 + 0.002j * MODES * hertz[:, None])
    C, B = (
        random.choice([-1, 1], (count, 40)) * random.uniform(1, 2, (count, 40))
        * 10 ** random.uniform(-3, 3, (count, 1))
        for count in (outputs, inputs)
    )  # fmt: skip
    full = (C * modal[:, None]) @ B.T
    errors = 10 ** random.uniform(-6, -2, (outputs, inputs))
    errors[0, -1] = 0.05
    result = made_up(
        band=(10, 1000), curves=Curves("frequency", hertz, full, full * (1 + errors)),
        pair_errors=errors, worst_pair=WorstPair(f"u{inputs}", "y1", 0.05, 30.0),
        full_poles=2 * np.pi * MODES * (1j - 0.001),
    )  # fmt: skip
    rom = replace(
        result.rom,
        B=np.ones((1, inputs)),
        Cp=np.ones((outputs, 1)),
        input_names=(),
        output_names=(),
    )
    return replace(result, chosen=replace(result.chosen, rom=rom))


def read_off(browser, chart, curve, log=False):
    """A curve as a reader gets it: shares of the x axis, and values by the labels of the ticks."""
    plot = f"#pair .plot:nth-child({chart})"
    (path,) = browser.each(f"{plot} path.{curve}", "e.getAttribute('d')")
    x, y = np.array(re.findall(r"[ML](-?\d+) (-?\d+)", path), dtype=float).T / UNITS
    ticks = browser.each(f"{plot} .levels text", "[e.getAttribute('y'), e.innerHTML]")
    places = [float(place.rstrip("%")) / 100 for place, _ in ticks]
    labels = (re.sub(r"^10<.*?>", "1e", re.sub(r"·10<.*?>", "e", text)) for _, text in ticks)
    values = [float(text.removesuffix("</tspan>").replace("−", "-")) for text in labels]
    read = np.polyval(np.polyfit(places, np.log10(values) if log else values, 1), y)
    return x, 10**read if log else read


def peaks(hertz, size):
    return [size[np.abs(hertz - mode) < 5].max() for mode in MODES]


def check_shown(browser, result, output, input):
    assert browser.each("#pair h3") == [f"u{input + 1} → y{output + 1}"]
    assert f"{result.pair_errors[output, input]:.2e}" in browser.each("#verdict")[0]
    points, full = result.curves.points, result.curves.full[:, output, input]
    x, size = read_off(browser, 1, "full", log=True)
    assert peaks(10 * 100**x, size) == pytest.approx(peaks(points, np.abs(full)), rel=0.1)
    assert read_off(browser, 1, "blue", log=True)[1] == pytest.approx(size, rel=0.1)


def test_without_script_the_worst_pair_and_the_tables_are_there(browser, show):
    result = structure(2, 3)
    show(result, script=False)
    check_shown(browser, result, 0, 2)
    text = browser.value("document.body.innerText")
    assert all(f"{error:.2e}" in text for error in result.pair_errors.flat)
    assert all(words in text for words in ("phase", "30.0000", "load('rom.mat')", "A note."))
    assert not any(words in text for words in ("Click", "Copy", "Convergence of", "peak memory"))


def test_another_pair_is_a_click_away(browser, show):
    result = structure(2, 3)
    show(result)
    browser.click("#errors td", 3)
    check_shown(browser, result, 1, 0)
    degrees = np.angle(result.curves.full[:, 1, 0], deg=True)
    assert read_off(browser, 2, "full")[1] == pytest.approx(degrees, abs=1)
    assert read_off(browser, 3, "orange", log=True)[1].max() == pytest.approx(
        result.pair_errors[1, 0], rel=0.02
    )
    browser.each("#picker select", "{e.selectedIndex = 1; e.dispatchEvent(new Event('change'))}")
    check_shown(browser, result, 1, 1)
    browser.click("#picker button")
    check_shown(browser, result, 0, 2)
    browser.click("button.copy", 1)
    assert browser.value("getSelection().toString()").strip() == browser.each("#python")[0]


def test_48_by_48_ports_fit_in_5_mb_with_every_resonance(browser, show):
    result = structure(48, 48)
    assert show(result).stat().st_size < 5_000_000
    assert len(browser.each("#errors td")) == 48 * 48
    for index in [0, 48 * 48 - 1, *range(100, 2300, 211)]:
        browser.click("#errors td", index)
        check_shown(browser, result, *divmod(index, 48))
    browser.click("#worst tr")
    check_shown(browser, result, 0, 47)
    show(None, width=360)
    assert browser.value("document.documentElement.scrollWidth <= innerWidth")


def test_the_unit_follows_the_pair(browser, show):
    result = structure(2, 3)
    inputs = [Port("u1", "moment"), Port("u2"), Port("u3", "force", "TIP", "Z")]
    outputs = [Port("y1", "displacement"), Port("y2", "stress")]
    rom = replace(result.rom, input_ports=inputs, output_ports=outputs, units="mm-t-s")
    show(replace(result, chosen=replace(result.chosen, rom=rom)))
    assert "u3: force at TIP, Z (N)" in browser.each(".facts ol li")
    for cell, title in ((None, " (mm per N)"), (3, " (MPa per N·mm)"), (1, "")):
        if cell is not None:
            browser.click("#errors td", cell)
        assert browser.each("#pair .quantity")[0] == f"magnitude{title}"


def test_a_window_shows_time_responses_and_a_zero_pair_says_so(browser, show):
    result = made_up(window=(0, 40), pair_errors=np.array([[1e-3, np.nan], [1e-4, 1e-4]]))
    show(result)
    browser.click("#errors td", 2)
    assert browser.each("#pair .plot > svg", "e.ariaLabel") == ["output", "error"]
    assert read_off(browser, 1, "full")[1] == pytest.approx(result.curves.full[:, 1, 0], abs=0.01)
    browser.click("#errors td", 1)
    assert "zero up to rounding" in browser.each("#verdict")[0]


@pytest.mark.parametrize("ports", [2, 11], ids=["figures", "map"])
def test_names_stay_text(browser, show, ports):
    name = '</script></select></pre><!--<b class="planted">&amp; \'$a\' \\ ${1}: "\nend'
    names = [f"{name}{i}" for i in range(ports)]
    show(made_up(band=(10, 40), ports=ports, points=20))
    plain = browser.each("pre")
    show(
        made_up(
            band=(10, 40), ports=ports, points=20, names=names, model_name=name, notes=[name],
            warnings=[name], damping=name,
        )
    )  # fmt: skip
    browser.click("#errors td", 1)
    assert browser.each("#pair h3") == [f"{names[1]} → {names[0]}"]
    assert browser.each("h1") == browser.each(".facts ul li") == [name]
    assert browser.each(".facts ol li") == browser.each("option") == names * 2
    assert browser.each("pre") == plain
    assert not browser.each(".planted")


def test_the_page_fits_a_phone_and_follows_the_dark_setting(browser, show):
    colours = []
    for dark in (False, True):
        show(made_up(band=(10, 40), names=["a_long_name" * 9, "b"]), width=360, dark=dark)
        browser.each("details", "e.open = true")
        assert browser.value("document.documentElement.scrollWidth <= innerWidth")
        colours += browser.each("body", "getComputedStyle(e).backgroundColor.match(/\\d+/)[0]")
    assert int(colours[0]) > 200 > 50 > int(colours[1])
