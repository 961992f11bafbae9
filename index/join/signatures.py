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

from nearsift.hashing.jit import kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF
from nearsift.hashing.ragged import Flags, Int64s, Ragged, UInt32s, UInt64s
from nearsift.index.join import bands, prefixes
from nearsift.index.join.arrays import CHUNK, Allocate
from nearsift.index.join.prefixes import Counters

# Making bucket keys takes about as long as looking at this many pairs for each set.
_PAIRS_PER_HASHING = 1000
_NO_REACHES = np.empty(0, np.uint32)


class Buckets(NamedTuple):
    """The groups of sets that share a signature. Only groups of two or more are kept."""

    #: The sets of bucket i are members[starts[i]:starts[i + 1]].
    members: UInt32s
    starts: Int64s
    #: The buckets of set i are memberships[offsets[i]:offsets[i + 1]].
    memberships: UInt32s
    offsets: Int64s
    #: About how many pairs the buckets hold.
    pairs: float
    #: If the buckets were pruned: the reach of each of `members`. Otherwise it is empty.
    reaches: UInt32s


class Signer:
    """Puts sets in buckets.

    `counters` give the order of elements if the sets are only some of a corpus.
    """

    def __init__(
        self,
        sets: Ragged,
        threshold: float,
        allocate: Allocate = np.zeros,
        counters: Counters | None = None,
    ) -> None:
        self._sets = sets
        self._count = len(sets.offsets) - 1
        self._allocate = allocate
        if counters is None:
            counters = allocate(prefixes.counters_for(len(sets.values)), np.uint16)
            prefixes.count_uses(sets, counters)
        self._entries, self._rows, self._reaches = prefixes.prefixes_of(
            sets, threshold, counters, allocate
        )
        _number(self._entries)
        self._entries.sort()
        #: Whether `cheapest` left out the members of a bucket that are beyond each other's reach.
        self.has_pruned = False

    def cheapest(self, shape: bands.Shape | None) -> Buckets:
        """Group by prefix filtering, or by LSH of the given shape if that is much cheaper."""
        affordable = _PAIRS_PER_HASHING * self._count
        buckets = self.by_prefix(np.ones(self._count, np.bool_))
        if buckets.pairs <= affordable:
            return buckets
        del buckets
        self.has_pruned = True
        by_prefix = self.by_prefix(np.ones(self._count, np.bool_), prune=True)
        if shape is None or by_prefix.pairs <= affordable:
            return by_prefix
        by_lsh = self._by_lsh(shape)
        return by_lsh if 2 * by_lsh.pairs < by_prefix.pairs else by_prefix

    def by_prefix(self, wanted: Flags, prune: bool = False) -> Buckets:
        """Group the sets for which `wanted`, bool[n], is true."""
        reaches = self._reaches if prune else _NO_REACHES
        return _group(
            self._entries, self._rows, reaches, self._sets.sizes(), wanted, self._allocate
        )

    def _by_lsh(self, shape: bands.Shape) -> Buckets:
        values, offsets = self._sets
        entries = self._allocate(shape[1] * self._count, np.uint64).reshape(shape[1], self._count)
        rows_at_once = max(1, CHUNK // shape[1])
        for first in range(0, self._count, rows_at_once):
            some = Ragged(values, offsets[first : first + rows_at_once + 1])
            entries[:, first : first + rows_at_once] = bands.keys_of(some, shape).T
        for table in entries:
            _number(table)
            table.sort()
        rows = np.arange(self._count, dtype=np.uint32)
        sizes = self._sets.sizes()
        return _group(entries.ravel(), rows, _NO_REACHES, sizes, sizes > 0, self._allocate)


def build(sets: Ragged, threshold: float, exact: bool) -> Buckets:
    """Group sets by prefix filtering, or by LSH if that is much cheaper and `exact` is false."""
    return Signer(sets, threshold).cheapest(None if exact else bands.steepest_shape(threshold))


def given_buckets(labels: Int64s, rows: Int64s, count: int) -> Buckets:
    """Put rows[i], one of `count` sets, in the bucket labels[i], which must be below 2^32."""
    entries = labels.astype(np.uint64) << HALF
    _number(entries)
    entries.sort()
    wanted = np.ones(count, np.bool_)
    sizes = np.zeros(count, np.int64)
    return _group(entries, rows.astype(np.uint32), _NO_REACHES, sizes, wanted, np.zeros)


def _number(entries: UInt64s) -> None:
    """Replace the low half of each entry with its position."""
    for first in range(0, len(entries), CHUNK):
        some = entries[first : first + CHUNK]
        some &= ~LOW_HALF
        some |= np.arange(first, first + len(some), dtype=np.uint64)


def _group(
    entries: UInt64s,
    rows: UInt32s,
    reaches: UInt32s,
    sizes: Int64s,
    wanted: Flags,
    allocate: Allocate,
) -> Buckets:
    members = allocate(len(entries), np.uint32)
    starts = allocate(len(entries) // 2 + 1, np.int64)
    limits = allocate(len(reaches), np.uint32)
    count, pairs = _fill_members(entries, rows, reaches, sizes, wanted, members, starts, limits)
    filled = int(starts[count])
    memberships = allocate(filled, np.uint32)
    offsets = allocate(len(sizes) + 1, np.int64)
    buckets = Buckets(
        members[:filled], starts[: count + 1], memberships, offsets, pairs, limits[:filled]
    )
    _fill_memberships(buckets)
    return buckets


@kernel
def _fill_members(
    entries: UInt64s,
    rows: UInt32s,
    reaches: UInt32s,
    sizes: Int64s,
    wanted: Flags,
    members: UInt32s,
    starts: Int64s,
    limits: UInt32s,
) -> tuple[int, float]:
    """Fill `members` and `starts` of `Buckets`. Return the numbers of buckets and of pairs.

    An entry, uint64[], has a signature in its high half, and an index into `rows` and `reaches` in
    its low half. Entries with the same signature must be next to each other. `sizes` and `wanted`
    have an item for each set.

    Unless `reaches` is empty, a set stays in a bucket only if it can reach some member, and some
    member can reach it. `limits` then gets the reach of each member.
    """
    count = 0
    pairs = 0.0
    end = 0
    while end < len(entries):
        start = end
        while end < len(entries) and (entries[end] ^ entries[start]) <= LOW_HALF:
            end += 1
        if end - start < 2:
            continue
        smallest = 2**62
        farthest = 0
        for at in range(start, end if len(reaches) else start):
            index = signed(entries[at] & LOW_HALF)
            smallest = min(smallest, sizes[rows[index]])
            farthest = max(farthest, signed(reaches[index]))
        filled = starts[count]
        for at in range(start, end):
            index = signed(entries[at] & LOW_HALF)
            row = rows[index]
            if len(reaches) and (reaches[index] < smallest or sizes[row] > farthest):
                continue
            members[filled] = row
            if len(reaches):
                limits[filled] = reaches[index]
            filled += wanted[row]
        if filled - starts[count] > 1:
            pairs += (filled - starts[count]) * (filled - starts[count]) / 2
            count += 1
            starts[count] = filled
    return count, pairs


@kernel
def _fill_memberships(buckets: Buckets) -> None:
    """Fill `memberships` and the zeroed `offsets` from the members, by a counting sort."""
    members, starts, memberships, offsets, _, _ = buckets
    for at in range(len(members)):
        offsets[members[at]] += 1
    for row in range(1, len(offsets)):
        offsets[row] += offsets[row - 1]
    # Each offset now marks the end of its set's buckets, and moves down to their start.
    for bucket in range(len(starts) - 2, -1, -1):
        for at in range(starts[bucket], starts[bucket + 1]):
            offsets[members[at]] -= 1
            memberships[offsets[members[at]]] = bucket
