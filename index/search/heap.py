"""The best hits so far, by score and then by id, as a binary heap with the worst at its root."""

from nearsift.hashing.jit import inline, subroutine
from nearsift.hashing.ragged import Floats, Int64s
from nearsift.index.segment.mapped.blocks import is_sound
from nearsift.index.segment.views import View, view

#: Scores float64[limit] and places int64[limit], of which the first `size` are in use.
Heap = tuple[Floats, Int64s]


@inline
def place_of(segment: int, position: int) -> int:
    """Name a document by the index of its segment and its position there."""
    return segment << 32 | position


@inline
def locate(place: int) -> tuple[int, int]:
    return place >> 32, place & 0xFFFFFFFF


@inline
def may_be_hit(segment: View, position: int, excluded: int) -> bool:
    """Is the document live, and not the one with the number `excluded`? That is 0 for none."""
    is_wanted = excluded == 0 or segment.numbers[position] != excluded
    return bool(segment.live[position] & is_wanted)


@inline
def has_sound_number(segment: View, position: int) -> bool:
    """`may_be_hit` needs this, if a document is excluded."""
    return is_sound(segment.guard, segment.numbers, position, position + 1)


@inline
def has_sound_id(segment: View, position: int) -> bool:
    """A document must pass this before it is offered, because ids break ties."""
    offsets = segment.id_offsets
    if not is_sound(segment.guard, offsets, position, position + 2):
        return False
    return is_sound(segment.guard, segment.ids, offsets[position], offsets[position + 1])


@inline
def entry_score(heap: Heap, size: int) -> float:
    """The lowest score that could still enter the heap."""
    scores, _ = heap
    return scores[0] if size == len(scores) else 0.0


@subroutine
def offer(segments: Int64s, heap: Heap, size: int, score: float, place: int) -> int:
    """Add a hit, in place of the worst if the heap is full. Return the new size."""
    scores, places = heap
    if size == len(scores):
        if _worse(segments, scores[0], places[0], score, place):
            _replace_root(segments, heap, size, score, place)
        return size
    child = size
    while child > 0:
        parent = (child - 1) >> 1
        if not _worse(segments, score, place, scores[parent], places[parent]):
            break
        scores[child] = scores[parent]
        places[child] = places[parent]
        child = parent
    scores[child] = score
    places[child] = place
    return size + 1


@inline
def sort(segments: Int64s, heap: Heap, size: int) -> None:
    """Turn the heap into a list, best first."""
    scores, places = heap
    for last in range(size - 1, 0, -1):
        score = scores[last]
        place = places[last]
        scores[last] = scores[0]
        places[last] = places[0]
        _replace_root(segments, heap, last, score, place)


@subroutine
def _replace_root(segments: Int64s, heap: Heap, size: int, score: float, place: int) -> None:
    scores, places = heap
    parent = 0
    while 2 * parent + 1 < size:
        child = 2 * parent + 1
        if child + 1 < size:
            child += _worse(
                segments, scores[child + 1], places[child + 1], scores[child], places[child]
            )
        if not _worse(segments, scores[child], places[child], score, place):
            break
        scores[parent] = scores[child]
        places[parent] = places[child]
        parent = child
    scores[parent] = score
    places[parent] = place


@inline
def _worse(segments: Int64s, score: float, place: int, rival: float, its_place: int) -> bool:
    if score != rival:
        return score < rival
    return _id_follows(segments, place, its_place)


@subroutine
def _id_follows(segments: Int64s, place: int, other: int) -> bool:
    """Two live ids differ, at the latest where the shorter one ends."""
    segment, position = locate(place)
    rival, its_position = locate(other)
    ours = view(segments, segment)
    theirs = view(segments, rival)
    left = ours.ids[ours.id_offsets[position] : ours.id_offsets[position + 1]]
    right = theirs.ids[theirs.id_offsets[its_position] :]
    index = 0
    while index < len(left) - 1 and left[index] == right[index]:
        index += 1
    return bool(left[index] > right[index])
