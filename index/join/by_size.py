"""Linking sets of many sizes that share a template, where the plain way takes quadratic time.

Of pages with one template, the short ones match almost any other, and the long ones only the short.
They all share the template's buckets. Here the sets are numbered by size, so each bucket lists its
smallest members first. Those are the likeliest to match, and the search can stop soon after them.

A *rank* is a set's number in that order. Sets of one size keep the order of their rows.
"""

from collections.abc import Generator
from typing import NamedTuple

import numpy as np

from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s
from nearsift.index.join import arrays, linking
from nearsift.index.join.arrays import Allocate, moved
from nearsift.index.join.comparing import WORK, Comparer, score
from nearsift.index.join.linking import Edges, Links, should_continue
from nearsift.index.join.signatures import Buckets, Signer


class _Kept(NamedTuple):
    """The sets that are kept so far. A *class* is the members of a bucket that have one size.

    A class is known by its first slot in `Buckets.members`. These arrays are uint32[slots].
    """

    #: The kept members of a class are ranks[slot : slot + counts[slot]], in order of row.
    ranks: UInt32s
    counts: UInt32s
    #: How many members the class has.
    lengths: UInt32s


class BySize:
    """Call one of the methods, once. Both pause now and then."""

    def __init__(self, sets: Ragged, threshold: float, allocate: Allocate) -> None:
        self._rows = moved(np.argsort(sets.sizes(), kind="stable"), allocate)
        ordered = arrays.take(sets, self._rows, allocate)
        everyone = np.ones(len(self._rows), np.bool_)
        self._buckets = Signer(ordered, threshold, allocate).by_prefix(everyone, prune=True)
        self._comparer = Comparer.of(ordered, allocate)
        self._threshold = threshold
        self._allocate = allocate

    def keep_first(self, links: Links, given: int) -> Generator[None, None, None]:
        """Fill `links` just as `linking.keep_first` does."""
        count = len(self._rows)
        ranks = self._allocate(count, np.int64)
        ranks[self._rows] = np.arange(count)
        kept = _Kept(*(self._allocate(len(self._buckets.members), np.uint32) for _ in range(3)))
        problem = (self._comparer, self._buckets, self._threshold)
        done = 0
        while (done := _keep_first(*problem, done, links, kept, given, self._rows, ranks)) < count:
            yield

    def connect(self) -> Generator[None, None, tuple[Edges, Int64s]]:
        """Return what `linking.components` does, though the edges may be others."""
        edges, roots = yield from linking.components(
            self._comparer, self._buckets, self._threshold, self._allocate, oldest_first=True
        )
        for ends in (edges.lefts[: edges.filled[0]], edges.rights[: edges.filled[0]]):
            ends[:] = self._rows[ends]
        while not np.array_equal(roots, roots[roots]):
            roots[:] = roots[roots]
        earliest = arrays.full(len(roots), len(roots), self._allocate)
        np.minimum.at(earliest, roots, self._rows)
        parents = self._allocate(len(roots), np.int64)
        parents[self._rows] = earliest[roots]
        return edges, parents


@kernel
def _keep_first(
    comparer: Comparer,
    buckets: Buckets,
    threshold: float,
    row: int,
    links: Links,
    kept: _Kept,
    given: int,
    rows: Int64s,
    ranks: Int64s,
) -> int:
    """Work from `row` on, and return the row to continue from. `kept` starts as zeros.

    `comparer` and `buckets` know sets by rank, and `links` by row. `rows` and `ranks`, int64[n],
    lead from one to the other.
    """
    if row == 0:
        _measure_classes(comparer, buckets, kept.lengths)
    while should_continue(comparer, row):
        rank = ranks[row]
        own = buckets.memberships[buckets.offsets[rank] : buckets.offsets[rank + 1]]
        if row >= given:
            for bucket in own:
                _search(comparer, buckets, threshold, signed(bucket), rank, links, kept, rows)
        if links.scores[row] == 0:
            for bucket in own:
                slot = buckets.starts[bucket]
                while buckets.members[slot + kept.lengths[slot] - 1] < rank:
                    slot += kept.lengths[slot]
                kept.ranks[slot + kept.counts[slot]] = rank
                kept.counts[slot] += 1
        row += 1
    return row


@inline
def _search(
    comparer: Comparer,
    buckets: Buckets,
    threshold: float,
    bucket: int,
    rank: int,
    links: Links,
    kept: _Kept,
    rows: Int64s,
) -> None:
    """Improve a set's link with the kept sets whose first common element has made this bucket."""
    matches, scores = links
    row = rows[rank]
    size = _size(comparer, rank)
    # A reach is rounded down from the most elements that can be shared. This undoes that.
    reach = buckets.reaches[_slot_of(buckets, bucket, rank)]
    most_shared = signed((reach + size + 1) * threshold / (1 + threshold))
    slot = buckets.starts[bucket]
    while slot < buckets.starts[bucket + 1]:
        comparer.state[WORK] += 1
        other_size = _size(comparer, signed(buckets.members[slot]))
        shared = min(most_shared, size, other_size)
        best_possible = shared / (size + other_size - shared)
        if best_possible < max(threshold, scores[row]) and shared < other_size:
            return  # The bound only falls from here on.
        for place in range(slot, slot + kept.counts[slot]):
            other = signed(kept.ranks[place])
            floor = max(threshold, scores[row])
            if best_possible < floor or (
                best_possible == scores[row] and rows[other] > matches[row]
            ):
                break
            found = score(comparer, rank, other, floor)
            if found > scores[row] or (found > 0 and rows[other] < matches[row]):
                matches[row] = rows[other]
                scores[row] = found
        slot += kept.lengths[slot]


@inline
def _measure_classes(comparer: Comparer, buckets: Buckets, lengths: UInt32s) -> None:
    members = buckets.members
    for bucket in range(len(buckets.starts) - 1):
        first = buckets.starts[bucket]
        for slot in range(first, buckets.starts[bucket + 1]):
            if _size(comparer, signed(members[slot])) != _size(comparer, signed(members[first])):
                first = slot
            lengths[first] += 1


@inline
def _slot_of(buckets: Buckets, bucket: int, rank: int) -> int:
    """Find a member by bisection. If two of its signatures collide, take the farther reach."""
    low = signed(buckets.starts[bucket])
    high = signed(buckets.starts[bucket + 1])
    while low < high:
        middle = (low + high) >> 1
        if buckets.members[middle] < rank:
            low = middle + 1
        else:
            high = middle
    farthest = low
    while low < buckets.starts[bucket + 1] and buckets.members[low] == rank:
        if buckets.reaches[low] > buckets.reaches[farthest]:
            farthest = low
        low += 1
    return farthest


@inline
def _size(comparer: Comparer, rank: int) -> int:
    return signed(comparer.offsets[rank + 1] - comparer.offsets[rank])
