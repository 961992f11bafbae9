"""Passing records' sets through the items' lists."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import prefetch, trailing_zeros
from nearsift.hashing.jit import inline, kernel, signed, subroutine
from nearsift.hashing.mixing import HALF, LOW_HALF, mix
from nearsift.hashing.ragged import Bytes, Floats, Int64s, Ragged, UInt64s
from nearsift.index.corpus.containment.lists import Lists, bloom_bits, slot_of
from nearsift.index.corpus.running.shuffle import run_starts
from nearsift.index.join.arrays import Allocate, read_only

#: A kernel call ends with the record that brings its matches to this many.
_MATCHES_AT_ONCE = 2**14
_RECORD, _ITEM, _OVERLAP = range(3)
_WORDS_PER_CACHE_LINE = 8
_FETCH_DISTANCE = 24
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


class _Scratch(NamedTuple):
    """The kernel's working arrays. `hits` and `marks` are zeros between two sets."""

    #: For each target: in how many of its lists the set has found it.
    hits: Bytes
    #: The targets with a hit.
    targets: Int64s
    #: int64[matches, 3]: the set, the item and their overlap.
    found: Int64s
    #: These hold one set: as a filter of `membership`, and as its table.
    marks: Bytes
    table: UInt64s


class Matcher:
    """It is for one thread, while any number of them share the lists."""

    def __init__(self, lists: Lists, allocate: Allocate) -> None:
        self.lists = Lists._make(read_only(np.asarray(each)) for each in lists)
        #: For each item, how many records have held it.
        self.holders: Int64s = allocate(len(lists.rows), np.int64)
        self._hits = allocate(len(lists.starts), np.uint8)
        self._targets = allocate(len(lists.starts) + 1, np.int64)
        self._found = allocate(3 * (_MATCHES_AT_ONCE + len(lists.rows)), np.int64).reshape(-1, 3)

    def matches(self, rows: Int64s, sets: Ragged) -> Iterator[Matches]:
        """Yield the matches in batches of a bounded size, since one record may hold every item."""
        lists = self.lists
        longest = int(sets.sizes().max(initial=0))
        scratch = _Scratch(
            self._hits,
            self._targets,
            self._found,
            marks=np.zeros(membership.MARKS, np.uint8),
            table=np.empty(membership.longest_table(longest), np.uint64),
        )
        passed = Ragged(*_filter(sets.values, sets.offsets, lists.bloom))
        done = 0
        while done < len(rows):
            done, count = _match(sets, passed, done, lists, scratch, membership.SALT)
            if count:
                records, items, overlaps = self._found[:count].T
                np.add.at(self.holders, items, 1)
                sizes = lists.ends[items] - lists.starts[items]
                yield Matches(rows[records], lists.rows[items], overlaps / sizes, sizes)


@kernel
def _filter(values: UInt64s, offsets: Int64s, bloom: UInt64s) -> tuple[UInt64s, Int64s]:
    """Return the hashes of each set's elements that may be listed, with their offsets."""
    hashes = np.empty(len(values) + 1, np.uint64)
    if len(values) > len(bloom) // _WORDS_PER_CACHE_LINE:
        # Making the sets pushed the filter out of the cache, and it comes back quickest in order.
        # The last of `hashes` is unused. Writing to it keeps the compiler from dropping the reads.
        total = np.uint64(0)
        for word in range(0, len(bloom), _WORDS_PER_CACHE_LINE):
            total += bloom[word]
        hashes[-1] = total
    ends = np.zeros(len(offsets), np.int64)
    for row in range(len(offsets) - 1):
        ends[row + 1] = _filter_one(
            values, offsets[row], offsets[row + 1], bloom, hashes, ends[row]
        )
    return hashes[: ends[-1]], ends


@inline
def _filter_one(
    values: UInt64s, start: int, end: int, bloom: UInt64s, hashes: UInt64s, count: int
) -> int:
    """Append what passes of values[start:end] to hashes[:count], and return the new count."""
    for base in range(start, end, _WORD_BITS):
        some = values[base : min(end, base + _WORD_BITS)]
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
def _count_hits(passed: Ragged, record: int, lists: Lists, hits: Bytes, touched: Int64s) -> int:
    """Count each target's hits, up to 255. Fill `touched` with those hit, and return how many.

    A hash that is equal by chance only adds a hit, and so a candidate.
    """
    hashes = passed.values
    table = lists.table
    slots = lists.slots[0]
    count = signed(0)
    for position in range(passed.offsets[record], passed.offsets[record + 1]):
        later = signed(slot_of(hashes[min(position + _FETCH_DISTANCE, len(hashes) - 1)], slots))
        prefetch(table, later)
        prefetch(table, later + _WORDS_PER_CACHE_LINE - 1)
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


@subroutine
def _match_one(
    sets: Ragged,
    passed: Ragged,
    record: int,
    lists: Lists,
    scratch: _Scratch,
    salt: np.uint64,
    count: int,
) -> int:
    """Append a set's matches to scratch.found[:count], and return the new count."""
    own = sets.values[sets.offsets[record] : sets.offsets[record + 1]]
    hits = scratch.hits
    items = len(lists.rows)
    targets = scratch.targets[: _count_hits(passed, record, lists, hits, scratch.targets)]
    candidates = targets[: _keep_candidates(own, targets, hits, lists, scratch.marks, salt)]
    table = scratch.table[: membership.table_length(len(own))]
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
            count = _note(scratch.found, count, record, target, overlap)
            continue
        template = target - items
        for place in range(lists.member_offsets[template], lists.member_offsets[template + 1]):
            # An item that was hit is a candidate itself. The set has no rare element of the others.
            if hits[lists.members[place]] == 0:
                count = _note(scratch.found, count, record, lists.members[place], overlap)
    for target in targets:
        hits[target] = 0
    return count


@kernel
def _match(
    sets: Ragged, passed: Ragged, first: int, lists: Lists, scratch: _Scratch, salt: np.uint64
) -> tuple[int, int]:
    """Match the sets from `first` on. Return the next set's number, and the number of matches."""
    count = signed(0)
    record = first
    while record < len(sets.offsets) - 1 and count < _MATCHES_AT_ONCE:
        count = _match_one(sets, passed, record, lists, scratch, salt, count)
        record += 1
    return record, count
