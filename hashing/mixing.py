"""The bit mixers that all stored randomness comes from.

numpy's generators are not used, because their output may change between releases.
"""

import numpy as np

from nearsift.hashing.intrinsics import multiply_wide
from nearsift.hashing.jit import inline, kernel
from nearsift.hashing.ragged import UInt64s

#: The shift and the mask that give the two halves of a 64-bit word.
HALF = np.uint64(32)
LOW_HALF = np.uint64(2**32 - 1)

GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@inline
def mix(word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: a bijection of uint64 in which every bit affects every other."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def permute(element: np.uint64, key: np.uint64) -> np.uint64:
    """The permutation of uint64 that `key` selects: pi in the paper (see `schemes`).

    A linear function alone would be biased on consecutive integers.
    """
    return mix(element * GOLDEN + key)


@inline
def fold_product(left: np.uint64, right: np.uint64) -> np.uint64:
    """XOR the two halves of the 128-bit product."""
    high, low = multiply_wide(left, right)
    return high ^ low


@kernel
def random_words(seed: np.uint64, stream: int, count: int) -> UInt64s:
    """Return uint64[count], all different: the start of one of a seed's independent streams."""
    key = permute(np.uint64(stream), mix(seed))
    words = np.empty(count, np.uint64)
    for position in range(count):
        words[position] = permute(np.uint64(position), key)
    return words
