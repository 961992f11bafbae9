"""Sets from lists of tokens."""

from array import array
from collections.abc import Sequence
from itertools import chain

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.elements import BLOCK, element_of
from nearsift.hashing.jit import kernel
from nearsift.hashing.ragged import Bytes, Int64s, Ragged, UInt64s, longest_row, offsets_of, pack


def token_sets(lists: Sequence[Sequence[str | int]]) -> Ragged:
    """Return each list's distinct elements, uint64, in order of first appearance.

    An integer and its plain decimal string are the same token.
    """
    tokens = list(chain.from_iterable(lists))
    try:
        elements = np.frombuffer(array("Q", tokens), np.uint64)  # type: ignore[type-var]
    except (TypeError, OverflowError):
        strings, offsets = pack(list(map(str.encode, map(str, tokens))), BLOCK)
        elements = elements_at(strings, offsets[:-1], offsets[1:])
    return Ragged(*_drop_repeats(elements, offsets_of(lists), membership.SALT))


@kernel
def elements_at(strings: Bytes, starts: Int64s, ends: Int64s) -> UInt64s:
    """Padded UTF-8 uint8[], and where n strings in it start and end, int64[n] -> uint64[n]."""
    elements = np.empty(len(starts), np.uint64)
    for row in range(len(elements)):
        elements[row] = element_of(strings, starts[row], ends[row] - starts[row])
    return elements


@kernel
def _drop_repeats(elements: UInt64s, offsets: Int64s, salt: np.uint64) -> tuple[UInt64s, Int64s]:
    """Compact rows of uint64 in place, and return them with their new offsets."""
    kept = np.zeros(len(offsets), np.int64)
    scratch = np.empty(membership.table_length(longest_row(offsets)), np.uint64)
    count = 0
    for row in range(len(offsets) - 1):
        table = scratch[: membership.table_length(offsets[row + 1] - offsets[row])]
        membership.clear(table)
        for element in elements[offsets[row] : offsets[row + 1]]:
            elements[count] = element
            count += membership.add(table, salt, element)
        kept[row + 1] = count
    return elements[:count], kept
