"""Any number of segments as one kernel argument: a table of their arrays' addresses.

A kernel that held the arrays themselves would count a reference each time it turned to a segment,
and the threads of a batch would fight over those counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import array_at
from nearsift.hashing.jit import inline, signed
from nearsift.hashing.ragged import Bytes, Flags, Int64s, UInt64s
from nearsift.index.segment.bitmaps import WORDS
from nearsift.index.segment.inverted import Lists
from nearsift.index.segment.mapped.blocks import ALLOWANCE, GUARD_LENGTH
from nearsift.index.segment.segment import Segment

# Where the parts of a row start, after the segment's own arrays and counts.
_SALT = 15
_GUARD = 16
#: An address and a length for each array of the inverted lists.
_LISTS = _GUARD + GUARD_LENGTH
_NO_GUARD = [0] * GUARD_LENGTH
_PROCESS_SALT = int(membership.SALT.astype(np.int64))
_NO_LISTS = [0] * (2 * len(Lists._fields))


class Views:
    """Keeps the segments alive for as long as their addresses may be used."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        #: Those of the segments that were to be scanned when these views were made.
        self.without_lists = [each for each in segments if each.indexes.lacks_lists]
        #: The number of documents in the largest segment.
        self.largest = max((len(each.live) for each in segments), default=0)
        self.files = [each.file for each in segments if each.file]
        self.table = np.array(list(map(_row, segments)), np.int64).reshape(
            -1, _LISTS + len(_NO_LISTS)
        )

    def table_without_disk(self, blocks: int) -> Int64s:
        """Return a table for one kernel call, which gives up rather than wait for the disk.

        The call may verify so many blocks of each file, if they are in the page cache.
        """
        if not self.files:
            return self.table
        table = self.table.copy()
        table[:, _GUARD + ALLOWANCE] = blocks
        return table

    @property
    def is_outdated(self) -> bool:
        """Has a segment been given its lists since?"""
        return any(segment.indexes.lists is not None for segment in self.without_lists)


class View(NamedTuple):
    """A segment's arrays, inside a kernel."""

    numbers: Int64s
    live: Flags
    ids: Bytes
    id_offsets: Int64s
    elements: UInt64s
    offsets: Int64s
    entries: UInt64s
    radix_table: UInt64s
    bitmaps: UInt64s
    live_count: int
    #: For `blocks.is_sound`, which must pass before any array but `live` is read.
    guard: Int64s


@inline
def view(table: Int64s, segment: int) -> View:
    row = table[segment]
    documents = row[9]
    id_bytes = row[10]
    elements = row[11]
    tables = row[12]
    width = row[13]
    return View(
        array_at(row[0], (documents,), np.int64),
        array_at(row[1], (documents,), np.bool_),
        array_at(row[2], (id_bytes,), np.uint8),
        array_at(row[3], (documents + 1,), np.int64),
        array_at(row[4], (elements,), np.uint64),
        array_at(row[5], (documents + 1,), np.int64),
        array_at(row[6], (tables, documents), np.uint64),
        array_at(row[7], (tables, width), np.uint64),
        array_at(row[8], (documents, WORDS), np.uint64),
        row[14],
        # A step may not return a slice of the table, because its caller would release the table.
        array_at(signed(row.ctypes.data) + 8 * _GUARD, (GUARD_LENGTH,), np.int64),
    )


@inline
def salt_of(table: Int64s, segment: int) -> np.uint64:
    """The salt of the keys of a segment's lists."""
    return np.uint64(table[segment, _SALT])


@inline
def lists_of(table: Int64s, segment: int) -> Lists:
    """Every array is empty if the lists have not been built."""
    row = table[segment, _LISTS:]
    return Lists(
        array_at(row[0], (row[1],), np.uint64),
        array_at(row[2], (row[3],), np.uint32),
        array_at(row[4], (row[5],), np.uint64),
        array_at(row[6], (row[7],), np.uint32),
        array_at(row[8], (row[9],), np.uint64),
        array_at(row[10], (row[11],), np.uint32),
        array_at(row[12], (row[13],), np.uint32),
        array_at(row[14], (row[15],), np.uint32),
    )


def _row(segment: Segment) -> list[int]:
    if not all(array.flags.c_contiguous for array in segment.arrays):
        raise ValueError("a segment's arrays must be contiguous")
    lengths = map(len, (segment.numbers, segment.ids.values, segment.sets.values))
    addresses = (array.ctypes.data for array in segment.arrays)
    row = [*addresses, *lengths, *segment.radix_table.shape, segment.live_count]
    file = segment.file
    row += [file.summary.salt, *file.guard.tolist()] if file else [_PROCESS_SALT, *_NO_GUARD]
    lists = segment.indexes.lists
    if lists is None:
        return row + _NO_LISTS
    return row + [number for array in lists for number in (array.ctypes.data, len(array))]
