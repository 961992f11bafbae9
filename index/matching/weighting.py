"""Both tables as sets of numbered elements, and a weight for each element by its rarity.

Nothing here depends on the order of the rows. Rows with the same set count as one *text*, texts
are sorted by a hash of their set, and weights are integers, which add up alike in any order.
"""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import inline, kernel
from nearsift.hashing.mixing import mix
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s
from nearsift.index.matching.elements import KIND_BITS, KIND_FACTORS, TextRules, elements_of
from nearsift.index.model.progress import Advance

#: Each table counts as this many texts larger. In a tiny table, weights are then nearly even.
EXTRA_TEXTS = 20
RARITY_POWER = 1.5

_FINEST_SCALE = 4096
_ROWS_AT_ONCE = 2000
_TEXTS_AHEAD = 4


class Sets(NamedTuple):
    """The set of text i is elements[starts[i]:ends[i]]."""

    elements: UInt32s
    starts: Int64s
    ends: Int64s


class Side(NamedTuple):
    """The distinct texts of one table. Blank rows have none."""

    sets: Sets
    #: A hash of each text's set, in ascending order.
    fingerprints: UInt64s
    #: The rows that have each text.
    rows: Ragged
    #: For each element that was known when the table was read, the number of texts that hold it.
    holders: Int64s

    def holders_of(self, elements: int) -> Int64s:
        """Return `holders` for a vocabulary that has since grown to this many elements."""
        return np.pad(self.holders, (0, elements - len(self.holders)))


class Vocabulary:
    """Numbers the elements of both tables from 0."""

    def __init__(self, rules: TextRules) -> None:
        self._rules = rules
        self._size = 0
        self._hashes = np.empty(0, np.uint64)
        #: An open-addressing table of numbers, with -1 in its free slots.
        self._slots = np.empty(0, np.int32)

    def read(self, texts: Sequence[str], advance: Advance) -> Side:
        # A bytearray grows in place, where joining blocks would hold every element twice.
        elements = bytearray()
        offsets = np.zeros(len(texts) + 1, np.int64)
        fingerprints = np.zeros(len(texts), np.uint64)
        end = 0
        for hashed in self._hashed_blocks(texts):
            start = end
            end += len(hashed.offsets) - 1
            sets, fingerprints[start:end] = self._number(hashed)
            elements += sets.values.data
            offsets[start + 1 : end + 1] = offsets[start] + sets.offsets[1:]
            advance(end - start)
        sets = Ragged(np.frombuffer(elements, np.uint32), offsets)
        return _distinct(sets, fingerprints, self._size)

    def weights(self, left: Side, right: Side) -> UInt32s:
        """Return each element's weight, scaled so that the sum over any set fits in 32 bits."""
        shares = [
            side.holders_of(self._size) / (len(side.fingerprints) + EXTRA_TEXTS)
            for side in (left, right)
        ]
        weights = (-np.log((shares[0] + shares[1]) / 2)) ** RARITY_POWER
        weights *= np.array(KIND_FACTORS)[self._hashes[: self._size] & KIND_BITS]
        largest = max((side.sets.ends - side.sets.starts).max() for side in (left, right))
        scale = min(_FINEST_SCALE, 2**31 / (largest * weights.max()))
        scaled: UInt32s = np.ceil(weights * scale).astype(np.uint32)
        return scaled

    def _hashed_blocks(self, texts: Sequence[str]) -> Iterator[Ragged]:
        """A second thread hashes each block while the one before is numbered."""
        with ThreadPoolExecutor(1) as helper:
            ready = helper.submit(elements_of, texts[:_ROWS_AT_ONCE], self._rules)
            for start in range(_ROWS_AT_ONCE, len(texts), _ROWS_AT_ONCE):
                hashed = ready.result()
                ready = helper.submit(
                    elements_of, texts[start : start + _ROWS_AT_ONCE], self._rules
                )
                yield hashed
            yield ready.result()

    def _number(self, hashed: Ragged) -> tuple[Ragged, UInt64s]:
        self._reserve(self._size + len(hashed.values))
        numbers, offsets, fingerprints, self._size = _number(
            *hashed, self._slots, self._hashes, self._size
        )
        return Ragged(numbers, offsets), fingerprints

    def _reserve(self, needed: int) -> None:
        if needed < len(self._hashes):
            return
        known = self._hashes[: self._size]
        capacity = 1 << needed.bit_length()
        self._hashes = np.empty(capacity, np.uint64)
        self._slots = np.full(2 * capacity, -1, np.int32)
        _number(known, np.array([0, len(known)]), self._slots, self._hashes, 0)


def _distinct(sets: Ragged, fingerprints: UInt64s, elements: int) -> Side:
    filled = np.flatnonzero(sets.sizes())
    rows = filled[np.argsort(fingerprints[filled])]
    ordered = fingerprints[rows]
    is_first = np.ones(len(rows), np.bool_)
    is_first[1:] = ordered[1:] != ordered[:-1]
    firsts = np.flatnonzero(is_first)
    examples = rows[firsts]
    # Counting is quicker in the order in which the sets lie in memory.
    stored = np.sort(examples)
    return Side(
        Sets(sets.values, sets.offsets[examples], sets.offsets[examples + 1]),
        ordered[firsts],
        Ragged(rows, np.append(firsts, len(rows))),
        _count_holders(Sets(sets.values, sets.offsets[stored], sets.offsets[stored + 1]), elements),
    )


@inline
def prefetch_set(sets: Sets, text: int) -> None:
    """Start fetching a set of the usual size. Sets do not lie in the order of their texts."""
    for line in range(5):
        prefetch(sets.elements, sets.starts[text] + 16 * line)


@kernel
def _number(
    hashed: UInt64s, offsets: Int64s, slots: NDArray[np.int32], hashes: UInt64s, size: int
) -> tuple[UInt32s, Int64s, UInt64s, int]:
    """Replace elements, uint64[] with offsets int64[n + 1], by their numbers, without repeats.

    New elements are added to `slots` and to `hashes`, of which `size` are in use. Return the
    numbers uint32[], their offsets, each set's fingerprint uint64[n], and the new size.
    """
    numbers = np.empty(len(hashed), np.uint32)
    ends = np.zeros(len(offsets), np.int64)
    fingerprints = np.zeros(len(offsets) - 1, np.uint64)
    in_row = np.zeros(len(hashes), np.bool_)
    mask = np.uint64(len(slots) - 1)
    count = 0
    for row in range(len(offsets) - 1):
        fingerprint = np.uint64(0)
        for element in hashed[offsets[row] : offsets[row + 1]]:
            slot = element >> np.uint64(32) & mask
            while slots[slot] >= 0 and hashes[np.uint32(slots[slot])] != element:
                slot = (slot + np.uint64(1)) & mask
            if slots[slot] < 0:
                slots[slot] = size
                hashes[size] = element
                size += 1
            number = np.uint32(slots[slot])
            if not in_row[number]:
                in_row[number] = True
                numbers[count] = number
                count += 1
                fingerprint += mix(element)
        for number in numbers[ends[row] : count]:
            in_row[number] = False
        ends[row + 1] = count
        fingerprints[row] = fingerprint
    return numbers[:count], ends, fingerprints, size


@kernel
def _count_holders(sets: Sets, size: int) -> Int64s:
    """Return int64[size]: the number of sets that hold each element."""
    counts = np.zeros(size, np.int64)
    for text in range(len(sets.starts)):
        for element in sets.elements[sets.starts[text] : sets.ends[text]]:
            counts[element] += 1
    return counts


@kernel
def total_weights(sets: Sets, weights: UInt32s) -> Int64s:
    """Return int64[sets]: the weight of each set."""
    totals = np.zeros(len(sets.starts), np.int64)
    for text in range(len(totals)):
        prefetch_set(sets, min(text + _TEXTS_AHEAD, len(totals) - 1))
        for element in sets.elements[sets.starts[text] : sets.ends[text]]:
            totals[text] += weights[element]
    return totals
