from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing import schemes
from nearsift.hashing.curve import candidate_probability
from nearsift.hashing.hasher import Hasher
from nearsift.hashing.parameters import Scheme
from nearsift.hashing.tokens import token_sets
from tests.hashing import reference

every_scheme = pytest.mark.parametrize("scheme", get_args(Scheme))
words = st.integers(0, 2**64 - 1) | st.sampled_from([0, 2**63, 2**64 - 1])


@every_scheme
@given(st.sets(words, min_size=1, max_size=25), st.integers(1, 9), st.integers(1, 5), words)
def test_matches_reference(scheme, members, depth, tables, seed):
    hasher = Hasher(scheme, depth, tables, seed)
    sets = token_sets([[], list(members)])
    assert hasher.sketches(sets).tolist() == [
        [schemes.EMPTY] * depth * tables,
        reference.sketch(members, scheme, depth * tables, seed),
    ]
    assert hasher.bucket_keys(sets).tolist() == [
        reference.bucket_keys(row, scheme, depth, tables, seed) for row in ([], members)
    ]


@pytest.mark.parametrize("scheme", ["improved", "rotation"])
def test_one_element_fills_the_most_bins_without_overflow(scheme):
    hashes = Hasher(scheme, 1, schemes.MOST_HASHES, 1).sketches(token_sets([[7]]))[0]
    distances, positions = np.divmod(hashes, schemes.OFFSET)
    assert len(set(positions.tolist())) == 1
    assert schemes.MOST_HASHES - 100 < distances.max() < schemes.MOST_HASHES


class TestWorkedExample:
    """The paper's example has D = 24, k = 6 and C = 5.

    Its text leaves three positions to its figures: these may be any, and are 5 and 16 in FIRST
    and 12 in SECOND. Only values that the text states are asserted.
    """

    FIRST = (5, 14, 16, 21)
    SECOND = (5, 12, 16)
    C = 5

    def densified(self, positions, q):
        bins = np.full(6, schemes.EMPTY)
        for position in positions:
            # Stretch the 24 positions over uint64, and shrink the bin back to its four.
            slot, within = divmod(schemes.place(np.uint64(position * 2**64 // 24 + 1), 6), 2**44)
            bins[slot] = within * 4 // reference.BIN_WIDTH
        expected = reference.densified(reference.oph(positions, 6, width=4), q, self.C)
        schemes.densify(bins, np.array(q, bool), np.uint64(self.C), schemes.new_scratch(6))
        assert bins.tolist() == expected
        return expected

    def test_rotation(self):
        first, second = (self.densified(s, [1] * 6) for s in (self.FIRST, self.SECOND))
        assert (first[2], first[3], first[5]) == (2 + self.C, 2, 1)
        assert (second[0], second[5]) == (1 + self.C, 1 + 2 * self.C)

    def test_improved(self):
        first, second = (self.densified(s, [0, 1, 0, 1, 1, 1]) for s in (self.FIRST, self.SECOND))
        assert (first[0], first[2]) == (1 + self.C, first[1] + self.C)
        assert (second[0], second[2], second[5]) == (2 * self.C, 1 + self.C, 1 + 2 * self.C)


@every_scheme
@pytest.mark.parametrize(
    ("left", "right"),
    [
        (range(1, 101), range(51, 151)),
        (range(2000), range(500, 2000)),
        (range(0, 30 << 32, 1 << 32), range(10 << 32, 40 << 32, 1 << 32)),
        (range(2**64 - 9, 2**64), range(2**64 - 3, 2**64)),
        (["oak", "elm", "fir"], ["elm", "fir", "yew", "ash"]),
        ([1], [1, 2]),
        ([0], range(10)),
        ([1], [1]),
        ([1], [2]),
    ],
)
def test_collision_probability_is_resemblance(scheme, left, right):
    resemblance = len({*left} & {*right}) / len({*left, *right})
    sets = token_sets([left, right])
    trials = np.array([np.equal(*Hasher(scheme, 4, 16, s).sketches(sets)) for s in range(1500)])
    estimates = trials.mean(axis=1)
    assert abs(estimates.mean() - resemblance) <= 4 * estimates.std() / len(trials) ** 0.5
    # Each hash by itself, not only their average.
    spread = (resemblance * (1 - resemblance) / len(trials)) ** 0.5
    assert np.abs(trials.mean(axis=0) - resemblance).max() <= 4.5 * spread


def shared_bucket_rate(scheme, size, shared, depth, tables, couples=None, pairs=3000):
    starts = range(0, pairs * 2 * size, 2 * size)
    hasher = Hasher(scheme, depth, tables, 1, couples)
    left, right = (
        hasher.bucket_keys(token_sets([range(s + shift, s + shift + size) for s in starts]))
        for shift in (0, size - shared)
    )
    return (left == right).any(axis=1).mean()


@every_scheme
def test_long_sets_share_a_bucket_as_the_curve_says(scheme):
    rate = shared_bucket_rate(scheme, size=600, shared=400, depth=4, tables=12)
    assert rate == pytest.approx(candidate_probability(0.5, 4, 12), abs=0.03)


def test_the_layout_keeps_sparse_strangers_apart():
    strangers = {"size": 20, "shared": 2, "depth": 4, "tables": 72}
    assert shared_bucket_rate("improved", **strangers) < 0.01
    assert shared_bucket_rate("improved", **strangers, couples=2) > 0.03


def test_couples_lift_short_sets_to_the_curve():
    short = {"size": 30, "shared": 20, "depth": 4, "tables": 72}
    assert shared_bucket_rate("improved", **short) > 0.99
    assert shared_bucket_rate("improved", **short, couples=0) < 0.98


def test_only_rehash_keeps_very_short_sets_on_the_curve():
    tiny = {"size": 3, "shared": 2, "depth": 4, "tables": 72}
    assert shared_bucket_rate("improved", **tiny) < 0.96
    assert shared_bucket_rate("rehash", **tiny) > 0.985


@pytest.mark.parametrize(("depth", "tables"), [(0, 1), (1, 0), (2, schemes.MOST_HASHES)])
def test_impossible_shapes_are_refused(depth, tables):
    with pytest.raises(ValueError, match="K and L"):
        Hasher("improved", depth, tables, 1)
