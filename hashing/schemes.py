"""The four ways to give a set k hashes, each of which collides with probability = resemblance.

Symbols and equations are those of Shrivastava and Li, "Improved Densification of One Permutation
Hashing", UAI 2014. Each function fills `bins`, uint64[k], from a set of uint64 that is not empty.
"""

import numpy as np

from hashing.intrinsics import multiply_wide
from hashing.jit import inline
from hashing.mixing import permute
from hashing.ragged import Flags, UInt64s

# A hash is a position within a bin, in the low bits, and above it a distance or a round.
_POSITION_BITS = np.uint64(44)
_DROPPED_BITS = np.uint64(20)

#: The largest k whose distances and rounds fit above the position.
MOST_HASHES = 1 << 18
#: The paper's E.
EMPTY = np.uint64(2**64 - 1)
#: The paper's C = D/k + 1: more than any position within a bin.
OFFSET = np.uint64(2**44 + 1)


@inline
def place(permuted: np.uint64, count: int) -> tuple[np.uint64, np.uint64]:
    """Cut uint64 into `count` equal bins. Return the bin of `permuted` and its position there."""
    slot, fraction = multiply_wide(permuted, np.uint64(count))
    return slot, fraction >> _DROPPED_BITS


@inline
def one_permutation(elements: UInt64s, key: np.uint64, bins: UInt64s) -> None:
    """OPH_j: the least position in each bin under one permutation, or EMPTY."""
    _clear(bins)
    _scatter(elements, key, np.uint64(0), bins)


@inline
def densify(bins: UInt64s, rightward: Flags, offset: np.uint64, scratch: UInt64s) -> None:
    """H+: an empty bin takes the nearest full bin's value, plus `offset` for each step to it.

    `rightward`, bool[k], is q: the way each bin looks, around the circle. With every bin looking
    right this is the rotation scheme H. `scratch` is uint64[k].
    """
    count = len(bins)
    first, last = 0, count - 1
    while bins[first] == EMPTY:
        first += 1
    while bins[last] == EMPTY:
        last -= 1
    # Two sweeps, no search. A bin's own value is below `offset` and EMPTY is above everything,
    # so `min` picks between keeping and borrowing without a branch.
    from_right = bins[first] + np.uint64(first) * offset
    for step in range(count):
        slot = np.uint64(count - 1 - step)
        from_right = min(bins[slot], from_right + offset)
        scratch[slot] = from_right
    from_left = bins[last] + np.uint64(count - 1 - last) * offset
    for step in range(count):
        from_left = min(bins[step], from_left + offset)
        bins[step] = from_left
    for step in range(count):
        left, right = bins[step], scratch[step]
        bins[step] = right if rightward[step] else left


@inline
def classic(elements: UInt64s, keys: UInt64s, bins: UInt64s) -> None:
    """Minwise hashing: the least element under each of k permutations, keys uint64[k]. O(dk)."""
    _clear(bins)
    for element in elements:
        for slot in range(len(bins)):
            bins[slot] = min(bins[slot], permute(element, keys[slot]))


@inline
def rehash(elements: UInt64s, keys: UInt64s, bins: UInt64s) -> None:
    """Dahlgaard, Knudsen and Thorup, "Fast Similarity Sketching", 2017. `keys` is uint64[2k].

    Hash the set into the bins in rounds until none is empty; an earlier round wins. Round k + j
    sends every element to bin j, so 2k rounds always suffice.
    """
    count = len(bins)
    _clear(bins)
    gap = 0
    for turn in range(count):
        _scatter(elements, keys[turn], np.uint64(turn) << _POSITION_BITS, bins)
        while gap < count and bins[gap] != EMPTY:
            gap += 1
        if gap == count:
            return
    for slot in range(gap, count):
        if bins[slot] == EMPTY:
            late = count + slot
            _scatter(elements, keys[late], np.uint64(late) << _POSITION_BITS, bins[slot : slot + 1])


@inline
def _clear(bins: UInt64s) -> None:
    for slot in range(len(bins)):
        bins[slot] = EMPTY


@inline
def _scatter(elements: UInt64s, key: np.uint64, handicap: np.uint64, bins: UInt64s) -> None:
    for index in range(len(elements)):
        slot, position = place(permute(elements[index], key), len(bins))
        bins[slot] = min(bins[slot], handicap + position)
