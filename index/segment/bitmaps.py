"""Bitmap filters, which rule out most false candidates without reading their sets.

A set's bitmap is uint64[4], half a cache line. Each element flips one of the first 224 bits. The
last 32 bits hold the set's size.

Wherever two bitmaps differ in a bit, there must be an element that only one of the sets has. So the
number of differing bits gives an upper bound on their overlap. The bound never loses a hit. It is
tight enough to help for sets of up to about 150 elements.
"""

from collections.abc import Callable

import numpy as np

from nearsift.hashing.intrinsics import count_ones
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import GOLDEN, HALF, LOW_HALF
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s

WORDS = 4

_BITS = np.uint64(64 * WORDS - 32)


def blank(sets: Ragged, allocate: Callable[[int, type], UInt64s] = np.empty) -> UInt64s:
    """Return uint64[sets, WORDS], placed so that no bitmap spans two cache lines."""
    length = WORDS * (len(sets.offsets) - 1)
    padded = allocate(length + WORDS, np.uint64)
    start = -padded.ctypes.data // 8 % WORDS
    return padded[start : start + length].reshape(-1, WORDS)


@inline
def summarise(elements: UInt64s, target: UInt64s) -> None:
    """Write the bitmap of one set, uint64[size], to `target`, uint64[WORDS]."""
    # The words are kept in variables. In memory, each flip would have to wait for the one before.
    first = second = third = fourth = np.uint64(0)
    for index in range(len(elements)):
        place = (elements[index] * GOLDEN >> HALF) * _BITS >> HALF
        word = place >> np.uint64(6)
        bit = place & np.uint64(63)
        first ^= np.uint64(word == 0) << bit
        second ^= np.uint64(word == 1) << bit
        third ^= np.uint64(word == 2) << bit
        fourth ^= np.uint64(word == 3) << bit
    target[0] = first
    target[1] = second
    target[2] = third
    target[3] = fourth | np.uint64(len(elements)) << HALF


@inline
def may_reach(ours: UInt64s, theirs: UInt64s, floor: float, is_jaccard: bool) -> bool:
    """Given two bitmaps, uint64[WORDS] each, return False if their sets cannot score `floor`."""
    size = size_of(ours)
    other = size_of(theirs)
    differing = count_ones((ours[3] ^ theirs[3]) & LOW_HALF)
    for word in range(WORDS - 1):
        differing += count_ones(ours[word] ^ theirs[word])
    shared = min(size, other, (size + other - differing) >> 1)
    # The bound goes through the same formula as the real score. Rounding keeps their order, so a
    # pair that scores exactly `floor` is never lost.
    return score(shared, size, other, is_jaccard) >= floor


@inline
def score(shared: int, size: int, other: int, is_jaccard: bool) -> float:
    """Return the Jaccard score, or else containment: the share of the first set in the other."""
    return shared / (size + is_jaccard * (other - shared))


@inline
def size_of(bitmap: UInt64s) -> int:
    return signed(bitmap[3] >> HALF)


@kernel
def fill(elements: UInt64s, offsets: Int64s, bitmaps: UInt64s) -> None:
    """Write each set's bitmap to `bitmaps`, uint64[n, WORDS], which comes from `blank`.

    The sets are `elements`, uint64[], with `offsets`, int64[n + 1].
    """
    for row in range(len(bitmaps)):
        summarise(elements[offsets[row] : offsets[row + 1]], bitmaps[row])
