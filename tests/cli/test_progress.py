import io
import re
import sys
from types import SimpleNamespace

import pytest

from sosolve.cli import console
from sosolve.cli.progress import Progress
from sosolve.cli.ticker import clock


def work(progress):
    with progress.phase("gramians"):
        for step in range(50):
            with progress.phase("solves"):
                progress.status(f"step {step}")
    progress.note("took \x1b[31mK\nfor mass")
    progress.warn("careful")


def screen(text):
    """What a terminal shows after this text."""
    lines = []
    for line in text.split("\n"):
        shown = ""
        for part in line.split("\r"):
            shown = part + shown[len(part) :]
        lines.append(shown.rstrip())
    return lines


def logged(capfd):
    stamp = r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d \[ *\d+:\d\d\] "
    return [re.fullmatch(f"{stamp}(.*)", line)[1] for line in capfd.readouterr().out.splitlines()]


@pytest.fixture
def watch(monkeypatch):
    """A clock that moves only when the test moves it."""
    watch = SimpleNamespace(now=0.0, time=lambda: watch.now)
    monkeypatch.setattr("sosolve.cli.progress.time", watch)
    return watch


def test_the_log_of_a_short_run_has_notes_and_warnings_only(capfd, watch):
    work(Progress())
    assert logged(capfd) == [r"took \x1b[31mK\nfor mass", "Warning: careful"]


def test_the_log_of_a_long_run_tells_its_progress_in_plain_words(capfd, watch):
    progress = Progress()
    with progress.phase("gramians"):
        for step in range(1, 12):
            watch.now += 1
            progress.status(f"step {step}")
    for stage in ("confirming", "a new stage"):
        with progress.phase(stage):
            for _ in range(20):
                with progress.phase("solves"):
                    watch.now += 1
    assert logged(capfd) == [
        "finding the motions that matter: step 5",
        "finding the motions that matter: step 10",
        "checking against the full model",
        "a new stage",
    ]


def test_a_terminal_keeps_only_what_matters(capfd):
    progress = Progress(width=60)
    work(progress)
    progress.__exit__()
    out = capfd.readouterr().out
    assert "finding the motions that matter, solving: step" in out
    assert max(map(len, re.split("[\r\n]", out))) < 60
    assert screen(out) == [r"took \x1b[31mK\nfor mass", "Warning: careful", ""]


def test_quiet_shows_warnings_only_and_mute_nothing(capfd):
    work(Progress(quiet=True))
    assert capfd.readouterr() == ("", "sosolve: warning: careful\n")
    work(mute := Progress(width=80, mute=True))
    assert capfd.readouterr() == ("", "")
    assert mute.warnings == ["careful"]


def test_an_ascii_stream_gets_ascii(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr(sys, "stdout", stream)
    console.say("3 × 3, α, ω², Träger, 梁, \udce9")
    assert stream.buffer.getvalue().strip() == rb"3 x 3, alpha, omega2, Trager, ?, \udce9"


@pytest.mark.parametrize(("seconds", "text"), [(0.9, "0:00"), (754, "12:34"), (3661, "1:01:01")])
def test_clock(seconds, text):
    assert clock(seconds) == text
