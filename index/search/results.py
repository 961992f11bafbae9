"""The replies to a search, made from the kernel's ranking."""

import time
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, Protocol

from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Hit, Result
from nearsift.index.search.ranking import Ranking
from nearsift.index.segment.segment import split_ids


class Records(Protocol):
    """The stored documents, as of the same commit as the snapshot that is searched."""

    def numbers(self, ids: Sequence[str]) -> dict[str, int]: ...

    def fetch(self, numbers: Sequence[int]) -> dict[int, Document]: ...

    def metadata(self, numbers: Sequence[int]) -> dict[int, dict[str, Any]]: ...


def from_ranking(ranked: Ranking, expected_recalls: Sequence[float]) -> list[Result]:
    hits = list(map(Hit, split_ids(ranked.ids), ranked.scores.tolist()))
    spans = pairwise(ranked.offsets.tolist())
    columns = zip(spans, ranked.candidates.tolist(), expected_recalls, strict=True)
    return [
        Result(hits[start:end], candidates, recall, 0.0)
        for (start, end), candidates, recall in columns
    ]


def add_fields(
    results: Sequence[Result], queries: Sequence[Query], records: Records, numbers: Sequence[int]
) -> None:
    """Give each hit the stored fields that its query includes. `numbers` has one for each hit."""
    answered = zip(queries, results, strict=True)
    hits = [(hit, query.include) for query, result in answered for hit in result.hits]
    wanted = [
        (hit, fields, number) for (hit, fields), number in zip(hits, numbers, strict=True) if fields
    ]
    documents = records.fetch(list({number for _, _, number in wanted}))
    for hit, fields, number in wanted:
        for field in set(fields):
            setattr(hit, field, getattr(documents[number], field))


def set_times(results: Sequence[Result], started: float) -> None:
    """Share the time since `started` equally among the results."""
    milliseconds = 1000 * (time.perf_counter() - started) / max(1, len(results))
    took_ms = round(milliseconds, 4)
    for result in results:
        result.took_ms = took_ms
