import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest
from report_results import made_up

from sosolve.model.result import Convergence
from sosolve.model.settings import Settings
from sosolve.report import plots
from sosolve.report.axes import Axis
from sosolve.report.page import picture, render
from sosolve.report.pair_charts import PairCharts

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    """The text and the elements of a page, whose tags must nest and whose numbers be finite."""

    def __init__(self, result):
        super().__init__()
        self.text, self.elements, self._open = "", [], []
        self.feed(render(result).encode().decode())
        assert not self._open

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        assert not any(
            re.search(r"nan|inf", v or "")
            for k, v in attributes
            if k not in ("aria-label", "content")
        )
        if tag not in ("meta", "link"):
            self._open.append(tag)

    def handle_endtag(self, tag):
        assert self._open.pop() == tag

    def handle_data(self, data):
        if self._open[-1:] not in (["style"], ["script"]):
            self.text += data + " "

    def count(self, kind):
        return sum(kind in attributes.get("class", "").split() for _, attributes in self.elements)


def test_what_an_engineer_checks_comes_first_and_nothing_is_fetched():
    result = made_up(band=(10, 40), warnings=["Careful"], damping="Rayleigh")
    titles = [
        "1.23e-04", "Careful.", "magnitude", "phase", "Error of each pair", "Natural frequencies",
        "Rayleigh", "A note.", "MATLAB", "Python", "Inside the solver", "Convergence",
    ]  # fmt: skip
    text = Page(result).text
    places = [text.index(title) for title in titles]
    assert places == sorted(places)
    assert not re.search(r"src=|url\(|@import|https?:", render(result))


def test_a_superelement_its_field_and_structural_damping_are_named():
    settings = Settings(interface=("7:1",), field_error=0.01)
    result = made_up(settings=settings, field_error=0.02)
    chosen = replace(result.chosen, rom=replace(result.rom, K=[[1 + 0.1j]]), stable=False)
    text = Page(replace(result, chosen=chosen)).text
    assert "superelement with 1 interface unknown and 0 internal unknowns" in text
    assert "whole field 2.00e-02 misses the target 0.01" in text
    assert "7:1" in text
    assert "not dissipative" in text
    assert "Unstable." not in text


def test_of_too_many_pairs_the_worst_are_kept(monkeypatch):
    monkeypatch.setattr("sosolve.report.pair_section._MOST_PAIRS", 4)
    errors = np.full((5, 5), 1e-6)
    errors[4, 1], errors[2, 3] = 0.5, 0.25
    text = Page(made_up(ports=5, pair_errors=errors)).text
    assert "u2 u4 y3 1.00e-06 2.50e-01 y5 5.00e-01 1.00e-06" in text
    assert "the 2 outputs and 2 inputs with the largest errors" in text


@pytest.mark.parametrize(
    ("range", "shaded"),
    [
        ({"band": (0, 20)}, [(0, 20)]),
        ({"band": [(1, 2), (30, 40)]}, [(1, 2), (30, 40)]),
        ({"window": (5, 20)}, [(5, 20)]),
        ({}, []),
    ],
)
def test_the_range_is_marked_and_the_error_is_in_its_measure(range, shaded):
    result = made_up(**range)
    response, error = plots.response_and_error(result)
    assert response.shaded == error.shaded == shaded
    curve = error.series[0]
    assert curve.y[result.settings.range.contains(curve.x)].max() == pytest.approx(1e-4)
    assert bool(Page(result).count("range")) == bool(shaded)


def test_a_curve_and_the_range_are_drawn_where_their_values_are():
    root = ElementTree.fromstring(picture(made_up(band=(0, 45), points=601)))
    band = root.find(".//{*}rect[@class='range']")
    assert (band.get("x"), band.get("width")) == ("0.00%", "75.00%")
    path = root.find(".//{*}svg[@viewBox]/{*}path[@class='line full']").get("d")
    x, y = np.array(re.findall(r"[ML](\d+) (\d+)", path), dtype=int).T
    assert x[y.argmin()] / x.max() == 0.25


def test_many_ports_keep_the_peak_of_their_norm():
    result = made_up(band=(10, 40), ports=35, points=601)
    full = plots.response_and_error(result)[0].series[0]
    assert full.y.max() == pytest.approx(np.linalg.norm(result.curves.full[150], 2))


@pytest.mark.parametrize("range", [{"band": (0, 40)}, {"window": (0, 40)}, {}], ids=str)
@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e308, 5e-324])
@pytest.mark.parametrize("where", [slice(None), slice(3, 9)], ids=["all", "some"])
def test_curves_may_hold_anything(range, value, where):
    result = made_up(points=20, **range)
    result.curves.full[where] = result.curves.reduced[where] = value
    result.characteristic_values["position"][where] = value
    chosen = replace(result.chosen, error=value, worst_at=value, poles=np.array([value + 0j]))
    page = Page(replace(result, chosen=chosen, full_poles=np.array([complex(-1, value)])))
    assert page.count("plot") == (7 if "window" in range else 8)


@pytest.mark.parametrize("points", [0, 1])
def test_a_bare_failure(points):
    model = made_up().models["p"]
    result = made_up(
        points=points, ports=1, chosen=model, shortfall="It gave up", characteristic_values={},
        convergence=Convergence("dense", False, "", 0), phases={}, notes=[],
    )  # fmt: skip
    text = Page(result).text
    assert all(words in text for words in ("It gave up.", "Unstable.", "misses the target 0.001"))


@pytest.mark.parametrize("shortfall", ["", "The error target 0.01 was not met."])
def test_only_a_run_that_succeeded_is_within_its_targets(shortfall):
    settings = Settings(max_error=0.01, field_error=0.01)
    page = Page(made_up(settings=settings, field_error=1e-3, shortfall=shortfall))
    assert page.text.count("within the target 0.01") == (0 if shortfall else 2)
    assert page.text.count("below 0.01, but the run fell short") == (2 if shortfall else 0)
    assert page.count("bad") == (2 if shortfall else 0)


def test_names_stay_text():
    name = "</svg></title><b id=\"x\">&amp; '$a'"
    result = made_up(
        window=(0, 9), names=[name] * 2, model_name=name + "\udcff", notes=[name], warnings=[name],
        shortfall=name, skipped={name: name}, error_method=name,
    )  # fmt: skip
    page = Page(result)
    assert not any(attributes.get("id") == "x" for _, attributes in page.elements)
    assert f"{name} → {name}" in page.text
    assert ElementTree.fromstring(picture(replace(result, model_name=name)))[0].text == name


@pytest.mark.parametrize("log", [False, True])
@pytest.mark.parametrize("ends", [(1, 1), (1000, 1000.01), (2, 13), (3, 900), (1e-17, 1e-2)])
def test_an_axis_has_a_few_distinct_labels(ends, log):
    labels = [label for _, label in Axis.around("", list(ends), log=log).ticks()]
    assert 2 <= len(set(labels)) == len(labels) <= 8


@pytest.mark.parametrize(
    ("band", "first_mode", "is_logarithmic"),
    [((10, 40), 15, False), ((2, 50), 45, True), ((0, 50), 15, False), ((0, 50), 2, True)],
)
def test_a_wide_band_has_a_logarithmic_axis(band, first_mode, is_logarithmic):
    result = made_up(band=band, full_poles=2j * np.pi * np.linspace(first_mode, band[1], 12))
    axis = PairCharts(result).of(0, 0)[-1].x
    assert axis.log == is_logarithmic and axis.low < first_mode < band[1] <= axis.high
