"""Searches with very many candidates must cost time in proportion to them, and no more."""

import random
import statistics
from collections.abc import Sequence

from benchmarks import corpus
from benchmarks.contenders import THRESHOLD
from benchmarks.harness import data_folder, timed
from benchmarks.report import Report, ratio
from benchmarks.trial import Task
from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Result
from nearsift.index.runtime.warm_up import warm_up
from nearsift.index.storage.sqlite.store import Store

CROWDS = (1000, 10_000, 100_000)
#: How much dearer a candidate may be among the most than among the fewest. Caches allow some.
SLACK = 1.5
_TURNS = 9
_GROUPS = 4


def run_crowd(report: Report, task: Task) -> None:
    """One text, with a different last word each time, among the real texts."""
    report.heading("A crowded bucket")
    warm_up()
    model = sorted(task.documents, key=len)[len(task.documents) // 2]
    inside = [Query(text=f"{model} q{n}", threshold=THRESHOLD, exact=False) for n in range(10)]
    outside = [Query(text=text, threshold=THRESHOLD, exact=False) for text in task.queries]
    with data_folder() as folder, Store(folder, threads=1, background=False) as store:
        loads = {}
        for size in (0, *CROWDS):
            texts = [*task.documents, *(f"{model} d{n}" for n in range(size))]
            seconds, _ = timed(store.upsert, str(size), map(Document, range(len(texts)), texts))
            loads[size] = seconds / len(texts)
        batches = [(str(size), each) for size in loads for each in (inside, outside)]
        times, results = _take_turns(store, batches)
    rows = []
    costs = []
    for at, size in enumerate(loads):
        candidates = _candidates(results[2 * at])
        costs.append([each / max(1, candidates) for each in times[2 * at]])
        cells = _cells(times[2 * at], candidates) if size else ["", "", ""]
        others = statistics.median(times[2 * at + 1])
        rows.append([f"{size:,}", *cells, f"{others * 1e6:.0f}", f"{loads[size] * 1e6:.1f}"])
    header = ["crowd", "candidates", "µs a query", "ns a candidate", "other queries, µs"]
    report.table([*header, "load, µs a document"], rows)
    report.at_most("Time a candidate, crowd of 100,000 / 1,000", ratio(costs[-1], costs[1]), SLACK)


def run_baskets(report: Report, baskets: corpus.Sets) -> None:
    """Held-out baskets, in quarters by their number of candidates."""
    report.heading("Baskets")
    warm_up()
    task = Task(random.Random(1).sample(baskets, len(baskets)))
    queries = [Query(tokens=tokens, threshold=THRESHOLD, exact=False) for tokens in task.queries]
    with data_folder() as folder, Store(folder, threads=1, background=False) as store:
        store.upsert("c", (Document(n, None, each) for n, each in enumerate(task.documents)))
        first = store.search("c", queries)
        order = sorted(range(len(queries)), key=lambda at: first[at].candidates)
        size = len(order) // _GROUPS
        groups = [[queries[at] for at in order[n * size : (n + 1) * size]] for n in range(_GROUPS)]
        times, results = _take_turns(store, [("c", group) for group in groups])
    counts = list(map(_candidates, results))
    rows = [[n + 1, *_cells(times[n], counts[n])] for n in range(_GROUPS)]
    report.table(["quarter", "candidates", "µs a query", "ns a candidate"], rows)
    recall = task.recall([[int(hit.id) for hit in result.hits] for result in first])
    report.note(f"Recall was {recall:.4f}.")
    # In the first half, the cost of hashing the query would flatter the ratio.
    growth = ratio(times[-1], times[-2]) * counts[-2] / counts[-1]
    report.at_most("Time a candidate, baskets' last quarter / third", growth, SLACK)


def _take_turns(
    store: Store, batches: Sequence[tuple[str, list[Query]]]
) -> tuple[list[list[float]], list[list[Result]]]:
    """Return each batch's seconds a query in every turn, and its results."""
    times: list[list[float]] = [[] for _ in batches]
    for _ in range(_TURNS):
        for each, (name, queries) in zip(times, batches, strict=True):
            each.append(timed(store.search, name, queries)[0] / len(queries))
    return times, [store.search(*batch) for batch in batches]


def _candidates(results: Sequence[Result]) -> float:
    return statistics.mean(result.candidates for result in results)


def _cells(times: Sequence[float], candidates: float) -> list[str]:
    seconds = statistics.median(times)
    return [f"{candidates:,.0f}", f"{seconds * 1e6:,.0f}", f"{seconds / candidates * 1e9:,.0f}"]
