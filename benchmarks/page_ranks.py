"""The tables of docs/performance.md on the meshed casting and on more ranks."""

from __future__ import annotations

from statistics import mean, median

from benchmarks.harness import Record
from benchmarks.projection import projected
from benchmarks.tables import alone, gigabytes, in_s, number, outcome, table

Results = dict[str, Record]

#: A key of a run's `per_rank`, with its title and its unit.
_COUNTED = {
    "rows": ("rows", 1),
    "halo": ("foreign entries that a product needs", 1),
    "flops": ("operations of the factorisations, in millions", 1e6),
    "peak_bytes": ("peak memory, in MB", 1e6),
    "bytes_sent": ("sent, in MB", 1e6),
    "cpu_seconds": ("processor seconds, with those spent waiting", 1),
}


def casting(results: Results) -> str:
    rows = []
    for record in _of_decks(results, "casting", "casting-large"):
        run, modes = record["two"], record["modes_in_band"]
        rows.append(
            (_title(record), modes, *outcome(run), f"{run['order'] / max(modes, 1):.2f}",
             in_s(run, record["slepc"]), alone(run), gigabytes(run))
        )  # fmt: skip
    return table(
        "deck, unknowns | modes in the band | time | order | error | order over modes | in S | "
        "rank 0 alone | memory",
        rows,
    )


def shock(results: Results) -> str:
    rows = []
    for record in _of_decks(results, "casting-shock"):
        band = record["band"]
        rows.append(("0 to 4000 Hz", *outcome(band), band["basis_size"], "1", "–"))
        rows += [
            (name, *outcome(run), run["basis_size"], f"{run['seconds'] / band['seconds']:.2f}",
             f"{run['verify']['seconds'] / run['seconds']:.2f}")
            for name, run in record["pulses"].items()
        ]  # fmt: skip
    header = "job | time | order | error | basis | time over the band's | `verify` over the run"
    return table(header, rows)


def second_rank(results: Results) -> str:
    pairs = [(_title(each), each["one"], each["two"]) for each in _of_decks(results, "casting")]
    for job in results.get("panel-ports", {}).get("jobs", {}).values():
        pairs += [("panel, 48 ports", job["one"], job["max"])] if "one" in job else []
    if fishtail := results.get("fishtail-ranks"):
        title = f"fishtail stand-in, {fishtail['two']['unknowns']:,}"
        pairs.append((title, fishtail["one"], fishtail["two"]))
    return table(
        "job | time on 1 rank over that on 2 | on 1 rank: order | error",
        (
            (title, f"{one['seconds'] / two['seconds']:.2f}", *outcome(one)[1:])
            for title, one, two in pairs
        ),
    )


def memory(results: Results) -> str:
    rows = []
    for record in _of_decks(results, "casting"):
        run = record["eight"]
        peaks = run["per_rank"]["peak_bytes"]
        ratio = f"{peaks[0] / median(peaks):.2f}"
        rows.append((_title(record), run["ranks"], *outcome(run)[1:], gigabytes(run), ratio))
    return table("job | ranks | order | error | memory | rank 0's peak over the median", rows)


def counted(results: Results) -> str:
    sections = []
    for record in _of_decks(results, "casting-64"):
        run, rows = record["many"], []
        for key, (title, unit) in _COUNTED.items():
            values = [value / unit for value in run["per_rank"][key]]
            figures = (values[0], min(values), median(values), max(values))
            balance = f"{max(values) / mean(values):.2f}" if any(values) else "–"
            rows.append((title, *map(number, figures), balance))
        summary = _title(record), run["ranks"], run["counts"]["groups"], *outcome(run), alone(run)
        sections += [
            table("job | ranks | groups | time | order | error | rank 0 alone", [summary]),
            table("for one rank | rank 0 | least | median | most | most over mean", rows),
        ]
    return "\n\n".join(sections) or "Not measured."


def projection(results: Results) -> str:
    tables = []
    for record in _of_decks(results, "casting-64"):
        parts, whole = projected(record["two"], record["many"]), record["two"]["seconds"]
        rows = [
            (name, f"{100 * part.measured / whole:.0f} %", f"{number(part.projected)} s")
            for name, part in parts.items()
        ]
        total = sum(part.projected for part in parts.values())
        header = (
            f"{_title(record)} | share on 2 ranks, measured | "
            f"{record['many']['ranks']} cores, projected"
        )
        tables.append(table(header, [*rows, ("the whole", "100 %", f"{number(total)} s")]))
    return "\n\n".join(tables) or "Not measured."


def _of_decks(results: Results, *benchmarks: str) -> list[Record]:
    """Their records for the casting, and for the jobs whose names follow an @."""
    return [record for name, record in results.items() if name.partition("@")[0] in benchmarks]


def _title(record: Record) -> str:
    return f"{record['deck']}, {record['two']['unknowns']:,}"
