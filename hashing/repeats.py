"""Dropping the repeats among a text's elements, while keeping their order.

A hash set would have to be cleared for every text, and its probes are branches that the CPU
mispredicts. So each element first writes its position to a slot, and the earliest position stays
there. An element that finds its own position in its slot is no repeat. That settles nearly all,
without a branch. Only the others are compared, and only those that collided need a hash set.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import trailing_zeros
from nearsift.hashing.jit import allocator, inline, signed
from nearsift.hashing.ragged import Flags, UInt32s, UInt64s


class Scratch(NamedTuple):
    #: By slot: the position of the first element that falls in it.
    earliest: UInt32s
    #: The positions of the elements that are not the first in their slots.
    suspects: UInt32s
    #: By position.
    is_repeat: Flags
    #: For `membership`.
    table: UInt64s


@allocator
def new_scratch(longest: int) -> Scratch:
    """Allocate what `drop_repeats` needs for up to `longest` elements."""
    length = membership.table_length(longest)
    return Scratch(
        np.empty(length, np.uint32),
        np.empty(longest, np.uint32),
        np.empty(longest, np.bool_),
        np.empty(length, np.uint64),
    )


@inline
def drop_repeats(elements: UInt64s, salt: np.uint64, scratch: Scratch) -> int:
    """Move each element's first appearance to the front, in order. Return their number."""
    if _flag_repeats(elements, salt, scratch) == 0:
        return len(elements)
    kept = np.uint64(0)
    for position in range(len(elements)):
        elements[kept] = elements[position]
        kept += np.uint64(not scratch.is_repeat[position])
    return signed(kept)


@inline
def _flag_repeats(elements: UInt64s, salt: np.uint64, scratch: Scratch) -> int:
    """Fill `scratch.is_repeat`, and return the number of repeats."""
    earliest, suspects, is_repeat, table = scratch
    # An element's slot is the top bits of its product with a random odd number.
    multiplier = salt | np.uint64(1)
    slots = membership.table_length(len(elements)) - 1
    shift = np.uint64(64 - trailing_zeros(np.uint64(slots)))
    for position in range(len(elements) - 1, -1, -1):
        earliest[elements[np.uint64(position)] * multiplier >> shift] = position
    count = np.uint64(0)
    for position in range(len(elements)):
        is_repeat[position] = False
        suspects[count] = position
        count += np.uint64(earliest[elements[position] * multiplier >> shift] != position)

    # A suspect either repeats its slot's first element, or has collided with it.
    repeats = 0
    collided = np.uint64(0)
    for index in range(signed(count)):
        suspect = suspects[index]
        element = elements[suspect]
        is_repeat[suspect] = elements[earliest[element * multiplier >> shift]] == element
        repeats += is_repeat[suspect]
        suspects[collided] = suspect
        collided += np.uint64(not is_repeat[suspect])

    table = table[: membership.table_length(signed(collided))]
    membership.clear(table)
    for index in range(signed(collided)):
        suspect = suspects[index]
        is_repeat[suspect] = not membership.add(table, salt, elements[suspect])
        repeats += is_repeat[suspect]
    return repeats
