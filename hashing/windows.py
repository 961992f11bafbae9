"""Scanning text a window of 64 bytes at a time, in the manner of simdjson.

One vector comparison gives a *mask*: a word with a bit for each byte of the window, the first byte
lowest. Loops then visit only the set bits. A short run of bytes is moved by copying a whole window,
and the next copy overwrites the excess. So every buffer needs padding after its text.
"""

import numpy as np

from nearsift.hashing.intrinsics import (
    WINDOW,
    bytes_between,
    copy_window,
    count_ones,
    trailing_zeros,
)
from nearsift.hashing.jit import inline, signed
from nearsift.hashing.ragged import Bytes, UInt32s

SPACE = 32

_ONE = np.uint64(1)
_ALL = np.uint64(2**64 - 1)
#: A window of English has about ten words.
_POSITIONS_AT_ONCE = 12


@inline
def first_bits(count: int) -> np.uint64:
    """Return the mask of a window's first `count` bytes. `count` is positive, of any size."""
    return _ALL >> np.uint64(max(0, WINDOW - count))


@inline
def without_first(mask: np.uint64) -> np.uint64:
    """Clear the lowest set bit."""
    return mask & (mask - _ONE)


@inline
def squeeze_spaces(text: Bytes, length: int, words: Bytes) -> int:
    """Copy the words of text[:length], with one space after each. Return their total length.

    A window of spaces must follow the text, and then another window of any bytes.
    """
    filled = signed(0)
    after_space = _ONE
    for base in range(0, length + 1, WINDOW):
        spaces = bytes_between(text, base, SPACE, SPACE)
        kept = ~(spaces & (spaces << _ONE | after_space))
        after_space = spaces >> np.uint64(WINDOW - 1)
        # Most words have one space after them already, so a window has few runs to copy.
        while kept:
            start = trailing_zeros(kept)
            # Adding a run's lowest bit clears the run, and sets the bit after it.
            carried = kept + (_ONE << np.uint64(start))
            copy_window(text, base + start, words, filled)
            filled += trailing_zeros(carried) - start
            kept &= carried
    return filled


@inline
def find_bytes(text: Bytes, length: int, low: int, high: int, positions: UInt32s) -> int:
    """List where text[:length] has a byte from `low` to `high`. Return how many it has.

    `text` and `positions` both need a window of padding.
    """
    count = np.uint64(0)
    for base in range(0, length, WINDOW):
        found = bytes_between(text, base, low, high) & first_bits(length - base)
        end = count + np.uint64(count_ones(found))
        # Several positions are written even if fewer are left, because a branch for each would be
        # mispredicted. The extra ones are overwritten or never read.
        while count < end:
            for step in range(_POSITIONS_AT_ONCE):
                positions[count + np.uint64(step)] = base + trailing_zeros(found)
                found = without_first(found)
            count += np.uint64(_POSITIONS_AT_ONCE)
        count = end
    return signed(count)
