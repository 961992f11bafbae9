"""The search kernel: collect candidates from every segment, score them exactly, keep the best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import typed

from hashing import membership
from hashing.intrinsics import prefetch
from hashing.jit import inline, kernel, signed
from hashing.ragged import (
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
from index import heap, tables
from index.segment import Segment

_LOOKAHEAD = 4


class Plan(NamedTuple):
    """What each of n queries asks."""

    limits: Int64s
    thresholds: Floats
    exact: Flags
    excluded: Int64s  # the number of a document to leave out, or 0


class Ranking(NamedTuple):
    """The hits of query i, best first, are items offsets[i]:offsets[i + 1] of the last three."""

    candidates: Int64s
    offsets: Int64s
    scores: Floats
    numbers: Int64s
    ids: Bytes  # each followed by ID_END


def kernel_list(segments: Sequence[Segment]) -> list[Segment]:
    """Return numba's kind of list, which a kernel takes at no cost per segment.

    It is built in kernels because those are cached, while the list's own methods would be
    compiled at every start.
    """
    result = _start_list(segments[0])
    for segment in segments[1:]:
        _append(result, segment)
    return result


def rank(segments: list[Segment], sets: Ragged, keys: UInt32s, plan: Plan, most: int) -> Ranking:
    """Search a `kernel_list`. Stop after the query that brings the hits to more than `most`."""
    return Ranking(*_rank(segments, *sets, keys, plan, most, membership.SALT))


@kernel
def _start_list(first: Segment) -> list[Segment]:
    segments: list[Segment] = typed.List()
    segments.append(first)
    return segments


@kernel
def _append(segments: list[Segment], segment: Segment) -> None:
    segments.append(segment)


@kernel
def _rank(
    segments: list[Segment],
    elements: UInt64s,
    offsets: Int64s,
    keys: UInt32s,
    plan: Plan,
    most: int,
    salt: np.uint64,
) -> tuple[Int64s, Int64s, Floats, Int64s, Bytes]:
    """Sets uint64[] with offsets int64[n + 1], keys uint32[n, L], a Plan -> a Ranking."""
    limits, thresholds, exact, excluded = plan
    largest = 0
    for segment in segments:
        largest = max(largest, len(segment.live))
    seen = np.zeros(largest // 64 + 1, np.uint64)
    found = np.empty(largest + 1, np.int64)
    scratch = np.empty(membership.table_length(longest_row(offsets)), np.uint64)
    candidates = np.zeros(len(limits), np.int64)
    ends = np.zeros(len(limits) + 1, np.int64)
    scores, places = np.empty(0, np.float64), np.empty(0, np.int64)
    total = signed(0)
    for query in range(len(limits)):
        members = elements[offsets[query] : offsets[query + 1]]
        if len(members) > 0 and total <= most:
            table = membership.empty_table(scratch, len(members))
            for element in members:
                membership.add(table, salt, element)
            end = total + limits[query]
            scores, places = grown(scores, total, end), grown(places, total, end)
            best = (scores[total:end], places[total:end])
            kept = signed(0)
            for number in range(len(segments)):
                segment = segments[number]
                count = _candidates(
                    segment, keys[query], exact[query], excluded[query], seen, found
                )
                candidates[query] += count
                wanted = (table, salt, len(members), thresholds[query])
                kept = _score(segments, number, found[:count], wanted, best, kept)
            heap.sort(segments, best, kept)
            total += kept
        ends[query + 1] = total
    numbers, ids = _identify(segments, places[:total])
    return candidates, ends, scores[:total], numbers, ids


@inline
def _candidates(
    segment: Segment, keys: UInt32s, exact: bool, excluded: int, seen: UInt64s, found: Int64s
) -> int:
    """Write the positions of the live documents worth scoring to `found`, and count them."""
    live, numbers = segment.live, segment.numbers
    count = len(live)
    if not exact and count > 0:
        count = tables.collect(segment.entries, segment.directory, keys, seen, found)
    kept = 0
    for index in range(count):
        position = index if exact else found[index]
        prefetch(segment.sets.offsets, position)
        found[kept] = position
        kept += live[position] and (excluded == 0 or numbers[position] != excluded)
    return kept


@inline
def _score(
    segments: list[Segment],
    number: int,
    positions: Int64s,
    query: tuple[UInt64s, np.uint64, int, float],
    best: heap.Heap,
    kept: int,
) -> int:
    """Offer each candidate that could still place to the heap of `kept` hits. Return its size."""
    table, salt, size, threshold = query
    elements, offsets = segments[number].sets
    floor = max(threshold, heap.entry_score(best, kept))
    for index in range(len(positions)):
        upcoming = offsets[positions[min(index + _LOOKAHEAD, len(positions) - 1)]]
        for line in range(4):
            prefetch(elements, upcoming + 8 * line)
        start, end = offsets[positions[index]], offsets[positions[index] + 1]
        other = end - start
        # Rounding is monotonic, so neither comparison loses a score that equals the floor.
        if min(size, other) / max(size, other) < floor:
            continue
        shared = membership.overlap(table, salt, elements[start:end])
        score = shared / (size + other - shared)
        if shared > 0 and score >= floor:
            kept = heap.offer(segments, best, kept, score, heap.place_of(number, positions[index]))
            floor = max(threshold, heap.entry_score(best, kept))
    return kept


@inline
def _identify(segments: list[Segment], places: Int64s) -> tuple[Int64s, Bytes]:
    numbers = np.empty(len(places), np.int64)
    ids = np.empty(0, np.uint8)
    length = signed(0)
    for index in range(len(places)):
        number, position = heap.locate(places[index])
        numbers[index] = segments[number].numbers[position]
        name = heap.id_at(segments, places[index])
        ids = grown(ids, length, length + len(name))
        copy(name, ids[length:])
        length += len(name)
    return numbers, ids[:length]
