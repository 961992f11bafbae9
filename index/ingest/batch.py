"""Hashing the documents of one write. Other threads keep hashing while the rows are inserted."""

import operator
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Self

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged
from nearsift.index.ingest.checking import CheckedRecords
from nearsift.index.ingest.set_buffer import SetBuffer
from nearsift.index.model.errors import MOST_PROBLEMS, InvalidBatchError, Problem
from nearsift.index.model.limits import Limits
from nearsift.index.model.replies import Outcome, Skipped
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import ALONE, Job, Threads, slices
from nearsift.index.segment import bitmaps, radix, tables
from nearsift.index.segment.segment import Segment, join_ids
from nearsift.index.segment.sets import (
    bucket_keys,
    expected_elements,
    hashing_costs,
    may_be_oversized,
    to_sets,
    too_many_elements,
)

# A chunk of this cost takes a millisecond or two to hash. Its arrays are small enough to stay in
# the processor's cache, and for the allocator to reuse them.
_CHUNK_COST = 2**19
# The most hashing that may still be left to do when the write takes the lock.
_OVERLAPPED_COST = 2**26


class Batch:
    """The documents that a write will store. If an id is repeated, its last document is kept.

    `rows` is ready at once. The methods that need the sets wait for the hashing to finish.
    """

    def __init__(
        self, checked: CheckedRecords, settings: Settings, limits: Limits, threads: Threads
    ):
        """Raises InvalidBatchError if the write is refused."""
        self.settings = settings
        self.is_small = checked.is_small
        contents = checked.contents
        lengths = np.fromiter(map(len, contents), np.int64, len(contents))
        entries = np.empty((settings.tables, len(contents)), np.uint64)
        buffer = SetBuffer(len(contents), expected_elements(contents, lengths, settings))

        def hash_chunk(chunk: slice) -> None:
            sets = to_sets(contents[chunk], settings, limits)
            tables.enter(bucket_keys(sets, settings), chunk.start, entries)
            buffer.add(chunk.start, sets)

        self._checked = checked
        self._entries = entries
        self._sets = buffer
        costs = hashing_costs(lengths, settings)
        chunks = _chunks(costs)
        self._threads = threads if len(chunks) > 1 else ALONE
        self._hashing = self._threads.start(hash_chunk, chunks)
        self._finishing: Job[Callable[[], None], None] = ALONE.start(operator.call, [])
        self._oversized: list[int] = []
        if may_be_oversized(contents, lengths, limits):
            self._oversized = np.flatnonzero(self.sizes() > limits.max_elements).tolist()
        size_problems = [
            Problem(position, too_many_elements(limits))
            for position in checked.positions(self._oversized)
        ]
        self._problems = sorted(checked.problems + size_problems)[:MOST_PROBLEMS]
        if self._problems and not checked.skip_invalid:
            self._hashing.cancel()
            raise InvalidBatchError(self._problems)
        self._skipped: dict[int, Skipped] = {}
        self._choose_rows()
        cost_per_chunk = max(_CHUNK_COST, int(costs.max(initial=0)))
        self._hashing.work_until(_OVERLAPPED_COST // cost_per_chunk)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._hashing.cancel()

    def sizes(self) -> Int64s:
        """Return the size of each valid record's set, including the records that are left out."""
        self._hashing.results()
        return self._sets.sizes()

    def sets(self) -> Ragged:
        """Return the sets of the documents in `rows`."""
        self._hashing.results()
        sets = self._sets.sets()
        return sets if self._kept is None else sets.take(np.array(self._kept, np.int64))

    def skip(self, find_similar: Callable[[list[str], Ragged], dict[int, Skipped]]) -> None:
        """Leave out the records that `find_similar` picks, given all the valid ids and sets."""
        rows = np.delete(np.arange(len(self.sizes())), self._oversized)
        ids = self._checked.rows.ids
        sets = self._sets.sets()
        if self._oversized:
            sets = sets.take(rows)
        picked = find_similar([ids[row] for row in rows], sets)
        self._skipped = {int(rows[at]): each for at, each in picked.items()}
        self._choose_rows()

    def _choose_rows(self) -> None:
        rows = self._checked.rows
        self._kept = _last_of_each(rows.ids, [*self._oversized, *self._skipped])
        self.rows = rows if self._kept is None else rows.take(self._kept)

    def outcome(self) -> Outcome:
        whole = self._checked.outcome(self.sizes())
        oversized = len(self._oversized)
        return Outcome(
            whole.indexed - oversized - len(self._skipped),
            whole.empty,
            whole.failed + oversized,
            self._problems,
            list(self._skipped.values()),
        )

    def segment(self, first_number: int) -> Segment:
        """Return the documents as a segment, whose ids and sets can be read at once.

        Other threads are still filling its tables and bitmap filters. Call `finish` before
        reading those.
        """
        self._hashing.results()
        numbers = np.arange(first_number, first_number + len(self._checked.contents))
        ids = join_ids(self._checked.rows.ids)
        sets = self._sets.sets()
        segment = Segment.unfinished(numbers, ids, sets, self._entries)

        def finish_tables(some: slice) -> None:
            tables.sort(segment.entries[some])
            radix.fill(segment.entries[some], segment.radix_table[some])

        count = len(segment.entries)
        groups = slices(count, min(count, segment.entries.size // _CHUNK_COST))
        tasks: list[Callable[[], None]] = [partial(finish_tables, some) for some in groups]
        tasks.append(partial(bitmaps.fill, *sets, segment.bitmaps))
        self._finishing = self._threads.start(operator.call, tasks)
        if self._kept is None:
            return segment
        self.finish()
        dropped = np.setdiff1d(np.arange(len(numbers)), self._kept, assume_unique=True)
        kept = Segment.merge([segment.without(dropped)])
        return kept._replace(numbers=numbers[: len(self._kept)])

    def finish(self) -> None:
        self._finishing.results()


def _chunks(costs: Int64s) -> list[slice]:
    """Cut the documents into runs of about equal cost. There is always at least one run."""
    starts = np.flatnonzero(np.diff(costs.cumsum() // _CHUNK_COST)) + 1
    return [slice(*ends) for ends in pairwise([0, *starts.tolist(), len(costs)])]


def _last_of_each(ids: list[str], skipped: list[int]) -> list[int] | None:
    """Return the last row of each id, ignoring skipped rows. Return None if that is every row."""
    if not skipped and len(set(ids)) == len(ids):
        return None
    rows = sorted(set(range(len(ids))).difference(skipped))
    return sorted({ids[row]: row for row in rows}.values())
