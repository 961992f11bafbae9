"""Scoring candidates by reading their sets.

The candidates are those that share a bucket with the query, or else all of a segment that has no
inverted lists. Three tests of rising cost stand between a candidate and the heap of hits: its
bitmap filter, a filter of the query's elements, and the exact intersection. The first two are upper
bounds, so they change no answer.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nearsift.hashing import membership
from nearsift.hashing.intrinsics import prefetch
from nearsift.hashing.jit import allocator, inline, signed, subroutine
from nearsift.hashing.ragged import Bytes, Int64s, UInt32s, UInt64s
from nearsift.index.search import heap
from nearsift.index.segment import bitmaps
from nearsift.index.segment.mapped.blocks import is_mapped, is_sound
from nearsift.index.segment.views import View, view

_BITMAPS_AHEAD = 32
_SETS_AHEAD = 4
_LINES_AHEAD = 8


class Scratch(NamedTuple):
    """The query, in the form of each of the three tests."""

    bitmap: UInt64s
    marks: Bytes
    table: UInt64s
    salt: np.uint64


@allocator
def new_scratch(longest_query: int, salt: np.uint64) -> Scratch:
    return Scratch(
        np.empty(bitmaps.WORDS, np.uint64),
        np.zeros(membership.MARKS, np.uint8),
        np.empty(membership.table_length(longest_query), np.uint64),
        salt,
    )


@inline
def prepare(members: UInt64s, scratch: Scratch) -> None:
    """Call this once for a query before `score`, and `finish` after."""
    table = scratch.table[: membership.table_length(len(members))]
    membership.clear(table)
    for index in range(len(members)):
        membership.add(table, scratch.salt, members[index])
    membership.mark(scratch.marks, scratch.salt, members, 1)
    bitmaps.summarise(members, scratch.bitmap)


@inline
def finish(members: UInt64s, scratch: Scratch) -> None:
    membership.mark(scratch.marks, scratch.salt, members, 0)


@subroutine
def score(
    segments: Int64s,
    number: int,
    positions: UInt32s,
    task: np.void,
    floor: float,
    budget: int,
    scratch: Scratch,
    best: heap.Heap,
    kept: int,
) -> tuple[int, int, int]:
    """Offer the documents at these positions of one segment to a heap of `kept` hits.

    Return the heap's new size, what is left of the budget, and the number of live candidates.
    If the budget is negative, the work is unfinished. A file that cannot be read uses it all up.
    """
    segment = view(segments, number)
    is_jaccard = task["is_jaccard"]
    live = len(positions)
    if task["excluded"] and not _are_sound(segment, segment.numbers, positions, 1, 1):
        return kept, -1, live
    if segment.live_count < len(segment.live) or task["excluded"]:
        live = _keep_live(segment, positions, task["excluded"])
    if not _are_sound(segment, segment.bitmaps, positions[:live], bitmaps.WORDS, bitmaps.WORDS):
        return kept, -1, live
    count, elements = _keep_possible(segment, positions[:live], scratch.bitmap, floor, is_jaccard)
    budget -= elements
    if budget < 0 or not _are_sound(segment, segment.offsets, positions[:count], 1, 2):
        return kept, -1, live
    kept = _offer(segments, number, positions[:count], scratch, floor, is_jaccard, best, kept)
    return (kept, budget, live) if kept >= 0 else (0, -1, live)


@inline
def _are_sound(
    segment: View, array: NDArray[Any], positions: UInt32s, stride: int, length: int
) -> bool:
    """Verify `length` items for each position, in an array with `stride` items a document."""
    if is_mapped(segment.guard):
        for index in range(len(positions)):
            start = stride * signed(positions[index])
            if not is_sound(segment.guard, array, start, start + length):
                return False
    return True


@inline
def _keep_live(segment: View, positions: UInt32s, excluded: int) -> int:
    """Move the documents that may be hits to the front of `positions`, and count them."""
    kept = np.uint64(0)
    for index in range(len(positions)):
        position = positions[kept] = positions[index]
        kept += np.uint64(heap.may_be_hit(segment, signed(position), excluded))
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
def _offer(
    segments: Int64s,
    number: int,
    positions: UInt32s,
    scratch: Scratch,
    floor: float,
    is_jaccard: bool,
    best: heap.Heap,
    kept: int,
) -> int:
    """Offer each candidate that could still place to the heap of `kept` hits.

    Return its size, or -1 if a file cannot be read.
    """
    segment = view(segments, number)
    size = bitmaps.size_of(scratch.bitmap)
    table = scratch.table[: membership.table_length(size)]
    salt = scratch.salt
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
        if not is_sound(segment.guard, elements, offsets[position], offsets[position + 1]):
            return -1
        other = elements[offsets[position] : offsets[position + 1]]
        # The overlap that reaches the floor, rounded down so that no error in it can lose a hit.
        needed = signed(floor / (1 + floor) * (size + len(other)) if is_jaccard else floor * size)
        if membership.may_share(scratch.marks, salt, other, max(1, needed)):
            shared = membership.overlap(table, salt, other)
            found = bitmaps.score(shared, size, len(other), is_jaccard)
            if shared > 0 and found >= floor:
                if not heap.has_sound_id(segment, position):
                    return -1
                kept = heap.offer(segments, best, kept, found, heap.place_of(number, position))
                floor = max(floor, heap.entry_score(best, kept))
    return kept
