"""The section "larger-than-memory". Each measurement is a process of its own."""

import json
import shutil
import statistics
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.corpora.processes import Command, Cost, measure, without_network
from benchmarks.harness import data_folder
from benchmarks.larger_than_memory import inputs, memory_limit, page_cache
from benchmarks.larger_than_memory.inputs import Input
from benchmarks.report import Report, ratio

PARTS = ("pages-compared", "short-compared", "pages", "short")
SHORT_TEXTS = 10_000_000

_MB = 1e6
_OPENINGS = 9
_COLD_QUERIES = 200
_SEARCHES = ("at 0.5", "top 10")
#: Each figure of a program, by round.
_Figures = dict[str, list[Any]]


class Options(NamedTuple):
    texts: Path
    parts: Sequence[str]
    pages: int
    short_texts: int
    #: The Python of the peers' environment, and of an earlier version's.
    peers: Path
    baseline: Path | None
    #: A folder that keeps the inputs, and the collections that are only searched.
    kept: Path | None


class _Program(NamedTuple):
    label: str
    command: Command

    def run(self, work: str, data: Path, source: Path) -> tuple[Cost, Any]:
        result = data.with_name("result.json")
        cost = measure([*self.command, work, data, source, result])
        return cost, json.loads(result.read_text())


def _nearsift(label: str, python: Path | str) -> _Program:
    return _Program(label, [python, "-P", Path(__file__).with_name("nearsift_script.py")])


_OURS = _nearsift("nearsift", sys.executable)


def run(report: Report, options: Options, rounds: int) -> None:
    report.heading("Larger than memory")
    with ExitStack() as stack:
        folder = (options.kept or stack.enter_context(data_folder())).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        one = inputs.short_texts(options.texts, 1, folder)
        for part in options.parts:
            if part.startswith("short"):
                # The earlier version holds everything in memory, so it gets a fifth as many.
                count = options.short_texts // (5 if part == "short-compared" else 1)
                given = inputs.short_texts(options.texts, count, folder)
            else:
                given = inputs.pages(options.texts, options.pages, folder)
            if part in ("pages", "short"):
                _by_itself(report, given, one, folder, is_pages=part == "pages")
                continue
            programs = [_OURS]
            if options.baseline:
                programs.append(_nearsift("before", options.baseline))
            if part == "pages-compared":
                script = Path(__file__).with_name("lance_script.py")
                programs.append(_Program("Lance", without_network([options.peers, script])))
            if len(programs) > 1:
                figures = _compare(programs, given, folder, rounds)
                if "before" in figures:
                    _beside_before(report, given, figures["nearsift"], figures["before"])
                if "Lance" in figures:
                    _beside_lance(report, given, figures["nearsift"], figures["Lance"])


def _load(program: _Program, given: Input, folder: Path) -> tuple[Path, dict[str, Any]]:
    """Load the input afresh. Return the data's folder and the figures, which are also saved."""
    data = folder / f"{program.label}-{given.shards.name}"
    data.with_suffix(".json").unlink(missing_ok=True)
    shutil.rmtree(data, ignore_errors=True)
    cost, found = program.run("load", data, given.shards)
    found |= {"load": cost.seconds, "load heap": cost.heap, "disk": page_cache.disk_bytes(data)}
    data.with_suffix(".json").write_text(json.dumps(found))
    return data, found


def _loaded(given: Input, folder: Path) -> tuple[Path, dict[str, Any]]:
    """Like `_load`, but use the data of an earlier case if there is any."""
    data = folder / f"{_OURS.label}-{given.shards.name}"
    if data.with_suffix(".json").exists():
        return data, json.loads(data.with_suffix(".json").read_text())
    return _load(_OURS, given, folder)


def _by_itself(report: Report, given: Input, one: Input, folder: Path, is_pages: bool) -> None:
    data, load = _loaded(given, folder)
    tiny, _ = _loaded(one, folder)
    disk = page_cache.disk_bytes(data)
    # The first round is left out. It brings what the search needs into the page cache.
    rounds = [
        [_OURS.run("first", each, given.queries) for each in (data, tiny)]
        for _ in range(1 + _OPENINGS)
    ][1:]
    large, small = ([pair[at][0].seconds for pair in rounds] for at in (0, 1))
    heap, least_heap = (max(pair[at][1]["heap"] for pair in rounds) / _MB for at in (0, 1))
    rows = [
        ["peak heap while loading, MB", f"{load['load heap'] / _MB:,.0f}"],
        ["text, MB", f"{given.text_bytes / _MB:,.0f}"],
        ["disk, MB", f"{disk / _MB:,.0f}"],
        ["of which mapped files", f"{page_cache.disk_bytes(data / 'nearsift.mapped') / _MB:,.0f}"],
        ["start, open and one search, s", f"{statistics.median(large):.3f}"],
        ["the same with one document, s", f"{statistics.median(small):.3f}"],
        ["heap after that search, MB", f"{heap:.0f}"],
        ["the same with one document, MB", f"{least_heap:.0f}"],
        *_cold_rows(given, data),
    ]
    report.table(["", given.label], rows)
    report.at_most(f"{given.label}: first search / that of one document", ratio(large, small), 1.3)
    report.at_most(f"{given.label}: more heap than one document, MB", heap - least_heap, 100)
    report.at_most(
        f"{given.label}: peak heap while loading, MB", round(load["load heap"] / _MB), 700
    )
    if is_pages:
        report.at_most(f"{given.label}: disk / text", disk / given.text_bytes, 4.5)


def _cold_rows(given: Input, data: Path) -> list[list[str]]:
    few = data.with_name("few-queries.json")
    few.write_text(json.dumps(json.loads(given.queries.read_text())[:_COLD_QUERIES]))
    page_cache.evict(data)
    rows = _search_rows("nothing cached", _OURS.run("cold", data, few)[1])
    page_cache.evict(data)
    label = "memory held to a quarter of the files"
    with memory_limit.limited_to(page_cache.disk_bytes(data / "nearsift.mapped") // 4) as prefix:
        if prefix is None:
            return [*rows, [label, "not measured: the machine allows no cgroup"]]
        held = _Program(_OURS.label, [*prefix, *_OURS.command])
        return rows + _search_rows(label, held.run("cold", data, given.queries)[1])


def _search_rows(label: str, found: dict[str, Any]) -> list[list[str]]:
    rows = []
    for name in _SEARCHES:
        seconds = found[name]["seconds"]
        times = f"{1000 * statistics.median(seconds):.1f} ({1000 * max(seconds):.0f})"
        reads = f"{statistics.median(found[name]['reads']):.0f}"
        rows.append([f"{label}, {name}: median (worst) ms; reads", f"{times}; {reads}"])
    return rows


def _compare(
    programs: Sequence[_Program], given: Input, folder: Path, rounds: int
) -> dict[str, _Figures]:
    """Have the programs take turns to load and search. Return their figures by their labels."""
    figures: dict[str, _Figures] = {program.label: {} for program in programs}
    for _ in range(rounds):
        for program in programs:
            data, loaded = _load(program, given, folder)
            search, searched = program.run("warm", data, given.queries)
            for name, value in (loaded | searched | {"search heap": search.heap}).items():
                figures[program.label].setdefault(name, []).append(value)
            if program is not _OURS:
                shutil.rmtree(data)
    return figures


def _row(
    label: str, columns: Sequence[Sequence[float]], scale: float, digits: int = 0
) -> list[str]:
    return [label, *(f"{statistics.median(each) * scale:,.{digits}f}" for each in columns)]


def _cost_rows(both: Sequence[_Figures]) -> list[list[str]]:
    return [
        _row("load, the whole process, s", [each["load"] for each in both], 1, 1),
        _row("its peak heap, MB", [each["load heap"] for each in both], 1 / _MB),
        _row("disk, MB", [each["disk"] for each in both], 1 / _MB),
        _row("peak heap while searching, MB", [each["search heap"] for each in both], 1 / _MB),
    ]


def _beside_before(report: Report, given: Input, ours: _Figures, theirs: _Figures) -> None:
    both = (ours, theirs)
    if any(ours[f"hits, {name}"] != theirs[f"hits, {name}"] for name in _SEARCHES):
        raise RuntimeError("the two versions found different hits")
    searches = [f"{how}, {name}" for how in ("one search", "in a batch") for name in _SEARCHES]
    rows = [
        _row("load until the last write is durable, s", [each["durable"] for each in both], 1, 1),
        *_cost_rows(both),
        *(_row(f"{name}, µs", [each[name] for each in both], 1e6) for name in searches),
        _row("segments", [each["segments"] for each in both], 1),
    ]
    report.table([given.label, "now", "before"], rows)
    load = ratio(ours["durable"], theirs["durable"])
    report.at_most(f"{given.label}: durable load / before", load, 1.2)
    for name in searches:
        report.at_most(f"{given.label}: {name} / before", ratio(ours[name], theirs[name]), 1.1)


def _beside_lance(report: Report, given: Input, ours: _Figures, theirs: _Figures) -> None:
    originals = [each["id"] for each in json.loads(given.queries.read_text())]
    recalls = [
        [statistics.mean(name in found for name, found in zip(originals, hits, strict=True))]
        for hits in (ours["hits, at 0.5"][0], theirs["hits"][0])
    ]
    searches = [ours["one search, at 0.5"], theirs["one search"]]
    rows = [
        *_cost_rows([ours, theirs]),
        _row("one search, µs", searches, 1e6),
        _row("queries that find their original", recalls, 1, 3),
    ]
    report.table([given.label, "nearsift", "Lance"], rows)
    report.at_least("Lance's load time / ours", ratio(theirs["load"], ours["load"]), 1.5)
    report.at_least("Lance's search time / ours", ratio(searches[1], searches[0]), 10)
