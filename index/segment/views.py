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
from nearsift.index.segment.segment import Segment


class Views:
    """Keeps the segments alive for as long as their addresses may be used."""

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self.table = np.array([_row(segment) for segment in segments], np.int64)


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
    #: Both are empty unless they have been built.
    postings: UInt64s
    posting_radix_table: UInt64s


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
        array_at(row[15], (1, row[17]), np.uint64),
        array_at(row[16], (1, row[18]), np.uint64),
    )


def _row(segment: Segment) -> list[int]:
    if not all(array.flags.c_contiguous for array in segment.arrays):
        raise ValueError("a segment's arrays must be contiguous")
    lengths = map(len, (segment.numbers, segment.ids.values, segment.sets.values))
    addresses = (array.ctypes.data for array in segment.arrays)
    postings = segment.postings.arrays
    return [
        *addresses,
        *lengths,
        *segment.radix_table.shape,
        segment.live_count,
        *(array.ctypes.data for array in postings),
        *(array.size for array in postings),
    ]
