"""Passing records' sets through the items' lists."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import prefetch, trailing_zeros
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF, mix
from nearsift.hashing.ragged import Bytes, Floats, Int64s, Ragged, UInt64s, longest_row
from nearsift.index.corpus.containment.lists import Lists, bloom_bits, slot_of
from nearsift.index.corpus.running.shuffle import run_starts
from nearsift.index.join.arrays import Allocate, read_only

#: A kernel call ends with the record that brings its matches to this many.
_MATCHES_AT_ONCE = 2**14
_RECORD, _ITEM, _OVERLAP = range(3)
_WORD_BITS = 64
_ONE = np.uint64(1)


class Matches(NamedTuple):
    """An entry for each item that a record holds, in order of the records."""

    rows: Int64s
    #: The item's row in the exam.
    items: Int64s
    #: The share of the item's elements that the record has.
    scores: Floats
    #: The number of the item's elements.
    sizes: Int64s

    @classmethod
    def of(cls, columns: list[Int64s]) -> Self:
        """Take the columns that a shuffle gives back."""
        rows, items, scores, sizes = columns
        return cls(rows, items, scores.view(np.float64), sizes)

    def best(self) -> "Matches":
        """Return each record's first item of the highest score, and the size of its largest."""
        if not len(self.rows):
            return self
        starts = run_starts(self.rows)
        scores = np.maximum.reduceat(self.scores, starts)
        is_best = self.scores == np.repeat(scores, np.diff(starts, append=len(self.rows)))
        items = np.minimum.reduceat(np.where(is_best, self.items, self.items.max()), starts)
        return Matches(self.rows[starts], items, scores, np.maximum.reduceat(self.sizes, starts))


class Matcher:
    """It is for one thread, while any number of them share the lists."""

    def __init__(self, lists: Lists, allocate: Allocate) -> None:
        self.lists = Lists._make(read_only(np.asarray(each)) for each in lists)
        #: For each item, how many records have held it.
        self.holders: Int64s = allocate(len(lists.rows), np.int64)
        self._hits = allocate(len(lists.starts), np.uint8)

    def matches(self, rows: Int64s, sets: Ragged) -> Iterator[Matches]:
        """Yield the matches in batches of a bounded size, since one record may hold every item."""
        lists = self.lists
        done = 0
        while done < len(rows):
            done, found = _match(
                sets.values, sets.offsets, done, lists, self._hits, membership.SALT
            )
            if len(found):
                items = found[:, _ITEM]
                np.add.at(self.holders, items, 1)
                sizes = lists.ends[items] - lists.starts[items]
                scores = found[:, _OVERLAP] / sizes
                yield Matches(rows[found[:, _RECORD]], lists.rows[items], scores, sizes)


@inline
def _pass_filter(elements: UInt64s, bloom: UInt64s, hashes: UInt64s) -> int:
    """Fill `hashes` with those of the elements that may be listed, and return their number."""
    count = signed(0)
    for base in range(0, len(elements), _WORD_BITS):
        some = elements[base : base + _WORD_BITS]
        # This loop neither stores nor branches, so its reads of the filter overlap.
        passed = np.uint64(0)
        for position in range(len(some)):
            hashed = mix(some[position])
            bits = bloom_bits(hashed)
            is_set = bloom[slot_of(hashed, len(bloom))] & bits == bits
            passed |= np.uint64(is_set) << np.uint64(position)
        while passed:
            hashes[count] = mix(some[trailing_zeros(passed)])
            count += 1
            passed &= passed - _ONE
    return count


@inline
def _count_hits(hashes: UInt64s, table: UInt64s, slots: int, hits: Bytes, touched: Int64s) -> int:
    """Count each target's hits, up to 255. Fill `touched` with those hit, and return how many.

    A hash that is equal by chance only adds a hit, and so a candidate.
    """
    for position in range(len(hashes)):
        prefetch(table, signed(slot_of(hashes[position], slots)))
    count = signed(0)
    for position in range(len(hashes)):
        wanted = hashes[position] >> HALF
        place = signed(slot_of(hashes[position], slots))
        while place < len(table) and table[place] >> HALF < wanted:
            place += 1
        while place < len(table) and table[place] >> HALF == wanted:
            target = table[place] & LOW_HALF
            touched[count] = target
            count += hits[target] == 0
            hits[target] = min(signed(hits[target]) + 1, 255)
            place += 1
    return count


@inline
def _keep_candidates(
    own: UInt64s, targets: Int64s, hits: Bytes, lists: Lists, marks: Bytes, salt: np.uint64
) -> int:
    """Move the targets that a set may hold to the front, and return their number.

    `marks` is a filter of `membership`, which is clear before and after.
    """
    count = signed(0)
    is_marked = False
    for position in range(len(targets)):
        target = targets[position]
        if hits[target] < lists.least_hits[target]:
            continue
        if not is_marked:
            membership.mark(marks, salt, own, 1)
            is_marked = True
        wanted = lists.elements[lists.starts[target] : lists.ends[target]]
        if membership.may_share(marks, salt, wanted, lists.needed[target]):
            targets[position] = targets[count]
            targets[count] = target
            count += 1
    if is_marked:
        membership.mark(marks, salt, own, 0)
    return count


@inline
def _note(found: Int64s, count: int, record: int, item: int, overlap: int) -> int:
    found[count, _RECORD] = record
    found[count, _ITEM] = item
    found[count, _OVERLAP] = overlap
    return count + 1


@kernel
def _match(
    values: UInt64s, offsets: Int64s, first: int, lists: Lists, hits: Bytes, salt: np.uint64
) -> tuple[int, Int64s]:
    """Match the sets from `first` on. `hits` is uint8[targets], zeroed before and after.

    Return the number of the next set, and int64[matches, 3]: the set, the item and their overlap.
    """
    items = len(lists.rows)
    hashes = np.empty(longest_row(offsets), np.uint64)
    scratch = np.empty(membership.table_length(len(hashes)), np.uint64)
    marks = np.zeros(membership.MARKS, np.uint8)
    touched = np.empty(len(hits) + 1, np.int64)
    found = np.empty((_MATCHES_AT_ONCE + items, 3), np.int64)
    count = signed(0)
    record = first
    while record < len(offsets) - 1 and count < _MATCHES_AT_ONCE:
        own = values[offsets[record] : offsets[record + 1]]
        passed = hashes[: _pass_filter(own, lists.bloom, hashes)]
        targets = touched[: _count_hits(passed, lists.table, lists.slots[0], hits, touched)]
        candidates = targets[: _keep_candidates(own, targets, hits, lists, marks, salt)]
        table = scratch[: membership.table_length(len(own))]
        if len(candidates):
            membership.clear(table)
            for element in own:
                membership.add(table, salt, element)
        for target in candidates:
            wanted = lists.elements[lists.starts[target] : lists.ends[target]]
            overlap = membership.overlap(table, salt, wanted)
            if overlap < lists.needed[target]:
                continue
            if target < items:
                count = _note(found, count, record, target, overlap)
                continue
            template = target - items
            for place in range(lists.member_offsets[template], lists.member_offsets[template + 1]):
                item = lists.members[place]
                # An item that was hit, and is held, is a candidate itself. The record has none of
                # the rare elements of the others.
                if hits[item] == 0:
                    count = _note(found, count, record, item, overlap)
        for target in targets:
            hits[target] = 0
        record += 1
    return record, found[:count]
