"""Building an index and searching it in batches, beside every peer, on one thread and on two."""

import statistics
from collections import defaultdict
from importlib.metadata import version

from benchmarks import corpus
from benchmarks.contenders import PEERS, THRESHOLD, TOP, Contender, Datasketch, Nearsift
from benchmarks.harness import confined, data_folder, timed
from benchmarks.report import Report, ratio, spread
from benchmarks.server import Server
from benchmarks.trial import Task, Trial

# FastSketchLSH takes only a power of two for K*L.
HASHES_PER_TABLE = 4
TABLES = 64
THREADS = (1, 2)


class Race:
    """The contenders take turns, so that a slow spell of the machine falls on all of them."""

    def __init__(self, task: Task, rounds: int) -> None:
        self.task = task
        self._trials: defaultdict[tuple[type[Contender], int], list[Trial]] = defaultdict(list)
        self.http: dict[int, list[float]] = {threads: [] for threads in THREADS}
        body = corpus.to_ndjson((str(n), each) for n, each in enumerate(task.documents))
        for _ in range(rounds):
            for threads in THREADS:
                self.http[threads].append(_load_over_http(body, len(task.documents), threads))
            for kind in (Nearsift, *PEERS):
                for threads in THREADS if kind.has_threads else THREADS[:1]:
                    trial = task.run(kind, HASHES_PER_TABLE, TABLES, threads)
                    self._trials[kind, threads].append(trial)

    def trials(self, kind: type[Contender], threads: int) -> list[Trial]:
        return self._trials[kind, threads if kind.has_threads else 1]

    def builds(self, kind: type[Contender], threads: int) -> list[float]:
        return [trial.documents_per_second for trial in self.trials(kind, threads)]

    def searches(self, kind: type[Contender], threads: int) -> list[float]:
        return [trial.queries_per_second for trial in self.trials(kind, threads)]

    def build_lead(self, ours: list[float], threads: int) -> float:
        return min(ratio(ours, self.builds(peer, threads)) for peer in PEERS)

    def search_lead(self, threads: int) -> float:
        ours = self.searches(Nearsift, threads)
        return min(ratio(ours, self.searches(peer, threads)) for peer in PEERS)

    def show(self, report: Report) -> None:
        task = self.task
        report.note(
            f"{len(task.documents):,} documents and {len(task.queries):,} queries, which have "
            f"{task.wanted:,} true hits in their top {TOP} at {THRESHOLD}. "
            f"K = {HASHES_PER_TABLE}, L = {TABLES}."
        )
        rows: list[tuple[object, ...]] = []
        for threads in THREADS:
            rows.append(("nearsift over HTTP", threads, spread(self.http[threads]), "", ""))
            for kind in (each for each in (Nearsift, *PEERS) if (each, threads) in self._trials):
                name = kind.name if kind is Nearsift else f"{kind.name} {version(kind.name)}"
                rates = map(spread, (self.builds(kind, threads), self.searches(kind, threads)))
                recall = statistics.median(trial.recall for trial in self.trials(kind, threads))
                rows.append((name, threads, *rates, f"{recall:.4f}"))
        report.table(["", "threads", "documents/s", "queries/s", "recall"], rows)
        checkpoint = statistics.median(each.settle_seconds for each in self.trials(Nearsift, 1))
        report.note(f"nearsift's checkpoint and lists, after the commit, took {checkpoint:.2f} s.")


def run_texts(report: Report, task: Task, rounds: int) -> None:
    report.heading("Texts")
    race = Race(task, rounds)
    race.show(report)
    for threads in THREADS:
        on = _on(threads)
        ours = race.builds(Nearsift, threads)
        http = race.http[threads]
        report.at_least(f"Load / fastest peer, {on}", race.build_lead(ours, threads), 2)
        report.at_least(f"Load / datasketch, {on}", ratio(ours, race.builds(Datasketch, 1)), 30)
        report.at_least(f"HTTP load / in process, {on}", ratio(http, ours), 0.6)
        report.at_least(f"HTTP load / fastest peer, {on}", race.build_lead(http, threads), 1)
        report.at_least(f"Batch search / fastest peer, {on}", race.search_lead(threads), 5)


def run_sets(report: Report, task: Task, rounds: int) -> None:
    report.heading("Sets")
    race = Race(task, rounds)
    race.show(report)
    for threads in THREADS:
        loads = race.build_lead(race.builds(Nearsift, threads), threads)
        report.note(
            f"On {_on(threads)}, nearsift loads at {loads:.2f} times the fastest peer's rate, "
            f"and searches at {race.search_lead(threads):.2f} times."
        )


def _on(threads: int) -> str:
    return "1 thread" if threads == 1 else f"{threads} threads"


def _load_over_http(body: bytes, count: int, threads: int) -> float:
    """Documents a second, from sending the request to its reply. They must survive a kill."""
    with data_folder() as folder:
        with confined(threads):
            server = Server(folder, "--threads", str(threads))
        with server:
            shape = {"hashes_per_table": HASHES_PER_TABLE, "tables": TABLES}
            server.call("PUT", "/collections/c", shape)
            seconds, _ = timed(server.call, "POST", "/collections/c/documents", body)
        with Server(folder) as server:
            if (stored := server.count("c")) != count:
                raise RuntimeError(f"{stored} of {count} documents survived kill -9")
    return count / seconds
