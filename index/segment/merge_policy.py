"""Which segments to merge next, and how.

The choice depends only on their weights. A segment's weight is its count of elements and table
entries, of 8 bytes each. Its live weight is the part that belongs to documents not yet deleted.
"""

from collections.abc import Sequence
from typing import NamedTuple

#: 64 MiB. Merges up to this size are saved; larger ones happen in memory alone.
SAVED_WEIGHT = 2**23


class Merge(NamedTuple):
    run: slice
    #: Rewrite the run in the file too, without its deleted documents.
    saved: bool


def next_merge(weights: Sequence[int], live_weights: Sequence[int]) -> Merge | None:
    """Pick a run of neighbours, so that documents stay in the order they were written.

    The first of these rules that applies decides:

    1. A segment that is at least a third deleted is rewritten by itself, to reclaim the space.
    2. Four or more small segments are merged, and the result is saved.
    3. Two or more larger ones are merged in memory only. Such a merge helps only searches, so the
       file is not rewritten, which makes it cheap enough for just two. It holds its inputs and its
       output at once, so it may cover at most a third of the collection.

    Under rules 2 and 3, no one segment may dominate its run. Each merge then multiplies the size of
    the segment that a document is in, so a document is copied a logarithmic number of times.
    """
    for position, (weight, live) in enumerate(zip(weights, live_weights, strict=True)):
        if 3 * live <= 2 * weight:
            return Merge(slice(position, position + 1), saved=True)
    if run := _longest_run(live_weights, 0, SAVED_WEIGHT, least=4, share=1 / 2):
        return Merge(run, saved=True)
    if run := _longest_run(weights, SAVED_WEIGHT, sum(weights) // 3, least=2, share=2 / 3):
        return Merge(run, saved=False)
    return None


def _longest_run(
    weights: Sequence[int], above: int, within: int, least: int, share: float
) -> slice | None:
    """Return the longest run of `least` or more segments that meets two conditions, if any.

    Its total weight must be over `above` and at most `within`. Each of its segments must weigh
    less than `share` of that total.
    """
    best = None
    longest = least - 1
    for start in range(len(weights)):
        total = largest = 0
        for end in range(start + 1, len(weights) + 1):
            total += weights[end - 1]
            largest = max(largest, weights[end - 1])
            if total > within:
                break
            if end - start > longest and total > above and largest < share * total:
                best = slice(start, end)
                longest = end - start
    return best
