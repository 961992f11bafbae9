"""Any number of segments as one kernel argument: a table of their arrays' addresses.

A kernel that held the arrays themselves would count a reference each time it turned to a segment,
and the threads of a batch would fight over those counts.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nearsift.hashing.intrinsics import array_at
from nearsift.hashing.jit import inline
from nearsift.hashing.ragged import Bytes, Flags, Int64s, UInt64s
from nearsift.index.segment.bitmaps import WORDS
from nearsift.index.segment.inverted import Lists
from nearsift.index.segment.segment import Segment

#: Where a row's description of the inverted lists starts: an address and a length for each array.
_LISTS = 15
_NO_LISTS = [0] * (2 * len(Lists._fields))


class Views:
    """Keeps the segments alive for as long as their addresses may be used."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        #: Those of the segments that were to be scanned when these views were made.
        self.without_lists = [each for each in segments if each.indexes.lacks_lists]
        self.table = np.array(list(map(_row, segments)), np.int64).reshape(
            -1, _LISTS + len(_NO_LISTS)
        )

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
    )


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
    lists = segment.indexes.lists
    if lists is None:
        return row + _NO_LISTS
    return row + [number for array in lists for number in (array.ctypes.data, len(array))]
