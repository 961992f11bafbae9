"""The steps for a large corpus, against brute force and against one join of the whole."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nearsift.index.corpus.dedupe import dedupe_contents
from nearsift.index.corpus.finding import finder
from nearsift.index.corpus.finding.rules import Keep, Rules
from nearsift.index.corpus.running.budget import Resources
from tests.conftest import EFFORT
from tests.index.corpus.helpers import KEPT, jaccard, small_limits

SET = st.frozensets(st.integers(0, 4)) | st.frozensets(st.integers(0, 12), min_size=5)
SETS = st.lists(SET, max_size=30)
THRESHOLD = st.sampled_from([0.05, 0.5, 0.6, 0.8, 1])
LINKAGE = st.sampled_from(list(KEPT))
FEW = settings(max_examples=50 * EFFORT)


def drops(sets, rules, **more):
    found = dedupe_contents([sorted(each) for each in sets], rules, **more)
    return list(zip(*(column.tolist() for column in found), strict=True))


def kept(sets, found):
    return set(range(len(sets))) - {each[0] for each in found}


@FEW
@given(SETS, THRESHOLD, LINKAGE, st.sampled_from(["first", "longest", "min:n"]))
def test_an_exact_job_gives_the_answer_of_brute_force(sets, threshold, linkage, keep):
    rules = Rules(threshold, linkage, exact=True, keep=Keep.parse(keep))
    values = [sum(each) % 5 for each in sets]
    ranks = {"first": [0] * len(sets), "longest": [-len(each) for each in sets], "min:n": values}
    order = sorted(range(len(sets)), key=ranks[keep].__getitem__)
    with small_limits():
        found = drops(sets, rules, values=values)
    assert kept(sets, found) == KEPT[linkage](sets, threshold, order)
    for position, partner, score, _ in found:
        assert score == jaccard(sets[position], sets[partner]) >= threshold
    assert found == drops(sets, rules, values=values)


@FEW
@given(SETS, SETS, THRESHOLD, LINKAGE)
def test_what_is_like_a_reference_goes_first(sets, references, threshold, linkage):
    rules = Rules(threshold, linkage, exact=True)
    with small_limits():
        found = drops(sets, rules, references=[sorted(each) for each in references])
    best = [max((jaccard(each, other) for other in references), default=0) for each in sets]
    left = [row for row, score in enumerate(best) if score < threshold]
    assert kept(sets, found) == KEPT[linkage](sets, threshold, left)
    for position, partner, score, is_reference in found:
        assert is_reference == (position not in left)
        if is_reference:
            assert score == jaccard(sets[position], references[partner]) == best[position]


@pytest.mark.parametrize("linkage", KEPT)
@pytest.mark.parametrize("exact", [False, True])
def test_copies_and_templates_in_any_memory(linkage, exact):
    rng = random.Random(1)
    template = frozenset(range(40))
    sets = [template | set(rng.sample(range(10**9), rng.randrange(14))) for _ in range(150)]
    sets += [frozenset(range(100, 130))] * 40
    rng.shuffle(sets)
    rules = Rules(0.8, linkage, exact)
    with small_limits():
        found = drops(sets, rules)
        assert found == drops(sets, rules, resources=Resources(memory=1))
    assert kept(sets, found) == KEPT[linkage](sets, 0.8, list(range(len(sets))))


def test_recall_at_the_threshold(monkeypatch):
    """Each pair scores exactly 0.8. Of 10,000, the curve misses 8.6, give or take 3."""
    monkeypatch.setattr(finder, "SMALL_CORPUS", 0)
    starts = [100 * pair + shift for pair in range(10_000) for shift in (0, 2)]
    found = drops([range(start, start + 18) for start in starts], Rules(0.8))
    assert {(position - partner, score) for position, partner, score, _ in found} == {(1, 0.8)}
    assert 9_982 <= len(found) < 10_000


def test_the_order_of_a_fields_values():
    values = [None, "10", 9.5, "2024-01-02", float("nan"), 2**63 + 1, "2025-01-01", 2**63, ""]
    assert Keep.parse("max:n").order(values) == [5, 7, 1, 2, 6, 3, 0, 4, 8]
    assert Keep.parse("min:n").order(values) == [2, 1, 7, 5, 3, 6, 0, 4, 8]
