"""A segment's inverted lists: for each element, the documents that hold it.

The lists name a document by its *rank*, its place when the documents are sorted by set size.
A search can then skip the documents that are too small or too large as one range. And any 64
neighbours are of about one size, so one vector comparison can rule them all out.

A list has one of three forms, according to its length:

- One document is stored in the dictionary itself. Most shingles are in only one text.
- A short list is its length and then its ranks, ascending.
- A long list is its length and then the number of a bitset, which has a bit for each rank.

The lists are derived from the sets. `build` makes them in the heap, and `mapped.lists` in a file.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import permute
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s
from nearsift.index.segment import radix, tables

#: The flag on a value that is a rank. Any other value is the start of a list in `postings`.
SINGLE = 2**31
#: With more, the start of a list might not fit under that flag.
MOST_ELEMENTS = 2**30

# Building sorts the elements in partitions of about this many, which fit in the cache.
_PARTITION_ELEMENTS = 2**12
# Writing to more places at once than this would miss the cache too.
_MOST_PARTITION_BITS = 11
_SETS_AHEAD = 4
_LONGEST_INSERTION_SORT = 48


class Lists(NamedTuple):
    #: The dictionary: each distinct element's `key_of`, ascending, and a value for each key.
    keys: UInt64s
    values: UInt32s
    #: The radix table of the keys.
    slots: UInt64s
    postings: UInt32s
    #: The bitsets end to end, each of len(least_sizes) words.
    bitsets: UInt64s
    #: By rank, each document's position in the segment and the size of its set.
    positions: UInt32s
    sizes: UInt32s
    #: The size of every 64th rank, which is the least among the ranks of one word of a bitset.
    least_sizes: UInt32s


def build(sets: Ragged) -> Lists:
    """The sets may have MOST_ELEMENTS in all."""
    total = len(sets.values)
    sizes = sets.sizes().astype(np.uint32)
    positions = order_by_size(sizes)
    sizes = sizes[positions]
    least_sizes = sizes[::64].copy()

    bits = partition_bits(total)
    keys = np.empty(total, np.uint64)
    values = np.empty(total, np.uint32)
    ranks = np.arange(len(positions), dtype=np.uint32)
    ends = partition(*sets, positions, ranks, membership.SALT, bits, keys, values)
    postings, bitsets = room_for_lists(total)
    distinct, posted, words = group(
        keys, values, ends, bits, len(least_sizes), postings, bitsets, (0, 0)
    )
    for array, used in ((keys, distinct), (values, distinct), (postings, posted), (bitsets, words)):
        array.resize(used, refcheck=False)

    slots = radix.blank(keys[None])
    radix.fill(keys[None], slots)
    return Lists(keys, values, slots[0], postings, bitsets, positions, sizes, least_sizes)


@inline
def key_of(element: np.uint64, salt: np.uint64) -> np.uint64:
    """A bijection, so that counts are exact. The salt keeps anyone from crowding one slot."""
    return permute(element, salt)


@inline
def is_bitset(length: int, words: int) -> bool:
    """Adding a word of a bitset costs about as much as counting one rank of a list."""
    return length >= max(2, words)


def partition_bits(elements: int) -> int:
    return min(_MOST_PARTITION_BITS, max(1, (elements // _PARTITION_ELEMENTS).bit_length()))


def room_for_lists(elements: int) -> tuple[UInt32s, UInt64s]:
    """Return postings and bitsets for the worst case. Memory that is never written is free."""
    return np.empty(elements + elements // 2, np.uint32), np.zeros(elements, np.uint64)


def order_by_size(sizes: UInt32s) -> UInt32s:
    """numpy sorts 16-bit integers in linear time."""
    narrow = sizes.astype(np.uint16) if sizes.max(initial=0) < 2**16 else sizes
    return np.argsort(narrow, kind="stable").astype(np.uint32)


@kernel
def partition(
    elements: UInt64s,
    offsets: Int64s,
    positions: UInt32s,
    their_ranks: UInt32s,
    salt: np.uint64,
    bits: int,
    keys: UInt64s,
    ranks: UInt32s,
) -> Int64s:
    """Write each element's key and its document's rank, grouped by the key's top `bits`.

    The sets are read in the order of `positions`, uint32[n], and `their_ranks` has a rank for each
    of those. Return int64[2^bits], where each partition ends.
    """
    shift = np.uint64(64 - bits)
    cursors = np.zeros(1 << bits, np.int64)
    for index in range(len(elements)):
        cursors[key_of(elements[index], salt) >> shift] += 1
    _counts_to_starts(cursors)
    for row in range(len(positions)):
        rank = their_ranks[row]
        upcoming = positions[min(row + _SETS_AHEAD, len(positions) - 1)]
        for line in range(8):
            prefetch(elements, offsets[upcoming] + 8 * line)
        members = elements[offsets[positions[row]] : offsets[positions[row] + 1]]
        for index in range(len(members)):
            key = key_of(members[index], salt)
            at = np.uint64(cursors[key >> shift])
            cursors[key >> shift] += 1
            keys[at] = key
            ranks[at] = rank
    return cursors


@kernel
def group(
    keys: UInt64s,
    values: UInt32s,
    ends: Int64s,
    bits: int,
    words: int,
    postings: UInt32s,
    bitsets: UInt64s,
    before: tuple[int, int],
) -> tuple[int, int, int]:
    """Turn the output of `partition` into the dictionary, in place, and write the lists.

    `before` counts the postings and the words of bitsets that earlier partitions have filled.
    Return how many keys, postings and words of bitsets are in use.
    """
    largest = ends[0]
    for index in range(1, len(ends)):
        largest = max(largest, ends[index] - ends[index - 1])
    sorted_keys = np.empty(largest + 1, np.uint64)
    ranks = np.empty(largest, np.uint32)
    digit_bits = signed(1)
    while 1 << digit_bits < 2 * len(keys) // len(ends):
        digit_bits += 1
    cursors = np.empty(1 << digit_bits, np.int32)
    digit_starts = np.empty(256, np.uint32)
    distinct = posted = filled = start = signed(0)
    for end in ends:
        count = end - start
        source = (keys[start:end], values[start:end])
        _sort(source, sorted_keys, ranks, 64 - bits - digit_bits, cursors)
        start = end
        first = signed(0)
        while first < count:
            key = sorted_keys[first]
            last = first + 1
            while last < count and sorted_keys[last] == key:
                last += 1
            keys[distinct] = key
            if last - first == 1:
                values[distinct] = ranks[first] | SINGLE
            else:
                values[distinct] = before[0] + posted
                postings[posted] = last - first
                if is_bitset(last - first, words):
                    postings[posted + 1] = (before[1] + filled) // words
                    _set_bits(ranks[first:last], bitsets[filled:])
                    posted += 2
                    filled += words
                else:
                    listed = postings[posted + 1 : posted + 1 + last - first]
                    _copy_ascending(ranks[first:last], listed, digit_starts)
                    posted += 1 + last - first
            distinct += 1
            first = last
    return distinct, posted, filled


@inline
def _sort(
    source: tuple[UInt64s, UInt32s], keys: UInt64s, ranks: UInt32s, shift: int, cursors: np.ndarray
) -> None:
    """Sort one partition by key, stably.

    A counting sort on the next bits of the keys leaves them nearly in order, because they are
    random. An insertion sort does the rest.
    """
    source_keys, source_ranks = source
    mask = np.uint64(len(cursors) - 1)
    for digit in range(len(cursors)):
        cursors[digit] = 0
    for index in range(len(source_keys)):
        cursors[source_keys[index] >> np.uint64(shift) & mask] += 1
    _counts_to_starts(cursors)
    for index in range(len(source_keys)):
        key = source_keys[index]
        at = np.uint64(cursors[key >> np.uint64(shift) & mask])
        cursors[key >> np.uint64(shift) & mask] += 1
        keys[at] = key
        ranks[at] = source_ranks[index]
    for index in range(1, len(source_keys)):
        key = keys[index]
        if key < keys[index - 1]:
            rank = ranks[index]
            hole = index
            while hole > 0 and key < keys[hole - 1]:
                keys[hole] = keys[hole - 1]
                ranks[hole] = ranks[hole - 1]
                hole -= 1
            keys[hole] = key
            ranks[hole] = rank


@inline
def _set_bits(ranks: UInt32s, bitset: UInt64s) -> None:
    for index in range(len(ranks)):
        rank = signed(ranks[index])
        bitset[np.uint64(rank >> 6)] |= np.uint64(1) << np.uint64(rank & 63)


@inline
def _copy_ascending(ranks: UInt32s, target: UInt32s, digit_starts: UInt32s) -> None:
    """Sort ranks into `target`, and perhaps in place too. `digit_starts` is scratch space."""
    if len(ranks) > _LONGEST_INSERTION_SORT and not _ascends(ranks):
        mask = np.uint64(255)
        for shift in range(0, 32, 16):
            tables.distribute(ranks, target, np.uint64(shift), mask, digit_starts)
            tables.distribute(target, ranks, np.uint64(shift + 8), mask, digit_starts)
    for index in range(len(ranks)):
        rank = ranks[index]
        hole = index
        while hole > 0 and rank < target[np.uint64(hole - 1)]:
            target[np.uint64(hole)] = target[np.uint64(hole - 1)]
            hole -= 1
        target[np.uint64(hole)] = rank


@inline
def _ascends(ranks: UInt32s) -> bool:
    descents = 0
    for index in range(len(ranks) - 1):
        descents += ranks[index] > ranks[index + 1]
    return descents == 0


@inline
def _counts_to_starts(counts: np.ndarray) -> None:
    total = 0
    for index in range(len(counts)):
        count = counts[index]
        counts[index] = total
        total += count
