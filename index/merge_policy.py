"""Which segments to merge next: a pure function of their weights."""

from collections.abc import Sequence

_FAN_IN = 4
# 64 MiB. A merge up to this size is allowed whatever share of the collection it is.
_ALWAYS_AFFORDABLE = 2**23


def next_merge(weights: Sequence[int], live_weights: Sequence[int]) -> slice | None:
    """Pick a run of neighbours, so that documents stay in the order they were written.

    A segment that is a third deleted is rewritten by itself, which reclaims the space. Otherwise
    take the longest run of at least four in which no one segment is half: each merge then more
    than doubles the segment that a document is in, so it is rewritten a logarithmic number of
    times. A merge holds its inputs and its output in memory at once, so a large one may cover
    no more than a third of the collection.
    """
    for position, (weight, live) in enumerate(zip(weights, live_weights, strict=True)):
        if 3 * live <= 2 * weight:
            return slice(position, position + 1)
    affordable = max(_ALWAYS_AFFORDABLE, sum(live_weights) // 3)
    best, longest = None, _FAN_IN - 1
    for start in range(len(weights)):
        total = largest = 0
        for end, live in enumerate(live_weights[start:], start + 1):
            total, largest = total + live, max(largest, live)
            if total > affordable:
                break
            if end - start > longest and 2 * largest < total:
                best, longest = slice(start, end), end - start
    return best
