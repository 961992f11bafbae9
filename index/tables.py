"""The L bucket tables of a segment.

`entries` is uint64[L, n] in C order. Each row is sorted, and an entry is a bucket key in the high
half and a document's position in the low half, so a bucket is a run of neighbouring entries.
"""

from collections.abc import Sequence

import numpy as np

from hashing.jit import inline, kernel
from hashing.ragged import Flags, UInt32s, UInt64s, copy
from index.threads import Threads

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_ENTRIES_PER_THREAD = 200_000


def build(keys: UInt32s, threads: Threads) -> UInt64s:
    """Return the entries for keys uint32[documents, L]."""
    entries = np.empty(keys.shape[::-1], np.uint64)
    enter(keys, 0, entries)
    sort(entries, threads)
    return entries


@kernel
def enter(keys: UInt32s, first_position: int, entries: UInt64s) -> None:
    """Write the unsorted entries of consecutive documents from their keys, uint32[documents, L]."""
    for table in range(len(entries)):
        row = entries[table, first_position:]
        for index in range(len(keys)):
            row[index] = np.uint64(keys[index, table]) << _HALF | np.uint64(first_position + index)


def sort(entries: UInt64s, threads: Threads) -> None:
    """Sort rows that are in order of position."""
    least = _ENTRIES_PER_THREAD // (entries.shape[1] + 1) + 1
    threads.split(lambda tables: _sort_rows(entries[tables]), len(entries), least)


def merge(sources: Sequence[tuple[UInt64s, Flags]]) -> UInt64s:
    """Join entries, keeping the documents flagged live and numbering them in order."""
    count = sum(np.count_nonzero(live) for _, live in sources)
    merged = np.empty((len(sources[0][0]), count), np.uint64)
    filled = 0
    for entries, live in sources:
        filled = _copy_live(entries, live, merged, filled)
    _sort_rows(merged)
    return merged


@kernel
def _copy_live(entries: UInt64s, live: Flags, merged: UInt64s, filled: int) -> int:
    """Append the live entries to merged[:, :filled], renumbered, and return the new length."""
    moved = np.empty(len(live), np.uint32)
    end = filled
    for position in range(len(live)):
        moved[position] = end
        end += live[position]
    for table in range(len(entries)):
        cursor = np.uint64(filled)
        for entry in entries[table]:
            if live[entry & _LOW_HALF]:
                merged[table, cursor] = entry & ~_LOW_HALF | np.uint64(moved[entry & _LOW_HALF])
                cursor += np.uint64(1)
    return end


@kernel
def _sort_rows(entries: UInt64s) -> None:
    """Sort each row by key with a stable radix sort, in linear time however the keys fall."""
    length = entries.shape[1]
    if length < 2:
        return
    bits = 4 if length < 32 else 8 if length < 4096 else 11
    mask = np.uint64((1 << bits) - 1)
    starts = np.empty(1 << bits, np.uint32)
    spare = np.empty(length, np.uint64)
    for table in range(len(entries)):
        source, target = entries[table], spare
        for shift in range(32, 64, bits):
            _distribute(source, target, np.uint64(shift), mask, starts)
            source, target = target, source
        if bits == 11:  # three passes end in the spare row
            copy(source, target)


@inline
def _distribute(
    source: UInt64s, target: UInt64s, shift: np.uint64, mask: np.uint64, starts: UInt32s
) -> None:
    for digit in range(len(starts)):
        starts[digit] = 0
    for index in range(len(source)):
        starts[source[index] >> shift & mask] += 1
    total = 0
    for digit in range(len(starts)):
        starts[digit], total = total, total + starts[digit]
    for index in range(len(source)):
        entry = source[index]
        place = starts[entry >> shift & mask]
        starts[entry >> shift & mask] = place + 1
        target[place] = entry
