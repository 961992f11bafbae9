"""A batch of queries against one snapshot."""

import time
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from nearsift.hashing.folding import LONGEST_FOLD
from nearsift.hashing.ragged import Int64s
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import DocumentNotFoundError, InvalidQueryError
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Hit, Result
from nearsift.index.runtime.threads import Threads, slices
from nearsift.index.search import ranking
from nearsift.index.search.filtering import rank_filtered
from nearsift.index.segment.contents import Content
from nearsift.index.segment.segment import split_ids
from nearsift.index.segment.sets import bucket_keys, to_sets, too_many_elements
from nearsift.index.segment.snapshot import Snapshot

# Small enough that one thread's Python overlaps with another's kernels.
_QUERIES_PER_CHUNK = 256
_QUERIES_PER_THREAD = 16
# What a brief search may hash (characters or tokens, times hashes), read and return.
_BRIEF_HASHING = 2**21
_BRIEF_READING = 2**17
_BRIEF_HITS = 1000


class Records(Protocol):
    """The stored documents, as of the same commit as the snapshot."""

    def numbers(self, ids: Sequence[str]) -> dict[str, int]: ...

    def fetch(self, numbers: Sequence[int]) -> dict[int, Document]: ...

    def metadata(self, numbers: Sequence[int]) -> dict[int, dict[str, Any]]: ...


def needs_records(queries: Sequence[Query]) -> bool:
    return any(query.id is not None or query.include or query.filter for query in queries)


def check_batch(queries: Sequence[Query], limits: Limits) -> None:
    if len(queries) > (most := limits.max_batch_queries):
        raise InvalidQueryError(f"the batch has {len(queries)} queries; the limit is {most}")


def check_hits(hits: int, queries: Sequence[Query], limits: Limits) -> None:
    if len(queries) > 1 and hits > limits.max_batch_hits:
        raise InvalidQueryError(
            f"the batch has more than {limits.max_batch_hits} hits: split it or lower the limits"
        )


def search(
    snapshot: Snapshot,
    records: Records | None,
    queries: Sequence[Query],
    limits: Limits,
    threads: Threads,
) -> list[Result]:
    """Answer the queries. `records` may be None unless `needs_records(queries)`."""
    if not queries:
        return []
    started = time.perf_counter()
    contents, excluded = _subjects(snapshot, records, queries)

    exact = sum(query.is_exact for query in queries)
    views = snapshot.views_for_exact(exact) if exact else snapshot.views

    def answer(part: slice) -> tuple[list[Result], Int64s]:
        sets = to_sets(contents[part], snapshot.settings, limits)
        if len(sets.values) > limits.max_elements and sets.sizes().max() > limits.max_elements:
            where = f"queries[{part.start + sets.sizes().argmax()}]: " if len(queries) > 1 else ""
            raise InvalidQueryError(where + too_many_elements(limits))
        keys = bucket_keys(sets, snapshot.settings)
        plan = _plan(queries[part], excluded[part])

        def best(limit: int) -> ranking.Ranking:
            plan["limit"] = min(limit, snapshot.count + 1)
            return ranking.rank(views, sets, keys, plan)

        if records is not None and queries[part.start].filter:
            ranked = rank_filtered(best, records.metadata, queries[part.start])
        else:
            ranked = ranking.rank(views, sets, keys, plan, limits.max_batch_hits - sum(counts))
        counts.append(len(ranked.scores))
        check_hits(sum(counts), queries, limits)
        return _results(snapshot, queries[part], ranked), ranked.numbers

    counts: list[int] = []
    parts = max(
        len(queries) // _QUERIES_PER_CHUNK, min(threads.count, len(queries) // _QUERIES_PER_THREAD)
    )
    if any(query.filter for query in queries):
        # Each reads metadata as it goes, on the one connection.
        answers = [answer(slice(at, at + 1)) for at in range(len(queries))]
    else:
        answers = threads.map(answer, slices(len(queries), parts))
    results = [result for some, _ in answers for result in some]
    if records is not None and any(query.include for query in queries):
        _include(records, queries, results, np.concatenate([each for _, each in answers]).tolist())
    stamp(results, started)
    return results


def search_within_budget(
    snapshot: Snapshot, queries: Sequence[Query], limits: Limits
) -> list[Result | None]:
    """Give None for a query that needs the disk, or turns out to be much work."""
    started = time.perf_counter()
    settings = snapshot.settings
    hashes = settings.hashes_per_table * settings.tables
    longest = min(_BRIEF_HASHING // hashes, limits.max_elements // LONGEST_FOLD)
    contents = {
        at: content
        for at, query in enumerate(queries)
        if not (query.is_exact or needs_records([query]) or query.limit > _BRIEF_HITS)
        if len(content := content_of(query)) <= longest
    }
    answers: list[Result | None] = [None] * len(queries)
    if contents:
        brief = [queries[at] for at in contents]
        sets = to_sets([*contents.values()], settings, limits)
        keys = bucket_keys(sets, settings)
        plan = _plan(brief, [0] * len(brief))
        ranked = ranking.rank(snapshot.views, sets, keys, plan, budget=_BRIEF_READING)
        results = _results(snapshot, brief, ranked)
        stamp(results, started)
        for at, result in zip(contents, results, strict=True):
            answers[at] = None if result.candidates == ranking.GIVEN_UP else result
    return answers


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


def _plan(queries: Sequence[Query], excluded: Sequence[int]) -> np.ndarray:
    asked = [
        (query.limit, query.threshold or 0.0, query.is_exact, query.measure == "jaccard", number)
        for query, number in zip(queries, excluded, strict=True)
    ]
    return np.array(asked, ranking.PLAN)


def _results(snapshot: Snapshot, queries: Sequence[Query], ranked: ranking.Ranking) -> list[Result]:
    settings = snapshot.settings
    hits = list(map(Hit, split_ids(ranked.ids), ranked.scores.tolist()))
    spans = zip(queries, ranked.offsets.tolist()[1:], ranked.candidates.tolist(), strict=True)
    results = []
    start = 0
    threshold = None
    recall = None
    for query, end, candidates in spans:
        if recall is None or query.threshold != threshold:
            threshold = query.threshold
            recall = settings.expected_recall(
                settings.threshold if threshold is None else threshold
            )
        results.append(Result(hits[start:end], candidates, 1.0 if query.is_exact else recall, 0.0))
        start = end
    return results


def stamp(results: Sequence[Result], started: float) -> None:
    took_ms = round((time.perf_counter() - started) * 1e7 / max(1, len(results))) / 1e4
    for result in results:
        result.took_ms = took_ms


def _include(
    records: Records, queries: Sequence[Query], results: Sequence[Result], numbers: Sequence[int]
) -> None:
    pairs = zip(queries, results, strict=True)
    hits = [(hit, query.include) for query, result in pairs for hit in result.hits]
    wanted = [(*each, number) for each, number in zip(hits, numbers, strict=True) if each[1]]
    documents = records.fetch(list({number for _, _, number in wanted}))
    for hit, fields, number in wanted:
        for field in set(fields):
            setattr(hit, field, getattr(documents[number], field))
