"""A batch of queries against one snapshot."""

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Protocol

import numpy as np

from index import ranking
from index.documents import Document
from index.errors import DocumentNotFoundError, InvalidQueryError
from index.limits import Limits
from index.queries import Hit, Query, Result
from index.segment import split_ids
from index.sets import Content, bucket_keys, to_sets, too_many_elements
from index.snapshot import Snapshot
from index.threads import Threads

_QUERIES_PER_THREAD = 32


class Records(Protocol):
    """The stored documents, as of the same commit as the snapshot."""

    def numbers(self, ids: Sequence[str]) -> dict[str, int]: ...

    def fetch(self, numbers: Sequence[int]) -> dict[int, Document]: ...


def needs_records(queries: Sequence[Query]) -> bool:
    return any(query.id is not None or query.include for query in queries)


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
    settings = snapshot.settings
    contents, excluded = _subjects(snapshot, records, queries)

    def rank(part: slice) -> ranking.Ranking:
        sets = to_sets(contents[part], settings, limits)
        if len(sets.values) > limits.max_elements and sets.sizes().max() > limits.max_elements:
            where = f"queries[{part.start + sets.sizes().argmax()}]: " if len(queries) > 1 else ""
            raise InvalidQueryError(where + too_many_elements(limits))
        plan = _plan(queries[part], excluded[part])
        keys = bucket_keys(sets, settings)
        return ranking.rank(snapshot.searchable, sets, keys, plan, limits.max_batch_hits)

    rankings = threads.split(rank, len(queries), _QUERIES_PER_THREAD)
    if len(queries) > 1 and sum(len(each.scores) for each in rankings) > limits.max_batch_hits:
        raise InvalidQueryError(
            f"the batch has more than {limits.max_batch_hits} hits: split it or lower the limits"
        )
    results = [result for each in rankings for result in _results(each)]
    if records is not None:
        numbers = [number for each in rankings for number in each.numbers.tolist()]
        _include(records, queries, results, numbers)
    took_ms = round((time.perf_counter() - started) * 1000 / len(queries), 4)
    for query, result in zip(queries, results, strict=True):
        threshold = settings.threshold if query.threshold is None else query.threshold
        result.expected_recall = 1.0 if query.exact else settings.expected_recall(threshold)
        result.took_ms = took_ms
    return results


def _subjects(
    snapshot: Snapshot, records: Records | None, queries: Sequence[Query]
) -> tuple[list[Content], list[int]]:
    """Return what each query looks for, and the number of the document it leaves out, or 0."""
    ids = [str(query.id) for query in queries if query.id is not None]
    known = records.numbers(ids) if records is not None and ids else {}
    for document_id in ids:
        if document_id not in known:
            raise DocumentNotFoundError(snapshot.name, document_id)
    numbers = [0 if query.id is None else known[str(query.id)] for query in queries]
    contents: list[Content] = [
        snapshot.elements(number) if number else query.tokens or query.text or ""
        for query, number in zip(queries, numbers, strict=True)
    ]
    return contents, numbers


def _plan(queries: Sequence[Query], excluded: Sequence[int]) -> ranking.Plan:
    return ranking.Plan(
        np.array([query.limit for query in queries], np.int64),
        np.array([query.threshold or 0.0 for query in queries], np.float64),
        np.array([query.exact for query in queries], np.bool_),
        np.array(excluded, np.int64),
    )


def _results(ranked: ranking.Ranking) -> list[Result]:
    hits = list(map(Hit, split_ids(ranked.ids), ranked.scores.tolist()))
    spans = zip(pairwise(ranked.offsets.tolist()), ranked.candidates.tolist(), strict=True)
    return [Result(hits[start:end], candidates, 0.0, 0.0) for (start, end), candidates in spans]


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
