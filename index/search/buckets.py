"""Bucket search: finding the documents of a segment that share a bucket with the query."""

import numpy as np

from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import inline, signed
from nearsift.hashing.mixing import HALF, LOW_HALF
from nearsift.hashing.ragged import Int64s, UInt32s, UInt64s
from nearsift.index.segment import radix
from nearsift.index.segment.mapped.blocks import is_mapped, is_sound

_LINES_AHEAD = 6


@inline
def locate(
    entries: UInt64s, radix_table: UInt64s, guard: Int64s, keys: UInt32s, runs: Int64s
) -> tuple[int, int]:
    """List the slots that may hold `keys`, uint32[L]. Count them, and the entries in them.

    `runs`, int64[L, 3], gets a table, a start and an end for each. Every cache line is asked for
    before any is needed, so that the waits overlap. The first count is -1 if a file cannot be read.
    """
    tables, width = radix_table.shape
    for table in range(tables):
        prefetch(radix_table, table * width + signed(radix.slot_of(np.uint64(keys[table]), width)))
    if is_mapped(guard):
        for table in range(tables):
            at = table * width + signed(radix.slot_of(np.uint64(keys[table]), width))
            if not is_sound(guard, radix_table, at, at + 2):
                return -1, 0
    count = total = 0
    for table in range(tables):
        key = np.uint64(keys[table])
        runs[count, 0] = table
        count += radix_table[table, radix.slot_of(key, width)] & radix.bloom_bits(
            key
        ) == radix.bloom_bits(key)
    for run in range(count):
        table = runs[run, 0]
        slot = signed(radix.slot_of(np.uint64(keys[table]), width))
        start = signed(radix_table[table, slot] & LOW_HALF)
        end = signed(radix_table[table, slot + 1] & LOW_HALF)
        for line in range(_LINES_AHEAD):
            ahead = min(end - 1, start + line * radix.ENTRIES_PER_SLOT)
            prefetch(entries, table * entries.shape[1] + ahead)
        row = table * entries.shape[1]
        if not is_sound(guard, entries, row + start, row + end):
            return -1, 0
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
        least = np.uint64(keys[table]) << HALF
        for index in range(radix.count_below(slot, least), len(slot)):
            position = slot[np.uint64(index)] - least
            if position > LOW_HALF:
                break
            count = add_once(position, seen, found, count)
    for index in range(signed(count)):
        seen[np.uint64(found[index]) >> np.uint64(6)] = 0
    return signed(count)


@inline
def add_once(position: np.uint64, seen: UInt64s, found: UInt32s, count: np.uint64) -> np.uint64:
    """Append a position to found[:count] unless it is `seen`, with no branch. Return the count."""
    word = position >> np.uint64(6)
    bit = np.uint64(1) << (position & np.uint64(63))
    found[count] = position
    count += np.uint64((seen[word] & bit) == 0)
    seen[word] |= bit
    return count
