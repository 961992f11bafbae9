"""The replies to a search, made from the kernel's ranking."""

import time
from collections.abc import Sequence
from itertools import accumulate, chain, pairwise
from typing import Any, Protocol

import msgspec
import numpy as np

from nearsift.hashing.ragged import Ragged, UInt64s
from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Hit, Result
from nearsift.index.model.settings import Analyzer
from nearsift.index.model.wording import counted
from nearsift.index.search.passages import best_passage
from nearsift.index.search.ranking import Ranking
from nearsift.index.segment.contents import sets_of
from nearsift.index.segment.segment import split_ids


class Records(Protocol):
    """The stored documents, as of the same commit as the snapshot that is searched."""

    def numbers(self, ids: Sequence[str]) -> dict[str, int]: ...

    def fetch(self, numbers: Sequence[int]) -> dict[int, Document]: ...

    def metadata(self, numbers: Sequence[int]) -> dict[int, dict[str, Any]]: ...


def from_ranking(ranked: Ranking, bucket_recalls: Sequence[float]) -> list[Result]:
    hits = list(map(Hit, split_ids(ranked.ids), ranked.scores.tolist()))
    spans = pairwise(ranked.offsets.tolist())
    columns = zip(
        spans, ranked.candidates.tolist(), ranked.by_lists.tolist(), bucket_recalls, strict=True
    )
    return [
        Result(hits[start:end], candidates, 1.0, 0.0, "lists")
        if by_lists
        else Result(hits[start:end], candidates, recall, 0.0, "buckets")
        for (start, end), candidates, by_lists, recall in columns
    ]


def warn_of_short_texts(
    results: Sequence[Result], queries: Sequence[Query], sets: Ragged, analyzer: Analyzer
) -> None:
    """Say why a text that is shorter than one shingle matches next to nothing."""
    for at in np.flatnonzero(sets.sizes() <= 1).tolist():
        text = queries[at].text
        elements = sets.row(at)
        if text is None:
            continue
        if len(elements) == 0:
            results[at].warnings.append(_blank_text_warning(analyzer))
        elif _is_short(text, elements, analyzer):
            results[at].warnings.append(_short_text_warning(analyzer))


def warn_of_missing_lists(result: Result) -> None:
    result.warnings.append(
        "The Redis store has no inverted lists, so only the LSH tables were searched. "
        "They miss distant matches, and some matches of short queries. "
        'An exact search ("exact": true, or --exact) misses nothing. It reads the whole collection.'
    )


def add_fields(
    results: Sequence[Result],
    queries: Sequence[Query],
    sets: Ragged,
    numbers: Sequence[int],
    records: Records,
    analyzer: Analyzer,
) -> None:
    """Give each hit the fields that its query includes. `numbers` has one for each hit."""
    ends = list(accumulate(len(result.hits) for result in results))
    wanted = {
        at: numbers[ends[at] - len(results[at].hits) : ends[at]]
        for at, query in enumerate(queries)
        if query.include
    }
    documents = records.fetch(list(set(chain.from_iterable(wanted.values()))))
    for at, its_numbers in wanted.items():
        hits = list(zip(results[at].hits, map(documents.__getitem__, its_numbers), strict=True))
        fields = set(queries[at].include)
        for field in fields - {"passage"}:
            for hit, document in hits:
                setattr(hit, field, getattr(document, field))
        if "passage" in fields:
            elements = np.sort(sets.row(at))
            for hit, document in hits:
                if document.text is not None:
                    hit.passage = best_passage(document.text, elements, analyzer)


def set_times(results: Sequence[Result], started: float) -> None:
    """Share the time since `started` equally among the results."""
    milliseconds = 1000 * (time.perf_counter() - started) / max(1, len(results))
    took_ms = round(milliseconds, 4)
    for result in results:
        result.took_ms = took_ms


def _is_short(text: str, elements: UInt64s, analyzer: Analyzer) -> bool:
    """A short text is one shingle of all its units, so a smaller shingle leaves it the same."""
    if analyzer.size == 1:
        return False
    smaller = msgspec.structs.replace(analyzer, size=analyzer.size - 1)
    return np.array_equal(sets_of([text], smaller, most=2).values, elements)


def _blank_text_warning(analyzer: Analyzer) -> str:
    symbols = " or symbols" if analyzer.keep_symbols else ""
    place = " in its visible text" if analyzer.strip_html else ""
    return (
        f"The query has no letters or digits{symbols}{place}, so it matches nothing. "
        "Search for some words."
    )


def _short_text_warning(analyzer: Analyzer) -> str:
    units = counted(analyzer.size, "word" if analyzer.unit == "word" else "character")
    smaller = (
        '{"unit": "char", "size": 3}' if analyzer.unit == "word" else '{"unit": "char", "size": 1}'
    )
    return (
        f"The query is shorter than one shingle: this collection compares runs of {units}. "
        "So it matches only a document that is the same short text. "
        f"Search for at least {units}, or make a collection with a smaller shingle, "
        f'such as "shingle": {smaller}.'
    )
