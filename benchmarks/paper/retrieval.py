"""Recall of the top 10 and points retrieved, against L."""

import random
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from benchmarks.brute_force import BruteForce
from benchmarks.corpus import Sets
from benchmarks.paper import COLOURS
from benchmarks.plots import drawing, legend_below
from benchmarks.report import Report
from nearsift.hashing.curve import candidate_probability
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.ragged import Floats
from nearsift.hashing.tokens import token_sets
from nearsift.index.runtime.threads import usable_cores
from nearsift.index.search import planner, ranking
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.views import Views

TOP = 10
TABLES = (1, 3, 6, 12, 25, 50, 100, 200, 400)
SEEDS = range(1, 11)
#: The recall at which the paper compares the schemes, and its points for rotation and improved.
CLAIMS = {"RCV1": (0.8, 3000, 2350), "URL": (0.9, 3300, 2700)}
#: What `Hasher` calls each layout.
LAYOUTS: dict[str, int | Literal["adjacent"]] = {"adjacent": "adjacent", "shuffled": 0}

_MOST_QUERIES = 1000
_PAPER_TABLES = 200


class Point(NamedTuple):
    recall: float
    retrieved: float


#: By layout and scheme: float64[seeds, L, 2], of which the last axis is a Point.
Curves = dict[tuple[str, Scheme], Floats]


class Task:
    """Random sets as queries, the rest to index, and the true scores of each query's top."""

    def __init__(self, sets: Sets) -> None:
        shuffled = random.Random(1).sample(sets, len(sets))
        count = min(_MOST_QUERIES, len(sets) // 6)
        self.queries = count
        self.indexed = len(sets) - count
        self._queries = token_sets(shuffled[:count])
        self._indexed = token_sets(shuffled[count:])
        brute_force = BruteForce(map(set, shuffled[count:]))
        self.best = np.array(
            [np.sort(brute_force.scores(set(each)))[-TOP:] for each in shuffled[:count]]
        )

    def hashes_per_table(self, recall: float) -> int:
        """The paper gives no K. Take the one whose curve is nearest its recall at its L."""

        def reached(depth: int) -> float:
            return float(
                np.mean(
                    [candidate_probability(each, depth, _PAPER_TABLES) for each in self.best.flat]
                )
            )

        return min(range(1, 33), key=lambda depth: abs(reached(depth) - recall))

    def measure(self, hasher: Hasher) -> Point:
        """A hit that ties with the tenth true neighbour counts as one of the ten."""
        views = Views([Segment.nameless(self._indexed, hasher.bucket_keys(self._indexed))])
        tasks = planner.uniform_tasks(planner.BUCKETS, TOP, 0, np.zeros(self.queries, np.int64))
        ranked = ranking.rank(views, self._queries, hasher.bucket_keys(self._queries), tasks)
        right = ranked.scores >= self.best[:, 0].repeat(np.diff(ranked.offsets))
        return Point(
            float(right.sum() / np.count_nonzero(self.best)), float(ranked.candidates.mean())
        )


def retrieved_at(curve: Floats, recall: float) -> float:
    """Interpolate Points, float64[L, 2], to a recall. It is NaN if they do not span that."""
    recalls = np.maximum.accumulate(curve[:, 0])
    retrieved = np.log(curve[:, 1])
    return float(np.exp(np.interp(recall, recalls, retrieved, left=np.nan, right=np.nan)))


def run(report: Report, data: Mapping[str, Sets], plots: Path) -> None:
    for name, sets in data.items():
        task = Task(sets)
        recall, before, after = CLAIMS[name]
        depth = task.hashes_per_table(recall)
        title = f"{name}: {task.indexed:,} sets, {task.queries:,} queries, K = {depth}"
        report.heading(title)
        curves = _measure_all(task, depth)
        at = TABLES.index(_PAPER_TABLES)
        rows = []
        for (layout, scheme), runs in curves.items():
            mean = runs.mean(axis=0)
            equal = retrieved_at(mean, recall)
            rows.append(
                [layout, scheme, f"{mean[at, 0]:.3f}", f"{mean[at, 1]:,.0f}", f"{equal:,.0f}"]
            )
        header = [
            "bins",
            "scheme",
            f"recall, L = {_PAPER_TABLES}",
            "points",
            f"points at recall {recall}",
        ]
        report.table(header, rows)
        report.table(
            ["improved / rotation", f"points at L = {_PAPER_TABLES}", f"points at recall {recall}"],
            [["the paper", "", f"{after / before:.2f}"]]
            + [[layout, *_savings(curves, layout, recall)] for layout in LAYOUTS],
        )
        _draw(curves, title, plots / f"{name.lower()}.svg")


def _measure_all(task: Task, depth: int) -> Curves:
    def curve(layout: str, scheme: Scheme, seed: int) -> list[Point]:
        return [task.measure(Hasher(scheme, depth, each, seed, LAYOUTS[layout])) for each in TABLES]

    kinds = list(product(LAYOUTS, COLOURS))
    with ThreadPoolExecutor(usable_cores()) as pool:
        runs = {kind: [pool.submit(curve, *kind, seed) for seed in SEEDS] for kind in kinds}
        return {kind: np.array([each.result() for each in runs[kind]]) for kind in kinds}


def _savings(curves: Curves, layout: str, recall: float) -> list[str]:
    """Two ratios of points, each with a 95% interval from resampling the seeds."""

    def ratios(seeds: np.ndarray) -> list[float]:
        old, new = (curves[layout, each][seeds].mean(axis=0) for each in ("rotation", "improved"))
        at = TABLES.index(_PAPER_TABLES)
        return [new[at, 1] / old[at, 1], retrieved_at(new, recall) / retrieved_at(old, recall)]

    resampled = np.random.default_rng(1).integers(len(SEEDS), size=(2000, len(SEEDS)))
    lows, highs = np.nanpercentile(list(map(ratios, resampled)), [2.5, 97.5], axis=0)
    cells = zip(ratios(np.arange(len(SEEDS))), lows, highs, strict=True)
    return [f"{value:.2f} ({low:.2f} to {high:.2f})" for value, low, high in cells]


def _draw(curves: Curves, title: str, plot: Path) -> None:
    with drawing(plot, 11, 4.2) as figure:
        finding, scanning, trading = figure.subplots(1, 3)
        for (layout, scheme), runs in curves.items():
            recalls, retrieved = runs.mean(axis=0).T
            style = {"color": COLOURS[scheme], "linestyle": "--" if layout == "adjacent" else "-"}
            finding.semilogx(TABLES, recalls, label=f"{scheme}, {layout}", **style)
            scanning.loglog(TABLES, retrieved, **style)
            trading.semilogy(recalls, retrieved, **style)
        finding.set(xlabel="L", ylabel=f"recall of the top {TOP}")
        scanning.set(xlabel="L", ylabel="points retrieved")
        trading.set(xlabel=f"recall of the top {TOP}", ylabel="points retrieved")
        figure.suptitle(f"A subset of {title}")
        legend_below(figure, 4)
