"""Finding a bucket in a table's sorted entries.

A radix table, uint64[L, slots + 1], cuts each table's keys into equal ranges, a slot for each.
The low half of a slot says where its entries start. The high half is a Bloom filter of their keys.
Most keys of a query are absent from most segments, and the filter shows that without a second
cache miss.
"""

import numpy as np

from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF
from nearsift.hashing.ragged import UInt64s

ENTRIES_PER_SLOT = 8  # a cache line
_SCANNED = 2 * ENTRIES_PER_SLOT


def blank(entries: UInt64s) -> UInt64s:
    return np.empty((len(entries), entries.shape[1] // ENTRIES_PER_SLOT + 2), np.uint64)


@inline
def slot_of(key: np.uint64, width: int) -> np.uint64:
    return key * np.uint64(width - 1) >> HALF


@inline
def bloom_bits(key: np.uint64) -> np.uint64:
    """Two bits of the high half. The key's high bits chose the slot; its low bits choose these."""
    first = key & np.uint64(31)
    second = key >> np.uint64(5) & np.uint64(31)
    return (np.uint64(1) << first | np.uint64(1) << second) << HALF


@inline
def count_below(slot: UInt64s, least: np.uint64) -> int:
    """Count the entries below `least`. It bisects, in case the slot holds a very large bucket."""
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
    """Sorted entries uint64[tables, n] -> the same tables of a `blank` radix table."""
    width = radix_table.shape[1]
    for table in range(len(entries)):
        _fill_slots(entries[table], width, signed(0), signed(0), radix_table[table])


@kernel
def fill_part(row: UInt64s, width: int, first_slot: int, first_entry: int, slots: UInt64s) -> None:
    """Fill some consecutive `slots`, uint64[], of one table that has `width` in all.

    `row`, uint64[], has the entries of those slots. The table has `first_entry` before them.
    """
    _fill_slots(row, width, first_slot, first_entry, slots)


@inline
def _fill_slots(
    row: UInt64s, width: int, first_slot: int, first_entry: int, slots: UInt64s
) -> None:
    for slot in range(len(slots)):
        slots[slot] = 0
    # Count each slot's entries in its low half, then turn the counts into starts.
    for index in range(len(row)):
        key = row[index] >> HALF
        at = slot_of(key, width) - np.uint64(first_slot)
        slots[at] = (slots[at] | bloom_bits(key)) + np.uint64(1)
    start = np.uint64(first_entry)
    for slot in range(len(slots)):
        count = slots[slot] & LOW_HALF
        slots[slot] += start - count
        start += count
