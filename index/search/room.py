"""The working arrays of a search that have an item for each document of a segment.

They are reused from one call to the next. Large arrays go back to the system when they are freed,
and taking their pages again would cost a single search more than all its work.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from nearsift.hashing.jit import allocator
from nearsift.hashing.ragged import Bytes, Floats, Int64s, UInt32s, UInt64s
from nearsift.index.runtime.threads import usable_cores

#: Each array has at least this many items more than the segment has documents.
SPARE_PLACES = 2**12
#: The size of one item of each array, summed.
_BYTES_PER_PLACE = 23
_WORD_BYTES = 8

_idle: deque[UInt64s] = deque(maxlen=usable_cores())


class Arrays(NamedTuple):
    places: Int64s
    scores: Floats
    positions: UInt32s
    wide_counters: np.ndarray
    narrow_counters: Bytes


def borrow(documents: int) -> UInt64s:
    """Return memory for `divide`, with anything in it. Only the pages in use are resident."""
    words = _BYTES_PER_PLACE * ((documents + SPARE_PLACES) // _WORD_BYTES + 1)
    try:
        memory = _idle.pop()
    except IndexError:
        return np.empty(words, np.uint64)
    return memory if len(memory) >= words else np.empty(words, np.uint64)


def give_back(memory: UInt64s) -> None:
    _idle.append(memory)


@allocator
def divide(memory: UInt64s) -> Arrays:
    # The length, in words, of an array of bytes.
    unit = len(memory) // _BYTES_PER_PLACE
    return Arrays(
        memory[: 8 * unit].view(np.int64),
        memory[8 * unit : 16 * unit].view(np.float64),
        memory[16 * unit : 20 * unit].view(np.uint32),
        memory[20 * unit : 22 * unit].view(np.uint16),
        memory[22 * unit :].view(np.uint8),
    )
