"""Sets laid end to end as threads produce them."""

import threading

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged

_MOST_RESERVED = 2**27


class SetBuffer:
    """Each chunk is copied while it is in the cache, and its memory then serves the next.

    Joining them all at the end would hold every element twice.
    """

    def __init__(self, rows: int, expected_elements: int) -> None:
        # Memory that is never written costs nothing, so the expectation may be generous.
        self._values = np.empty(min(expected_elements, _MOST_RESERVED), np.uint64)
        self._offsets = np.zeros(rows + 1, np.int64)
        self._rows = 0
        self._early: dict[int, Ragged] = {}
        self._lock = threading.Lock()

    def add(self, first_row: int, sets: Ragged) -> None:
        with self._lock:
            self._early[first_row] = sets
            while self._rows in self._early:
                self._append(self._early.pop(self._rows))

    def sizes(self) -> Int64s:
        return np.diff(self._offsets)

    def sets(self) -> Ragged:
        """Once every row has been added. The spare room is given back, with no copy."""
        if len(self._values) > self._offsets[-1]:
            self._values.resize(self._offsets[-1], refcheck=False)
        return Ragged(self._values, self._offsets)

    def _append(self, sets: Ragged) -> None:
        start = self._offsets[self._rows]
        rows = len(sets.offsets) - 1
        end = start + len(sets.values)
        if end > len(self._values):
            larger = np.empty(2 * end, np.uint64)
            larger[:start] = self._values[:start]
            self._values = larger
        self._values[start:end] = sets.values
        self._offsets[self._rows : self._rows + rows + 1] = start + sets.offsets
        self._rows += rows
