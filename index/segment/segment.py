"""An immutable run of documents: their ids, sets and bucket tables, and which are still live."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.ragged import Bytes, Flags, Int64s, Ragged, UInt32s, UInt64s, gather
from nearsift.index.segment import bitmaps, radix, tables
from nearsift.index.segment.indexes import Indexes
from nearsift.index.segment.mapped.file import MappedFile

#: Ends each id. It sorts before every byte that an id may hold.
ID_END = 10
#: A set with fewer elements is short. The Redis store's scripts use the same number.
SHORT_SET = 20
_SHARED_MASK_LENGTH = 2**21


class SavedSegment(NamedTuple):
    """A segment in the database file. A mapped segment may cover several, end to end."""

    key: int
    documents: int


class Segment(NamedTuple):
    """A document's *position* is its index in these arrays.

    Every array is contiguous, because kernels read them by address.
    Deleting a document makes a new segment, which shares every array but `live`.

    The arrays of a mapped segment, apart from `live`, are in its file, which may be damaged. Read
    them through the methods here, which verify what they return. Kernels use `blocks.is_sound`.
    """

    #: Where it is in the database. This is empty until it is saved.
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
    file: MappedFile | None = None
    #: The positions of documents whose sets could not be made again, because they are damaged.
    unreadable: tuple[int, ...] = ()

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
        """Join the live documents of consecutive segments in the heap. Nothing is hashed again."""
        kept = [(segment, np.flatnonzero(segment.live)) for segment in segments]
        return cls.of(
            np.concatenate([segment.numbers[rows] for segment, rows in kept]),
            gather([(segment.ids, rows) for segment, rows in kept]).values,
            gather([(segment.sets, rows) for segment, rows in kept]),
            tables.merge([(segment.entries, segment.live) for segment in segments]),
        )

    def saved_as(self, key: int) -> "Segment":
        return self._replace(saved=(SavedSegment(key, len(self.numbers)),))

    def saved_spans(self) -> Iterator[tuple[SavedSegment, slice]]:
        """Yield each saved segment that this one covers, with the positions of its documents."""
        start = 0
        for saved in self.saved:
            yield saved, slice(start, start + saved.documents)
            start += saved.documents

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
        """The bytes in the heap."""
        if self.file is None:
            return sum(array.nbytes for array in self.arrays) + self.indexes.memory_bytes
        mask = self.live.nbytes if self.live.flags.owndata else 0
        return mask + self.file.heap_bytes + self.indexes.memory_bytes

    @property
    def mapped_bytes(self) -> int:
        return self.file.size + self.indexes.mapped_bytes if self.file else 0

    @property
    def number_range(self) -> tuple[int, int]:
        """The first and the last of `numbers`, which must not be empty."""
        if self.file:
            return self.file.summary.first_number, self.file.summary.last_number
        return int(self.numbers[0]), int(self.numbers[-1])

    @property
    def live_unreadable(self) -> list[int]:
        return [position for position in self.unreadable if self.live[position]]

    def verified(self, part: NDArray[Any]) -> NDArray[Any]:
        """Verify and return a contiguous part of one of the arrays."""
        if self.file:
            self.file.verify(part, np.array([0]), np.array([part.size]))
        return part

    def numbers_at(self, positions: Int64s) -> Int64s:
        if self.file:
            self.file.verify(self.numbers, positions, positions + 1)
        return self.numbers[positions]

    def bitmaps_at(self, positions: Int64s) -> UInt64s:
        if self.file:
            starts = bitmaps.WORDS * positions
            self.file.verify(self.bitmaps, starts, starts + bitmaps.WORDS)
        return self.bitmaps.take(positions, axis=0)

    def sizes_at(self, positions: Int64s) -> Int64s:
        if self.file:
            self.file.verify(self.sets.offsets, positions, positions + 2)
        return self.sets.sizes_of(positions)

    def sets_at(self, positions: Int64s) -> Ragged:
        return self._rows_at(self.sets, positions)

    def ids_at(self, positions: Int64s) -> Ragged:
        return self._rows_at(self.ids, positions)

    def _rows_at(self, rows: Ragged, positions: Int64s) -> Ragged:
        if self.file:
            self.file.verify(rows.offsets, positions, positions + 2)
            self.file.verify(rows.values, rows.offsets[positions], rows.offsets[positions + 1])
        return rows.take(positions)

    def find(self, numbers: Int64s) -> Int64s:
        """Return the positions of the documents that are here. `numbers` must ascend."""
        if not len(self.numbers):
            return numbers[:0]
        first, last = self.number_range
        here = numbers[slice(*np.searchsorted(numbers, [first, last + 1]))]
        if not len(here):
            return here
        # Numbers rise by at least one from each position to the next, which bounds the search.
        start = max(0, len(self.numbers) - 1 - (last - int(here[0])))
        end = int(here[-1]) - first + 1
        return start + np.searchsorted(self.verified(self.numbers[start:end]), here)

    def count_filled_and_short(self) -> tuple[int, int]:
        """Count the live sets that are not empty, and those of them that are short."""
        if self.file is None:
            return count_filled_and_short(self.sets.sizes()[self.live])
        filled, short = count_filled_and_short(self.sizes_at(np.flatnonzero(~self.live)))
        return self.file.summary.filled_sets - filled, self.file.summary.short_sets - short

    def without(self, positions: Int64s) -> "Segment":
        """Delete the live documents at these distinct positions."""
        if not len(positions):
            return self
        live = self.live.copy()
        live[positions] = False
        elements = int(self.sizes_at(positions).sum())
        return self._replace(
            live=live,
            live_count=self.live_count - len(positions),
            live_weight=self.live_weight - elements - len(self.entries) * len(positions),
        )


def all_live(documents: int) -> Flags:
    """Return a mask that must not be changed. Mapped segments with no deletes share one."""
    if documents > _SHARED_MASK_LENGTH:
        return np.ones(documents, np.bool_)
    return _shared_mask()[:documents]


@functools.cache
def _shared_mask() -> Flags:
    return np.ones(_SHARED_MASK_LENGTH, np.bool_)


def count_filled_and_short(sizes: Int64s) -> tuple[int, int]:
    filled = int(np.count_nonzero(sizes))
    return filled, filled - int(np.count_nonzero(sizes >= SHORT_SET))


def join_ids(ids: Sequence[str]) -> Bytes:
    return np.frombuffer(bytearray("\n".join([*ids, ""]), "utf-8"), np.uint8)


def split_ids(ids: Bytes) -> list[str]:
    return ids.tobytes().decode().split("\n")[:-1]
