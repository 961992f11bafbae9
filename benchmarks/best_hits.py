"""The top ten with no threshold, beside exact sparse products and a graph index."""

import functools
import statistics
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import nearsift
from benchmarks import corpus, top_k_peers
from benchmarks.brute_force import BruteForce, shingles
from benchmarks.contenders import THRESHOLD, TOP, Answers
from benchmarks.harness import data_folder, isolated, timed
from benchmarks.plots import drawing, legend_below
from benchmarks.report import Report, ratio
from benchmarks.top_k_peers import Matrices, Search
from benchmarks.trial import Task

OURS = "nearsift"
TABLES_ALONE = "nearsift, exact: false"
SCIPY = "scipy"
DOT_PRODUCTS = "sparse-dot-topn"
GRAPH = "pynndescent"

#: The graph index counts as a peer from this recall.
_GRAPH_RECALL = 0.95
#: K and L for the LSH tables alone. The first is the default.
_SHAPES = ((4, 72), (2, 72), (1, 72))
_SECONDS_TO_SETTLE = 2
#: Within a round, a quick search is repeated for this long.
_SECONDS_A_TURN = 0.4
#: A search that takes longer than this is timed only once.
_SLOW_SECONDS = 5


class Point(NamedTuple):
    name: str
    setting: str
    recall: float
    #: Seconds a query, for each round.
    seconds: list[float]

    @property
    def median(self) -> float:
        return statistics.median(self.seconds)


class Promise(NamedTuple):
    """A search's mean `expected_recall`, and what it really found."""

    promised: float
    measured: float


class Outcome(NamedTuple):
    points: list[Point]
    promises: dict[str, Promise]
    list_bytes_per_element: float


class Truth:
    """For each query, every document that belongs in its top ten. Those that tie all belong."""

    def __init__(self, documents: list[Any], queries: list[Any]) -> None:
        brute_force = BruteForce(documents)
        self._best = []
        for scores in map(brute_force.scores, queries):
            last = np.partition(scores, -min(TOP, len(scores)))[-min(TOP, len(scores))]
            rows = np.flatnonzero((scores >= last) & (scores > 0))
            self._best.append(dict(zip(rows.tolist(), scores[rows].tolist(), strict=True)))

    def recall(self, answers: Answers, threshold: float = 0) -> float:
        found = wanted = 0
        for best, answer in zip(self._best, answers, strict=True):
            belonging = {row for row, score in best.items() if score >= threshold}
            wanted += min(TOP, len(belonging))
            found += len(belonging.intersection(answer[:TOP]))
        return found / wanted if wanted else float("nan")


def run(report: Report, tasks: Mapping[str, Task], rounds: int, plot: Path) -> None:
    report.heading("Best hits")
    # One process for all, because pynndescent compiles for a minute in each.
    outcomes = isolated(1, functools.partial(_measure_all, tasks, rounds))
    rows = []
    for data, outcome in outcomes.items():
        (ours,) = (point for point in outcome.points if point.name == OURS)
        for point in outcome.points:
            figures = [f"{1e6 * point.median:,.1f}", f"{point.recall:.4f}"]
            rows.append([data, point.name, point.setting, *figures, f"{_lead(ours, point):.2f}"])
        _judge(report, data, ours, outcome)
    report.table(["data", "", "setting", "µs a query", "recall", "time / ours"], rows)
    report.table(
        ["data", "search", "promised recall", "measured"],
        [
            [data, search, *(f"{each:.4f}" for each in promise)]
            for data, outcome in outcomes.items()
            for search, promise in outcome.promises.items()
        ],
    )
    sizes = (f"{data} {each.list_bytes_per_element:.1f}" for data, each in outcomes.items())
    report.note(f"Bytes of inverted lists for each element: {', '.join(sizes)}.")
    _draw(outcomes, plot)
    report.note(f"The plot is {plot}.")


def _lead(ours: Point, other: Point) -> float:
    return ratio(other.seconds, ours.seconds[: len(other.seconds)])


def _judge(report: Report, data: str, ours: Point, outcome: Outcome) -> None:
    shortfall = max(each.promised - each.measured for each in outcome.promises.values())
    products = [each for each in outcome.points if each.name == SCIPY]
    others = [
        each
        for each in outcome.points
        if each.name == DOT_PRODUCTS or (each.name == GRAPH and each.recall >= _GRAPH_RECALL)
    ]
    report.at_least(f"Top-10 recall, {data}", ours.recall, 0.99)
    report.at_most(f"Promised recall less measured, {data}", shortfall, 0.01)
    report.at_least(f"Top 10 / scipy, {data}", min(_lead(ours, each) for each in products), 10)
    report.at_least(f"Top 10 / other peers, {data}", min(_lead(ours, each) for each in others), 2)


def _measure_all(tasks: Mapping[str, Task], rounds: int) -> dict[str, Outcome]:
    return {data: _measure(task, rounds) for data, task in tasks.items()}


def _measure(task: Task, rounds: int) -> Outcome:
    members: Callable[[Any], set[Any]] = shingles if task.texts else set
    sets = (list(map(members, task.documents)), list(map(members, task.queries)))
    truth = Truth(*sets)
    matrices = Matrices(*sets)
    del sets
    queries = list(map(corpus.record, task.queries))
    with ExitStack() as stack:
        db = stack.enter_context(nearsift.open(stack.enter_context(data_folder()), threads=1))
        list_bytes = _load(db, task)
        entrants = [(OURS, "no options", _searcher(db, "4-72", queries))]
        for depth, tables in _SHAPES:
            search = _searcher(db, f"{depth}-{tables}", queries, exact=False)
            entrants.append((TABLES_ALONE, f"K = {depth}, L = {tables}", search))
        entrants += _peers(matrices)
        points = [
            Point(name, setting, truth.recall(run()()), []) for name, setting, run in entrants
        ]
        for _ in range(rounds):
            for point, (_, _, search) in zip(points, entrants, strict=True):
                if sum(point.seconds[:1]) * len(queries) < _SLOW_SECONDS:
                    point.seconds.append(_seconds(search) / len(queries))
        promises = {
            "no options": _promise(db, queries, truth, None),
            f"threshold {THRESHOLD}": _promise(db, queries, truth, THRESHOLD),
        }
    return Outcome(points, promises, list_bytes)


def _load(db: nearsift.Database, task: Task) -> float:
    """Make a collection of each shape. Return the bytes of lists for each element."""
    documents = [{"id": at, **corpus.record(each)} for at, each in enumerate(task.documents)]
    for depth, tables in _SHAPES:
        db.create(f"{depth}-{tables}", hashes_per_table=depth, tables=tables, recall=0.99)
        db.add(f"{depth}-{tables}", documents)
    time.sleep(_SECONDS_TO_SETTLE)
    while db._store.maintain():  # type: ignore[attr-defined]
        pass
    segments = db._store._whole("4-72").sealed  # type: ignore[attr-defined]
    list_bytes: int = sum(array.nbytes for each in segments for array in each.indexes.lists or ())
    return list_bytes / db.describe("4-72").sizes.elements


def _searcher(db: nearsift.Database, name: str, queries: list[Any], **options: Any) -> Search:
    def search() -> Callable[[], Answers]:
        results = db.search_batch(name, queries, **options)
        return lambda: _answers(results)

    return search


def _answers(results: list[nearsift.Result]) -> Answers:
    return [[int(hit.id) for hit in result.hits] for result in results]


def _peers(matrices: Matrices) -> Iterator[tuple[str, str, Search]]:
    yield SCIPY, "its fastest", min(top_k_peers.scipy_product(matrices), key=_seconds)
    yield DOT_PRODUCTS, "its fastest", min(top_k_peers.sparse_dot_topn(matrices), key=_seconds)
    for epsilon, search in top_k_peers.pynndescent(matrices):
        yield GRAPH, f"epsilon {epsilon}", search


def _seconds(search: Search) -> float:
    times = [timed(search)[0]]
    while sum(times) < _SECONDS_A_TURN:
        times.append(timed(search)[0])
    return statistics.median(times)


def _promise(
    db: nearsift.Database, queries: list[Any], truth: Truth, threshold: float | None
) -> Promise:
    results = db.search_batch("4-72", queries, threshold=threshold)
    promised = statistics.mean(result.expected_recall for result in results)
    return Promise(promised, truth.recall(_answers(results), threshold or 0))


def _draw(outcomes: Mapping[str, Outcome], plot: Path) -> None:
    markers = {OURS: "*", TABLES_ALONE: "o", SCIPY: "s", DOT_PRODUCTS: "D", GRAPH: "^"}
    with drawing(plot, 10, 4) as figure:
        row = figure.subplots(1, len(outcomes), sharey=True, squeeze=False)[0]
        for axes, (data, outcome) in zip(row, outcomes.items(), strict=True):
            for name, marker in markers.items():
                points = [each for each in outcome.points if each.name == name]
                axes.plot(
                    [each.recall for each in points],
                    [1 / each.median for each in points],
                    label=name,
                    marker=marker,
                    markersize=14 if name == OURS else 6,
                )
            axes.set(
                title=data, xlabel=f"recall of the top {TOP}", xlim=(-0.03, 1.05), yscale="log"
            )
            axes.yaxis.set_major_formatter("{x:,.0f}")
        row[0].set_ylabel("queries a second, on one thread")
        legend_below(figure, len(markers))
