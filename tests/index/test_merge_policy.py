import math
import random

import pytest

from index.merge_policy import next_merge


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
        ([10**7] * 11, None, None),
        ([10**7] * 12, None, slice(0, 4)),
    ],
)
def test_choices(weights, live, run):
    assert next_merge(weights, live or weights) == run


@pytest.mark.parametrize("largest", [1, 10, 1000])
def test_segments_and_rewriting_grow_logarithmically(largest):
    draw = random.Random(1).uniform
    weights, written, most = [], 0, 0
    for _ in range(2000):
        weights.append(int(2**15 * largest ** draw(0, 1)))
        while run := next_merge(weights, weights):
            weights[run] = [sum(weights[run])]
            written += weights[run.start]
        most = max(most, len(weights))
    doublings = math.log2(sum(weights) / 2**15)
    assert written / sum(weights) < doublings / 1.5
    assert most < 2.5 * doublings
