import math
import random

import pytest

from nearsift.index.segment.merge_policy import (
    LARGEST_SIZE,
    LOADING_SIZE,
    MAPPED_SIZE,
    Merge,
    next_in_heap,
    next_of_files,
)


@pytest.mark.parametrize(
    ("sizes", "live", "run"),
    [
        ([], [], None),
        ([5, 5, 5], None, None),
        ([5, 5, 5, 5], None, slice(0, 4)),
        ([900, 5, 5, 5], None, None),
        ([900, 5, 6, 5, 4, 5, 300], None, slice(1, 6)),
        ([90, 90], [90, 61], None),
        ([90, 90], [90, 60], slice(1, 2)),
        ([90], [0], slice(0, 1)),
    ],
)
def test_small_segments_and_deletions_are_rewritten(sizes, live, run):
    assert next_in_heap(sizes, live or sizes, MAPPED_SIZE) == (run and Merge(run, saved=True))


@pytest.mark.parametrize(
    ("sizes", "run"),
    [
        ([MAPPED_SIZE - 2, 1], None),
        ([MAPPED_SIZE - 1, 1], slice(0, 2)),
        ([LARGEST_SIZE // 2] * 3, slice(0, 2)),
        ([2 * LARGEST_SIZE, 1], slice(0, 1)),
    ],
)
def test_segments_leave_the_heap_together(sizes, run):
    assert next_in_heap(sizes, sizes, MAPPED_SIZE) == (run and Merge(run, saved=False))


@pytest.mark.parametrize(
    ("parts", "is_loading", "run"),
    [
        ([1, 1], False, None),
        ([1, 1, 1], False, slice(0, 3)),
        ([9, 1, 1], False, None),
        ([1] * 28, True, None),
        ([32, *[1] * 29], True, slice(1, 30)),
        ([1] * 40, False, slice(0, 32)),
    ],
)
def test_files_are_merged_up_to_the_largest_size(parts, is_loading, run):
    sizes = [part * LOADING_SIZE for part in parts]
    assert next_of_files(sizes, sizes, is_loading) == (run and Merge(run, saved=False))


@pytest.mark.parametrize("largest", [1, 10, 1000])
def test_segments_and_copying_grow_logarithmically(largest):
    draw = random.Random(1).uniform
    files = []
    heap = []
    copied = 0
    most = 0
    for _ in range(2000):
        heap.append(int(2**15 * largest ** draw(0, 1)))
        while merge := next_in_heap(heap, heap, MAPPED_SIZE):
            total = sum(heap[merge.run])
            heap[merge.run] = [total] * merge.saved
            files += [total] * (not merge.saved)
            copied += total
        while merge := next_of_files(files, files, is_loading=False):
            files[merge.run] = [total := sum(files[merge.run])]
            copied += total
        most = max(most, len(files) + len(heap) - 2 * sum(files) // LARGEST_SIZE)
    doublings = math.log2(min(sum(files), LARGEST_SIZE) / 2**15)
    assert max(files) <= LARGEST_SIZE
    assert copied / sum(files) < doublings
    assert most < 2.5 * doublings
