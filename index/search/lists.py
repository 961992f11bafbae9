"""List search: finding the documents of a segment that hold the query's rarest elements.

A document that scores 0.8 must hold one of the rarest 20% of the query's elements. So the lists
are read from the shortest up, and the longest are seldom read at all.
"""

import numpy as np

from nearsift.hashing.jit import inline, signed
from nearsift.hashing.ragged import UInt32s, UInt64s
from nearsift.index.search.buckets import add_once
from nearsift.index.segment import radix
from nearsift.index.segment.postings import fingerprint

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)


@inline
def locate(entries: UInt64s, slots: UInt64s, members: UInt64s, lists: UInt64s) -> int:
    """Write the length and start of each member's list to the halves of `lists`. Count them.

    A member that no set has gets none.
    """
    for index in range(len(members)):
        radix.prefetch_slot(slots, fingerprint(members[index]))
    count = 0
    for index in range(len(members)):
        start, end = radix.bucket(entries[0], slots[0], fingerprint(members[index]))
        lists[count] = np.uint64(end - start) << _HALF | np.uint64(start)
        count += end > start
    return count


@inline
def collect_rarest(
    entries: UInt64s, lists: UInt64s, most: int, seen: UInt64s, found: UInt32s
) -> tuple[int, int]:
    """Read up to `most` of the lists that are about the shortest, and move the rest to the front.

    Write the positions that are not in the bitmap `seen` to both it and `found`. Return how many
    there were, and how many lists are left.
    """
    shortest = lists[0]
    for index in range(len(lists)):
        shortest = min(shortest, lists[index])
    count = np.uint64(0)
    left = 0
    for index in range(len(lists)):
        length = signed(lists[index] >> _HALF)
        start = signed(lists[index] & _LOW_HALF)
        if length > 2 * signed(shortest >> _HALF) + 2 or index - left >= most:
            lists[left] = lists[index]
            left += 1
            continue
        for at in range(start, start + length):
            count = add_once(entries[0, at] & _LOW_HALF, seen, found, count)
    return signed(count), left
