import math
import random

import pytest

from nearsift.index.segment.merge_policy import SAVED_WEIGHT, Merge, next_merge


@pytest.mark.parametrize(
    ("weights", "live", "run"),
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
def test_small_segments_and_deletions_are_rewritten(weights, live, run):
    assert next_merge(weights, live or weights) == (run and Merge(run, saved=True))


@pytest.mark.parametrize(
    ("sizes", "run"),
    [
        ([1] * 5, None),
        ([1] * 6, slice(0, 2)),
        ([1] * 40, slice(0, 13)),
        ([9, 9, 9, 2, 1], None),
        ([9, 9, 9, 3, 2], slice(3, 5)),
    ],
)
def test_large_segments_are_fused_up_to_a_third_of_the_collection(sizes, run):
    weights = [size * SAVED_WEIGHT for size in sizes]
    assert next_merge(weights, weights) == (run and Merge(run, saved=False))


@pytest.mark.parametrize("largest", [1, 10, 1000])
def test_segments_and_rewriting_grow_logarithmically(largest):
    draw = random.Random(1).uniform
    weights = []
    copied = 0
    saved = 0
    most = 0
    for _ in range(2000):
        weights.append(int(2**15 * largest ** draw(0, 1)))
        while merge := next_merge(weights, weights):
            weights[merge.run] = [total := sum(weights[merge.run])]
            copied = copied + total
            saved = saved + total * merge.saved
            assert total <= max(SAVED_WEIGHT, sum(weights) / 3)
        most = max(most, len(weights))
    doublings = math.log2(sum(weights) / 2**15)
    assert saved / sum(weights) < math.log2(SAVED_WEIGHT / 2**15) / 1.5
    assert copied / sum(weights) < doublings
    assert most < 2.5 * doublings
