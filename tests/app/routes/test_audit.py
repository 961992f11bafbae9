import pytest

pytestmark = pytest.mark.contract


@pytest.fixture
def pairs(api):
    """300 pairs at 0.5, of which tables this few find about half, and 100 loners."""
    api.call("PUT", status=201, json={"hashes_per_table": 3, "tables": 5, "scheme": "classic"})
    sets = {
        f"{n}{side}": range(99 * n + at, 99 * n + at + 30)
        for n in range(300)
        for side, at in (("a", 0), ("b", 10))
    }
    api.add(**sets, **{f"x{n}": [-n] for n in range(99)}, empty=[], gone=range(30))
    api.call("DELETE", "/documents/gone")
    return sets


def top_k_recall(api, queries):
    """No document here has ten neighbours, so every hit belongs."""

    def count(**options):
        batch = [{"id": query["id"], **options} for query in queries]
        results = api.call("POST", "/search/batch", json={"queries": batch})["results"]
        return sum(len(result["hits"]) for result in results)

    return count() / count(exact=True)


def test_an_audit_at_a_threshold_has_no_top_k(api, pairs):
    audit = api.call("POST", "/audit", json={"threshold": 0.5, "sample": 5})
    assert (audit["top_k"], audit["top_k_recall"]) == (None, None)


def test_a_whole_collection_gives_what_its_searches_give(api, pairs):
    queries = [
        {"id": each["id"], "threshold": 0.5}
        for each in api.call("GET", "/documents?limit=999")["documents"]
    ]
    results = api.call("POST", "/search/batch", json={"queries": queries})["results"]
    found = sum(len(result["hits"]) for result in results)
    assert 200 < found < 400
    audit = api.call("POST", "/audit")
    assert audit.pop("top_k") == 10
    assert audit.pop("top_k_recall") == pytest.approx(top_k_recall(api, queries))
    assert audit == {
        "threshold": 0.5,
        "sampled": 700,
        "matched": 600,
        "true_matches": 600,
        "found": found,
        "recall": pytest.approx(found / 600),
        "recall_interval": pytest.approx([found / 600] * 2),
        "confidence": 0.95,
        "expected_recall": pytest.approx(1 - (7 / 8) ** 5),
        "candidates": pytest.approx(sum(result["candidates"] for result in results) / 700),
    }


def test_a_sample_brackets_the_truth_and_follows_its_seed(api, pairs):
    truth = api.call("POST", "/audit")["recall"]
    audits = [api.call("POST", "/audit", json={"sample": 150, "seed": seed}) for seed in range(40)]
    intervals = [each["recall_interval"] for each in audits]
    assert sum(low <= truth <= high for low, high in intervals) >= 37
    assert all(0.1 < high - low < 0.2 for low, high in intervals)
    assert len({each["recall"] for each in audits}) > 20
    api.restart()
    assert api.call("POST", "/audit", json={"sample": 150, "seed": 0}) == audits[0]


def test_without_matches_there_is_no_recall(api, pairs):
    api.call("PUT", status=201, collection="new")
    for reply in (
        api.call("POST", "/audit", json={"threshold": 0.6}),
        api.call("POST", "/audit", collection="new"),
    ):
        assert (reply["matched"], reply["recall"], reply["recall_interval"]) == (0, None, None)


@pytest.mark.parametrize("body", [{"sample": 0}, {"sample": 10**6}, {"threshold": 0}, {"size": 1}])
def test_bad_requests(api, body):
    api.refused("POST", "/audit", 404, "collection_not_found")
    api.add(a=[1])
    error = api.refused("POST", "/audit", 422, "invalid_request", json=body)
    assert error["details"][0]["field"] in body
