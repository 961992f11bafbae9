"""Choosing a scheme, K and L by building small indexes of a sample and measuring them."""

import math
import random
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import msgspec
import numpy as np

from nearsift.hashing import curve
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.ragged import Int64s, Ragged
from nearsift.index.evaluation import recall
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import DEFAULT_LIMIT
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import ALONE, Threads
from nearsift.index.search import planner, ranking
from nearsift.index.segment.contents import Content
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.sets import bucket_keys, to_sets
from nearsift.index.segment.snapshot import Snapshot

Item = TypeVar("Item")

# Documents are used as queries until one of these three limits is reached. The limit on matches
# bounds the work on a large cluster of near-duplicates.
_ENOUGH_MATCHED = 3000
_MOST_QUERIES = 20_000
_MOST_MATCHES = 3_000_000
_QUERIES_PER_ROUND = 128
_TIMED_QUERIES = 1000
#: The values of K to try, as offsets from the K of the wanted settings.
_K_OFFSETS = (-3, -2, -1, 0, 1)
#: The values of L to try for each K, as multiples of the L that the LSH curve asks for.
_TABLE_FACTORS = (0.35, 0.5, 0.7, 1, 1.4, 2, 3)
#: Timings are noisy, so times within this factor of the best count as equal. Memory then decides.
_CLOSE = 1.25


@dataclass(frozen=True)
class Trial:
    settings: Settings
    #: The recall of the matches that are not exact copies. None if there are no such matches.
    per_query: recall.Estimate | None
    per_pair: recall.Estimate | None
    candidates: float
    #: These costs are for one document or one query, measured on one thread and in memory.
    build_seconds: float
    search_seconds: float
    memory_bytes: float

    @property
    def sure_recall(self) -> float:
        """The lowest recall that either confidence interval allows."""
        return min(each.low if each else 0 for each in (self.per_query, self.per_pair))


def reservoir(items: Iterable[Item], size: int) -> tuple[list[Item], int]:
    """Return a uniform sample in random order, the same on every run, and the number of items."""
    draw = random.Random(1)
    kept = list[Item]()
    seen = 0
    for seen, item in enumerate(items, 1):
        if seen <= size:
            kept.append(item)
        elif (place := draw.randrange(seen)) < size:
            kept[place] = item
    draw.shuffle(kept)
    return kept, seen


class Tuner:
    def __init__(self, contents: Sequence[Content], wanted: Settings, threads: Threads) -> None:
        """Find the true matches. `contents` are in random order, and the first are the queries."""
        self.wanted = wanted
        self._threads = threads
        self._limits = Limits()
        self._sets = to_sets(contents, wanted, self._limits)
        #: If `matched` is below this, even a trial with no miss cannot show the wanted recall.
        self.needed = recall.trials_to_show(wanted.recall)
        self._true = self._true_matches()
        #: How many documents were used as queries.
        self.queries = len(self._true)
        #: How many of the queries have a match other than an exact copy.
        self.matched = int(np.count_nonzero(self._true))

    @property
    def can_judge(self) -> bool:
        return self.matched >= self.needed

    def sweeps(self, schemes: Sequence[Scheme]) -> list[list[Settings]]:
        """Return a sweep for each scheme and K: the settings to try, in order of rising L."""
        wanted = self.wanted
        k_values = sorted({max(1, wanted.hashes_per_table + offset) for offset in _K_OFFSETS})
        factors = _TABLE_FACTORS if self.can_judge else (1,)
        sweeps = []
        for scheme in schemes:
            for k in k_values:
                by_curve = curve.tables_needed(wanted.threshold, wanted.recall, k)
                counts = [by_curve * factor for factor in factors]
                most_tables = self._limits.max_hashes // k
                l_values = sorted({math.ceil(count) for count in counts if count <= most_tables})
                sweeps.append([self._settings(scheme, k, tables) for tables in l_values])
        return sweeps

    def run(self, sweeps: list[list[Settings]], done: Callable[[], None]) -> list[Trial]:
        """Try each sweep's settings until one meets the recall. Call `done` after each sweep."""

        def run_sweep(sweep: list[Settings]) -> list[Trial]:
            trials = []
            for settings in sweep:
                trial = self._measure(settings)
                trials.append(trial)
                if self.meets(trial):
                    break
            done()
            return trials

        return [trial for trials in self._threads.map(run_sweep, sweeps) for trial in trials]

    def meets(self, trial: Trial) -> bool:
        return trial.sure_recall >= self.wanted.recall

    def choose(self, trials: Sequence[Trial], growth: float) -> Trial | None:
        """Of the trials that meet the recall, pick the quickest to add a document and search once.

        The search time is scaled to a collection that is `growth` times as large as the sample.
        """
        good = list(filter(self.meets, trials))
        costs = [each.build_seconds + growth * each.search_seconds for each in good]
        quick = [
            each for each, cost in zip(good, costs, strict=True) if cost <= _CLOSE * min(costs)
        ]
        return min(quick, key=lambda each: (each.memory_bytes, each.candidates), default=None)

    def by_curve(self, schemes: Sequence[Scheme]) -> Settings:
        """Return the settings to use when the sample gives no evidence.

        `rehash` is preferred, because it follows the LSH curve for sets of any size.
        """
        scheme = "rehash" if "rehash" in schemes else schemes[0]
        return msgspec.structs.replace(self.wanted, scheme=scheme)

    def _settings(self, scheme: Scheme, k: int, tables: int) -> Settings:
        # `recall` is left unset, so it becomes the LSH curve's value at the threshold. The setting
        # promises no more than that.
        shape = {"scheme": scheme, "hashes_per_table": k, "tables": tables, "recall": None}
        return RequestedSettings.parse(self.wanted.as_dict() | shape).resolve(self._limits)

    def _true_matches(self) -> Int64s:
        snapshot = _in_memory(self._sets, self._settings("improved", 1, 1))
        rounds = []
        matched = 0
        matches = 0
        end = min(snapshot.count, _MOST_QUERIES)
        for start in range(0, end, _QUERIES_PER_ROUND):
            rows = np.arange(start, min(start + _QUERIES_PER_ROUND, end))
            counts = self._count(snapshot, rows, planner.LISTS, self._threads)
            rounds.append(counts)
            matched += int(np.count_nonzero(counts.matches - counts.copies))
            matches += int(counts.matches.sum())
            if matched >= max(_ENOUGH_MATCHED, 4 * self.needed):
                break
            if matches >= _MOST_MATCHES:
                break
        whole = recall.Counts.join(rounds)
        return whole.matches - whole.copies

    def _count(
        self, snapshot: Snapshot, rows: Int64s, method: int, threads: Threads
    ) -> recall.Counts:
        sets = self._sets.take(rows)
        return recall.count(snapshot, sets, rows + 1, self.wanted.threshold, method, threads)

    def _measure(self, settings: Settings) -> Trial:
        """Run one trial. It counts only this thread's CPU time, so trials may run in parallel."""
        # Kernels are compiled on first use, which must not be timed.
        first_row = np.arange(1)
        one_document = _in_memory(self._sets.take(first_row), settings)
        self._count(one_document, first_row, planner.BUCKETS, ALONE)
        started = time.thread_time()
        snapshot = _in_memory(self._sets, settings)
        built = time.thread_time()
        timed = np.arange(min(snapshot.count, _TIMED_QUERIES))
        sets = self._sets.take(timed)
        tasks = planner.uniform_tasks(planner.BUCKETS, DEFAULT_LIMIT, settings.threshold, timed + 1)
        ranked = ranking.rank(snapshot.views, sets, bucket_keys(sets, settings), tasks)
        searched = time.thread_time()
        matched_rows = np.flatnonzero(self._true)
        counts = self._count(snapshot, matched_rows, planner.BUCKETS, ALONE)
        true = self._true[matched_rows]
        found = counts.matches - counts.copies
        return Trial(
            settings,
            recall.per_query(true, found),
            recall.per_pair(true, found) if len(matched_rows) else None,
            candidates=float(ranked.candidates.mean()),
            build_seconds=(built - started) / snapshot.count,
            search_seconds=(searched - built) / len(timed),
            memory_bytes=snapshot.buffer.memory_bytes / snapshot.count,
        )


def _in_memory(sets: Ragged, settings: Settings) -> Snapshot:
    return Snapshot(0, "", settings, (), Segment.nameless(sets, bucket_keys(sets, settings)))
