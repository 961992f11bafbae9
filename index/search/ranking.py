"""The search kernel: collect candidates from every segment, score them exactly, keep the best."""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import allocator, inline, kernel, signed, subroutine
from nearsift.hashing.ragged import (
    Bytes,
    Floats,
    Int64s,
    Ragged,
    UInt32s,
    UInt64s,
    copy,
    grown,
    longest_row,
)
from nearsift.index.search import buckets, heap, lists
from nearsift.index.segment import bitmaps
from nearsift.index.segment.views import View, Views, view

#: A budget that no search exhausts.
UNLIMITED = 2**62
#: In place of the number of candidates, for a query that was over its budget.
GIVEN_UP = -1

_BITMAPS_AHEAD = 32
_SETS_AHEAD = 4
_LINES_AHEAD = 8


class Ranking(NamedTuple):
    """The hits of query i, best first, are items offsets[i]:offsets[i + 1] of the last three."""

    candidates: Int64s
    offsets: Int64s
    scores: Floats
    numbers: Int64s
    ids: Bytes  # each followed by ID_END


class _Scratch(NamedTuple):
    runs: Int64s
    seen: UInt64s
    found: UInt32s
    members: UInt64s
    marks: Bytes
    bitmap: UInt64s
    lists: UInt64s


def rank(
    views: Views,
    sets: Ragged,
    keys: UInt32s,
    tasks: np.ndarray,
    most: int = UNLIMITED,
    budget: int = UNLIMITED,
) -> Ranking:
    """Answer the queries, whose `tasks` are planner.TASK[n].

    Stop after the query that brings the hits to more than `most`.
    Give up on a query rather than read more than `budget` entries and elements for it.
    """
    return Ranking(*_rank(views.table, *sets, keys, tasks, most, budget, membership.SALT))


@kernel
def _rank(
    segments: Int64s,
    elements: UInt64s,
    offsets: Int64s,
    keys: UInt32s,
    tasks: np.ndarray,
    most: int,
    budget: int,
    salt: np.uint64,
) -> tuple[Int64s, Int64s, Floats, Int64s, Bytes]:
    """A table of Views, sets uint64[] with offsets int64[n + 1], keys uint32[n, L] -> a Ranking."""
    largest = live = 0
    for number in range(len(segments)):
        largest = max(largest, len(view(segments, number).live))
        live += view(segments, number).live_count
    scratch = _Scratch(
        np.empty((keys.shape[1], 3), np.int64),
        np.zeros(largest // 64 + 1, np.uint64),
        np.empty(largest + 1, np.uint32),
        np.empty(membership.table_length(longest_row(offsets)), np.uint64),
        np.zeros(membership.MARKS, np.uint8),
        np.empty(bitmaps.WORDS, np.uint64),
        np.empty(longest_row(offsets), np.uint64),
    )
    candidates = np.zeros(len(tasks), np.int64)
    ends = np.zeros(len(tasks) + 1, np.int64)
    scores = np.empty(0, np.float64)
    places = np.empty(0, np.int64)
    total = signed(0)
    for query in range(len(tasks)):
        if offsets[query + 1] > offsets[query] and total <= most:
            end = total + tasks[query]["limit"]
            scores = grown(scores, total, end)
            places = grown(places, total, end)
            subject = (elements[offsets[query] : offsets[query + 1]], keys[query], salt)
            best = (scores[total:end], places[total:end])
            candidates[query], kept = _search(
                segments, subject, tasks[query], budget, scratch, best
            )
            total += kept
            if tasks[query]["exact"]:
                # All were considered, however few had to be read.
                candidates[query] = live - (tasks[query]["excluded"] != 0)
        ends[query + 1] = total
    numbers, ids = _identify(segments, places[:total])
    return candidates, ends, scores[:total], numbers, ids


@subroutine
def _search(
    segments: Int64s,
    subject: tuple[UInt64s, UInt32s, np.uint64],
    task: np.void,
    budget: int,
    scratch: _Scratch,
    best: heap.Heap,
) -> tuple[int, int]:
    """Fill `best` for one query. Count its candidates and hits."""
    members, keys, salt = subject
    found = scratch.found
    table = scratch.members[: membership.table_length(len(members))]
    membership.clear(table)
    for index in range(len(members)):
        membership.add(table, salt, members[index])
    membership.mark(scratch.marks, salt, members, 1)
    bitmaps.summarise(members, scratch.bitmap)
    candidates = kept = signed(0)
    floor = task["threshold"]
    is_jaccard = task["is_jaccard"]
    for number in range(len(segments)):
        segment = view(segments, number)
        is_inverted = task["exact"] and segment.postings.size > 0
        count = unread = signed(0)
        if is_inverted:
            unread = lists.locate(
                segment.postings, segment.posting_radix_table, members, scratch.lists
            )
        elif task["exact"]:
            count = len(segment.live)
            for position in range(count):
                found[position] = position
        else:
            runs, entries = buckets.locate(segment.entries, segment.radix_table, keys, scratch.runs)
            budget -= entries
            if budget < 0:
                break
            count = buckets.collect(segment.entries, scratch.runs[:runs], keys, scratch.seen, found)
        while budget >= 0:
            if segment.live_count < len(segment.live) or task["excluded"]:
                count = _keep_live(segment, found[:count], task["excluded"])
            candidates += count
            count, elements = _keep_possible(
                segment, found[:count], scratch.bitmap, floor, is_jaccard
            )
            budget -= elements
            if budget >= 0:
                kept = _score(
                    segments,
                    number,
                    found[:count],
                    scratch,
                    (table, salt),
                    (floor, is_jaccard),
                    best,
                    kept,
                )
            floor = max(floor, heap.entry_score(best, kept))
            # A document that is in no list so far shares at most the members of those unread.
            if unread == 0 or unread / len(members) < floor:
                break
            most = max(1, unread - signed(floor * len(members)) + 1)
            count, unread = lists.collect_rarest(
                segment.postings, scratch.lists[:unread], most, scratch.seen, found
            )
        if is_inverted:
            for word in range(len(segment.live) // 64 + 1):
                scratch.seen[word] = 0
    membership.mark(scratch.marks, salt, members, 0)
    if budget < 0:
        return GIVEN_UP, 0
    heap.sort(segments, best, kept)
    return candidates, kept


@inline
def _keep_live(segment: View, positions: UInt32s, excluded: int) -> int:
    """Move the documents that may be hits to the front of `positions`, and count them."""
    kept = np.uint64(0)
    for index in range(len(positions)):
        position = positions[kept] = positions[index]
        wanted = excluded == 0 or segment.numbers[position] != excluded
        kept += np.uint64(segment.live[position] & wanted)
    return signed(kept)


@inline
def _keep_possible(
    segment: View, positions: UInt32s, bitmap: UInt64s, floor: float, is_jaccard: bool
) -> tuple[int, int]:
    """Keep the documents whose bitmap lets them reach `floor`. Count them, and their elements."""
    for index in range(min(_BITMAPS_AHEAD, len(positions))):
        prefetch(segment.bitmaps, bitmaps.WORDS * signed(positions[index]))
    kept = np.uint64(0)
    elements = 0
    for index in range(len(positions)):
        upcoming = positions[min(index + _BITMAPS_AHEAD, len(positions) - 1)]
        prefetch(segment.bitmaps, bitmaps.WORDS * signed(upcoming))
        position = positions[kept] = positions[index]
        possible = bitmaps.may_reach(bitmap, segment.bitmaps[position], floor, is_jaccard)
        kept += np.uint64(possible)
        elements += bitmaps.size_of(segment.bitmaps[position]) * possible
    return signed(kept), elements


@inline
def _score(
    segments: Int64s,
    number: int,
    positions: UInt32s,
    scratch: _Scratch,
    members: tuple[UInt64s, np.uint64],
    measure: tuple[float, bool],
    best: heap.Heap,
    kept: int,
) -> int:
    """Offer each candidate that could still place to the heap of `kept` hits. Return its size."""
    (table, salt) = members
    (floor, is_jaccard) = measure
    segment = view(segments, number)
    size = bitmaps.size_of(scratch.bitmap)
    elements = segment.elements
    offsets = segment.offsets
    for index in range(-2 * _SETS_AHEAD, len(positions)):
        if index + 2 * _SETS_AHEAD < len(positions):
            prefetch(offsets, signed(positions[index + 2 * _SETS_AHEAD]))
        if 0 <= index + _SETS_AHEAD < len(positions):
            upcoming = offsets[positions[index + _SETS_AHEAD]]
            for line in range(_LINES_AHEAD):
                prefetch(elements, upcoming + 8 * line)
        # The floor may have risen since the bitmap was first compared.
        if index < 0 or not bitmaps.may_reach(
            scratch.bitmap, segment.bitmaps[positions[index]], floor, is_jaccard
        ):
            continue
        position = signed(positions[index])
        other = elements[offsets[position] : offsets[position + 1]]
        # The overlap that reaches the floor, rounded down so that no error in it can lose a hit.
        needed = signed(floor / (1 + floor) * (size + len(other)) if is_jaccard else floor * size)
        if membership.may_share(scratch.marks, salt, other, max(1, needed)):
            shared = membership.overlap(table, salt, other)
            score = bitmaps.score(shared, size, len(other), is_jaccard)
            if shared > 0 and score >= floor:
                kept = heap.offer(segments, best, kept, score, heap.place_of(number, position))
                floor = max(floor, heap.entry_score(best, kept))
    return kept


@allocator
def _identify(segments: Int64s, places: Int64s) -> tuple[Int64s, Bytes]:
    numbers = np.empty(len(places), np.int64)
    length = 0
    for index in range(len(places)):
        number, position = heap.locate(places[index])
        segment = view(segments, number)
        numbers[index] = segment.numbers[position]
        length += segment.id_offsets[position + 1] - segment.id_offsets[position]
    ids = np.empty(length, np.uint8)
    length = 0
    for index in range(len(places)):
        number, position = heap.locate(places[index])
        segment = view(segments, number)
        name = segment.ids[segment.id_offsets[position] : segment.id_offsets[position + 1]]
        copy(name, ids[length:])
        length += len(name)
    return numbers, ids
