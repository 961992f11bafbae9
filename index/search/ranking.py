"""The search kernel: take each query through every segment, and keep its best hits."""

from typing import NamedTuple

import numpy as np

from nearsift.hashing import membership
from nearsift.hashing.jit import allocator, inline, kernel, signed
from nearsift.hashing.ragged import (
    Bytes,
    Flags,
    Floats,
    Int64s,
    Ragged,
    UInt32s,
    UInt64s,
    copy,
    grown,
    longest_row,
)
from nearsift.index.search import buckets, heap, lists, room, scoring
from nearsift.index.search.planner import BUCKETS, LISTS
from nearsift.index.segment.views import Views, lists_of, view

#: A budget that no search exhausts.
UNLIMITED = 2**62
#: In place of the number of candidates, for a query that was over its budget.
GIVEN_UP = -1
#: With a budget, a call verifies at most this many blocks of each mapped file.
_MOST_BLOCKS = 64


class Ranking(NamedTuple):
    """The hits of query i, best first, are items offsets[i]:offsets[i + 1] of the last three."""

    candidates: Int64s
    #: For each query, whether its hits come from the lists and not from the buckets.
    by_lists: Flags
    offsets: Int64s
    scores: Floats
    numbers: Int64s
    #: UTF-8, each followed by ID_END.
    ids: Bytes


class _Scratch(NamedTuple):
    #: For `buckets`.
    runs: Int64s
    seen: UInt64s
    #: The positions of a segment's candidates.
    found: UInt32s
    scoring: scoring.Scratch
    lists: lists.Scratch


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
    Given a `budget`, give up on a query rather than read more than about so many words of memory
    for it, or wait for the disk. Without one, raise DamagedFileError if a mapped file is damaged.
    """
    table = views.table if budget == UNLIMITED else views.table_without_disk(_MOST_BLOCKS)
    memory = room.borrow(views.largest)
    ranked = Ranking(*_rank(table, *sets, keys, tasks, most, budget, membership.SALT, memory))
    room.give_back(memory)
    if budget == UNLIMITED:
        for file in views.files:
            file.raise_if_damaged()
    return ranked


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
    memory: UInt64s,
) -> tuple[Int64s, Flags, Int64s, Floats, Int64s, Bytes]:
    """A table of Views, sets uint64[] with offsets int64[n + 1], keys uint32[n, L] -> a Ranking."""
    largest = live = signed(0)
    for number in range(len(segments)):
        largest = max(largest, len(view(segments, number).live))
        live += view(segments, number).live_count
    limit = signed(0)
    for query in range(len(tasks)):
        limit = max(limit, tasks[query]["limit"])
    arrays = room.divide(memory)
    scratch = _Scratch(
        np.empty((keys.shape[1], 3), np.int64),
        np.zeros(largest // 64 + 1, np.uint64),
        arrays.positions,
        scoring.new_scratch(longest_row(offsets), salt),
        lists.new_scratch(arrays, limit, longest_row(offsets)),
    )
    candidates = np.zeros(len(tasks), np.int64)
    by_lists = np.empty(len(tasks), np.bool_)
    ends = np.zeros(len(tasks) + 1, np.int64)
    scores = np.empty(0, np.float64)
    places = np.empty(0, np.int64)
    total = signed(0)
    for query in range(len(tasks)):
        task = tasks[query]
        by_lists[query] = task["method"] != BUCKETS
        if offsets[query + 1] > offsets[query] and total <= most:
            end = total + task["limit"]
            scores = grown(scores, total, end)
            places = grown(places, total, end)
            best = (scores[total:end], places[total:end])
            members = elements[offsets[query] : offsets[query + 1]]
            kept, considered, by_lists[query] = _search(
                segments, members, keys[query], task, budget, scratch, best
            )
            if by_lists[query] and considered != GIVEN_UP:
                # All were considered, however few had to be read.
                considered = live - (task["excluded"] != 0)
            candidates[query] = considered
            total += kept
        ends[query + 1] = total
    numbers, ids = _identify(segments, places[:total])
    return candidates, by_lists, ends, scores[:total], numbers, ids


@inline
def _search(
    segments: Int64s,
    members: UInt64s,
    keys: UInt32s,
    task: np.void,
    budget: int,
    scratch: _Scratch,
    best: heap.Heap,
) -> tuple[int, int, bool]:
    """Fill `best` for one query. Count its hits and candidates, and say if it took the lists."""
    floor = task["threshold"]
    kept = candidates = signed(0)
    by_lists = task["method"] == LISTS
    if not by_lists:
        kept, budget, candidates = _search_buckets(
            segments, members, keys, task, budget, scratch, best
        )
        worst = heap.entry_score(best, kept)
        by_lists = task["method"] != BUCKETS and worst < task["enough"]
        # The true hits score at least as much as those that the buckets have found.
        floor = max(floor, worst)
    if by_lists and budget >= 0:
        kept, budget = _search_lists(segments, members, task, floor, budget, scratch, best)
    if budget < 0:
        return 0, GIVEN_UP, by_lists
    for place in best[1][:kept]:
        number, position = heap.locate(place)
        if not heap.has_sound_number(view(segments, number), position):
            return 0, GIVEN_UP, by_lists
    heap.sort(segments, best, kept)
    return kept, candidates, by_lists


@inline
def _search_buckets(
    segments: Int64s,
    members: UInt64s,
    keys: UInt32s,
    task: np.void,
    budget: int,
    scratch: _Scratch,
    best: heap.Heap,
) -> tuple[int, int, int]:
    """Return the number of hits, what is left of the budget, and the number of candidates."""
    scoring.prepare(members, scratch.scoring)
    kept = candidates = signed(0)
    for number in range(len(segments)):
        segment = view(segments, number)
        runs, entries = buckets.locate(
            segment.entries, segment.radix_table, segment.guard, keys, scratch.runs
        )
        budget = budget - entries if runs >= 0 else -1
        if budget < 0:
            break
        count = buckets.collect(
            segment.entries, scratch.runs[:runs], keys, scratch.seen, scratch.found
        )
        floor = max(task["threshold"], heap.entry_score(best, kept))
        kept, budget, live = scoring.score(
            segments,
            number,
            scratch.found[:count],
            task,
            floor,
            budget,
            scratch.scoring,
            best,
            kept,
        )
        candidates += live
    scoring.finish(members, scratch.scoring)
    return kept, budget, candidates


@inline
def _search_lists(
    segments: Int64s,
    members: UInt64s,
    task: np.void,
    floor: float,
    budget: int,
    scratch: _Scratch,
    best: heap.Heap,
) -> tuple[int, int]:
    """Return the number of hits, and what is left of the budget."""
    lists.prepare(task["limit"], floor, scratch.lists)
    kept = listed = signed(0)
    has_scanned = False
    for number in range(len(segments)):
        documents = len(view(segments, number).live)
        if budget < 0 or documents == 0:
            continue
        if len(lists_of(segments, number).keys) > 0 and len(members) <= lists.LONGEST_QUERY:
            if listed > room.SPARE_PLACES:
                kept = lists.offer_shortlist(segments, scratch.lists, listed, best, kept)
                listed = signed(0)
                if kept < 0:
                    budget = -1
                    continue
            listed, budget = lists.search(
                segments, number, members, task, budget, scratch.lists, listed
            )
            continue
        floor = max(scratch.lists.best_scores[0], heap.entry_score(best, kept))
        budget -= 4 * documents
        if budget >= 0:
            if not has_scanned:
                scoring.prepare(members, scratch.scoring)
                has_scanned = True
            everything = scratch.found[:documents]
            for position in range(documents):
                everything[position] = position
            kept, budget, _ = scoring.score(
                segments, number, everything, task, floor, budget, scratch.scoring, best, kept
            )
    if has_scanned:
        scoring.finish(members, scratch.scoring)
    if budget >= 0:
        kept = lists.offer_shortlist(segments, scratch.lists, listed, best, kept)
    return (kept, budget) if kept >= 0 else (0, -1)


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
