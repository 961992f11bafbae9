"""An immutable run of documents: their ids, sets and bucket tables, and which are still live."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.ragged import Bytes, Flags, Int64s, Ragged, UInt32s, UInt64s, gather
from nearsift.index.segment import bitmaps, radix, tables
from nearsift.index.segment.indexes import Indexes

#: Ends each id. It sorts before every byte that an id may hold.
ID_END = 10


class SavedSegment(NamedTuple):
    """A segment in the database file. One segment in memory may cover several, end to end."""

    key: int
    documents: int


class Segment(NamedTuple):
    """A document's *position* is its index in these arrays.

    Every array is contiguous, because kernels read them by address.
    Deleting a document makes a new segment, which shares every array but `live`.
    """

    #: Where it is in the file. This is empty until it is saved.
    saved: tuple[SavedSegment, ...]
    #: Each document's place in the order of writing, ascending.
    numbers: Int64s
    #: UTF-8, each followed by ID_END.
    ids: Ragged
    sets: Ragged
    #: The bucket tables. See `tables` and `radix`.
    entries: UInt64s
    radix_table: UInt64s
    #: A bitmap filter of each set. See `bitmaps`.
    bitmaps: UInt64s
    #: False for a deleted document.
    live: Flags
    live_count: int
    #: The `weight` of the live documents alone.
    live_weight: int
    indexes: Indexes

    @classmethod
    def of(cls, numbers: Int64s, ids: Bytes, sets: Ragged, entries: UInt64s) -> "Segment":
        segment = cls.unfinished(numbers, ids, sets, entries)
        radix.fill(entries, segment.radix_table)
        bitmaps.fill(*sets, segment.bitmaps)
        return segment

    @classmethod
    def unfinished(cls, numbers: Int64s, ids: Bytes, sets: Ragged, entries: UInt64s) -> "Segment":
        """The caller must still fill the radix table and the bitmaps."""
        id_offsets = np.concatenate([[0], np.flatnonzero(ids == ID_END) + 1])
        return cls(
            (),
            numbers,
            Ragged(ids, id_offsets),
            sets,
            entries,
            radix.blank(entries),
            bitmaps.blank(sets),
            np.ones(len(numbers), np.bool_),
            len(numbers),
            len(sets.values) + entries.size,
            Indexes(sets),
        )

    @classmethod
    def nameless(cls, sets: Ragged, keys: UInt32s) -> "Segment":
        """For experiments in memory: documents numbered from 1, with empty ids."""
        numbers = np.arange(1, len(sets.offsets))
        return cls.of(numbers, join_ids([""] * len(numbers)), sets, tables.build(keys))

    @classmethod
    def empty(cls, table_count: int) -> "Segment":
        sets = Ragged(np.empty(0, np.uint64), np.zeros(1, np.int64))
        entries = np.empty((table_count, 0), np.uint64)
        return cls.of(np.empty(0, np.int64), join_ids([]), sets, entries)

    @classmethod
    def merge(cls, segments: Sequence["Segment"]) -> "Segment":
        """Join the live documents of consecutive segments. Nothing is hashed again."""
        kept = [(segment, np.flatnonzero(segment.live)) for segment in segments]
        return cls.of(
            np.concatenate([segment.numbers[rows] for segment, rows in kept]),
            gather([(segment.ids, rows) for segment, rows in kept]).values,
            gather([(segment.sets, rows) for segment, rows in kept]),
            tables.merge([(segment.entries, segment.live) for segment in segments]),
        )

    @classmethod
    def merge_in_memory(cls, segments: Sequence["Segment"]) -> "Segment":
        """Join saved segments, without changing the file.

        Every document must keep its position, so the deleted ones are copied too, as live.
        The caller marks them as deleted again.
        """
        whole = cls.merge([each._replace(live=np.ones_like(each.live)) for each in segments])
        return whole._replace(saved=tuple(saved for each in segments for saved in each.saved))

    def saved_as(self, key: int) -> "Segment":
        return self._replace(saved=(SavedSegment(key, len(self.numbers)),))

    @property
    def weight(self) -> int:
        """Elements plus table entries: about an eighth of the size in bytes."""
        return len(self.sets.values) + self.entries.size

    @property
    def arrays(self) -> tuple[NDArray[Any], ...]:
        return (
            self.numbers,
            self.live,
            *self.ids,
            *self.sets,
            self.entries,
            self.radix_table,
            self.bitmaps,
        )

    @property
    def memory_bytes(self) -> int:
        return sum(array.nbytes for array in self.arrays) + self.indexes.memory_bytes

    def find(self, numbers: Int64s) -> Int64s:
        """Return the positions of the documents that are here. `numbers` must ascend."""
        if not len(self.numbers):
            return numbers[:0]
        first, end = np.searchsorted(numbers, [self.numbers[0], self.numbers[-1] + 1])
        return np.searchsorted(self.numbers, numbers[first:end])

    def without(self, positions: Int64s) -> "Segment":
        """Delete the live documents at these distinct positions."""
        if not len(positions):
            return self
        live = self.live.copy()
        live[positions] = False
        elements = int(self.sets.sizes_of(positions).sum())
        return self._replace(
            live=live,
            live_count=self.live_count - len(positions),
            live_weight=self.live_weight - elements - len(self.entries) * len(positions),
        )


def join_ids(ids: Sequence[str]) -> Bytes:
    return np.frombuffer(bytearray("\n".join([*ids, ""]), "utf-8"), np.uint8)


def split_ids(ids: Bytes) -> list[str]:
    return ids.tobytes().decode().split("\n")[:-1]
