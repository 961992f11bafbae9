"""Finding a bucket in a table's sorted entries.

A radix table, uint64[L, slots + 1], cuts each table's keys into equal ranges. The low half of a
slot says where its entries start. The high half is a Bloom filter of their keys: most keys of a
query are absent from most segments, and the filter says so without a second cache miss.
"""

import numpy as np

from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.ragged import Int64s, UInt32s, UInt64s

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_ENTRIES_PER_SLOT = 8  # a cache line
_LINES_AHEAD = 6
_SCANNED = 2 * _ENTRIES_PER_SLOT


def blank(entries: UInt64s) -> UInt64s:
    return np.empty((len(entries), entries.shape[1] // _ENTRIES_PER_SLOT + 2), np.uint64)


@inline
def locate(entries: UInt64s, radix_table: UInt64s, keys: UInt32s, runs: Int64s) -> tuple[int, int]:
    """List the slots that may hold `keys`, uint32[L]. Count them, and the entries in them.

    `runs`, int64[L, 3], gets a table, a start and an end for each. Every cache line is asked for
    before any is needed, so that the waits overlap.
    """
    tables, width = radix_table.shape
    for table in range(tables):
        prefetch(radix_table, table * width + signed(_slot(np.uint64(keys[table]), width)))
    count = total = 0
    for table in range(tables):
        key = np.uint64(keys[table])
        runs[count, 0] = table
        count += radix_table[table, _slot(key, width)] & _marks(key) == _marks(key)
    for run in range(count):
        table = runs[run, 0]
        slot = signed(_slot(np.uint64(keys[table]), width))
        start = signed(radix_table[table, slot] & _LOW_HALF)
        end = signed(radix_table[table, slot + 1] & _LOW_HALF)
        for line in range(_LINES_AHEAD):
            ahead = min(end - 1, start + line * _ENTRIES_PER_SLOT)
            prefetch(entries, table * entries.shape[1] + ahead)
        runs[run, 1] = start
        runs[run, 2] = end
        total += end - start
    return count, total


@inline
def collect(entries: UInt64s, runs: Int64s, keys: UInt32s, seen: UInt64s, found: UInt32s) -> int:
    """Write the positions in the buckets of `keys` to `found`, once each. Count them.

    `seen` is a bitmap of positions, all clear before and after. `found` has a spare last item.
    """
    count = np.uint64(0)
    for run in range(len(runs)):
        table = runs[run, 0]
        slot = entries[table, runs[run, 1] : runs[run, 2]]
        least = np.uint64(keys[table]) << _HALF
        for index in range(_count_below(slot, least), len(slot)):
            position = slot[np.uint64(index)] - least
            if position > _LOW_HALF:
                break
            count = note(position, seen, found, count)
    for index in range(signed(count)):
        seen[np.uint64(found[index]) >> np.uint64(6)] = 0
    return signed(count)


@inline
def note(position: np.uint64, seen: UInt64s, found: UInt32s, count: np.uint64) -> np.uint64:
    """Append a position to found[:count] unless it is `seen`, with no branch. Return the count."""
    word = position >> np.uint64(6)
    bit = np.uint64(1) << (position & np.uint64(63))
    found[count] = position
    count += np.uint64((seen[word] & bit) == 0)
    seen[word] |= bit
    return count


@inline
def prefetch_slot(radix_table: UInt64s, key: np.uint64) -> None:
    """Ask for the slot that `bucket` will read in the first table."""
    prefetch(radix_table, signed(_slot(key, radix_table.shape[1])))


@inline
def bucket(entries: UInt64s, slots: UInt64s, key: np.uint64) -> tuple[int, int]:
    """Return where the entries with this key start and end, in one table."""
    at = signed(_slot(key, len(slots)))
    if slots[at] & _marks(key) != _marks(key):
        return 0, 0
    start = signed(slots[at] & _LOW_HALF)
    slot = entries[start : signed(slots[at + 1] & _LOW_HALF)]
    least = key << _HALF
    return start + _count_below(slot, least), start + _count_below(slot, least | _LOW_HALF)


@inline
def _slot(key: np.uint64, width: int) -> np.uint64:
    return key * np.uint64(width - 1) >> _HALF


@inline
def _marks(key: np.uint64) -> np.uint64:
    """Two bits of the high half. The key's high bits chose the slot; its low bits choose these."""
    first = key & np.uint64(31)
    second = key >> np.uint64(5) & np.uint64(31)
    return (np.uint64(1) << first | np.uint64(1) << second) << _HALF


@inline
def _count_below(slot: UInt64s, least: np.uint64) -> int:
    """Bisect, so that a crowded bucket costs nothing to the others in its slot."""
    low = 0
    high = len(slot)
    if high > _SCANNED and slot[_SCANNED] >= least:
        high = _SCANNED
    while high - low > _SCANNED:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if slot[middle] < least else (low, middle)
    count = low
    for index in range(low, high):
        count += slot[np.uint64(index)] < least
    return count


@kernel
def fill(entries: UInt64s, radix_table: UInt64s) -> None:
    """Sorted entries uint64[tables, n] -> the same tables of a `blank` radix_table."""
    width = radix_table.shape[1]
    for table in range(len(entries)):
        row = entries[table]
        slots = radix_table[table]
        for slot in range(width):
            slots[slot] = 0
        # Count each slot's entries in its low half, then turn the counts into starts.
        for index in range(len(row)):
            key = row[index] >> _HALF
            slots[_slot(key, width)] = (slots[_slot(key, width)] | _marks(key)) + np.uint64(1)
        start = np.uint64(0)
        for slot in range(width):
            count = slots[slot] & _LOW_HALF
            slots[slot] += start - count
            start += count
