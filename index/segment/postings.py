"""An inverted index of a segment's elements, which spares an exact search from reading every set.

It is one more table in the form of `tables`, with an entry for each element of each set.
That takes half as much memory again as a segment of texts, so it is built only once exact searches
have shown that it will pay, and is never stored.
"""

import threading

import numpy as np

from nearsift.hashing.jit import inline, kernel
from nearsift.hashing.mixing import mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s
from nearsift.index.segment import radix

#: Building takes about as long as this many scans of every element.
SEARCHES_BEFORE_BUILDING = 8

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_NOTHING = (np.empty((1, 0), np.uint64), np.empty((1, 0), np.uint64))


class Postings:
    """Shared by the versions of a segment that differ only in what is deleted."""

    def __init__(self) -> None:
        #: Entries uint64[1, elements] and their radix table, or both empty.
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
