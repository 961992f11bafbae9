"""Four MinHash schemes: classic, rehash, and one permutation hashing densified in two ways.

Each gives a set k hashes. The chance that two sets agree on a hash equals their resemblance
(Jaccard similarity). Each function fills `bins`, uint64[k], from a set of uint64 that is not empty.

One permutation hashing permutes the elements once, cuts their range into k bins, and keeps the
least element of each bin. Densification then fills the empty bins from their neighbours.

Symbols and equations are those of Shrivastava and Li, "Improved Densification of One Permutation
Hashing", UAI 2014.
"""

import numpy as np

from nearsift.hashing.intrinsics import choose
from nearsift.hashing.jit import allocator, inline
from nearsift.hashing.mixing import HALF, LOW_HALF, permute
from nearsift.hashing.ragged import Flags, UInt64s

# The low bits of a hash are an element's position within its bin. The high bits are the distance
# to the bin that the value was copied from or, in `rehash`, the number of the round.
_POSITION_BITS = np.uint64(44)
_POSITION_MASK = np.uint64(2**44 - 1)
_DROPPED_BITS = np.uint64(20)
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
    """Cut the range of uint64 into `count` equal bins, and find where `permuted` falls.

    The result has the bin in its high 20 bits, and the position within the bin in its low 44. It
    is permuted * count >> 20, computed in halves because vector units have no 128-bit product.
    """
    bins = np.uint64(count) & LOW_HALF
    high = (permuted >> HALF) * bins
    low = (permuted & LOW_HALF) * bins
    return (high << (HALF - _DROPPED_BITS)) + (low >> _DROPPED_BITS)


@inline
def one_permutation(elements: UInt64s, key: np.uint64, bins: UInt64s, scratch: UInt64s) -> None:
    """OPH_j: the least position in each bin under one permutation, or EMPTY."""
    _clear(bins)
    _scatter(elements, key, np.uint64(0), bins, scratch)


@inline
def densify(bins: UInt64s, rightward: Flags, offset: np.uint64, scratch: UInt64s) -> None:
    """H+: an empty bin takes the nearest full bin's value, plus `offset` for each step to it.

    `rightward`, bool[k], is the paper's q: whether each bin searches to its right or its left. The
    search wraps around at the ends. If every bin searches right, this is the rotation scheme H.
    """
    count = len(bins)
    first = 0
    last = count - 1
    while bins[first] == EMPTY:
        first += 1
    while bins[last] == EMPTY:
        last -= 1
    # One sweep in each direction replaces a search from every bin. Each step of a sweep waits for
    # the one before, so the two sweeps share a loop, in which the CPU can overlap them.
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
    first_empty = 0
    for round_number in range(count):
        round_bits = np.uint64(round_number) << _POSITION_BITS
        _scatter(elements, keys[round_number], round_bits, bins, scratch)
        while first_empty < count and bins[first_empty] != EMPTY:
            first_empty += 1
        if first_empty == count:
            return
    for slot in range(first_empty, count):
        if bins[slot] == EMPTY:
            last_round = count + slot
            round_bits = np.uint64(last_round) << _POSITION_BITS
            _scatter(elements, keys[last_round], round_bits, bins[slot : slot + 1], scratch)


@inline
def _clear(bins: UInt64s) -> None:
    for slot in range(len(bins)):
        bins[slot] = EMPTY


@inline
def _scatter(
    elements: UInt64s, key: np.uint64, round_bits: np.uint64, bins: UInt64s, places: UInt64s
) -> None:
    """Lower each bin to the least hash that falls in it. `round_bits` is added to every hash.

    The arithmetic has a loop to itself so that it vectorises. The updates of the bins cannot.
    """
    for start in range(0, len(elements), _BLOCK):
        block = elements[start : start + _BLOCK]
        for index in range(len(block)):
            places[index] = place(permute(block[index], key), len(bins))
        for index in range(len(block)):
            slot = places[index] >> _POSITION_BITS
            bins[slot] = min(bins[slot], round_bits + (places[index] & _POSITION_MASK))
