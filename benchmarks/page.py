"""docs/performance.md: the text of page.md, filled in from the stored figures."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from string import Template

from benchmarks.harness import Record
from benchmarks.projection import projected
from benchmarks.tables import error, gigabytes, number, seconds, table

_FISHTAILS = {
    "fishtail-band": "0 to 20 Hz",
    "fishtail-window": "0 to 0.5 s",
    "fishtail-largest": "0 to 20 Hz",
    "real-fishtail-band": "the real fishtail, 0 to 20 Hz",
    "real-fishtail-window": "the real fishtail, 0 to 0.5 s",
}
#: The benchmarks without which a whole section is empty.
_NEEDS = {
    "panel": {"panel"},
    "channels": {"panel"},
    "growth": {"panel"},
    "crankshaft": {"crankshaft"},
    "damping": {"panel-damping", "fishtail-damping"},
    "superelements": {"superelements"},
    "orders": {"orders", "rival-orders"},
    "ranks": {"panel-ranks", "fishtail-ranks", "fishtail-band"},
}

Results = dict[str, Record]


def write_page(results: Results, folder: Path) -> Path:
    sections: dict[str, Callable[[Results], str]] = {
        "setting": _setting,
        "panel": lambda results: _beside_modes(results["panel"]),
        "channels": _channels,
        "growth": _growth,
        "crankshaft": lambda results: _beside_modes(results["crankshaft"]),
        "fishtail": _fishtail,
        "pymor": _pymor,
        "damping": _damping,
        "superelements": _superelements,
        "orders": _orders,
        "ranks": _ranks,
    }
    filled = {
        name: section(results) if _NEEDS.get(name, set()) <= results.keys() else "Not measured."
        for name, section in sections.items()
    }
    folder.mkdir(parents=True, exist_ok=True)
    text = Template(Path(__file__).with_name("page.md").read_text("utf-8")).substitute(filled)
    (folder / "performance.md").write_text(text, "utf-8")
    return folder / "performance.md"


def _setting(results: Results) -> str:
    if not results:
        return "Nothing has been measured yet."
    machines = " and on ".join(sorted({record["machine"] for record in results.values()}))
    days = sorted({record["date"][:10] for record in results.values()})
    text = f"Measured on {machines}, on {' and '.join(days)}."
    builds = {
        ", ".join(f"{name} {version}" for name, version in run["versions"].items())
        for run in results.values()
        if "versions" in run
    }
    text += "".join(f"\nVersions: {build}." for build in sorted(builds))
    if any(record["scale"] != 1 for record in results.values()):
        text += "\n\n**This is a smoke run on shrunken models. Its figures mean nothing.**"
    return text


def _outcome(run: Record) -> tuple[object, ...]:
    """Time, order and error. That is the largest that the run states or a check has found."""
    if run["stopped"]:
        return seconds(run), "–", "–"
    worst = max(run.get(key, 0) for key in ("error", "checked_error", "direct_error"))
    return seconds(run), run["order"], error(worst) + ", status 3" * (not run.get("success", True))


def _alone(run: Record) -> str:
    return f"{100 * run['rank_0_seconds'] / run['seconds']:.0f} %"


def _beside_modes(record: Record) -> str:
    rows = []
    for name, job in record["jobs"].items():
        ours, modal, slepc = job["max"], job["modal"], job.get("slepc")
        share = "–"
        if slepc:
            yardstick = slepc["modes_seconds"]
            share = f"{ours['seconds'] / yardstick:.2f} × {number(yardstick)} s"
        rival = _outcome(modal) if modal["order"] else ("–",) * 3
        rows.append((name, *_outcome(ours), _alone(ours), share, *rival))
    header = "job | time | order | error | rank 0 alone | in S | modal: time | order | error"
    return table(header, rows)


def _channels(results: Results) -> str:
    jobs = results["panel"]["jobs"].items()
    return table(
        "job | time | order | error", ((name, *_outcome(job["channel"])) for name, job in jobs)
    )


def _growth(results: Results) -> str:
    jobs, rows = results["panel"]["jobs"], []
    for what, name in (("modes", "20 to 8000 Hz"), ("ports", "with 48 collocated ports")):
        small, large = results["panel"]["smaller"][what], jobs[name]["max"]
        step = f"{small['from']} to {small['to']} {what}"
        rows.append((step, *_outcome(small), f"{large['seconds'] / small['seconds']:.1f} times"))
    return table("from | smaller job: time | order | error | the time grows", rows)


def _fishtail(results: Results) -> str:
    runs = [(label, results[name]) for name, label in _FISHTAILS.items() if name in results]
    return table(
        "job | unknowns | time | order | error | memory | factorisations | rank 0 alone",
        (
            (label, f"{run['unknowns']:,}", *_outcome(run), gigabytes(run),
             run["counts"]["factorisations"], _alone(run))
            for label, run in runs
        ),
    )  # fmt: skip


def _damping(results: Results) -> str:
    rows = []
    for model in ("panel", "fishtail"):
        runs = results[f"{model}-damping"]["runs"]
        usual = next(iter(runs.values()))["seconds"]
        for name, run in runs.items():
            times, (_, *outcome) = f"{run['seconds'] / usual:.2f}", _outcome(run)
            rows.append((f"{model}, {name}", times, *outcome, run["counts"]["factorisations"]))
    return table("job | time, over the first | order | error | factorisations", rows)


def _superelements(results: Results) -> str:
    return table(
        "model | unknowns | interface DOFs | internal unknowns | error | Craig-Bampton's",
        (
            (f"{name}, {run['band'][0]:g} to {run['band'][1]:g} Hz", f"{run['unknowns']:,}",
             run["interface"], run["order"] - run["interface"], _outcome(run)[2], run["modes"])
            for name, run in results["superelements"]["cases"].items()
        ),
    )  # fmt: skip


def _pymor(results: Results) -> str:
    rows = []
    for name, model in (("pymor-solid", "fishtail stand-in"), ("pymor-chain", "chain")):
        if record := results.get(name):
            ours, theirs = record["sosolve"], record["pymor"]
            method = f"{theirs['version']}, {theirs.get('formula', 'pv')}, {theirs['solver']}"
            rows.append(
                (f"{model}, {ours['unknowns']:,}", *_outcome(ours), method, *_outcome(theirs))
            )
    return table("model, unknowns | time | order | error | pyMOR | time | order | error", rows)


def _orders(results: Results) -> str:
    rows = []
    for name, ours in results["orders"]["cases"].items():
        rivals = results["rival-orders"]["cases"][name]
        pymor = {key: entry for key, entry in rivals["pymor"].items() if entry["order"]}
        best = min(pymor, key=lambda key: pymor[key]["order"], default=None)
        modal = rivals["modal"]
        rows.append(
            (
                f"{name}, {ours['band'][0]} to {ours['band'][1]} Hz",
                f"{ours['unknowns']:,}",
                f"{ours['order']} (error {ours['error']:.2e}{', unstable' * (not ours['stable'])})",
                f"{pymor[best]['order']} ({best})" if best else "none",
                f"{modal['order']} ({modal['method']})" if modal["order"] else "none",
            )
        )
    return table("case | unknowns | sosolve | pyMOR's best | modal truncation", rows)


def _ranks(results: Results) -> str:
    panel, fishtail, rows = results["panel-ranks"], results["fishtail-ranks"], []
    for name, pair, run in (
        ("panel, 48 ports", panel, panel["two"]),
        ("fishtail stand-in, 0 to 20 Hz", fishtail, results["fishtail-band"]),
    ):
        gain = f"{seconds(pair['one'])} / {seconds(pair['two'])} = "
        gain += f"{pair['one']['seconds'] / pair['two']['seconds']:.2f}"
        times = (f"{number(each)} s" for each in projected(run, pair["one"], pair["two"]))
        rows.append((name, gain, seconds(run), *times))
    header = (
        "job | 1 rank over 2 | on 2 ranks | of it serial | 64 ranks, projected | 64 ranks, ideal"
    )
    return (
        f"{table(header, rows)}\n\nThe panel also ran on {panel['many']['ranks']} oversubscribed "
        f"ranks. It got order {panel['many']['order']}, against {panel['one']['order']} on 1 rank, "
        f"and the two responses differ by at most {error(panel['difference'])}."
    )
