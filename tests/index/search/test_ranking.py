"""The short cuts of a search must never change its answer."""

import random

import numpy as np
import pytest

from benchmarks.redis_servers import until
from nearsift.hashing.tokens import token_sets
from nearsift.index.model.documents import Document
from nearsift.index.model.limits import Limits
from nearsift.index.model.queries import Query
from nearsift.index.segment import bitmaps
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, documents, settle


def relatives(size, seed):
    """Sets that overlap range(size) by anything from nothing to all."""
    draw = random.Random(seed)
    kept = (draw.sample(range(size), draw.randint(0, size)) for _ in range(150))
    extra = (range(10**6 * n, 10**6 * n + draw.randint(0, size)) for n in range(1, 151))
    return [{*some, *others} or {-1} for some, others in zip(kept, extra, strict=True)]


def outline(result):
    return [(hit.id, hit.score) for hit in result.hits], result.candidates, result.expected_recall


@pytest.mark.parametrize("size", [1, 7, 8, 9, 40, 150, 600, 5000])
def test_every_score_is_found_at_a_threshold_of_exactly_itself(store, size):
    sets = relatives(size, seed=size)
    query = set(range(size))
    store.upsert("c", documents(dict(enumerate(sets))))
    scores = [(str(n), len(query & each) / len(query | each)) for n, each in enumerate(sets)]
    ranked = sorted((hit for hit in scores if hit[1]), key=lambda hit: (-hit[1], hit[0]))
    asked = [(score, limit) for _, score in ranked[::3] for limit in (3, 999)]
    queries = [Query(tokens=[*query], threshold=t, limit=n, exact=True) for t, n in asked]
    for (threshold, limit), result in zip(asked, store.search("c", queries), strict=True):
        assert outline(result)[0] == [hit for hit in ranked if hit[1] >= threshold][:limit]


def test_bitmaps_match_their_definition_and_rule_out_strangers():
    sets = [range(100 * n, 100 * n + 60) for n in range(200)]
    found = bitmaps.blank(token_sets(sets))
    bitmaps.fill(*token_sets(sets), found)
    for members, bitmap in zip(sets, found, strict=True):
        expected = len(members) << 224
        for member in members:
            expected ^= 1 << ((member * 0x9E3779B97F4A7C15 % 2**64 >> 32) * 224 >> 32)
        assert int.from_bytes(bitmap.tobytes(), "little") == expected
    assert found.ctypes.data % 32 == 0
    assert np.mean([bitmaps.may_reach(found[0], other, 0.5, True) for other in found[1:]]) < 0.2


def test_a_brief_search_gives_the_same_answer_or_none(store):
    crowd = [Document(f"crowd{n}", tokens=[*range(-60, 0), 10**6 + n]) for n in range(3000)]
    store.upsert("c", [*disjoint(0, 500), *crowd, Document("text", "green tea")])
    settle(store)
    light = [
        Query(tokens=list(range(12)), exact=True),
        Query(tokens=list(range(12))),
        Query(text="Green tea", threshold=0.2),
        Query(text=""),
        Query(tokens=list(range(5, 20)), threshold=0, limit=1),
    ]
    heavy = [
        Query(tokens=list(range(-60, 0)), threshold=0.5),
        Query(tokens=list(range(12)), limit=5000),
        Query(tokens=list(range(12)), include=["tokens"]),
        Query(tokens=list(range(10_000))),
        Query(id=0),
    ]
    answers = store.search_within_budget("c", [*heavy, *light, *heavy])
    assert answers[:5] == answers[10:] == [None] * 5
    assert list(map(outline, answers[5:10])) == list(map(outline, store.search("c", light)))
    assert answers[5].hits[0].id == "0"


def test_a_list_search_over_its_budget_gives_none(store):
    store.upsert("c", [Document(n, tokens=[*range(60), 100 + n]) for n in range(40_000)])
    heavy = Query(tokens=list(range(60)))
    light = Query(tokens=[100])
    assert store.search_within_budget("c", [heavy, light]) == [None, None]  # Both would scan.
    settle(store)
    store.search("c", [light])  # This reads what it needs of the mapped file.
    until(lambda: store.search_within_budget("c", [light]) != [None])
    gave_up, answered = store.search_within_budget("c", [heavy, light])
    assert (gave_up, outline(answered)) == (None, ([("0", 1 / 61)], 40_000, 1))


def test_a_brief_search_leaves_a_query_that_may_be_too_large(tmp_path):
    with Store(tmp_path, Limits(max_elements=20)) as store:
        store.upsert("c", disjoint(0, 1))
        assert store.search_within_budget("c", [Query(tokens=list(range(21)))]) == [None]
