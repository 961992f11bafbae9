"""A scratch hash set of elements, for dropping repeats and counting intersections.

A table is uint64[2^n + 1]. The first 2^n slots use open addressing, and 0 marks a free one. The
element 0 cannot be stored there, so the last slot says whether it is a member.

`mark` and `may_share` work on a separate filter, like a Bloom filter with one hash. It gives a
quick upper bound on an intersection.
"""

import secrets

import numpy as np

from nearsift.hashing.jit import inline
from nearsift.hashing.mixing import GOLDEN, fold_product
from nearsift.hashing.ragged import Bytes, UInt64s

#: Varies by process, so that nobody can prepare elements that collide in one slot. No result
#: depends on it. Kernels take it as an argument: as a global it would be frozen into their cache.
SALT = np.uint64(secrets.randbits(64))

#: The number of slots in a filter. Each is a byte.
MARKS = 2**14

_MARK_SHIFT = np.uint64(64 - 14)
_ZERO = np.uint64(0)
_ONE = np.uint64(1)
_MOST_SPARSE_SLOTS = 1 << 14


@inline
def table_length(members: int) -> int:
    """Return the length of a table for this many members.

    A small table is at most an eighth full, so that a lookup seldom needs a second probe. One too
    large for the CPU cache may be half full.
    """
    slots = 16
    while slots < max(2 * members, min(8 * members, _MOST_SPARSE_SLOTS)):
        slots *= 2
    return slots + 1


def longest_table(members: int) -> int:
    """Return an upper bound on `table_length` for up to this many members. Python can call it."""
    return max(4 * members, _MOST_SPARSE_SLOTS) + 1


@inline
def clear(table: UInt64s) -> None:
    for slot in range(len(table)):
        table[slot] = _ZERO


@inline
def add(table: UInt64s, salt: np.uint64, element: np.uint64) -> bool:
    """Add an element, and say whether it is new."""
    slot = _slot(table, salt, element)
    new: bool = table[slot] == _ZERO
    table[slot] = max(element, _ONE)
    return new


@inline
def overlap(table: UInt64s, salt: np.uint64, elements: UInt64s) -> int:
    """Count the members among `elements`."""
    count = 0
    for position in range(len(elements)):
        count += table[_slot(table, salt, elements[position])] != _ZERO
    return count


@inline
def mark(marks: Bytes, salt: np.uint64, elements: UInt64s, value: int) -> None:
    """Set or clear the elements' places in a filter, uint8[MARKS]."""
    for position in range(len(elements)):
        marks[elements[position] * (salt | _ONE) >> _MARK_SHIFT] = value


@inline
def may_share(marks: Bytes, salt: np.uint64, elements: UInt64s, needed: int) -> bool:
    """Return False if the filter shows that fewer than `needed` of `elements` can be members.

    It stops as soon as that is certain, which for most candidates is well before their end.
    """
    possible = len(elements)
    for start in range(0, len(elements) - 7, 8):
        for step in range(8):
            possible += marks[elements[np.uint64(start + step)] * (salt | _ONE) >> _MARK_SHIFT]
        possible -= 8
        if possible < needed:
            return False
    return possible >= needed


@inline
def _slot(table: UInt64s, salt: np.uint64, element: np.uint64) -> np.uint64:
    """Where `element` is, or the free slot where it would go."""
    mask = np.uint64(len(table) - 2)
    if element == _ZERO:
        return mask + _ONE
    slot = fold_product(element ^ salt, GOLDEN) & mask
    # Probe until the slot is free or holds this element. The CPU cannot predict which of the two
    # it will be, so `min` makes them one test.
    while min(table[slot], table[slot] ^ element) != _ZERO:
        slot = (slot + _ONE) & mask
    return slot
