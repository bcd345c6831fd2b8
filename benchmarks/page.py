"""docs/performance.md: the text of page.md, filled in from the stored figures."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from string import Template

from benchmarks import page_ranks
from benchmarks.harness import Record
from benchmarks.page_ranks import Results
from benchmarks.tables import alone, gigabytes, in_s, outcome, table

_FISHTAILS = {
    "fishtail-band": "0 to 20 Hz",
    "fishtail-shuffled": "0 to 20 Hz, shuffled, from a file",
    "fishtail-window": "0 to 0.5 s",
    "fishtail-largest": "0 to 20 Hz",
    "real-fishtail-band": "the real fishtail, 0 to 20 Hz",
    "real-fishtail-window": "the real fishtail, 0 to 0.5 s",
}
#: The benchmarks without which a whole section is empty.
_NEEDS = {
    "crankshaft": {"crankshaft"},
    "damping": {"panel-damping", "fishtail-damping"},
    "superelements": {"superelements"},
    "orders": {"orders", "rival-orders"},
}


def write_page(results: Results, folder: Path) -> Path:
    sections: dict[str, Callable[[Results], str]] = {
        "setting": _setting,
        "casting": page_ranks.casting,
        "shock": page_ranks.shock,
        "panel": lambda results: _beside_modes(_panel(results, "jobs")),
        "channels": _channels,
        "growth": _growth,
        "crankshaft": lambda results: _beside_modes(results["crankshaft"]["jobs"]),
        "fishtail": _fishtail,
        "pymor": _pymor,
        "damping": _damping,
        "superelements": _superelements,
        "orders": _orders,
        "second_rank": page_ranks.second_rank,
        "memory": page_ranks.memory,
        "counted": page_ranks.counted,
        "projection": page_ranks.projection,
        "builds": _builds,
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
    text = f"Measured on {machines}, with [these builds](#dates-and-builds)."
    if any(record["scale"] != 1 for record in results.values()):
        text += "\n\n**This is a smoke run on shrunken models. Its figures mean nothing.**"
    return text


def _builds(results: Results) -> str:
    names: dict[tuple[str, str], list[str]] = {}
    for name, record in results.items():
        build = ", ".join(f"{part} {version}" for part, version in _versions(record).items())
        names.setdefault((record["date"][:10], build or "–"), []).append(f"`{name}`")
    rows = ((", ".join(names[key]), *key) for key in sorted(names))
    return table("benchmarks | date | versions", rows)


def _versions(record: Record) -> dict[str, str]:
    """Those of the first run of sosolve anywhere in a record."""
    inner = (_versions(each) for each in record.values() if isinstance(each, dict))
    return record.get("versions") or next(filter(None, inner), {})


def _beside_modes(jobs: Record) -> str:
    rows = []
    for name, job in jobs.items():
        ours, modal = job["max"], job["modal"]
        share = in_s(ours, job["slepc"]) if "slepc" in job else "–"
        rival = outcome(modal) if modal["order"] else ("–",) * 3
        rows.append((name, *outcome(ours), alone(ours), share, *rival))
    header = "job | time | order | error | rank 0 alone | in S | modal: time | order | error"
    return table(header, rows)


def _panel(results: Results, key: str) -> Record:
    """The jobs, or the smaller jobs, of both benchmarks on the panel."""
    first, second = (results.get(name, {}).get(key, {}) for name in ("panel", "panel-ports"))
    return first | second


def _channels(results: Results) -> str:
    jobs = _panel(results, "jobs") | results.get("panel-step", {}).get("jobs", {})
    rows = (
        (name, *outcome(job["channel"]), in_s(job["channel"], job["slepc"]))
        for name, job in jobs.items()
        if "channel" in job
    )
    return table("job | time | order | error | in S", rows)


def _growth(results: Results) -> str:
    larger, rows = {"modes": "20 to 8000 Hz", "ports": "with 48 collocated ports"}, []
    for what, small in _panel(results, "smaller").items():
        large = _panel(results, "jobs")[larger[what]]["max"]
        step = f"{small['from']} to {small['to']} {what}"
        rows.append((step, *outcome(small), f"{large['seconds'] / small['seconds']:.1f} times"))
    return table("from | smaller job: time | order | error | the time grows", rows)


def _fishtail(results: Results) -> str:
    runs = []
    for name, label in _FISHTAILS.items():
        runs += [(label, results[name])] if name in results else []
        if other := results.get(name, {}).get("beside"):
            runs.append((f"the same with commit {other['commit']}", other))
    return table(
        "job | unknowns | time | order | error | checked by | memory | factorisations | "
        "rank 0 alone",
        (
            (label, f"{run['unknowns']:,}", *outcome(run),
             "SLEPc's modes" if "checked_error" in run else "the run", gigabytes(run),
             run["counts"]["factorisations"], alone(run))
            for label, run in runs
        ),
    )  # fmt: skip


def _damping(results: Results) -> str:
    rows = []
    for model in ("panel", "fishtail"):
        runs = results[f"{model}-damping"]["runs"]
        usual = next(iter(runs.values()))["seconds"]
        for name, run in runs.items():
            times, (_, *reached) = f"{run['seconds'] / usual:.2f}", outcome(run)
            rows.append((f"{model}, {name}", times, *reached, run["counts"]["factorisations"]))
    return table("job | time, over the first | order | error | factorisations", rows)


def _superelements(results: Results) -> str:
    return table(
        "model | unknowns | interface DOFs | internal unknowns | error | Craig-Bampton's",
        (
            (f"{name}, {run['band'][0]:g} to {run['band'][1]:g} Hz", f"{run['unknowns']:,}",
             run["interface"], run["order"] - run["interface"], outcome(run)[2], run["modes"])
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
                (f"{model}, {ours['unknowns']:,}", *outcome(ours), method, *outcome(theirs))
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
