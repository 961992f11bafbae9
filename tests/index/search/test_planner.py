"""Searches that leave the choice to the planner, against brute force."""

import random

import numpy as np
import pytest

from benchmarks.redis_servers import until
from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.search import lists, planner, room
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, documents, hits, settle


def best(sets, query):
    members = set(query.tokens) if query.id is None else sets[query.id]
    scored = (
        (len(members & each) / len(members | each if query.measure == "jaccard" else members), name)
        for name, each in sets.items()
        if name != query.id and members & each
    )
    ranked = sorted((-score, name) for score, name in scored if score >= (query.threshold or 0))
    return [(name, -score) for score, name in ranked[: query.limit]]


def found(result):
    return [(hit.id, hit.score) for hit in result.hits]


@pytest.mark.parametrize("seed", range(3))
def test_the_best_hits_across_deletes_merges_ties_and_restarts(tmp_path, seed):
    """Skewed tokens give single documents, short lists, bitsets and long runs of ties."""
    draw = random.Random(seed)
    zipf = np.random.default_rng(seed).zipf

    def tokens():
        return set(zipf(1.4, draw.choice([1, 3, 8, 30, 90])).tolist())

    def check(store):
        queries = [
            Query(
                **draw.choice([{"tokens": list(tokens())}, {"id": draw.choice(list(sets))}]),
                limit=draw.choice([1, 2, 10, 300]),
                threshold=draw.choice([None, None, 0, 0.1, 1 / 3]),
                measure=draw.choice(["jaccard", "jaccard", "containment"]),
            )
            for _ in range(12)  # Too few to have the lists built for them.
        ]
        for query, result in zip(queries, store.search("c", queries), strict=True):
            assert found(result) == best(sets, query), query
            assert (result.method, result.expected_recall) == ("lists", 1)

    sets = {}
    for _ in range(2):
        with Store(tmp_path, background=False) as store:
            for size in (3000, 40, 700, 700, 700, 5):
                added = {str(draw.randrange(10_000)): tokens() for _ in range(size)}
                store.upsert("c", documents(added))
                sets |= added
                check(store)
                doomed = draw.sample(list(sets), len(sets) // 6)
                store.delete("c", doomed)
                sets = {name: sets[name] for name in sets.keys() - set(doomed)}
                sets = dict(sorted(sets.items()))
                settle(store)
                check(store)


def test_more_ties_than_the_shortlist_holds_go_by_id(store):
    for first in (20_000, 10_000, 30_000):
        count = room.SPARE_PLACES + 100
        store.upsert("c", [Document(n, tokens=[1, 2]) for n in range(first, first + count)])
    settle(store)
    assert hits(store, tokens=[1], limit=2) == [("10000", 0.5), ("10001", 0.5)]


@pytest.mark.parametrize("size", [lists.LONGEST_QUERY, lists.LONGEST_QUERY + 1])
def test_a_counter_never_overflows(store, size):
    store.upsert(
        "c", documents({"all": range(size), "too": range(size), "half": range(0, size, 2)})
    )
    settle(store)
    half = (size + 1) // 2 / size
    assert hits(store, tokens=list(range(size))) == [("all", 1), ("too", 1), ("half", half)]


@pytest.mark.parametrize(
    ("scheme", "size", "options", "method"),
    [
        ("improved", 60, {"threshold": 0.5}, "buckets"),
        ("improved", 60, {"threshold": 0.4}, "lists"),
        ("improved", 60, {"threshold": 0}, "lists"),
        ("improved", 60, {}, "lists"),
        ("improved", 60, {"exact": False}, "buckets"),
        ("improved", 60, {"threshold": 0.9, "exact": True}, "lists"),
        ("improved", 60, {"threshold": 0.9, "measure": "containment"}, "lists"),
        ("improved", 60, {"exact": False, "measure": "containment"}, "lists"),
        ("improved", 10, {"threshold": 0.5}, "lists"),
        ("improved", 10, {"threshold": 0.8}, "buckets"),
        ("improved", 1, {"threshold": 1}, "buckets"),
        ("rehash", 10, {"threshold": 0.5}, "buckets"),
    ],
)
def test_the_choice(store, scheme, size, options, method):
    store.create("c", RequestedSettings(scheme=scheme))
    store.upsert("c", documents({"a": range(size)}))
    (result,) = store.search("c", [Query(tokens=list(range(size)), **options)])
    assert (result.method, found(result)) == (method, [("a", 1)])
    assert result.expected_recall >= 0.99


@pytest.mark.parametrize("size", [2, 4, 10, 20, 36, 100])
def test_pairs_at_the_threshold_are_found_as_often_as_promised(store, size):
    pairs = 3000
    store.upsert("c", documents({n: range(n * size, n * size + size // 2) for n in range(pairs)}))
    queries = [
        Query(tokens=list(range(n * size, (n + 1) * size)), threshold=0.5) for n in range(pairs)
    ]
    results = store.search("c", queries)
    (promised,) = {result.expected_recall for result in results}
    assert promised >= 0.99
    assert np.mean([len(result.hits) for result in results]) >= promised - 0.004


def test_a_large_collection_tries_the_buckets_first(store, monkeypatch):
    monkeypatch.setattr(planner, "TRY_BUCKETS_FROM", 500)
    sets = {"near": set(range(1, 61)), "nearer": set(range(61)), "far": set(range(57, 120))}
    store.upsert("c", documents(sets | {f"x{n}": [-n - 1] for n in range(600)}))
    for _ in range(2):
        for limit, method in [(1, "buckets"), (2, "buckets"), (3, "lists"), (4, "lists")]:
            query = Query(tokens=list(range(60)), limit=limit)
            (result,) = store.search("c", [query])
            assert (result.method, found(result)) == (method, best(sets, query))
            assert 0.99 <= result.expected_recall <= 1
        settle(store)


def segments(store):
    return store._whole("c").sealed


def test_no_single_search_builds_lists_but_a_large_batch_does(store):
    store.upsert("c", disjoint(0, 1000))
    for _ in range(50):
        assert hits(store, tokens=[5]) == [("0", 0.1)]
    assert segments(store)[0].indexes.lists is None
    store.search("c", [Query(tokens=[5])] * 100)
    assert segments(store)[0].indexes.lists is not None


def test_lists_come_in_the_background_and_survive_a_merge(tmp_path):
    with Store(tmp_path) as store:
        store.upsert("c", disjoint(0, 1000))
        until(lambda: segments(store)[0].indexes.lists is not None)
    with Store(tmp_path, background=False) as store:
        store.describe("c")  # This opens it.
        settle(store)
        for first in (1000, 2000, 3000):
            store.upsert("c", disjoint(first, first + 1000))
        assert store._upkeep._merger.merge_in_heap(is_loading=False)
        (merged,) = segments(store)
        assert len(merged.indexes.lists.sizes) == 4000


def test_skip_similar_finds_short_duplicates_that_the_tables_would_miss(store):
    store.upsert("c", documents({n: [2 * n] for n in range(500)}))
    similar = documents({f"new{n}": [2 * n, 2 * n + 1] for n in range(500)})
    assert len(store.upsert("c", similar, skip_similar=0.5).skipped) == 500


def test_during_a_load_only_the_lists_that_a_search_wanted_are_built(store, monkeypatch):
    monkeypatch.setattr("nearsift.index.storage.sqlite.upkeep._SECONDS_AFTER_A_LOAD", 3600)
    store.upsert("c", disjoint(0, 1000))
    hits(store, tokens=list(range(100)), threshold=0.5)
    assert not store.maintain(may_wait=True)
    assert segments(store)[0].indexes.lists is None
    hits(store, tokens=[5])
    assert store.maintain(may_wait=True)
    assert segments(store)[0].indexes.lists is not None
