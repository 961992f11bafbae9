"""Which segments to merge next, and how: a pure function of their weights."""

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

    A segment that is a third deleted is rewritten by itself, which reclaims the space. Otherwise
    no one segment may be most of its run. Each merge then multiplies the size of the segment that
    a document is in, so it is copied a logarithmic number of times.

    Only a search gains from merging large segments, so the file is spared those. They are cheap
    enough to start from two, but hold their inputs and output at once, so one may cover no more
    than a third of the collection.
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
    """Of `least` segments or more, each under `share` of a total in (above, within]."""
    best = None
    longest = least - 1
    for start in range(len(weights)):
        total = largest = 0
        for end in range(start + 1, len(weights) + 1):
            total = total + weights[end - 1]
            largest = max(largest, weights[end - 1])
            if total > within:
                break
            if end - start > longest and total > above and largest < share * total:
                best = slice(start, end)
                longest = end - start
    return best
