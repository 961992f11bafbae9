"""The LSH bucket tables of a segment.

For L tables and n documents, `entries` is uint64[L, n] in C order, with a row for each table. An
entry has a bucket key in its high 32 bits and a document's position in its low 32. Each row is
sorted, so a bucket is a run of neighbouring entries.
"""

from collections.abc import Sequence

import numpy as np

from nearsift.hashing.intrinsics import choose
from nearsift.hashing.jit import inline, kernel, signed
from nearsift.hashing.mixing import HALF, LOW_HALF
from nearsift.hashing.ragged import Flags, Int64s, UInt32s, UInt64s, copy


def build(keys: UInt32s) -> UInt64s:
    """Return the entries for keys uint32[documents, L]."""
    entries = np.empty(keys.shape[::-1], np.uint64)
    enter(keys, 0, entries)
    sort(entries)
    return entries


@kernel
def enter(keys: UInt32s, first_position: int, entries: UInt64s) -> None:
    """Write the entries of consecutive documents to `entries`, uint64[L, n], unsorted.

    `keys` is uint32[documents, L]. The first of the documents is at `first_position`.
    """
    for table in range(len(entries)):
        row = entries[table, first_position:]
        for index in range(len(keys)):
            row[index] = np.uint64(keys[index, table]) << HALF | np.uint64(first_position + index)


def merge(sources: Sequence[tuple[UInt64s, Flags]]) -> UInt64s:
    """Merge the tables of several segments, dropping deleted documents and renumbering the rest.

    Each source is a segment's entries, uint64[L, n], and which of its documents are live, bool[n].
    """
    bounds = np.cumsum([0, *(np.count_nonzero(live) for _, live in sources)])
    merged = np.empty((len(sources[0][0]), bounds[-1]), np.uint64)
    for (entries, live), first, end in zip(sources, bounds, bounds[1:], strict=False):
        if end - first == len(live):
            np.add(entries, np.uint64(first), out=merged[:, first:end])
        else:
            _copy_live(entries, live, merged, first)
    _merge_runs(merged, bounds)
    return merged


@kernel
def _copy_live(entries: UInt64s, live: Flags, merged: UInt64s, first: int) -> None:
    """Copy the entries of live documents to merged[:, first:], with positions from `first` on.

    `entries` is uint64[L, n], `live` is bool[n], and `merged` is uint64[L, all live documents].
    """
    new_positions = np.empty(len(live), np.uint32)
    end = first
    for position in range(len(live)):
        new_positions[position] = end
        end += live[position]
    for table in range(len(entries)):
        cursor = np.uint64(first)
        for entry in entries[table]:
            if live[entry & LOW_HALF]:
                merged[table, cursor] = entry & ~LOW_HALF | np.uint64(
                    new_positions[entry & LOW_HALF]
                )
                cursor += np.uint64(1)


@kernel
def _merge_runs(entries: UInt64s, bounds: Int64s) -> None:
    """Sort each row of `entries`, uint64[L, n], which consists of sorted runs.

    Run i is from bounds[i] to bounds[i + 1], where `bounds` is int64[runs + 1]. Each round merges
    neighbouring runs in pairs.
    """
    runs = len(bounds) - 1
    spare = np.empty(entries.shape[1], np.uint64)
    for table in range(len(entries)):
        source = entries[table]
        target = spare
        step = 1
        in_spare = False
        while step < runs:
            for run in range(0, runs, 2 * step):
                start = bounds[run]
                middle = bounds[min(run + step, runs)]
                end = bounds[min(run + 2 * step, runs)]
                _merge_two(source[start:middle], source[middle:end], target[start:end])
            source, target = target, source
            step *= 2
            in_spare = not in_spare
        if in_spare:
            copy(source, target)


@inline
def _merge_two(left: UInt64s, right: UInt64s, target: UInt64s) -> None:
    """Merge two sorted uint64 arrays into `target`, which is as long as both together.

    Each step of a merge depends on the one before. Merging from both ends at once gives the
    processor two independent steps to overlap.
    """
    one = np.uint64(1)
    low_left = low_right = np.uint64(0)
    high_left = np.uint64(len(left))
    high_right = np.uint64(len(right))
    # A step takes at most two values from an input, so neither can run out in this many.
    steps = min(len(left), len(right)) // 2
    while steps > 0:
        for _ in range(steps):
            ours = left[low_left]
            theirs = right[low_right]
            target[low_left + low_right] = choose(ours < theirs, ours, theirs)
            low_left += np.uint64(ours < theirs)
            low_right += np.uint64(ours >= theirs)
            ours = left[high_left - one]
            theirs = right[high_right - one]
            target[high_left + high_right - one] = choose(ours < theirs, theirs, ours)
            high_left -= np.uint64(ours >= theirs)
            high_right -= np.uint64(ours < theirs)
        steps = min(signed(high_left - low_left), signed(high_right - low_right)) // 2
    for place in range(signed(low_left + low_right), signed(high_left + high_right)):
        if low_right == high_right or (low_left < high_left and left[low_left] < right[low_right]):
            target[place] = left[low_left]
            low_left += one
        else:
            target[place] = right[low_right]
            low_right += one


@kernel
def sort(entries: UInt64s) -> None:
    """Sort each row of `entries`, uint64[L, n], by key.

    It is a stable radix sort, so it takes linear time however the keys are distributed.
    """
    length = entries.shape[1]
    if length < 2:
        return
    bits = 4 if length < 32 else 8 if length < 4096 else 11
    mask = np.uint64((1 << bits) - 1)
    starts = np.empty(1 << bits, np.uint32)
    spare = np.empty(length, np.uint64)
    for table in range(len(entries)):
        source = entries[table]
        target = spare
        for shift in range(32, 64, bits):
            distribute(source, target, np.uint64(shift), mask, starts)
            source, target = target, source
        if bits == 11:  # three passes end in the spare row
            copy(source, target)


@inline
def distribute(
    source: np.ndarray, target: np.ndarray, shift: np.uint64, mask: np.uint64, starts: UInt32s
) -> None:
    """Do one pass of the radix sort, on the digit `entry >> shift & mask`.

    `source` and `target` are unsigned[n]. `starts` is scratch space, uint32[mask + 1].
    """
    for digit in range(len(starts)):
        starts[digit] = 0
    for index in range(len(source)):
        starts[source[index] >> shift & mask] += 1
    total = 0
    for digit in range(len(starts)):
        starts[digit], total = total, total + starts[digit]
    for index in range(len(source)):
        entry = source[index]
        place = starts[entry >> shift & mask]
        starts[entry >> shift & mask] = place + 1
        target[place] = entry
