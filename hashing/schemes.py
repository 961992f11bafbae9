"""The four ways to give a set k hashes, each of which collides with probability = resemblance.

Symbols and equations are those of Shrivastava and Li, "Improved Densification of One Permutation
Hashing", UAI 2014. Each function fills `bins`, uint64[k], from a set of uint64 that is not empty.
"""

import numpy as np

from nearsift.hashing.intrinsics import choose
from nearsift.hashing.jit import allocator, inline
from nearsift.hashing.mixing import permute
from nearsift.hashing.ragged import Flags, UInt64s

# A hash is a position within a bin, in the low bits, and above it a distance or a round.
_POSITION_BITS = np.uint64(44)
_POSITION_MASK = np.uint64(2**44 - 1)
_DROPPED_BITS = np.uint64(20)
_HALF = np.uint64(32)
_LOW_HALF = np.uint64(2**32 - 1)
_BLOCK = 512

#: The largest k whose distances and rounds fit above the position.
MOST_HASHES = 1 << 18
#: The paper's E.
EMPTY = np.uint64(2**64 - 1)
#: The paper's C = D/k + 1: more than any position within a bin.
OFFSET = np.uint64(2**44 + 1)


@allocator
def new_scratch(count: int) -> UInt64s:
    """Working space for any scheme with `count` hashes."""
    return np.empty(max(2 * count, _BLOCK), np.uint64)


@inline
def place(permuted: np.uint64, count: int) -> np.uint64:
    """Cut uint64 into `count` equal bins. Return the bin of `permuted`, above its position there.

    This is permuted * count >> 20, in halves because vector units have no 128-bit product.
    """
    bins = np.uint64(count) & _LOW_HALF
    high = (permuted >> _HALF) * bins
    low = (permuted & _LOW_HALF) * bins
    return (high << (_HALF - _DROPPED_BITS)) + (low >> _DROPPED_BITS)


@inline
def one_permutation(elements: UInt64s, key: np.uint64, bins: UInt64s, scratch: UInt64s) -> None:
    """OPH_j: the least position in each bin under one permutation, or EMPTY."""
    _clear(bins)
    _scatter(elements, key, np.uint64(0), bins, scratch)


@inline
def densify(bins: UInt64s, rightward: Flags, offset: np.uint64, scratch: UInt64s) -> None:
    """H+: an empty bin takes the nearest full bin's value, plus `offset` for each step to it.

    `rightward`, bool[k], is q: the way each bin looks, around the circle. With every bin looking
    right this is the rotation scheme H.
    """
    count = len(bins)
    first = 0
    last = count - 1
    while bins[first] == EMPTY:
        first += 1
    while bins[last] == EMPTY:
        last -= 1
    # Two sweeps and no search. Each step waits for the one before, so they share a loop.
    lefts = scratch[:count]
    rights = scratch[count:]
    from_right = bins[first] + np.uint64(first) * offset
    from_left = bins[last] + np.uint64(count - 1 - last) * offset
    for up in range(count):
        down = np.uint64(count - 1 - up)
        lower = bins[up]
        upper = bins[down]
        lefts[up] = from_left = choose(lower == EMPTY, from_left + offset, lower)
        rights[down] = from_right = choose(upper == EMPTY, from_right + offset, upper)
    for slot in range(count):
        left = lefts[slot]
        right = rights[slot]
        bins[slot] = right if rightward[slot] else left


@inline
def classic(elements: UInt64s, keys: UInt64s, bins: UInt64s) -> None:
    """Minwise hashing: the least element under each of k permutations, keys uint64[k]. O(dk)."""
    _clear(bins)
    for element in elements:
        for slot in range(len(bins)):
            bins[slot] = min(bins[slot], permute(element, keys[slot]))


@inline
def rehash(elements: UInt64s, keys: UInt64s, bins: UInt64s, scratch: UInt64s) -> None:
    """Dahlgaard, Knudsen and Thorup, "Fast Similarity Sketching", 2017. `keys` is uint64[2k].

    Hash the set into the bins in rounds until none is empty; an earlier round wins. Round k + j
    sends every element to bin j, so 2k rounds always suffice.
    """
    count = len(bins)
    _clear(bins)
    gap = 0
    for turn in range(count):
        _scatter(elements, keys[turn], np.uint64(turn) << _POSITION_BITS, bins, scratch)
        while gap < count and bins[gap] != EMPTY:
            gap += 1
        if gap == count:
            return
    for slot in range(gap, count):
        if bins[slot] == EMPTY:
            late = count + slot
            alone = bins[slot : slot + 1]
            _scatter(elements, keys[late], np.uint64(late) << _POSITION_BITS, alone, scratch)


@inline
def _clear(bins: UInt64s) -> None:
    for slot in range(len(bins)):
        bins[slot] = EMPTY


@inline
def _scatter(
    elements: UInt64s, key: np.uint64, handicap: np.uint64, bins: UInt64s, places: UInt64s
) -> None:
    """The arithmetic has a loop to itself, which vectorises; the updates of bins cannot."""
    for start in range(0, len(elements), _BLOCK):
        block = elements[start : start + _BLOCK]
        for index in range(len(block)):
            places[index] = place(permute(block[index], key), len(bins))
        for index in range(len(block)):
            slot = places[index] >> _POSITION_BITS
            bins[slot] = min(bins[slot], handicap + (places[index] & _POSITION_MASK))
