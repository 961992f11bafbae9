"""The inverted lists of some items, cut down by prefix filtering.

Say that a record needs 8 of an item's 10 elements. It then has at least one of any 3 of them, so
only the 3 rarest have to be listed. These are the item's *prefix*. With one more listed, the record
must have two of the listed ones, which few records do by chance.

An element of very many items, such as "which of the", would have a long list. So an item is listed
only under its rare elements, even if they are fewer than its prefix. A record that has none of
those can still hold the item, through its common elements alone. Those are the item's *template*.
A template is listed once for all the items that have it, and a record that holds it holds them all.

Items and templates are the *targets* of the lists. The items are numbered first.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing.intrinsics import count_ones, prefetch
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF, mix
from nearsift.hashing.ragged import Bytes, Int64s, Ragged, UInt64s, copy, longest_row
from nearsift.index.join.arrays import Allocate

#: Beyond a prefix, an eighth as many elements again are listed, within these bounds.
_LEAST_EXTRA = 2
_MOST_EXTRA = 32
#: An element of over 2^(level - 1) and up to 2^level items has that level.
_LEVELS = 17
_FIRST_COMMON_LEVEL = 5
_MOST_COUNTED = 2**16 - 1
_FILTER_BITS_PER_ENTRY = 12
_FETCH_DISTANCE = 48
_ONE = np.uint64(1)
_BIT = np.uint64(63)


class Lists(NamedTuple):
    """All the arrays are flat."""

    #: For each item: its row in the exam.
    rows: Int64s
    #: The sets of the items, each with its rarest elements first.
    elements: UInt64s
    #: For each target: its set is elements[starts[target]:ends[target]].
    starts: Int64s
    ends: Int64s
    #: For each target: how many of its elements a record must have.
    needed: Int64s
    #: For each target: in how many of its lists such a record must find it.
    least_hits: Bytes
    #: The items of each template in turn, and where each template's items start.
    members: Int64s
    member_offsets: Int64s
    #: A hash table whose entries are in sorted order, each at its slot or the next free place.
    #: An entry has the high half of a listed element's hash, and below that a target. 0 is free.
    table: UInt64s
    #: One number: the table's slots. It may end before the last of them, or go on after it.
    slots: Int64s
    #: A Bloom filter of the listed elements, with each one's bits in a single word.
    bloom: UInt64s


def build(rows: Int64s, sets: Ragged, threshold: float, allocate: Allocate) -> Lists:
    """The elements of each of `sets` are reordered in place."""
    sizes = sets.sizes()
    needed = _least_overlaps(sizes, threshold)
    counters = allocate(len(sets.values) + 1, np.uint16)
    rare, keys = _order_by_rarity(sets.values, sets.offsets, needed, counters)
    del counters

    members = np.flatnonzero(sizes - rare >= needed)
    members = members[np.argsort(keys[members], kind="stable")]
    firsts = np.unique(keys[members], return_index=True)[1]
    models = members[firsts]
    starts = np.append(sets.offsets[:-1], sets.offsets[models] + rare[models])
    ends = np.append(sets.offsets[1:], sets.offsets[models + 1])
    needed = np.append(needed, needed[models])

    prefixes = ends - starts - needed + 1
    extra = np.clip(prefixes // 8, _LEAST_EXTRA, _MOST_EXTRA)
    listed = np.minimum(prefixes + extra, np.append(rare, sizes[models] - rare[models]))
    least_hits = np.maximum(1, listed - prefixes + 1).astype(np.uint8)
    count = int(listed.sum())
    entries = allocate(count, np.uint64)
    bloom = allocate(count * _FILTER_BITS_PER_ENTRY // 64 + 1, np.uint64)
    _fill_entries(sets.values, starts, listed, entries, bloom)
    entries.sort()
    slots = count * 3 // 2
    table = allocate(slots + count, np.uint64)
    length = _spread(entries, table, slots)
    return Lists(
        rows=rows,
        elements=sets.values,
        starts=starts,
        ends=ends,
        needed=needed,
        least_hits=least_hits,
        members=members,
        member_offsets=np.append(firsts, len(members)),
        table=table[:length],
        slots=np.array([slots]),
        bloom=bloom,
    )


def _least_overlaps(sizes: Int64s, threshold: float) -> Int64s:
    """Return the least overlaps whose share, as a float, reaches the threshold. None is 0."""
    sizes = np.maximum(sizes, 1)
    overlaps: Int64s = np.ceil(sizes * threshold).astype(np.int64)
    # The product may have been rounded either way.
    overlaps -= (overlaps - 1) / sizes >= threshold
    overlaps += overlaps / sizes < threshold
    return overlaps


@inline
def slot_of(hashed: np.uint64, slots: int) -> np.uint64:
    """Return a number below `slots`, which rises with the hash's high half."""
    return (hashed >> HALF) * np.uint64(slots) >> HALF


@inline
def bloom_bits(hashed: np.uint64) -> np.uint64:
    first = _ONE << (hashed & _BIT)
    second = _ONE << (hashed >> np.uint64(6) & _BIT)
    third = _ONE << (hashed >> np.uint64(12) & _BIT)
    return first | second | third


@inline
def _level(count: int) -> int:
    bits = np.uint64(count - 1)
    for shift in (1, 2, 4, 8):
        bits |= bits >> np.uint64(shift)
    return count_ones(bits)


@inline
def _fetch_ahead(elements: UInt64s, position: int, counters: np.ndarray) -> None:
    later = elements[min(position + _FETCH_DISTANCE, len(elements) - 1)]
    prefetch(counters, signed(slot_of(mix(later), len(counters))))


@kernel
def _order_by_rarity(
    elements: UInt64s, offsets: Int64s, needed: Int64s, counters: np.ndarray
) -> tuple[Int64s, UInt64s]:
    """Sort each set by level. Return how many rare elements each has, and its template's hash.

    `counters` is zeroed uint16[]. Elements that share one seem more common, which loses no match.
    """
    for position in range(len(elements)):
        _fetch_ahead(elements, position, counters)
        slot = slot_of(mix(elements[position]), len(counters))
        counters[slot] = min(signed(counters[slot]) + 1, _MOST_COUNTED)
    rare = np.zeros(len(needed), np.int64)
    keys = np.zeros(len(needed), np.uint64)
    unsorted = np.empty(longest_row(offsets), np.uint64)
    levels = np.empty(len(unsorted), np.int64)
    places = np.empty(_LEVELS + 1, np.int64)
    for item in range(len(needed)):
        own = elements[offsets[item] : offsets[item + 1]]
        copy(own, unsorted)
        for position in range(len(own)):
            _fetch_ahead(elements, offsets[item] + position, counters)
            levels[position] = _level(signed(counters[slot_of(mix(own[position]), len(counters))]))
        for level in range(len(places)):
            places[level] = 0
        for position in range(len(own)):
            places[levels[position] + 1] += 1
        for level in range(_LEVELS):
            places[level + 1] += places[level]
        rare[item] = places[_FIRST_COMMON_LEVEL]
        for position in range(len(own)):
            own[places[levels[position]]] = unsorted[position]
            places[levels[position]] += 1
        # Mixed twice, so that the count is unlike any element.
        keys[item] = mix(~mix(np.uint64(needed[item])))
        for position in range(rare[item], len(own)):
            keys[item] += mix(mix(own[position]) + _ONE)
    return rare, keys


@kernel
def _fill_entries(
    elements: UInt64s, starts: Int64s, listed: Int64s, entries: UInt64s, bloom: UInt64s
) -> None:
    """List each target under its first listed[target] elements. `bloom` starts as zeros."""
    count = 0
    for target in range(len(starts)):
        for position in range(starts[target], starts[target] + listed[target]):
            hashed = mix(elements[position])
            entries[count] = hashed & ~LOW_HALF | np.uint64(target)
            bloom[slot_of(hashed, len(bloom))] |= bloom_bits(hashed)
            count += 1


@kernel
def _spread(entries: UInt64s, table: UInt64s, slots: int) -> int:
    """Copy sorted entries to zeroed uint64[slots + entries]. Return the length that is used."""
    end = signed(0)
    for entry in entries:
        place = max(end, signed(slot_of(entry, slots)))
        table[place] = entry
        end = place + 1
    return end
