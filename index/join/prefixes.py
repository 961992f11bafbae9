"""Prefix filtering: the few elements of a set of which every match must have one.

A set of d elements shares at least threshold * d of them with any match. Put all elements in one
order, and call the set's first d - threshold * d + 1 its prefix. Then the prefixes of two sets that
match have an element in common. Any order is correct, but rarest first leaves the fewest pairs.
A table of counters estimates how often each element occurs.

Where the first common element stands also limits a match, because only the elements from there on
can be shared. So each element of a prefix has a reach: the size of the largest set that can match,
if this is the first element that they share. That rules out pages which share only a template.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.intrinsics import count_ones, prefetch
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s, longest_row
from nearsift.index.join.arrays import Allocate, read_only

Counters = NDArray[np.uint16]

#: A counter stops here.
MOST_USES = 2**16 - 1

_MOST_COUNTER_BITS = 27
_ELEMENTS_AHEAD = 32
#: A rank has an element's count of uses above its signature, which has this many bits.
_SIGNATURE_BITS = np.uint64(48)
_USES_BITS = np.uint64(16)
_LEVELS = 17


class Prefixes(NamedTuple):
    """An entry for each element of each prefix that another set may have, in order of set."""

    #: A hash of the element in the high 48 bits. A chance match of two only adds a comparison.
    signatures: UInt64s
    rows: UInt32s
    reaches: UInt32s


def counters_for(elements: int) -> int:
    """Return how many counters to use for sets with this many elements in all."""
    return 1 << min(_MOST_COUNTER_BITS, elements.bit_length() + 1)


def count_uses(sets: Ragged, counters: Counters) -> None:
    _count_uses(sets.values, counters, _shift(counters))


def prefixes_of(sets: Ragged, threshold: float, counters: Counters, allocate: Allocate) -> Prefixes:
    """The counters must have counted these sets, and may have counted others too."""
    capacity = int((1 - threshold) * len(sets.values)) + 2 * len(sets.offsets)
    found = Prefixes(*(allocate(capacity, kind) for kind in (np.uint64, np.uint32, np.uint32)))
    filled = _fill_prefixes(*sets, float(threshold), read_only(counters), _shift(counters), found)
    return Prefixes(found.signatures[:filled], found.rows[:filled], found.reaches[:filled])


def _shift(counters: Counters) -> np.uint64:
    return np.uint64(65 - len(counters).bit_length())


@kernel
def _count_uses(elements: UInt64s, counters: Counters, shift: np.uint64) -> None:
    """Count `elements`, uint64[], in `counters`, uint16[2^(64 - shift)]."""
    for index in range(len(elements)):
        _prefetch_counter(elements, index, counters, shift)
        slot = mix(elements[index]) >> shift
        counters[slot] = min(counters[slot] + 1, MOST_USES)


@kernel
def _fill_prefixes(
    elements: UInt64s,
    offsets: Int64s,
    threshold: float,
    counters: Counters,
    shift: np.uint64,
    found: Prefixes,
) -> int:
    """Fill `found` for the sets `elements`, uint64[], with `offsets`, int64[n + 1].

    Return the number of entries.
    """
    ranks = np.empty(longest_row(offsets), np.uint64)
    before = np.empty(_LEVELS + 1, np.int64)
    filled = 0
    for row in range(len(offsets) - 1):
        size = offsets[row + 1] - offsets[row]
        common = signed(0)
        for index in range(offsets[row], offsets[row + 1]):
            _prefetch_counter(elements, index, counters, shift)
            mixed = mix(elements[index])
            uses = np.uint64(counters[mixed >> shift])
            ranks[common] = uses << _SIGNATURE_BITS | mixed >> _USES_BITS
            common += signed(uses > 1)
        # Elements that no other set has are first in the prefix, but need no entry.
        # The factor just under 1 ensures that rounding can only lengthen the prefix.
        wanted = common - max(1, signed(np.ceil(threshold * size * (1 - 1e-12)))) + 1
        if wanted <= 0:
            continue
        _move_smallest_to_front(ranks[:common], wanted)
        _count_rarer(ranks[:wanted], before)
        for index in range(wanted):
            # Two sets match only if they share threshold / (1 + threshold) of their two sizes.
            shared = common - before[_level(ranks[index])]
            reach = shared * (1 + threshold) / threshold * (1 + 1e-12) - size
            found.signatures[filled] = ranks[index] << _USES_BITS
            found.rows[filled] = row
            found.reaches[filled] = signed(min(max(reach, 0.0), 2.0**32 - 1))
            filled += 1
    return filled


@inline
def _level(rank: np.uint64) -> int:
    """Return the number of bits in a rank's count of uses."""
    uses = rank >> _SIGNATURE_BITS
    uses |= uses >> np.uint64(1)
    uses |= uses >> np.uint64(2)
    uses |= uses >> np.uint64(4)
    uses |= uses >> np.uint64(8)
    return signed(count_ones(uses))


@inline
def _count_rarer(ranks: UInt64s, before: Int64s) -> None:
    """Set before[level] to the number of ranks of a lower level. That spares sorting them."""
    for level in range(len(before)):
        before[level] = 0
    for index in range(len(ranks)):
        before[_level(ranks[index]) + 1] += 1
    for level in range(1, len(before)):
        before[level] += before[level - 1]


@inline
def _prefetch_counter(elements: UInt64s, index: int, counters: Counters, shift: np.uint64) -> None:
    upcoming = elements[min(index + _ELEMENTS_AHEAD, len(elements) - 1)]
    prefetch(counters, signed(mix(upcoming) >> shift))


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
