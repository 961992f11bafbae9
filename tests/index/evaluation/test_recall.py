import numpy as np
import pytest

from nearsift.index.evaluation import recall
from nearsift.index.evaluation.tuning import reservoir


@pytest.mark.parametrize("truth", [0.5, 0.9, 0.99])
@pytest.mark.parametrize("size", [30, 1000])
def test_the_interval_covers_the_truth_when_matches_are_missed_in_clumps(truth, size):
    draw = np.random.default_rng(1)
    covered = []
    for _ in range(1000):
        true = draw.zipf(1.5, size).clip(max=1000)
        found = recall.per_query(true, true * (draw.random(size) < truth))
        covered.append(found.low <= truth <= found.high)
    assert 0.94 <= np.mean(covered) < 1


def test_the_interval_has_its_textbook_value():
    """Newcombe (1998) gives Wilson's corrected interval for 81 of 263."""
    found = recall.per_query(np.ones(263, int), np.arange(263) < 81)
    assert (found.low, found.high) == pytest.approx((0.2535, 0.3682), abs=1e-4)


@pytest.mark.parametrize("wanted", [0.5, 0.9, 0.99, 0.999])
def test_the_trials_needed_are_just_enough(wanted):
    def low(size):
        return recall.per_query(np.ones(size, int), np.ones(size, int)).low

    needed = recall.trials_to_show(wanted)
    assert low(needed - 1) < wanted <= low(needed)


def test_pairs_weigh_a_crowded_query_more():
    true = np.array([98, 1, 1, 0])
    found = np.array([98, 0, 0, 0])
    assert recall.per_query(true, found).value == pytest.approx(1 / 3)
    assert recall.per_pair(true, found).value == 0.98


def test_a_sample_is_uniform_and_repeats():
    kept, seen = reservoir(range(100_000), 2000)
    assert (len(set(kept)), seen) == (2000, 100_000)
    assert np.histogram(kept, 4, (0, 100_000))[0] == pytest.approx([500] * 4, abs=70)
    assert reservoir(range(100_000), 2000)[0] == kept
