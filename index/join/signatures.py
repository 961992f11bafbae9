"""Which sets need comparing: those that share a signature.

There are two kinds of signature:

- Prefix filtering takes a set's rarest few elements. It misses no pair. It leaves few pairs to
  compare wherever sets have rare elements, as texts do.
- MinHash LSH takes a set's bucket keys. It misses a few pairs. It leaves few to compare even where
  all elements are common, as in shopping baskets.

The sets that share a signature form a bucket. The sizes of the buckets give the cost of either kind
before any sets are compared.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import curve
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF, mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s, longest_row
from nearsift.index.segment import tables

#: The share of the pairs at the threshold that bucket keys are made to find.
RECALL = 0.999

_MOST_HASHES = 1024
_MOST_COUNTER_BITS = 27
_ELEMENTS_AHEAD = 32
# Making bucket keys takes about as long as looking at this many pairs for each set.
_PAIRS_PER_HASHING = 1000


class Buckets(NamedTuple):
    """The groups of sets that share a signature. Only groups of two or more are kept."""

    #: The sets of bucket i are members[starts[i]:starts[i + 1]].
    members: UInt32s
    starts: Int64s
    #: The buckets of set i are memberships[offsets[i]:offsets[i + 1]].
    memberships: UInt32s
    offsets: Int64s

    @property
    def pairs(self) -> float:
        """About how many pairs the buckets hold."""
        return float((np.diff(self.starts).astype(np.float64) ** 2).sum() / 2)


def build(sets: Ragged, threshold: float, exact: bool) -> Buckets:
    """Group sets by prefix filtering, or by LSH if that is much cheaper and `exact` is false."""
    count = len(sets.offsets) - 1
    bits = min(_MOST_COUNTER_BITS, len(sets.values).bit_length() + 1)
    shift = np.uint64(32 - bits)
    entries = _prefixes(*sets, float(threshold), np.zeros(2**bits, np.uint16), shift)
    entries.sort()
    by_prefix = _group(entries, count)
    shape = curve.choose(threshold, RECALL, _MOST_HASHES)
    if exact or shape is None or by_prefix.pairs <= _PAIRS_PER_HASHING * count:
        return by_prefix
    # Only `rehash` finds short sets as often as the curve says.
    entries = tables.build(Hasher("rehash", *shape, seed=1).bucket_keys(sets)).ravel()
    by_lsh = _group(entries[entries > LOW_HALF], count)  # The key 0 is an empty set's.
    return by_lsh if 2 * by_lsh.pairs < by_prefix.pairs else by_prefix


def _group(entries: UInt64s, count: int) -> Buckets:
    """Make the buckets of `count` sets.

    An entry has a signature in its high 32 bits and a set's row in its low 32. Entries with the
    same signature must be next to each other.
    """
    # repeats[i] says whether entry i has the same signature as the one before it.
    repeats = np.zeros(len(entries) + 1, np.bool_)
    repeats[1:-1] = (entries[1:] ^ entries[:-1]) <= LOW_HALF
    shared = repeats[:-1] | repeats[1:]
    members = entries[shared] & LOW_HALF
    is_first = ~repeats[:-1][shared]
    # Sorting pairs of a row and a bucket's number brings each set's buckets together.
    by_set = members << HALF | (is_first.cumsum(dtype=np.uint64) - np.uint64(1))
    by_set.sort()
    return Buckets(
        members.astype(np.uint32),
        np.append(np.flatnonzero(is_first), len(members)),
        by_set.astype(np.uint32),
        np.searchsorted(by_set, np.arange(count + 1, dtype=np.uint64) << HALF),
    )


@kernel
def _prefixes(
    elements: UInt64s, offsets: Int64s, threshold: float, counters: np.ndarray, shift: np.uint64
) -> UInt64s:
    """Return unsorted entries for `_group`, uint64[], for the rarest elements of each set.

    The sets are `elements`, uint64[], with `offsets`, int64[n + 1]. `counters` is scratch space,
    uint16[2^(32 - shift)], and must be zeroed.

    A set of d elements shares at least threshold * d of them with any match. Put all elements in
    one order, and call the set's first d - threshold * d + 1 its prefix. Then the prefixes of two
    sets that match have an element in common. Any order is correct, but rarest first leaves the
    fewest pairs. The counters estimate how often each element occurs.
    """
    for index in range(len(elements)):
        _prefetch_counter(elements, index, counters, shift)
        slot = _fingerprint(elements[index]) >> shift
        counters[slot] = min(counters[slot] + 1, 2**16 - 1)
    entries = np.empty(signed((1 - threshold) * len(elements)) + 2 * len(offsets), np.uint64)
    ranks = np.empty(longest_row(offsets), np.uint64)
    filled = 0
    for row in range(len(offsets) - 1):
        size = offsets[row + 1] - offsets[row]
        common = signed(0)
        for index in range(offsets[row], offsets[row + 1]):
            _prefetch_counter(elements, index, counters, shift)
            signature = _fingerprint(elements[index])
            uses = np.uint64(counters[signature >> shift])
            ranks[common] = uses << HALF | signature
            common += signed(uses > 1)
        # Elements that no other set has are first in the prefix, but need no entry.
        # The factor just under 1 ensures that rounding can only lengthen the prefix.
        wanted = common - max(1, signed(np.ceil(threshold * size * (1 - 1e-12)))) + 1
        if wanted > 0:
            _move_smallest_to_front(ranks[:common], wanted)
            for index in range(wanted):
                entries[filled + index] = ranks[index] << HALF | np.uint64(row)
            filled += wanted
    return entries[:filled]


@inline
def _fingerprint(element: np.uint64) -> np.uint64:
    """32 bits of an element. A chance match of two only adds a comparison."""
    return mix(element) >> HALF


@inline
def _prefetch_counter(
    elements: UInt64s, index: int, counters: np.ndarray, shift: np.uint64
) -> None:
    upcoming = elements[min(index + _ELEMENTS_AHEAD, len(elements) - 1)]
    prefetch(counters, signed(_fingerprint(upcoming) >> shift))


@inline
def _move_smallest_to_front(values: UInt64s, count: int) -> None:
    """Reorder `values`, uint64[], so that the `count` smallest come first, by quickselect.

    numba's np.partition allocates memory, and takes seconds to compile.
    """
    low = 0
    high = len(values)
    while low < count < high:
        middle = (low + high) >> 1
        pivot = values[middle]
        values[middle] = values[high - 1]
        split = low
        for index in range(low, high - 1):
            value = values[index]
            values[index] = values[split]
            values[split] = value
            split += value < pivot
        values[high - 1] = values[split]
        values[split] = pivot
        low, high = (low, split) if count <= split else (split + 1, high)
