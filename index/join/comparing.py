"""Exact Jaccard scores of one set against many, and the search for identical sets."""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.mixing import permute
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s
from nearsift.index.join.arrays import Allocate, full
from nearsift.index.segment import bitmaps

#: Indexes into `Comparer.state`. The first holds the row whose elements are in the hash table.
#: The second counts the work done, as pairs looked at plus elements looked up.
_LOADED = 0
WORK = 1


class Comparer(NamedTuple):
    """Sets, and the scratch space of one thread that compares them."""

    elements: UInt64s
    offsets: Int64s
    #: Each set's bitmap filter, uint64[n, 4], which rules out most pairs cheaply.
    bitmaps: UInt64s
    #: A hash table of the elements of the row that is being compared with others.
    table: UInt64s
    #: For each set, the last row that was compared with it.
    visitors: Int64s
    state: Int64s
    salt: np.uint64

    @classmethod
    def of(cls, sets: Ragged, allocate: Allocate = np.zeros) -> "Comparer":
        filters = bitmaps.blank(sets, allocate)
        bitmaps.fill(*sets, filters)
        largest_set = int(sets.sizes().max(initial=0))
        return cls(
            elements=sets.values,
            offsets=sets.offsets,
            bitmaps=filters,
            table=np.empty(membership.longest_table(largest_set), np.uint64),
            visitors=full(len(filters), -1, allocate),
            state=np.array([-1, 0]),
            salt=membership.SALT,
        )


@inline
def score(comparer: Comparer, row: int, other: int, floor: float) -> float:
    """Return the Jaccard score of two rows, or 0 if it is below `floor`.

    It is also 0 for a row and itself, and if `row` was the last row to be compared with `other`.
    So a pair that shares several buckets is scored only once.
    """
    comparer.state[WORK] += 1
    if comparer.visitors[other] == row or other == row:
        return 0.0
    comparer.visitors[other] = row
    if not bitmaps.may_reach(comparer.bitmaps[row], comparer.bitmaps[other], floor, True):
        return 0.0
    found = _resemblance(comparer, row, other)
    return found if found >= floor else 0.0


@subroutine
def _resemblance(comparer: Comparer, row: int, other: int) -> float:
    elements = comparer.elements
    offsets = comparer.offsets
    ours = elements[offsets[row] : offsets[row + 1]]
    theirs = elements[offsets[other] : offsets[other + 1]]
    table = comparer.table[: membership.table_length(len(ours))]
    if comparer.state[_LOADED] != row:
        comparer.state[_LOADED] = row
        membership.clear(table)
        for index in range(len(ours)):
            membership.add(table, comparer.salt, ours[index])
    comparer.state[WORK] += len(theirs)
    shared = membership.overlap(table, comparer.salt, theirs)
    return shared / (len(ours) + len(theirs) - shared)


def first_copies(sets: Ragged, allocate: Allocate) -> Int64s:
    """For each set, the first row that is the same set. An empty set is the same as no other."""
    count = len(sets.offsets) - 1
    return _first_copies(Comparer.of(sets, allocate), full(2 << count.bit_length(), -1, allocate))


@kernel
def _first_copies(comparer: Comparer, slots: Int64s) -> Int64s:
    """Return int64[n]: for each of the n sets, the first row that is the same set.

    `slots` is scratch space for a hash table of rows. It is int64[2^k], longer than n, and filled
    with -1. A set's hash is a sum over its elements, so their order does not matter.
    """
    firsts = np.empty(len(comparer.bitmaps), np.int64)
    for row in range(len(firsts)):
        firsts[row] = row
        if comparer.offsets[row + 1] == comparer.offsets[row]:
            continue
        total = np.uint64(0)
        for index in range(comparer.offsets[row], comparer.offsets[row + 1]):
            total += permute(comparer.elements[index], comparer.salt)
        slot = signed(total) & (len(slots) - 1)
        while slots[slot] >= 0 and score(comparer, row, slots[slot], 1.0) < 1:
            slot = (slot + 1) & (len(slots) - 1)
        if slots[slot] < 0:
            slots[slot] = row
        firsts[row] = slots[slot]
    return firsts
