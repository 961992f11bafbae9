"""Hashing the documents of one write. Helpers go on with it while the rows are inserted."""

from itertools import pairwise
from typing import Self

import msgspec
import numpy as np

from hashing.ragged import Int64s
from index import tables
from index.documents import ids_of, take_rows
from index.errors import InvalidBatchError, Problem
from index.intake import MOST_PROBLEMS, Intake
from index.limits import Limits
from index.pile import Pile
from index.segment import Segment, join_ids
from index.sets import (
    bucket_keys,
    expected_elements,
    hashing_costs,
    may_be_oversized,
    to_sets,
    too_many_elements,
)
from index.settings import Settings
from index.threads import ALONE, Threads

# A millisecond or two. A chunk's arrays stay in the cache, and the allocator reuses them.
_CHUNK_COST = 2**19
# Only so much hashing may be left for the time when the write holds the lock.
_OVERLAPPED_COST = 2**26


class Outcome(msgspec.Struct):
    """Counts of a write's records. One that a later record replaces still counts as indexed."""

    indexed: int
    empty: int
    failed: int
    #: The first MOST_PROBLEMS of the failed.
    problems: list[Problem]

    @classmethod
    def of(cls, intake: Intake, sizes: Int64s) -> "Outcome":
        """If none of the good records, whose sets have these sizes, is over the limit."""
        empty = len(sizes) - int(np.count_nonzero(sizes))
        return cls(len(sizes), empty, len(intake.failures), intake.problems)


class Batch:
    """Documents with distinct ids: `cells` and `ids` at once, and their `segment` when asked."""

    def __init__(self, intake: Intake, settings: Settings, limits: Limits, threads: Threads):
        """Raises InvalidBatchError if the write is refused."""
        contents = intake.contents
        lengths = np.fromiter(map(len, contents), np.int64, len(contents))
        entries = np.empty((settings.tables, len(contents)), np.uint64)
        pile = Pile(len(contents), expected_elements(contents, lengths, settings))

        def hash_chunk(chunk: slice) -> None:
            sets = to_sets(contents[chunk], settings, limits)
            tables.enter(bucket_keys(sets, settings), chunk.start, entries)
            pile.add(chunk.start, sets)

        self._intake, self._threads, self._entries, self._pile = intake, threads, entries, pile
        costs = hashing_costs(lengths, settings)
        chunks = _chunks(costs)
        self._hashing = (threads if len(chunks) > 1 else ALONE).start(hash_chunk, chunks)
        self._oversized: list[int] = []
        if may_be_oversized(contents, lengths, limits):
            self._oversized = np.flatnonzero(self.sizes() > limits.max_elements).tolist()
        late = [Problem(at, too_many_elements(limits)) for at in intake.positions(self._oversized)]
        self._problems = sorted(intake.problems + late)[:MOST_PROBLEMS]
        if self._problems and not intake.skip_invalid:
            self._hashing.cancel()
            raise InvalidBatchError(self._problems)
        self._all_ids = ids_of(intake.cells)
        self._kept = _last_of_each(self._all_ids, self._oversized)
        self.cells, self.ids = intake.cells, self._all_ids
        if self._kept is not None:
            self.cells = take_rows(self.cells, self._kept)
            self.ids = ids_of(self.cells)
        self._hashing.work_until(_OVERLAPPED_COST // max(_CHUNK_COST, int(costs.max(initial=0))))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hashing.cancel()

    def sizes(self) -> Int64s:
        """The size of each good record's set, kept or not."""
        self._hashing.results()
        return self._pile.sizes()

    def outcome(self) -> Outcome:
        whole, oversized = Outcome.of(self._intake, self.sizes()), len(self._oversized)
        return Outcome(
            whole.indexed - oversized, whole.empty, whole.failed + oversized, self._problems
        )

    def segment(self, first_number: int) -> Segment:
        self._hashing.results()
        tables.sort(self._entries, self._threads)
        numbers = np.arange(first_number, first_number + len(self._all_ids))
        ids = join_ids(self._all_ids)
        segment = Segment.of(numbers, ids, self._pile.sets(), self._entries, self._threads)
        if self._kept is None:
            return segment
        dropped = np.setdiff1d(np.arange(len(numbers)), self._kept, assume_unique=True)
        return Segment.merge([segment.without(dropped)])._replace(numbers=numbers[: len(self.ids)])


def _chunks(costs: Int64s) -> list[slice]:
    """Cut documents into runs of about equal cost, at least one."""
    starts = np.flatnonzero(np.diff(costs.cumsum() // _CHUNK_COST)) + 1
    return [slice(*ends) for ends in pairwise([0, *starts.tolist(), len(costs)])]


def _last_of_each(ids: list[str], skipped: list[int]) -> list[int] | None:
    """Return the rows that remain of those not skipped, or None if all do."""
    if not skipped and len(set(ids)) == len(ids):
        return None
    rows = sorted(set(range(len(ids))).difference(skipped))
    return sorted({ids[row]: row for row in rows}.values())
