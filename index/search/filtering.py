"""A search whose hits must pass a filter. Metadata is on disk, so hits are tested best first."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np

from nearsift.hashing.ragged import Ragged
from nearsift.index.model import filters
from nearsift.index.model.queries import Query
from nearsift.index.search.ranking import Ranking
from nearsift.index.segment.segment import ID_END

_LEAST_DEPTH = 256
_DEEPENING = 16
_LARGEST_PAGE = 4096

Read = Callable[[Sequence[int]], Mapping[int, dict[str, Any]]]


def rank_filtered(rank: Callable[[int], Ranking], read: Read, query: Query) -> Ranking:
    """`rank` gives the query's best so many, and `read` the metadata of those that have any."""
    passes = filters.parse(query.filter or {})
    depth = max(_LEAST_DEPTH, 4 * query.limit)
    tested = 0
    kept = list[int]()

    def passing(numbers: list[int]) -> Iterator[int]:
        start = tested
        size = query.limit
        while page := numbers[start : start + (size := min(2 * size, _LARGEST_PAGE))]:
            found = read(page)
            yield from (at for at, each in enumerate(page, start) if passes(found.get(each, {})))
            start += len(page)

    while True:
        # Hits have one order, so a deeper ranking starts with those already tested.
        ranked = rank(depth)
        kept += islice(passing(ranked.numbers.tolist()), query.limit - len(kept))
        if len(kept) == query.limit or len(ranked.numbers) < depth:
            break
        tested = depth
        depth *= _DEEPENING
    rows = np.array(kept, np.int64)
    ids = Ragged(ranked.ids, np.append(0, np.flatnonzero(ranked.ids == ID_END) + 1)).take(rows)
    ends = np.array([0, len(rows)])
    return Ranking(ranked.candidates, ends, ranked.scores[rows], ranked.numbers[rows], ids.values)
