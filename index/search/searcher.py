"""A batch of queries against one snapshot: plan them, hash them, rank, and make the replies."""

import time
from collections.abc import Sequence

import numpy as np

from nearsift.hashing.folding import LONGEST_FOLD
from nearsift.hashing.ragged import Int64s, Ragged
from nearsift.index.model.documents import content_of
from nearsift.index.model.errors import DocumentNotFoundError, InvalidQueryError
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Result
from nearsift.index.runtime.threads import Threads, slices
from nearsift.index.search import planner, ranking, results
from nearsift.index.search.filtering import rank_filtered
from nearsift.index.search.planner import Method
from nearsift.index.search.results import Records
from nearsift.index.segment.contents import Content
from nearsift.index.segment.sets import bucket_keys, to_sets, too_many_elements
from nearsift.index.segment.snapshot import Snapshot

# Small enough that one thread's Python overlaps with another's kernels.
_QUERIES_PER_PART = 256
_QUERIES_PER_THREAD = 16

# The budget of a search on the event loop.
#: The query's characters or tokens, times K*L.
_MOST_HASHING = 2**21
#: Table entries and set elements.
_MOST_READING = 2**17
_MOST_HITS = 1000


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
    contents, excluded = _subjects(snapshot, records, queries)
    plan = planner.plan(queries, excluded, snapshot.settings)
    views = snapshot.views_for(exact_searches=int(plan.tasks["exact"].sum()))
    hit_counts: list[int] = []

    def answer(part: slice) -> tuple[list[Result], Int64s]:
        tasks, expected_recalls = plan.part(part)
        sets = to_sets(contents[part], snapshot.settings, limits)
        _check_sizes(sets, part.start if len(queries) > 1 else None, limits)
        keys = bucket_keys(sets, snapshot.settings)

        def best(limit: int) -> ranking.Ranking:
            tasks["limit"] = min(limit, snapshot.count + 1)
            return ranking.rank(views, sets, keys, tasks)

        if records is not None and queries[part.start].filter:
            ranked = rank_filtered(best, records.metadata, queries[part.start])
        else:
            ranked = ranking.rank(views, sets, keys, tasks, limits.max_batch_hits - sum(hit_counts))
        hit_counts.append(len(ranked.scores))
        check_hits(sum(hit_counts), queries, limits)
        return results.from_ranking(ranked, expected_recalls), ranked.numbers

    if any(query.filter for query in queries):
        # Each reads metadata as it goes, on the one connection, so they take turns.
        parts = [answer(slice(at, at + 1)) for at in range(len(queries))]
    else:
        parts = threads.map(answer, _parts(len(queries), threads))
    answers = [result for some, _ in parts for result in some]
    if records is not None and any(query.include for query in queries):
        numbers = np.concatenate([some for _, some in parts])
        results.add_fields(answers, queries, records, numbers.tolist())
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
    tasks, expected_recalls = planner.plan([*quick.values()], [0] * len(quick), settings)
    sets = to_sets([content_of(query) for query in quick.values()], settings, limits)
    keys = bucket_keys(sets, settings)
    ranked = ranking.rank(snapshot.views, sets, keys, tasks, budget=_MOST_READING)
    found = results.from_ranking(ranked, expected_recalls)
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


def _may_be_quick(query: Query, longest: int) -> bool:
    if planner.method_of(query) is Method.EXACT or query.reads_records:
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
