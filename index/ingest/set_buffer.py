"""Sets laid end to end as threads produce them."""

import threading

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged

_MOST_RESERVED = 2**27


class SetBuffer:
    """Collects chunks of sets into one array, in the order of their rows.

    A chunk is copied as soon as those before it have arrived. It is then usually still in the
    processor's cache, and its memory can be reused for the next chunk. Joining all the chunks at
    the end would hold every element twice.
    """

    def __init__(self, rows: int, expected_elements: int) -> None:
        # Memory that is never written costs nothing, so `expected_elements` may be generous.
        self._values = np.empty(min(expected_elements, _MOST_RESERVED), np.uint64)
        self._offsets = np.zeros(rows + 1, np.int64)
        self._rows = 0
        self._out_of_order: dict[int, Ragged] = {}
        self._lock = threading.Lock()

    def add(self, first_row: int, sets: Ragged) -> None:
        with self._lock:
            self._out_of_order[first_row] = sets
            while self._rows in self._out_of_order:
                self._append(self._out_of_order.pop(self._rows))

    def sizes(self) -> Int64s:
        return np.diff(self._offsets)

    def sets(self) -> Ragged:
        """Call this once every row has been added. Unused capacity is freed without a copy."""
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
