"""Exact scores of one set against many, and the sets that are the same."""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.mixing import permute
from nearsift.hashing.ragged import Int64s, Ragged, UInt64s
from nearsift.index.segment import bitmaps

#: The places in `Comparer.state` of the row that the table holds, and of the work done.
_LOADED, WORK = range(2)


class Comparer(NamedTuple):
    """Sets, and the scratch space of one thread that compares them."""

    elements: UInt64s
    offsets: Int64s
    bitmaps: UInt64s
    table: UInt64s
    #: For each set, the last row that was compared with it.
    visitors: Int64s
    state: Int64s
    salt: np.uint64

    @classmethod
    def of(cls, sets: Ragged) -> "Comparer":
        bitmaps.fill(*sets, summaries := bitmaps.blank(sets))
        table = np.empty(membership.longest_table(int(sets.sizes().max(initial=0))), np.uint64)
        return cls(
            *sets, summaries, table, np.full(len(summaries), -1), np.array([-1, 0]), membership.SALT
        )


@inline
def score(comparer: Comparer, row: int, other: int, floor: float) -> float:
    """The resemblance, or 0 if it is below `floor` or this row has already met the other."""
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


def first_copies(sets: Ragged) -> Int64s:
    """For each set, the first row that is the same set. An empty set is the same as no other."""
    count = len(sets.offsets) - 1
    return _first_copies(Comparer.of(sets), np.full(2 << count.bit_length(), -1))


@kernel
def _first_copies(comparer: Comparer, slots: Int64s) -> Int64s:
    """`slots`, int64[2^n] of -1, becomes a hash table of rows."""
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
