"""A set in half a cache line, from which most false candidates can be told without reading it.

A bitmap is uint64[4]: 224 bits, of which each element flips one, and then the set's size. Each bit
in which two bitmaps differ needs an element that only one set has, which bounds their overlap. The
bound never loses a hit, and is tight enough to help for sets of up to about 150 elements.
"""

import numpy as np

from nearsift.hashing.intrinsics import count_ones
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import GOLDEN
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s

WORDS = 4

_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_BITS = np.uint64(64 * WORDS - 32)


def blank(sets: Ragged) -> UInt64s:
    """Return uint64[sets, WORDS], placed so that no bitmap spans two cache lines."""
    length = WORDS * (len(sets.offsets) - 1)
    room = np.empty(length + WORDS, np.uint64)
    return room[-room.ctypes.data // 8 % WORDS :][:length].reshape(-1, WORDS)


@inline
def summarise(elements: UInt64s, target: UInt64s) -> None:
    # In four variables: flipping bits in memory would make each element wait for the last.
    first = second = third = fourth = np.uint64(0)
    for index in range(len(elements)):
        place = (elements[index] * GOLDEN >> _HALF) * _BITS >> _HALF
        word = place >> np.uint64(6)
        bit = place & np.uint64(63)
        first ^= np.uint64(word == 0) << bit
        second ^= np.uint64(word == 1) << bit
        third ^= np.uint64(word == 2) << bit
        fourth ^= np.uint64(word == 3) << bit
    target[0] = first
    target[1] = second
    target[2] = third
    target[3] = fourth | np.uint64(len(elements)) << _HALF


@inline
def may_reach(ours: UInt64s, theirs: UInt64s, floor: float, is_jaccard: bool) -> bool:
    """False if the two sets cannot score `floor`."""
    size = size_of(ours)
    other = size_of(theirs)
    differing = count_ones((ours[3] ^ theirs[3]) & _LOW_HALF)
    for word in range(WORDS - 1):
        differing += count_ones(ours[word] ^ theirs[word])
    shared = min(size, other, (size + other - differing) >> 1)
    # The score's own formula. Rounding is monotonic, so none that equals the floor is lost.
    return score(shared, size, other, is_jaccard) >= floor


@inline
def score(shared: int, size: int, other: int, is_jaccard: bool) -> float:
    """The resemblance of two sets, or else the share of the first that the other contains."""
    return shared / (size + is_jaccard * (other - shared))


@inline
def size_of(bitmap: UInt64s) -> int:
    return signed(bitmap[3] >> _HALF)


@kernel
def fill(elements: UInt64s, offsets: Int64s, bitmaps: UInt64s) -> None:
    """Sets uint64[] with offsets int64[n + 1] -> `blank` bitmaps."""
    for row in range(len(bitmaps)):
        summarise(elements[offsets[row] : offsets[row + 1]], bitmaps[row])
