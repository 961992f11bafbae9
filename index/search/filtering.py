"""A search whose hits must pass a filter on their metadata, which is on disk.

If most documents pass, it is cheapest to rank them all and test the best until enough have passed.
If few do, that would read much of the collection for every query. So a field that has proved costly
is read once, into a `Column` of each segment. From then on the filter runs first, and
only the documents that pass are ranked.

A column only narrows the search. Each hit is still tested on its stored metadata.
"""

from collections.abc import Callable, Collection, Sequence
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from nearsift.hashing.ragged import Ragged
from nearsift.index.model import filters
from nearsift.index.model.filters import Condition
from nearsift.index.search.ranking import UNLIMITED, Ranking
from nearsift.index.search.results import Records
from nearsift.index.segment.columns import Column
from nearsift.index.segment.mapped.memory import Spool
from nearsift.index.segment.segment import ID_END, Segment
from nearsift.index.segment.views import Views

#: Given the segments and a limit, ranks one query.
Rank = Callable[[Views, int], Ranking]

#: A search that tests more hits than this, beyond twice its limit, asks for columns.
_CHEAP_READS = 128
#: Reading documents in order is about this much quicker than reading them as they rank.
_GAIN_OF_ORDER = 16
_DEEPENING = 16
_LARGEST_PAGE = 4096


def rank_filtered(
    rank: Rank,
    segments: Sequence[Segment],
    records: Records,
    conditions: Sequence[Condition],
    limit: int,
) -> Ranking:
    """Filter first where columns exist, and make them if ranking first turns out to be costly."""
    fields = {condition.field for condition in conditions}
    lacking = [each for each in segments if each.live_count and _missing(each, fields)]
    if lacking:
        cheap = _CHEAP_READS + 2 * limit
        affordable = max(cheap, sum(each.live_count for each in lacking) // _GAIN_OF_ORDER)
        views = _narrowed(segments, conditions)
        ranked, reads = _test_best_first(rank, views, records, conditions, limit, cheap, affordable)
        if ranked is not None:
            if reads > cheap:
                for segment in lacking:
                    segment.indexes.wanted_fields |= _missing(segment, fields)
            return ranked
        for segment in lacking:
            build_columns(segment, records, fields)
    return rank_then_filter(
        rank, _narrowed(segments, conditions), records, conditions, limit, limit
    )


def rank_then_filter(
    rank: Rank,
    views: Views,
    records: Records,
    conditions: Sequence[Condition],
    limit: int,
    first_depth: int = 256,
) -> Ranking:
    """Test the hits from the best down, however many that takes."""
    depth = max(first_depth, limit)
    ranked, _ = _test_best_first(rank, views, records, conditions, limit, depth, UNLIMITED)
    assert ranked is not None
    return ranked


def build_columns(segment: Segment, records: Records, fields: Collection[str]) -> None:
    """Read a segment's metadata once. `records` must be of the same commit as the segment."""
    with segment.indexes.building_columns:
        missing = _missing(segment, fields)
        folder = segment.file.path.parent if segment.file else None
        try:
            columns = _read_columns(segment, records, missing, folder)
        except OSError:
            # The disk may be full, and searches must go on.
            columns = _read_columns(segment, records, missing, None)
        segment.indexes.add_columns(columns, fields)


def _read_columns(
    segment: Segment, records: Records, fields: Collection[str], folder: Path | None
) -> dict[str, Column]:
    """The columns are kept in temporary files in `folder`, or else in the heap."""
    with ExitStack() as stack:
        columns = {}
        for field in fields:
            spool = stack.enter_context(closing(Spool(folder, np.uint8))) if folder else None
            columns[field] = Column(field, segment.live, spool)
        for start in range(0, len(segment.live) if columns else 0, _LARGEST_PAGE):
            positions = start + np.flatnonzero(segment.live[start : start + _LARGEST_PAGE])
            numbers = segment.numbers_at(positions).tolist()
            found = records.metadata(numbers)
            for column in columns.values():
                for position, number in zip(positions.tolist(), numbers, strict=True):
                    column.add(position, found.get(number, {}))
        for column in columns.values():
            column.finish()
        return columns


def _missing(segment: Segment, fields: Collection[str]) -> set[str]:
    return set(fields) - segment.indexes.columns.keys()


def _narrowed(segments: Sequence[Segment], conditions: Sequence[Condition]) -> Views:
    """The segments as if the documents that their columns rule out had been deleted."""
    narrowed = []
    for segment in segments:
        columns = segment.indexes.columns
        live = segment.live
        for condition in conditions:
            if condition.field in columns:
                live = live & columns[condition.field].may_pass(condition)
        if live is not segment.live:
            segment = segment._replace(live=live, live_count=int(np.count_nonzero(live)))
        narrowed.append(segment)
    return Views(narrowed)


def _test_best_first(
    rank: Rank,
    views: Views,
    records: Records,
    conditions: Sequence[Condition],
    limit: int,
    depth: int,
    most_reads: int,
) -> tuple[Ranking | None, int]:
    """Rank `depth` hits, and then ever more, until `limit` have passed or there are no more.

    Also count the hits that were tested. Give up, with None, after `most_reads` of them.
    """
    kept: list[int] = []
    tested = 0
    page_size = limit
    while True:
        # Hits have one order, so a deeper ranking starts with those already tested.
        ranked = rank(views, depth)
        numbers = ranked.numbers.tolist()
        while tested < len(numbers) and len(kept) < limit:
            page = numbers[tested : tested + page_size]
            found = records.metadata(page)
            for row, number in enumerate(page, tested):
                if filters.passes(conditions, found.get(number, {})):
                    kept.append(row)
            tested += len(page)
            page_size = min(2 * page_size, _LARGEST_PAGE)
        if len(kept) >= limit or len(numbers) < depth:
            return _only(ranked, kept[:limit]), tested
        if tested >= most_reads:
            return None, tested
        depth = min(depth * _DEEPENING, most_reads)


def _only(ranked: Ranking, kept: Sequence[int]) -> Ranking:
    """Keep some hits of one query."""
    rows = np.array(kept, np.int64)
    id_offsets = np.append(0, np.flatnonzero(ranked.ids == ID_END) + 1)
    return ranked._replace(
        offsets=np.array([0, len(rows)]),
        scores=ranked.scores[rows],
        numbers=ranked.numbers[rows],
        ids=Ragged(ranked.ids, id_offsets).take(rows).values,
    )
