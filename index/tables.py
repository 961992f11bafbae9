"""The L bucket tables of a segment.

`entries` is uint64[L, n] in C order. Each row is sorted, and an entry is a bucket key in the high
half and a document's position in the low half, so a bucket is a run of neighbouring entries.
`directory`, uint32[L, slots + 1], cuts the keys into equal ranges and says where each starts.
"""

from collections.abc import Sequence

import numpy as np

from hashing.intrinsics import prefetch
from hashing.jit import inline, kernel, signed
from hashing.ragged import Flags, Int64s, UInt32s, UInt64s, copy
from index.threads import Threads

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_ENTRIES_PER_SLOT = 8  # a cache line
_ENTRIES_PER_THREAD = 200_000


def build(keys: Sequence[UInt32s], threads: Threads) -> UInt64s:
    """Return the entries for consecutive blocks of keys, each uint32[documents, L]."""
    entries = np.empty((keys[0].shape[1], sum(map(len, keys))), np.uint64)

    def fill(tables: slice) -> None:
        first = 0
        for block in keys:
            _transpose(block, tables.start, first, entries[tables])
            first += len(block)
        _sort_rows(entries[tables])

    threads.split(fill, len(entries), least=_ENTRIES_PER_THREAD // (entries.shape[1] + 1) + 1)
    return entries


def merge(sources: Sequence[tuple[UInt64s, Flags]]) -> UInt64s:
    """Join entries, keeping the documents flagged live and numbering them in order."""
    count = sum(np.count_nonzero(live) for _, live in sources)
    merged = np.empty((len(sources[0][0]), count), np.uint64)
    filled = 0
    for entries, live in sources:
        filled = _copy_live(entries, live, merged, filled)
    _sort_rows(merged)
    return merged


def directory_of(entries: UInt64s) -> UInt32s:
    directory = np.zeros((len(entries), entries.shape[1] // _ENTRIES_PER_SLOT + 2), np.uint32)
    _count_slots(entries, directory)
    return directory


@inline
def collect(
    entries: UInt64s, directory: UInt32s, keys: UInt32s, seen: UInt64s, found: Int64s
) -> int:
    """Write the positions in the buckets of `keys`, uint32[L], to `found`, once each. Count them.

    `seen` is a bitmap of positions, all clear before and after. `found` has a spare last item.
    """
    tables, length = entries.shape
    width = directory.shape[1]
    # Each table costs two cache misses in a row. Asking for all of them first overlaps the waits.
    for table in range(tables):
        prefetch(directory, table * width + _slot(keys[table], width))
    for table in range(tables):
        start = table * length + directory[table, _slot(keys[table], width)]
        prefetch(entries, start)
        prefetch(entries, start + _ENTRIES_PER_SLOT - 1)
    count = 0
    for table in range(tables):
        slot = _slot(keys[table], width)
        run = entries[table, directory[table, slot] : directory[table, slot + 1]]
        least = np.uint64(keys[table]) << _HALF
        for index in range(_count_below(run, least), len(run)):
            if run[index] > least | _LOW_HALF:
                break
            position = run[index] & _LOW_HALF
            word, bit = position >> np.uint64(6), np.uint64(1) << (position & np.uint64(63))
            found[count] = position
            count += (seen[word] & bit) == 0
            seen[word] |= bit
    for index in range(count):
        seen[found[index] >> 6] = 0
    return count


@inline
def _slot(key: np.uint32, width: int) -> int:
    return signed(np.uint64(key) * np.uint64(width - 1) >> _HALF)


@inline
def _count_below(run: UInt64s, least: np.uint64) -> int:
    """Bisect, so that a crowded bucket costs nothing to the others in its slot."""
    low, high = 0, len(run)
    while high - low > 2 * _ENTRIES_PER_SLOT:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if run[middle] < least else (low, middle)
    count = low
    for index in range(low, high):
        count += run[np.uint64(index)] < least
    return count


@kernel
def _transpose(keys: UInt32s, first_table: int, first_position: int, entries: UInt64s) -> None:
    """Write unsorted entries for a block of keys, uint32[documents, L], to some tables' rows."""
    for table in range(len(entries)):
        row = entries[table, first_position:]
        for index in range(len(keys)):
            key = np.uint64(keys[index, first_table + table])
            row[index] = key << _HALF | np.uint64(first_position + index)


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


@kernel
def _count_slots(entries: UInt64s, directory: UInt32s) -> None:
    """Fill a zeroed directory."""
    width = directory.shape[1]
    for table in range(len(entries)):
        row, starts = entries[table], directory[table]
        for index in range(len(row)):
            starts[np.uint64(_slot(np.uint32(row[index] >> _HALF), width) + 1)] = index + 1
        latest = starts[0]
        for slot in range(width):
            latest = max(latest, starts[slot])
            starts[slot] = latest
