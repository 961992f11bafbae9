"""The section "corpora". Each of its parts can be run by itself."""

import filecmp
import shutil
import statistics
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from benchmarks.corpora.inputs import Inputs
from benchmarks.corpora.judging import Verdict, dropped_pages, judge
from benchmarks.corpora.processes import Command, Cost, measure, without_network
from benchmarks.harness import confined, data_folder
from benchmarks.report import Report, ratio
from benchmarks.server import COMMAND

PARTS = ("daft", "datatrove", "memory", "decontaminate", "dask", "crowds")
#: Those that need the peers' environment, and how many times as fast as each we aim to be.
PEERS = {"daft": 5, "datatrove": 30}

#: Bands, and hashes in a band. The first is the usual choice for 0.8. The second finds 0.997 of
#: the pairs that score just 0.8.
_USUAL_BANDS = (9, 13)
_THOROUGH_BANDS = (32, 8)
_MEMORY_MB = 500
_ITEMS_PER_PAGE = 0.25
_CROWD_GROWTH = 4

#: Returns the command that writes to a given path.
Job = Callable[[Path], Command]


def run(
    report: Report,
    texts: Path,
    parts: Sequence[str],
    pages: int,
    rounds: int,
    peers_python: Path,
    inputs_folder: Path | None,
) -> None:
    with ExitStack() as stack:
        outputs = stack.enter_context(data_folder())
        inputs_folder = inputs_folder or stack.enter_context(data_folder())
        inputs_folder.mkdir(parents=True, exist_ok=True)
        section = _Section(report, Inputs(texts, inputs_folder), outputs.absolute(), pages, rounds)
        section.warm_up()
        runs: dict[str, Callable[[], None]] = {
            "daft": partial(section.beside_peer, "daft", peers_python, pages),
            "datatrove": partial(section.beside_peer, "datatrove", peers_python, pages // 10),
            "memory": section.memory,
            "decontaminate": section.decontaminate,
            "dask": section.dask,
            "crowds": section.crowds,
        }
        for part in parts:
            runs[part]()


class _Section:
    def __init__(
        self, report: Report, inputs: Inputs, outputs: Path, pages: int, rounds: int
    ) -> None:
        self._report = report
        self._inputs = inputs
        self._outputs = outputs
        self._pages = pages
        self._rounds = rounds

    def warm_up(self) -> None:
        """The first run may compile kernels."""
        self._race({"warm-up": _nearsift("dedupe", self._inputs.copies(2))}, rounds=1)

    def beside_peer(self, peer: str, python: Path, pages: int) -> None:
        source = self._inputs.pages(pages)
        edits = self._inputs.edits(pages)
        self._report.heading(f"A corpus of {pages:,} pages, {_size(source) / 1e6:,.0f} MB")
        script = Path(__file__).with_name(f"{peer}_script.py")

        def at(bands: tuple[int, int]) -> tuple[str, Job]:
            def job(target: Path) -> Command:
                return without_network([python, "-P", script, source, target, *bands])

            return f"{peer}, {bands[0]} bands of {bands[1]}", job

        usual, usual_job = at(_USUAL_BANDS)
        costs = self._race({"nearsift": _nearsift("dedupe", source), usual: usual_job})
        costs |= self._race(dict([at(_THOROUGH_BANDS)]), rounds=1)
        verdicts: dict[str, Verdict] = {}
        rows = []
        for name, runs in costs.items():
            dropped = dropped_pages(self._outputs / name, pages)
            verdict = verdicts[name] = judge(self._inputs.generator, edits, dropped)
            found = f"{verdict.found:,} of {verdict.duplicates:,} ({verdict.recall:.4f})"
            rows.append([name, *_cells(runs), found, f"{verdict.unfounded:,}"])
        self._table([""], rows, ["duplicates found", "drops with no partner at 0.8"])
        lead = ratio(_seconds(costs[usual]), _seconds(costs["nearsift"]))
        ours = verdicts["nearsift"]
        self._report.at_least(f"dedupe / {peer}", lead, PEERS[peer])
        self._report.at_least(f"Duplicates found in {pages:,} pages", ours.recall, 0.999)
        self._report.at_most(f"Drops with no partner in {pages:,} pages", ours.unfounded, 0)

    def memory(self) -> None:
        self._report.heading(f"Ten times the corpus, with --memory {_MEMORY_MB}MB")
        rows = []
        paces = []
        for pages, rounds in ((self._pages, self._rounds), (10 * self._pages, 1)):
            source = self._inputs.pages(pages)
            job = _nearsift("dedupe", source, "--memory", f"{_MEMORY_MB}MB")
            runs = self._race({"nearsift": job}, rounds)["nearsift"]
            gigabytes = _size(source) / 1e9
            paces.append(statistics.median(_seconds(runs)) / gigabytes)
            dropped = len(dropped_pages(self._outputs / "nearsift", pages))
            rows.append([f"{gigabytes:.2f}", *_cells(runs), f"{paces[-1]:.2f}", f"{dropped:,}"])
            heap = max(each.heap for each in runs) / 1e6
            self._report.at_most(f"Peak heap in MB, {pages:,} pages", heap, _MEMORY_MB)
        self._table(["GB"], rows, ["seconds a GB", "dropped"])
        self._report.at_most("Time a byte, at ten times the size", paces[1] / paces[0], 1.3)

    def decontaminate(self) -> None:
        items = int(self._pages * _ITEMS_PER_PAGE)
        self._report.heading(f"Decontaminating against {items:,} items")
        source = self._inputs.pages(self._pages)
        exam = self._inputs.exam(items, self._pages)
        jobs = {
            "dedupe": _nearsift("dedupe", source),
            "decontaminate": _nearsift("decontaminate", source, "--against", exam),
        }
        costs = self._race(jobs)
        self._table([""], [[name, *_cells(runs)] for name, runs in costs.items()])
        planted = set(self._inputs.planted(items, self._pages))
        dropped = dropped_pages(self._outputs / "decontaminate", self._pages)
        self._report.note(
            f"Of the {len(planted):,} quoted pages, {len(planted & dropped):,} were dropped. "
            f"So were {len(dropped - planted):,} others, such as their near-duplicates."
        )
        speed = ratio(_seconds(costs["dedupe"]), _seconds(costs["decontaminate"]))
        self._report.at_least("decontaminate's speed / dedupe's", speed, 1)
        self._report.at_most("Quoted pages that were kept", len(planted - dropped), 0)

    def dask(self) -> None:
        from distributed import LocalCluster

        self._report.heading("Two Dask workers on loopback")
        source = self._inputs.pages(self._pages)
        with (
            confined(2),
            LocalCluster(
                n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
            ) as cluster,
        ):
            work = self._outputs / "work"
            options = ["--scheduler", cluster.scheduler_address, "--work-dir", work]
            # A worker imports nearsift in its first job.
            self._race({"warm-up": _nearsift("dedupe", self._inputs.copies(2), *options)}, 1)
            jobs = {
                "threads": _nearsift("dedupe", source, "--work-dir", work),
                "Dask": _nearsift("dedupe", source, *options),
            }
            costs = self._race(jobs)
        self._report.table(["", "seconds"], [[name, _cells(costs[name])[0]] for name in jobs])
        names = [path.name for path in source.iterdir()]
        same = filecmp.cmpfiles(self._outputs / "threads", self._outputs / "Dask", names, False)[0]
        slowdown = ratio(_seconds(costs["Dask"]), _seconds(costs["threads"]))
        self._report.at_most("Time on Dask / on threads", slowdown, 1.5)
        self._report.at_most("Output files that differ on Dask", len(names) - len(same), 0)

    def crowds(self) -> None:
        self._report.heading("Many pages that are alike")
        rows = []
        for kind, make, most, kept_of in (
            ("copies of one page", self._inputs.copies, self._pages * 5 // 2, lambda count: 1),
            ("templated pages", self._inputs.templated, self._pages // 2, lambda count: count),
        ):
            counts = {f"{count}.jsonl": count for count in (most // _CROWD_GROWTH, most)}
            costs = self._race({name: _nearsift("dedupe", make(n)) for name, n in counts.items()})
            for name, count in counts.items():
                kept = (self._outputs / name).read_bytes().count(b"\n")
                rows.append([f"{count:,} {kind}", *_cells(costs[name]), f"{kept:,}"])
                self._report.at_most(f"Errors, {count:,} {kind}", abs(kept - kept_of(count)), 0)
            fewer, more = map(_seconds, costs.values())
            growth = ratio(more, fewer) / _CROWD_GROWTH
            self._report.at_most(f"Time a page, at {_CROWD_GROWTH} times the {kind}", growth, 1.3)
        self._table([""], rows, ["kept"])

    def _race(self, jobs: Mapping[str, Job], rounds: int | None = None) -> dict[str, list[Cost]]:
        """Let the jobs take turns. The last output of each stays, under the job's name."""
        costs = defaultdict(list)
        for _ in range(rounds or self._rounds):
            for name, job in jobs.items():
                target = self._outputs / name
                _remove(target)
                costs[name].append(measure(job(target)))
        return costs

    def _table(self, before: list[str], rows: list[list[str]], after: Sequence[str] = ()) -> None:
        self._report.table([*before, "seconds", "peak heap, MB", *after], rows)


def _nearsift(*arguments: str | Path) -> Job:
    return lambda target: [COMMAND, *arguments, "-o", target]


def _seconds(runs: Sequence[Cost]) -> list[float]:
    return [each.seconds for each in runs]


def _cells(runs: Sequence[Cost]) -> list[str]:
    """The median seconds with their range, and the highest heap."""
    seconds = _seconds(runs)
    extremes = f" ({min(seconds):.1f} to {max(seconds):.1f})" if len(runs) > 1 else ""
    heap = max(each.heap for each in runs)
    return [f"{statistics.median(seconds):.1f}{extremes}", f"{heap / 1e6:,.0f}"]


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def _remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
