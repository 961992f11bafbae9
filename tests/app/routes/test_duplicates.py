import json
from concurrent.futures import ThreadPoolExecutor

import pytest

pytestmark = pytest.mark.contract


def span(first, last):
    return range(first, last + 1)


def listed(api, kind, **request):
    response = api.client.post(f"/collections/c/duplicates/{kind}", json=request)
    assert (response.status_code, response.headers["content-type"]) == (200, "application/x-ndjson")
    return list(map(json.loads, response.text.splitlines()))


def find_similar(api, threshold=0.9, query="", **sets):
    documents = [{"id": name.rstrip("_"), "tokens": list(each)} for name, each in sets.items()]
    return api.call("POST", f"/documents?skip_similar={threshold}{query}", json=documents)


def stored(api):
    return {each["id"]: each["tokens"] for each in api.call("GET", "/documents")["documents"]}


@pytest.mark.parametrize("exact", [False, True])
def test_a_shared_core_is_no_duplicate(api, exact):
    api.add(**{f"n{n}": [*span(1, 100), *span(1000 * n, 1000 * n + 29)] for n in span(1, 50)})
    assert listed(api, "pairs", threshold=0.8, exact=exact) == listed(api, "groups") == []
    assert [each["score"] for each in listed(api, "pairs", threshold=0.625, exact=exact)] == [
        0.625
    ] * 1225


def test_a_chain(api):
    api.add(a=span(1, 20), b=span(3, 22), c=span(5, 24))
    assert listed(api, "pairs", threshold=0.8) == [
        {"a": "a", "b": "b", "score": 18 / 22},
        {"a": "b", "b": "c", "score": 18 / 22},
    ]
    members = [
        {"id": "b", "match": "a", "score": 18 / 22},
        {"id": "c", "match": "b", "score": 18 / 22},
    ]
    assert listed(api, "groups", threshold=0.8) == [{"keep": "a", "members": members}]
    assert listed(api, "groups", linkage="keep_first") == [{"keep": "a", "members": members[:1]}]


def test_copies_pair_once_each_and_empty_or_deleted_documents_never(api):
    api.add(a=span(1, 10), gone=span(1, 10), b=span(1, 10), d=span(50, 59), e=[], f="")
    api.add(c=span(1, 10))
    api.call("DELETE", "/documents/gone")
    assert [(each["a"], each["b"]) for each in listed(api, "pairs")] == [
        ("a", "b"),
        ("a", "c"),
        ("b", "c"),
    ]


def test_fifty_thousand_copies_are_one_group(api):
    api.call("PUT", status=201, json={"threshold": 0.95})
    api.add(**{f"n{-n}": span(1, 30) for n in range(50_000)})
    members = [{"id": f"n{-n}", "match": "n0", "score": 1} for n in range(1, 50_000)]
    for linkage in ("connected", "keep_first"):
        assert listed(api, "groups", linkage=linkage) == [{"keep": "n0", "members": members}]


def test_an_empty_collection_has_no_duplicates(api):
    api.call("PUT", status=201)
    assert (
        listed(api, "pairs")
        == listed(api, "groups")
        == listed(api, "groups", linkage="keep_first")
        == []
    )


@pytest.mark.parametrize(
    ("kind", "body"),
    [
        ("pairs", {"threshold": 0}),
        ("pairs", {"linkage": "connected"}),
        ("groups", {"linkage": "single"}),
    ],
)
def test_bad_requests(api, kind, body):
    api.refused("POST", f"/duplicates/{kind}", 404, "collection_not_found")
    api.add(a=[1])
    assert (
        api.refused("POST", f"/duplicates/{kind}", 422, "invalid_request", json=body)["details"][0][
            "field"
        ]
        in body
    )


def test_only_what_is_new_is_added(api):
    assert find_similar(api, a=span(1, 20), b=span(1, 19), c=span(40, 59), e=[], f=[]) == {
        "indexed": 4,
        "empty": 2,
        "failed": 0,
        "errors": [],
        "skipped": [{"id": "b", "duplicate_of": "a", "score": 0.95}],
    }
    assert find_similar(api, d=span(41, 59))["skipped"] == [
        {"id": "d", "duplicate_of": "c", "score": 0.95}
    ]
    api.restart()
    assert list(stored(api)) == ["a", "c", "e", "f"]


def test_a_document_is_no_duplicate_of_the_one_it_replaces(api):
    api.add(a=span(1, 20))
    assert find_similar(api, a=span(1, 19))["skipped"] == []
    assert find_similar(api, early=span(1, 19), a=[99], late=span(1, 19))["skipped"] == [
        {"id": "early", "duplicate_of": "a", "score": 1}
    ]
    assert stored(api) == {"a": [99], "late": list(span(1, 19))}


def test_a_record_that_is_refused_shields_no_other(api):
    api.restart(max_elements=20)
    reply = find_similar(api, query="&on_error=skip", big=span(1, 21), a=span(1, 20), b=span(1, 19))
    assert (
        reply["indexed"],
        reply["failed"],
        [each["duplicate_of"] for each in reply["skipped"]],
    ) == (1, 1, ["a"])


def test_below_the_collections_threshold_nothing_slips_through(api):
    api.call("PUT", status=201, json={"threshold": 0.95})
    api.add(**{f"old{n}": span(99 * n, 99 * n + 29) for n in range(100)})
    assert (
        find_similar(api, 0.5, **{f"new{n}": span(99 * n + 10, 99 * n + 39) for n in range(100)})[
            "indexed"
        ]
        == 0
    )


def test_of_clients_that_add_the_same_set_at_once_exactly_one_succeeds(api):
    with ThreadPoolExecutor(8) as clients:
        replies = list(
            clients.map(
                lambda n: find_similar(api, **{f"n{n}": span(n // 8 * 99, n // 8 * 99 + 20)}),
                range(160),
            )
        )
    assert [sum(each["indexed"] for each in replies[at : at + 8]) for at in range(0, 160, 8)] == [
        1
    ] * 20
    assert len(stored(api)) == 20


@pytest.mark.parametrize("threshold", ["0", "1.1", "nan", "yes"])
def test_a_bad_threshold_for_skipping(api, threshold):
    api.refused("POST", f"/documents?skip_similar={threshold}", 422, "invalid_request", json=[])
