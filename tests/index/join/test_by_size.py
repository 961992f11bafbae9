"""Linking by size gives the groups of the plain way, and is linear on a template."""

import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nearsift.hashing.tokens import token_sets
from nearsift.index.join import linking, self_join
from nearsift.index.join.self_join import SelfJoin
from tests.index.join.test_duplicates import SET, THRESHOLD, jaccard, linked

TEMPLATED = st.frozensets(st.integers(0, 200), max_size=6).map(frozenset(range(-12, 0)).union)


@given(st.lists(SET | TEMPLATED, max_size=30), THRESHOLD)
def test_the_answers_are_those_of_the_plain_way(sets, threshold):
    def matched():
        join = SelfJoin(token_sets(sets), threshold, exact=True)
        list(join.match_references(len(sets) // 2))
        return [each.tolist() for each in join.links]

    plain = linked(sets, threshold, "keep_first")[:3], matched()
    roots = linked(sets, threshold, "connected")[0]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(self_join, "_CROWDED", -1)
        patch.setattr(self_join, "_LEAST_PAUSES", 0)
        assert (linked(sets, threshold, "keep_first")[:3], matched()) == plain
        keeps, matches, scores, _ = linked(sets, threshold, "connected")
    assert keeps == roots
    for row, root in enumerate(roots):
        assert row == root or scores[row] == jaccard(sets[row], sets[matches[row]]) >= threshold


@pytest.mark.parametrize("linkage", ["keep_first", "connected"])
def test_a_template_with_texts_of_many_lengths_takes_linear_work(linkage):
    rng = random.Random(1)
    lengths = [rng.randrange(9, 18) for _ in range(30_000)] + [
        rng.randrange(18) for _ in range(10_000)
    ]
    sets = [
        [*range(68), *range(100 * row + 100, 100 * row + 100 + each)]
        for row, each in enumerate(lengths)
    ]
    keeps, _, _, pauses = linked(sets, 0.8, linkage)
    assert len(set(keeps)) == (1 if linkage == "connected" else len({*keeps, *range(30_000)}))
    assert pauses * linking.WORK_PER_CALL < len(sets) ** 2 / 6
