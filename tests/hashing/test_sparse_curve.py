"""The recall that is promised for short sets, against what the real hashes find."""

import numpy as np
import pytest

from nearsift.hashing import curve, sparse_curve
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.ragged import Ragged

PAIRS = 2000
SEEDS = range(1, 5)


def measured(scheme, depth, tables, size, shared):
    """The share of pairs, each a set and a subset of it, that have a bucket in common."""
    found = []
    for seed in SEEDS:
        elements = np.random.default_rng(seed).integers(0, 2**64, (PAIRS, size), dtype=np.uint64)
        hasher = Hasher(scheme, depth, tables, seed)
        whole, part = (
            hasher.bucket_keys(Ragged(elements[:, :count].flatten(), np.arange(PAIRS + 1) * count))
            for count in (size, shared)
        )
        found.append((whole == part).any(axis=1).mean())
    return np.mean(found)


@pytest.mark.parametrize("scheme", ["improved", "rotation", "rehash"])
@pytest.mark.parametrize(
    ("depth", "tables", "score"),
    [
        (4, 72, 0.5),
        (4, 72, 0.75),
        (2, 49, 0.25),
        (3, 35, 0.5),
        (10, 41, 0.8),
        (1, 44, 0.1),
        (3, 5, 0.5),
    ],
)
def test_the_promise_is_kept_at_every_size(scheme, depth, tables, score):
    for size in (2, 4, 5, 10, 20, 40, 100, 300):
        if (shared := size * score) == int(shared):
            promised = sparse_curve.candidate_probability(score, size, scheme, depth, tables)
            error = np.sqrt(promised * (1 - promised) / (PAIRS * len(SEEDS)))
            found = measured(scheme, depth, tables, size, int(shared))
            assert found >= promised - 3 * error - 0.001, size


def test_the_plain_curve_would_break_the_promise_and_the_model_is_not_far_off():
    found = measured("improved", 4, 72, 10, 5)
    assert found < curve.candidate_probability(0.5, 4, 72) - 0.02
    assert found < sparse_curve.candidate_probability(0.5, 10, "improved", 4, 72) + 0.02


@pytest.mark.parametrize("score", [0, 1e-300, 1e-5, 0.5, 1 - 1e-16, 1])
@pytest.mark.parametrize("size", [0, 1, 34, 10**9])
@pytest.mark.parametrize("shape", [(1, 1), (4, 72), (2**18, 1), (1, 2**18)])
def test_extremes_give_a_probability_no_higher_than_the_curve(score, size, shape):
    chance = sparse_curve.candidate_probability(score, size, "improved", *shape)
    assert 0 <= chance <= curve.candidate_probability(score, *shape)
