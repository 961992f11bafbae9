"""A batch of queries against one snapshot: plan them, hash them, rank, and make the replies."""

import time
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing.folding import LONGEST_FOLD
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s
from nearsift.index.model import filters
from nearsift.index.model.documents import content_of
from nearsift.index.model.errors import DocumentNotFoundError, InvalidQueryError
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Result
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import Threads, slices
from nearsift.index.search import filtering, planner, ranking, results
from nearsift.index.search.planner import Planner
from nearsift.index.search.ranking import Ranking
from nearsift.index.search.results import Records
from nearsift.index.segment.contents import Content
from nearsift.index.segment.sets import bucket_keys, to_sets, too_many_elements
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.segment.views import Views

# Small enough that one thread's Python overlaps with another's kernels.
_QUERIES_PER_PART = 256
_QUERIES_PER_THREAD = 16

# The budget of a search on the event loop.
#: The query's characters or tokens, times K*L.
_MOST_HASHING = 2**21
#: Table entries, set elements, postings and words of bitsets.
_MOST_READING = 2**17
_MOST_HITS = 1000


class _Answered(NamedTuple):
    """One part of a batch."""

    results: list[Result]
    queries: Sequence[Query]
    sets: Ragged
    #: The number of each hit's document.
    numbers: Int64s


def search(
    snapshot: Snapshot,
    records: Records | None,
    queries: Sequence[Query],
    limits: Limits,
    threads: Threads,
) -> list[Result]:
    """Answer the queries. `records` may be None unless one of them `reads_records`."""
    if not queries:
        return []
    started = time.perf_counter()
    settings = snapshot.settings
    contents, excluded = _subjects(snapshot, records, queries)
    chooser = Planner(settings, snapshot.count, snapshot.has_lists)
    hit_counts: list[int] = []

    def answer(part: slice) -> _Answered:
        some = queries[part]
        sets = to_sets(contents[part], settings, limits)
        _check_sizes(sets, part.start if len(queries) > 1 else None, limits)
        plan = chooser.plan(some, sets.sizes().tolist(), excluded[part])
        tasks = plan.tasks
        keys = _keys(sets, tasks, settings)
        views = snapshot.views_for(plan.list_searches * len(queries) // len(some))
        if records is not None and some[0].filter:
            ranked = _rank_filtered(snapshot, records, some[0], sets, keys, tasks)
        else:
            ranked = ranking.rank(views, sets, keys, tasks, limits.max_batch_hits - sum(hit_counts))
        hit_counts.append(len(ranked.scores))
        check_hits(sum(hit_counts), queries, limits)

        found = results.from_ranking(ranked, plan.bucket_recalls)
        results.warn_of_short_texts(found, some, sets, settings.analyzer)
        if not snapshot.has_lists:
            _admit_misses(found, some, sets, chooser, settings)
        return _Answered(found, some, sets, ranked.numbers)

    if any(query.filter for query in queries):
        # Each reads metadata as it goes, on the one connection, so they take turns.
        parts = [answer(slice(at, at + 1)) for at in range(len(queries))]
    else:
        parts = threads.map(answer, _parts(len(queries), threads))
    if records is not None and any(query.include for query in queries):
        for found, some, sets, numbers in parts:
            results.add_fields(found, some, sets, numbers.tolist(), records, settings.analyzer)
    answers = [result for part in parts for result in part.results]
    results.set_times(answers, started)
    return answers


def search_within_budget(
    snapshot: Snapshot, queries: Sequence[Query], limits: Limits
) -> list[Result | None]:
    """Answer the queries that are quick enough for the event loop. Give None for the others."""
    started = time.perf_counter()
    settings = snapshot.settings
    hashes = settings.hashes_per_table * settings.tables
    longest = min(_MOST_HASHING // hashes, limits.max_elements // LONGEST_FOLD)
    quick = {at: query for at, query in enumerate(queries) if _may_be_quick(query, longest)}
    answers: list[Result | None] = [None] * len(queries)
    if not quick:
        return answers
    some = list(quick.values())
    sets = to_sets(list(map(content_of, some)), settings, limits)
    sizes = sets.sizes().tolist()
    chooser = Planner(settings, snapshot.count, snapshot.has_lists)
    plan = chooser.plan(some, sizes, [0] * len(some))
    keys = _keys(sets, plan.tasks, settings)
    # However many the searches are, the event loop builds no lists.
    views = snapshot.views_for(min(1, plan.list_searches))
    ranked = ranking.rank(views, sets, keys, plan.tasks, budget=_MOST_READING)
    found = results.from_ranking(ranked, plan.bucket_recalls)
    if min(sizes) <= 1:
        results.warn_of_short_texts(found, some, sets, settings.analyzer)
    results.set_times(found, started)
    for at, result in zip(quick, found, strict=True):
        if result.candidates != ranking.GIVEN_UP:
            answers[at] = result
    return answers


def check_batch(queries: Sequence[Query], limits: Limits) -> None:
    most = limits.max_batch_queries
    if len(queries) > most:
        raise InvalidQueryError(f"the batch has {len(queries)} queries; the limit is {most}")


def check_hits(hits: int, queries: Sequence[Query], limits: Limits) -> None:
    if len(queries) > 1 and hits > limits.max_batch_hits:
        raise InvalidQueryError(
            f"the batch has more than {limits.max_batch_hits} hits: split it or lower the limits"
        )


def _check_sizes(sets: Ragged, first_query: int | None, limits: Limits) -> None:
    """`first_query` is the first set's place in its batch, or None for a single search."""
    if len(sets.values) > limits.max_elements and sets.sizes().max() > limits.max_elements:
        where = "" if first_query is None else f"queries[{first_query + sets.sizes().argmax()}]: "
        raise InvalidQueryError(where + too_many_elements(limits))


def _keys(sets: Ragged, tasks: np.ndarray, settings: Settings) -> UInt32s:
    """The lists need no bucket keys."""
    if (tasks["method"] == planner.LISTS).all():
        return np.empty((len(tasks), 0), np.uint32)
    return bucket_keys(sets, settings)


def _rank_filtered(
    snapshot: Snapshot,
    records: Records,
    query: Query,
    sets: Ragged,
    keys: UInt32s,
    tasks: np.ndarray,
) -> Ranking:
    def rank(views: Views, limit: int) -> Ranking:
        tasks["limit"] = min(limit, snapshot.count + 1)
        return ranking.rank(views, sets, keys, tasks)

    conditions = filters.parse(query.filter)
    (task,) = tasks
    if task["method"] == planner.BUCKETS or not snapshot.has_lists:
        return filtering.rank_then_filter(rank, snapshot.views, records, conditions, query.limit)
    ranked = filtering.rank_filtered(rank, snapshot.segments, records, conditions, query.limit)
    if len(sets.values):
        # The documents that a column has ruled out were considered too.
        ranked.candidates[0] = snapshot.count - (task["excluded"] != 0)
    return ranked


def _admit_misses(
    found: Sequence[Result],
    queries: Sequence[Query],
    sets: Ragged,
    chooser: Planner,
    settings: Settings,
) -> None:
    """With no lists to go on to, say how sure the buckets' answer is."""
    for result, query, size in zip(found, queries, sets.sizes().tolist(), strict=True):
        if result.method == "buckets" and query.exact is None:
            scores = [hit.score for hit in result.hits]
            result.expected_recall = chooser.recall_without_lists(query, size, scores)
            if result.expected_recall < settings.recall:
                results.warn_of_missing_lists(result)


def _may_be_quick(query: Query, longest: int) -> bool:
    if query.reads_records:
        return False
    return query.limit <= _MOST_HITS and len(content_of(query)) <= longest


def _parts(queries: int, threads: Threads) -> list[slice]:
    busy_threads = min(threads.count, queries // _QUERIES_PER_THREAD)
    return slices(queries, max(queries // _QUERIES_PER_PART, busy_threads))


def _subjects(
    snapshot: Snapshot, records: Records | None, queries: Sequence[Query]
) -> tuple[list[Content], list[int]]:
    """Return what each query looks for, and the number of the document it leaves out, or 0."""
    ids = [str(query.id) for query in queries if query.id is not None]
    known = records.numbers(ids) if records is not None and ids else {}
    for document_id in ids:
        if document_id not in known:
            raise DocumentNotFoundError.of(snapshot.name, document_id)
    numbers = [0 if query.id is None else known[str(query.id)] for query in queries]
    contents: list[Content] = [
        snapshot.elements(number) if number else content_of(query)
        for query, number in zip(queries, numbers, strict=True)
    ]
    return contents, numbers
