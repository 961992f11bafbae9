"""An inverted index of a segment's elements, which spares an exact search from reading every set.

It is one more table in the form of `index.tables`, with an entry for each element of each set.
That takes half as much memory again as a segment of texts, so it is built only once exact searches
have shown that it will pay, and is never stored.
"""

import threading

import numpy as np

from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s
from nearsift.index.segment import radix

#: Building takes about as long as this many scans of every element.
SEARCHES_BEFORE_BUILDING = 8

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_NOTHING = (np.empty((1, 0), np.uint64), np.empty((1, 0), np.uint64))


class Postings:
    """Shared by the versions of a segment that differ only in what is deleted."""

    def __init__(self) -> None:
        #: Entries uint64[1, elements] and their radix_table, or both empty.
        self.arrays = _NOTHING
        self._searches = 0
        self._building = threading.Lock()

    def expect(self, searches: int, sets: Ragged) -> None:
        """Count exact searches, and build if it is time. Other threads scan meanwhile."""
        self._searches += searches
        is_due = self._searches >= SEARCHES_BEFORE_BUILDING and len(sets.values) <= _LOW_HALF
        if is_due and self.arrays is _NOTHING and self._building.acquire(blocking=False):
            try:
                if self.arrays is _NOTHING:
                    entries = _entries(*sets)
                    entries.sort()
                    radix.fill(entries, slots := radix.blank(entries))
                    self.arrays = (entries, slots)
            finally:
                self._building.release()


@inline
def fingerprint(element: np.uint64) -> np.uint64:
    """32 bits. A chance match of two only adds a candidate."""
    return mix(element) >> _HALF


@kernel
def _entries(elements: UInt64s, offsets: Int64s) -> UInt64s:
    """Sets uint64[] with offsets int64[n + 1] -> unsorted entries uint64[1, elements]."""
    entries = np.empty((1, len(elements)), np.uint64)
    for row in range(len(offsets) - 1):
        for index in range(offsets[row], offsets[row + 1]):
            entries[0, index] = fingerprint(elements[index]) << _HALF | np.uint64(row)
    return entries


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
            count = radix.note(entries[0, at] & _LOW_HALF, seen, found, count)
    return signed(count), left
