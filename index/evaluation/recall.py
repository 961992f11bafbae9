"""Recall, the share of the true matches that the LSH tables find, and its confidence interval."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged
from nearsift.index.model.queries import DEFAULT_LIMIT, Query
from nearsift.index.runtime.threads import Threads, slices
from nearsift.index.search import planner, ranking
from nearsift.index.segment.sets import bucket_keys
from nearsift.index.segment.snapshot import Snapshot

CONFIDENCE = 0.95
_Z = 1.959964
_QUERIES_PER_CHUNK = 32
# A search needs memory in proportion to its limit, so the limit is raised only for a query that
# fills it. In a cluster of near-duplicates, one query may match most of the collection.
_FIRST_LIMIT = 2**12
_DEEPENING = 16


class Counts(NamedTuple):
    """What some searches found. Each field is int64[queries]."""

    candidates: Int64s
    matches: Int64s
    #: The matches that score 1. The tables find these with any settings.
    copies: Int64s

    @classmethod
    def join(cls, parts: Sequence["Counts"]) -> "Counts":
        # The empty part makes this work when there are no others.
        empty = cls(*np.empty((3, 0), np.int64))
        return cls(*map(np.concatenate, zip(empty, *parts, strict=True)))


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def count(
    snapshot: Snapshot,
    sets: Ragged,
    numbers: Int64s,
    threshold: float,
    method: int,
    threads: Threads,
) -> Counts:
    """Search for the sets of the documents with these numbers. No document matches itself."""
    views = snapshot.views_for(list_searches=len(numbers) if method == planner.LISTS else 0)

    def count_rows(rows: Int64s, limit: int) -> Counts:
        some = sets.take(rows)
        tasks = planner.uniform_tasks(method, min(limit, snapshot.count), threshold, numbers[rows])
        keys = bucket_keys(some, snapshot.settings)
        ranked = ranking.rank(views, some, keys, tasks)
        copies = np.searchsorted(np.flatnonzero(ranked.scores == 1), ranked.offsets)
        counts = Counts(ranked.candidates, np.diff(ranked.offsets), np.diff(copies))
        for at in np.flatnonzero(counts.matches == limit):
            deeper = count_rows(rows[at : at + 1], limit * _DEEPENING)
            counts.matches[at] = deeper.matches[0]
            counts.copies[at] = deeper.copies[0]
        return counts

    def count_chunk(start: int) -> Counts:
        end = min(start + _QUERIES_PER_CHUNK, len(numbers))
        return count_rows(np.arange(start, end), _FIRST_LIMIT)

    return Counts.join(threads.map(count_chunk, range(0, len(numbers), _QUERIES_PER_CHUNK)))


def of_top_k(snapshot: Snapshot, sets: Ragged, numbers: Int64s, threads: Threads) -> Int64s:
    """Count the true best hits that a search with no options returns, and all the true ones.

    A hit that ties with the last of the true ones counts as one of them.
    """
    views = snapshot.views_for(list_searches=len(numbers))
    chooser = planner.Planner(snapshot.settings, snapshot.count, snapshot.has_lists)

    def compare(part: slice) -> tuple[int, int]:
        rows = np.arange(part.start, part.stop)
        some = sets.take(rows)
        keys = bucket_keys(some, snapshot.settings)
        exact = planner.uniform_tasks(planner.LISTS, DEFAULT_LIMIT, 0, numbers[rows])
        plain = [Query(tokens=[])] * len(rows)
        planned = chooser.plan(plain, some.sizes().tolist(), numbers[rows].tolist()).tasks
        true = ranking.rank(views, some, keys, exact)
        found = ranking.rank(views, some, keys, planned)
        last_true = true.scores[true.offsets[1:].repeat(np.diff(found.offsets)) - 1]
        return int(np.count_nonzero(found.scores >= last_true)), len(true.scores)

    counts = threads.map(compare, slices(len(numbers), len(numbers) // _QUERIES_PER_CHUNK))
    totals: Int64s = np.sum(counts, axis=0)
    return totals


def per_query(true: Int64s, found: Int64s, sampled_share: float = 0) -> Estimate | None:
    """The mean share of a query's matches that is found, or None if no query has any.

    A query's matches are often alike, and are then missed together. So each query counts as one
    trial, however many matches it has.

    The interval is Wilson's, with a continuity correction. It is made for trials that give 0 or 1.
    A share between 0 and 1 with the same mean cannot vary more, so the interval errs on the wide
    side. It shrinks to nothing as `sampled_share`, the share of the population queried, nears 1.
    """
    trials = int(np.count_nonzero(true))
    if not trials:
        return None
    mean = float(np.mean(found[true > 0] / true[true > 0]))
    if sampled_share >= 1:
        return Estimate(mean, mean, mean)
    size = trials / (1 - sampled_share)
    return Estimate(mean, _lower_bound(mean, size), 1 - _lower_bound(1 - mean, size))


def per_pair(true: Int64s, found: Int64s) -> Estimate:
    """The share of all matches that is found, with its standard error taken between queries."""
    share = float(found.sum() / true.sum())
    margin = _Z * float(np.linalg.norm(found - share * true) / true.sum())
    return Estimate(share, max(0, share - margin), min(1, share + margin))


def trials_to_show(recall: float) -> int:
    """Return how many queries with no miss put the low end of `per_query` at `recall`."""
    # This solves _lower_bound(1, size) = recall, a quadratic in the square root of the size.
    miss = 1 - recall
    spread = _Z * math.sqrt(recall * miss)
    return math.ceil(((spread + math.sqrt(spread**2 + 2 * miss)) / (2 * miss)) ** 2)


def _lower_bound(mean: float, size: float) -> float:
    """Return the low end of Wilson's interval, with a continuity correction."""
    share = mean - 0.5 / size
    if share <= 0:
        return 0.0
    pull = _Z**2 / size
    return (share + pull / 2 - math.sqrt(pull * (share * (1 - share) + pull / 4))) / (1 + pull)
