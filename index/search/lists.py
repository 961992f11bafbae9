"""List search: counting, for every document of a segment, the elements that it shares with a query.

Each of the query's inverted lists adds one to the counter of each document in it (ScanCount; Li, Lu
and Lu, ICDE 2008). A counter is then the size of an intersection, so no set is read.

The *floor* is the lowest score that can still be a hit. It starts at the threshold, and rises as
better documents are found. It rules out documents by their size, and then by their count.
"""

from typing import NamedTuple

import numpy as np

from nearsift.hashing.intrinsics import add_bits, at_least, prefetch, trailing_zeros
from nearsift.hashing.jit import allocator, inline, signed, subroutine
from nearsift.hashing.mixing import HALF, LOW_HALF
from nearsift.hashing.ragged import Bytes, Floats, Int64s, UInt32s, UInt64s
from nearsift.index.search import heap, room
from nearsift.index.segment import bitmaps, radix
from nearsift.index.segment.inverted import SINGLE, Lists, is_bitset, key_of
from nearsift.index.segment.mapped.blocks import is_mapped, is_sound
from nearsift.index.segment.views import View, lists_of, salt_of, view

#: A longer query could overflow a counter, so the segment is scanned for it.
LONGEST_QUERY = 2**16 - 1

_COST_OF_A_CANDIDATE = 4
_WORDS_PER_RUN = 16
#: A list of at least this length is bisected, so as to count only the ranks that are in range.
_WORTH_BISECTING = 64
#: Keeps a rounding error from raising a bound.
_JUST_UNDER_ONE = 1 - 1e-12


class Scratch(NamedTuple):
    #: By rank. Bytes are quicker, and serve while a query has no more lists than they can count.
    narrow_counters: Bytes
    wide_counters: np.ndarray
    #: The best scores so far, as a heap with the lowest at its root. It starts full of the floor.
    best_scores: Floats
    #: The shortlist: each document that reached the floor of its time, and its score.
    places: Int64s
    scores: Floats
    # The rest have an item for each element of the query.
    keys: UInt64s
    present: UInt64s
    #: The dictionary's values for the lists that are not bitsets.
    values: UInt32s
    #: The first word of each bitset.
    bitsets: Int64s


class _Walk(NamedTuple):
    """What one query has to read in one segment."""

    number: int
    #: The query's elements, and how many of them have a list here.
    size: int
    found: int
    #: How many of those lists are in `Scratch.values`, and how many in `Scratch.bitsets`.
    sparse: int
    dense: int
    #: The range of words, each of 64 ranks, whose documents are of a size to be hits.
    first: int
    end: int


@allocator
def new_scratch(arrays: room.Arrays, largest_limit: int, longest_query: int) -> Scratch:
    return Scratch(
        arrays.narrow_counters,
        arrays.wide_counters,
        np.empty(largest_limit + 1, np.float64),
        arrays.places,
        arrays.scores,
        np.empty(longest_query, np.uint64),
        np.empty(longest_query + 1, np.uint64),
        np.empty(longest_query + 1, np.uint32),
        np.empty(longest_query, np.int64),
    )


@inline
def prepare(limit: int, floor: float, scratch: Scratch) -> None:
    """Call this once for a query, before `search`."""
    for index in range(limit):
        scratch.best_scores[index] = floor
    scratch.best_scores[limit] = np.inf  # The missing child of the heap's last parent.


@subroutine
def search(
    segments: Int64s,
    number: int,
    members: UInt64s,
    task: np.void,
    budget: int,
    scratch: Scratch,
    listed: int,
) -> tuple[int, int]:
    """Add one segment's documents to a shortlist of `listed`, for a query of these elements.

    Return the shortlist's new length, and what is left of the budget. If that is negative, the
    search is unfinished. A file that cannot be read uses it all up.
    """
    segment = view(segments, number)
    size = len(members)
    salt = salt_of(segments, number)
    for index in range(size):
        scratch.keys[index] = key_of(members[index], salt)
    lists = lists_of(segments, number)
    floor = scratch.best_scores[0]
    is_jaccard = task["is_jaccard"]
    found = _look_up(lists, segment.guard, size, scratch)
    if found < 0:
        return listed, -1
    if found == 0 or found / size < floor:
        return listed, budget - size
    if not _has_sound_heads(lists, segment.guard, scratch.values[:found]):
        return listed, -1
    sparse, dense, postings = _sort_by_form(lists, found, scratch)
    first, end = _words_in_range(lists.least_sizes, size, found, floor, is_jaccard)
    budget -= size + postings + (end - first) * (2 + dense)
    walk = _Walk(number, size, found, sparse, dense, first, end)
    if budget < 0 or not _has_sound_lists(lists, segment.guard, walk, scratch):
        return listed, -1
    if found < 2**8:
        return _shortlist(
            segment, lists, walk, task, scratch.narrow_counters, scratch, listed, budget
        )
    return _shortlist(segment, lists, walk, task, scratch.wide_counters, scratch, listed, budget)


@inline
def _has_sound_heads(lists: Lists, guard: Int64s, values: UInt32s) -> bool:
    """Verify what is read to plan a walk: the sizes, and the first two items of each list."""
    if is_mapped(guard):
        for index in range(len(values)):
            value = signed(values[index])
            if value < SINGLE and not is_sound(guard, lists.postings, value, value + 2):
                return False
    return is_sound(guard, lists.least_sizes, 0, len(lists.least_sizes))


@inline
def _has_sound_lists(lists: Lists, guard: Int64s, walk: _Walk, scratch: Scratch) -> bool:
    if not is_mapped(guard):
        return True
    for index in range(walk.sparse):
        value = signed(scratch.values[index])
        if value < SINGLE:
            end = value + 1 + signed(lists.postings[value])
            if not is_sound(guard, lists.postings, value, end):
                return False
    for index in range(walk.dense):
        start = scratch.bitsets[index]
        if not is_sound(guard, lists.bitsets, start + walk.first, start + walk.end):
            return False
    return True


@inline
def _has_sound_ranks(lists: Lists, guard: Int64s, word: int) -> bool:
    end = min(64 * word + 64, len(lists.sizes))
    has_sound_sizes = is_sound(guard, lists.sizes, 64 * word, end)
    return has_sound_sizes and is_sound(guard, lists.positions, 64 * word, end)


@inline
def _shortlist(
    segment: View,
    lists: Lists,
    walk: _Walk,
    task: np.void,
    counters: np.ndarray,
    scratch: Scratch,
    listed: int,
    budget: int,
) -> tuple[int, int]:
    """Count, and add each document that reaches the floor to the shortlist."""
    _count(lists, scratch.values[: walk.sparse], 64 * walk.first, 64 * walk.end, counters)
    bitsets = scratch.bitsets[: walk.dense]
    is_jaccard = task["is_jaccard"]
    is_all_wanted = segment.live_count == len(segment.live) and task["excluded"] == 0
    floor = scratch.best_scores[0]
    scale = _scale(floor, is_jaccard)
    word = walk.first
    while word < walk.end and budget >= 0:
        # Larger documents need to share more, so what this word needs is a bound for a whole run.
        needed = signed(scale * (walk.size + is_jaccard * signed(lists.least_sizes[word]))) + 1
        if needed > walk.found:
            break
        run_end = min(word + _WORDS_PER_RUN, walk.end)
        word, passing = _next_passing(counters, word, run_end, needed, lists.bitsets, bitsets)
        if passing and not _has_sound_ranks(lists, segment.guard, word - 1):
            return listed, -1
        while passing:
            rank = np.uint64(64 * (word - 1) + trailing_zeros(passing))
            passing &= passing - np.uint64(1)
            budget -= _COST_OF_A_CANDIDATE
            shared = signed(counters[rank])
            score = bitmaps.score(shared, walk.size, signed(lists.sizes[rank]), is_jaccard)
            position = signed(lists.positions[rank])
            if score < floor:
                continue
            if task["excluded"] and not heap.has_sound_number(segment, position):
                return listed, -1
            if is_all_wanted or heap.may_be_hit(segment, position, task["excluded"]):
                scratch.places[np.uint64(listed)] = heap.place_of(walk.number, position)
                scratch.scores[np.uint64(listed)] = score
                listed += 1
                if score > floor:
                    floor = _replace_lowest(scratch.best_scores, task["limit"], score)
                    scale = _scale(floor, is_jaccard)
    return listed, budget


@inline
def _next_passing(
    counters: np.ndarray, first: int, end: int, needed: int, bitsets: UInt64s, starts: Int64s
) -> tuple[int, np.uint64]:
    """Add the bitsets to the counters, a word at a time, until some counter reaches `needed`.

    Return the next word to go on from, and a bit for each such counter in the word before it.
    """
    without_bitsets = needed - len(starts)
    for word in range(first, end):
        # The bitsets are left unread if all of them together could not make up the difference.
        if without_bitsets <= 0 or at_least(counters, 64 * word, without_bitsets):
            add_bits(counters, 64 * word, bitsets, starts)
            passing = at_least(counters, 64 * word, needed)
            if passing:
                return word + 1, passing
    return end, np.uint64(0)


@subroutine
def offer_shortlist(
    segments: Int64s, scratch: Scratch, listed: int, best: heap.Heap, kept: int
) -> int:
    """Offer the documents that still reach the floor to a heap of `kept` hits. Return its size.

    This comes last because ids break ties, and ids are slow to compare. Most ties have been
    outscored by now. Return -1 if a file cannot be read.
    """
    places = scratch.places
    scores = scratch.scores
    floor = scratch.best_scores[0]
    count = np.uint64(0)
    for index in range(listed):
        places[count] = places[index]
        score = scores[count] = scores[index]
        count += np.uint64(score >= floor)
    for index in range(signed(count)):
        number, position = heap.locate(places[index])
        prefetch(view(segments, number).id_offsets, position)
    for index in range(signed(count)):
        number, position = heap.locate(places[index])
        segment = view(segments, number)
        if not heap.has_sound_id(segment, position):
            return -1
        prefetch(segment.ids, segment.id_offsets[position])
    for index in range(signed(count)):
        kept = heap.offer(segments, best, kept, scores[index], places[index])
    return kept


@inline
def _replace_lowest(scores: Floats, limit: int, score: float) -> float:
    """Put a score in place of the root of a heap of `limit` scores. Return the new root."""
    one = np.uint64(1)
    parent = np.uint64(0)
    child = one
    while child < np.uint64(limit):
        child += np.uint64(scores[child + one] < scores[child])
        if scores[child] >= score:
            break
        scores[parent] = scores[child]
        parent = child
        child = parent + parent + one
    scores[parent] = score
    return float(scores[0])


@inline
def _scale(floor: float, is_jaccard: bool) -> float:
    """A hit shares more than this times the query's size, plus for Jaccard the document's."""
    return floor / (1 + is_jaccard * floor) * _JUST_UNDER_ONE


@inline
def _look_up(lists: Lists, guard: Int64s, size: int, scratch: Scratch) -> int:
    """Put the dictionary's value of each of the query's keys in `scratch.values`. Count them.

    Each stage asks for every cache line that the next will read, so that the waits overlap.
    Return -1 if a file cannot be read.
    """
    keys = scratch.keys
    slots = lists.slots
    for index in range(size):
        prefetch(slots, signed(radix.slot_of(keys[index] >> HALF, len(slots))))
    if is_mapped(guard):
        for index in range(size):
            slot = signed(radix.slot_of(keys[index] >> HALF, len(slots)))
            if not is_sound(guard, slots, slot, slot + 2):
                return -1
    present = np.uint64(0)
    for index in range(size):
        high = keys[index] >> HALF
        bits = radix.bloom_bits(high)
        scratch.present[present] = keys[index]
        present += np.uint64(slots[radix.slot_of(high, len(slots))] & bits == bits)
    for index in range(signed(present)):
        start, end = _slot_range(slots, scratch.present[index])
        prefetch(lists.keys, start)
        prefetch(lists.keys, end - 1)
        prefetch(lists.values, start)
        prefetch(lists.values, end - 1)
        has_sound_keys = is_sound(guard, lists.keys, start, end)
        if not (has_sound_keys and is_sound(guard, lists.values, start, end)):
            return -1
    found = np.uint64(0)
    for index in range(signed(present)):
        key = scratch.present[index]
        start, end = _slot_range(slots, key)
        at = np.uint64(min(end - 1, start + radix.count_below(lists.keys[start:end], key)))
        value = scratch.values[found] = lists.values[at]
        found += np.uint64(lists.keys[at] == key)
        prefetch(lists.postings, signed(value) * (value < SINGLE))
    return signed(found)


@inline
def _slot_range(slots: UInt64s, key: np.uint64) -> tuple[int, int]:
    slot = radix.slot_of(key >> HALF, len(slots))
    return signed(slots[slot] & LOW_HALF), signed(slots[slot + np.uint64(1)] & LOW_HALF)


@inline
def _sort_by_form(lists: Lists, found: int, scratch: Scratch) -> tuple[int, int, int]:
    """Move the bitsets from `scratch.values` to `scratch.bitsets`.

    Count the values that remain, the bitsets, and the ranks in the lists that remain.
    """
    words = len(lists.least_sizes)
    sparse = dense = postings = signed(0)
    for index in range(found):
        value = signed(scratch.values[index])
        length = 1 if value >= SINGLE else signed(lists.postings[value])
        if is_bitset(length, words):
            scratch.bitsets[dense] = lists.postings[value + 1] * words
            prefetch(lists.bitsets, scratch.bitsets[dense])
            dense += 1
        else:
            prefetch(lists.postings, (value + length) * (value < SINGLE))
            scratch.values[sparse] = value
            sparse += 1
            postings += length
    return sparse, dense, postings


@inline
def _words_in_range(
    least_sizes: UInt32s, size: int, found: int, floor: float, is_jaccard: bool
) -> tuple[int, int]:
    """Return the words whose documents have a size that lets them reach the floor."""
    smallest = signed(floor * size * _JUST_UNDER_ONE)
    first = max(0, _count_below(least_sizes, smallest) - 1)
    if not is_jaccard or floor * 2**32 < found:
        return first, len(least_sizes)
    largest = signed(found / floor) + found - size + 1
    return first, max(first, _count_below(least_sizes, largest + 1))


@inline
def _count(lists: Lists, values: UInt32s, first: int, end: int, counters: np.ndarray) -> None:
    """Count the ranks in these lists. Only the counters from `first` to `end` are then valid."""
    cleared = counters[first:end]
    for index in range(len(cleared)):
        cleared[index] = 0
    is_partial = end - first < len(lists.sizes)
    for index in range(len(values)):
        value = signed(values[index])
        if value >= SINGLE:
            counters[np.uint64(value - SINGLE)] += 1
            continue
        ranks = lists.postings[value + 1 : value + 1 + lists.postings[value]]
        if is_partial and len(ranks) >= _WORTH_BISECTING:
            ranks = ranks[_count_below(ranks, first) : _count_below(ranks, end)]
        for at in range(len(ranks)):
            counters[ranks[at]] += 1


@inline
def _count_below(ascending: UInt32s, bound: int) -> int:
    """Bisect a nonempty array, without a branch to mispredict."""
    low = 0
    span = len(ascending)
    while span > 1:
        half = span >> 1
        low += half * (ascending[np.uint64(low + half - 1)] < bound)
        span -= half
    return low + signed(ascending[np.uint64(low)] < bound)
