"""Pairs, groups and sifting against plain Python."""

import random
from itertools import combinations

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nearsift.hashing.tokens import token_sets
from nearsift.index.join import signatures
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.documents import Document
from tests.index.helpers import exported

SET = st.one_of(st.frozensets(st.integers(0, 4)), st.frozensets(st.integers(0, 12), min_size=5))
THRESHOLD = st.sampled_from([0.01, 1 / 3, 0.5, 0.6, 0.8, 1])


def jaccard(left, right):
    return len(left & right) / max(1, len(left | right))


def pairs(sets, threshold, exact=True):
    pages = SelfJoin(token_sets(sets), threshold, exact).pairs()
    return [
        each for page in pages for each in zip(*(column.tolist() for column in page), strict=True)
    ]


def linked(sets, threshold, linkage):
    join = SelfJoin(token_sets(sets), threshold, exact=True)
    pauses = len(list(join.link(linkage)))
    return join.keeps.tolist(), *(each.tolist() for each in join.links), pauses


@given(st.lists(SET, max_size=30), THRESHOLD)
def test_pairs_and_components(sets, threshold):
    scored = [(a, b, jaccard(sets[a], sets[b])) for a, b in combinations(range(len(sets)), 2)]
    true = [each for each in scored if each[2] >= threshold]
    assert sorted(pairs(sets, threshold)) == true
    roots = list(range(len(sets)))
    for a, b, _ in true:
        joined = {roots[a], roots[b]}
        roots = [min(joined) if each in joined else each for each in roots]
    keeps, matches, scores, _ = linked(sets, threshold, "connected")
    assert keeps == roots
    for row, root in enumerate(roots):
        assert (
            scores[row] == 0
            if row == root
            else scores[row] == jaccard(sets[row], sets[matches[row]]) >= threshold
        )
        for _ in sets:
            row = matches[row]
        assert row == root


@given(st.lists(SET, max_size=30), THRESHOLD)
def test_keep_first(sets, threshold):
    keeps, matches, scores, _ = linked(sets, threshold, "keep_first")
    kept = []
    for row, members in enumerate(sets):
        if all(jaccard(members, sets[each]) < threshold for each in kept):
            kept.append(row)
            assert (keeps[row], scores[row]) == (row, 0)
        else:
            first = sets.index(members)
            best = max(
                (each for each in kept if each <= first),
                key=lambda each: jaccard(members, sets[each]),
            )
            assert (keeps[row], matches[row], scores[row]) == (
                best,
                best,
                jaccard(members, sets[best]),
            )


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    *[st.lists(st.tuples(st.sampled_from("abcdefgh"), SET), max_size=12)] * 2,
    st.sampled_from([0.3, 0.45, 1]),
)
def test_a_write_skips_what_adding_one_by_one_would(store, old, new, threshold):
    def documents(records):
        return [Document(name, tokens=sorted(members)) for name, members in records]

    store.upsert("c", documents(old))
    held = dict(old)
    expected = []
    outcome = store.upsert("c", documents(new), skip_similar=threshold)
    for name, members in new:
        best = max((jaccard(members, held[each]) for each in held if each != name), default=0)
        if best >= threshold:
            assert jaccard(members, held[outcome.skipped[len(expected)].duplicate_of]) == best
            expected.append((name, best))
        else:
            held[name] = members
    assert [(each.id, each.score) for each in outcome.skipped] == expected
    assert {each.id: set(each.tokens) for each in exported(store)} == held
    store.drop("c")


@pytest.mark.parametrize("linkage", ["connected", "keep_first"])
def test_a_crowd_of_near_copies_takes_linear_work(linkage):
    """Each pause is a fixed amount of work. All pairs would take hundreds."""
    keeps, _, _, pauses = linked([[*range(60), -n] for n in range(1, 20_001)], 0.8, linkage)
    assert (set(keeps), pauses) == ({0}, 0)


def test_long_work_comes_in_steps_that_lose_nothing():
    draw = random.Random(1)
    sets = [frozenset(draw.sample(range(30), 12)) for _ in range(5000)]
    table = np.array([[each in members for each in range(30)] for members in sets], np.float32)
    true = np.argwhere(np.triu(table @ table.T >= 10, 1))
    assert sorted(each[:2] for each in pairs(sets, 0.7)) == list(map(tuple, true.tolist()))
    keeps, _, _, pauses = linked(sets, 0.7, "connected")
    assert pauses > 0
    assert all(keeps[a] == keeps[b] for a, b in true)

    # With every element common, bucket keys are the cheaper signatures.
    ragged = token_sets(sets)
    assert (
        2 * signatures.build(ragged, 0.7, exact=False).pairs
        < signatures.build(ragged, 0.7, exact=True).pairs
    )
    likely = {each[:2] for each in pairs(sets, 0.7, exact=False)}
    assert likely <= set(map(tuple, true.tolist()))
    assert len(likely) >= 0.995 * len(true)


def test_a_billion_pairs_start_at_once():
    earlier, later, _ = next(SelfJoin(token_sets([[1]] * 50_000), 0.8, False).pairs())
    assert (earlier[:2].tolist(), later[:2].tolist()) == ([0, 0], [1, 2])
