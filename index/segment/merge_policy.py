"""Which segments to merge next, and how.

The choice depends only on their sizes. A segment's size is its weight, the count of its elements
and table entries, of 8 bytes each. Its live size is the part that belongs to documents not yet
deleted. Only neighbours are merged, so that documents stay in the order they were written.

In a merge of several segments, no one of them may dominate. Each merge then multiplies the size of
the segment that a document is in, so a document is copied a logarithmic number of times.
"""

from collections.abc import Sequence
from itertools import accumulate, takewhile
from typing import NamedTuple

#: 8 MiB. Segments leave the heap for a mapped file once they come to this much together.
MAPPED_SIZE = 2**20
#: 64 MiB. During a load they wait for this much, so that there are fewer files to merge.
LOADING_SIZE = 2**23
#: 2 GiB. No merge makes a larger file. This bounds the time, disk and memory that one takes.
LARGEST_SIZE = 2**28
# A merge needs memory for each document, however small. This keeps a file to 2^21 of them.
_LEAST_DOCUMENT_SIZE = 2**7


class Merge(NamedTuple):
    run: slice
    #: Rewrite the run in the database too, without its deleted documents. Otherwise the run is
    #: only copied to a mapped file, where each document keeps its place.
    saved: bool


def size_of(weight: int, documents: int) -> int:
    return max(weight, _LEAST_DOCUMENT_SIZE * documents)


def next_in_heap(
    sizes: Sequence[int], live_sizes: Sequence[int], mapped_from: float
) -> Merge | None:
    """Choose among neighbours in the heap. The first of these rules that applies decides:

    1. A segment that is at least a third deleted is rewritten by itself, to reclaim the space.
    2. If they come to `mapped_from`, they go to a mapped file.
    3. Four or more small segments are merged, and stay in the heap.
    """
    if merge := _reclaiming(sizes, live_sizes):
        return merge
    if sizes and sum(sizes) >= mapped_from:
        fitting = list(takewhile(lambda total: total <= LARGEST_SIZE, accumulate(sizes)))
        return Merge(slice(0, max(1, len(fitting))), saved=False)
    if run := _longest_run(live_sizes, 0, MAPPED_SIZE, least=4, share=1 / 2):
        return Merge(run, saved=True)
    return None


def next_of_files(
    sizes: Sequence[int], live_sizes: Sequence[int], is_loading: bool
) -> Merge | None:
    """Choose among mapped neighbours. The first of these rules that applies decides:

    1. A segment that is at least a third deleted is rewritten by itself, to reclaim the space.
    2. Three or more files become one. During a load, that waits until it would be nearly as large
       as a file may be, so that the load's documents are copied only once.
    """
    if merge := _reclaiming(sizes, live_sizes):
        return merge
    above = LARGEST_SIZE * 7 // 8 if is_loading else 0
    if run := _longest_run(sizes, above, LARGEST_SIZE, least=3, share=1 / 2):
        return Merge(run, saved=False)
    return None


def _reclaiming(sizes: Sequence[int], live_sizes: Sequence[int]) -> Merge | None:
    for position, (size, live) in enumerate(zip(sizes, live_sizes, strict=True)):
        if 3 * live <= 2 * size:
            return Merge(slice(position, position + 1), saved=True)
    return None


def _longest_run(
    sizes: Sequence[int], above: int, within: int, least: int, share: float
) -> slice | None:
    """Return the longest run of `least` or more segments that meets two conditions, if any.

    Its total size must be over `above` and at most `within`. Each of its segments must be
    less than `share` of that total.
    """
    best = None
    longest = least - 1
    for start in range(len(sizes)):
        total = largest = 0
        for end in range(start + 1, len(sizes) + 1):
            total += sizes[end - 1]
            largest = max(largest, sizes[end - 1])
            if total > within:
                break
            if end - start > longest and total > above and largest < share * total:
                best = slice(start, end)
                longest = end - start
    return best
