import json
from urllib.parse import quote

import pytest

from tests.app.routes.test_search import span

pytestmark = pytest.mark.contract


def test_a_reused_id_leaves_nothing_behind(api):
    api.add(a=span(1, 10), b=span(1, 10))
    assert api.call("DELETE", "/documents/a") == {"deleted": 1, "missing": []}
    api.call("PUT", "/documents/a", json={"tokens": span(31, 40)})
    api.restart()
    assert api.search(span(1, 10)) == [("b", 1.0)]
    assert api.search(span(31, 40)) == [("a", 1.0)]


def test_deleting_many_reports_the_missing(api):
    api.add(**{str(n): [n] for n in range(1000)})
    reply = api.call("POST", "/delete", json={"ids": [*range(500), "0", "unknown"]})
    assert reply == {"deleted": 500, "missing": ["unknown"]}
    assert api.call("GET")["count"] == 500
    assert (api.search([499]), api.search([500])) == ([], [("500", 1.0)])


def test_bulk_and_one_by_one_give_the_same_answers(api):
    sets = {str(n): span(n, n + 30) for n in range(400)}
    api.add("bulk", **sets)
    for name, members in sets.items():
        api.call("PUT", f"/documents/{name}", collection="single", json={"tokens": members})
    batch = {"queries": [{"id": name, "limit": 100} for name in sets]}
    bulk, single = (
        [(each["hits"], each["candidates"]) for each in reply["results"]]
        for reply in (
            api.call("POST", "/search/batch", 200, c, json=batch) for c in ("bulk", "single")
        )
    )
    assert bulk == single
    assert min(len(hits) for hits, _ in bulk) >= 8


@pytest.mark.parametrize(
    "content",
    [
        {"text": "Größe\r\n\0 e\u0301 \u2028 😀 <b>'; --"},
        {"text": "", "metadata": {}},
        {"tokens": ["b", 2, "2", "b", -1, 10**30, ""]},
        {"tokens": [], "metadata": {"z": [1.0, 10**30, None, {"é": True}], "a": "\0"}},
    ],
)
def test_a_document_comes_back_as_it_was_sent(api, content):
    api.call("PUT", "/documents/a", json={"text": "old", "metadata": {"old": True}})
    api.call("PUT", "/documents/a", json=content)
    assert json.dumps(api.call("GET", "/documents/a")) == json.dumps({"id": "a", **content})


@pytest.mark.parametrize(
    "name", ["a/b/c", "/a/", "007", "a b?c#d%+", '"\\', "é😀\ufffd", "x/search", "é" * 256]
)
def test_odd_ids_work(api, name):
    path = "/documents/" + quote(name)
    api.call("PUT", path, json={"id": name, "text": "words"})
    assert api.call("GET", path)["id"] == name
    assert api.search("words") == [(name, 1.0)]
    api.call("DELETE", path)
    api.refused("GET", path, 404, "document_not_found")


def test_an_id_is_never_taken_for_a_shorter_one(api):
    api.add(a="words")
    for suffix in ("%0A", "%00", "/"):
        api.refused("DELETE", f"/documents/a{suffix}", 404, "document_not_found")
    api.refused("PUT", "/documents/a%FF", 422, "invalid_request", json={"text": "x"})
    assert api.call("GET", "/documents")["documents"] == [{"id": "a", "text": "words"}]


@pytest.mark.parametrize(
    ("body", "cause"),
    [({"id": "b", "text": "x"}, "path"), ({}, "exactly one"), ([], "object"), ({"txt": ""}, "txt")],
)
def test_a_bad_single_document(api, body, cause):
    error = api.refused("PUT", "/documents/a", 422, "invalid_document", json=body)
    assert cause in error["message"]
    api.refused("GET", "", 404, "collection_not_found")


def test_listing_goes_by_id(api):
    api.add(d="4", b="2", a="1", c="3")
    first = api.call("GET", "/documents?limit=2")
    assert first == {"documents": [{"id": "a", "text": "1"}, {"id": "b", "text": "2"}], "next": "b"}
    second = api.call("GET", "/documents?limit=2&after=b")
    assert ([each["id"] for each in second["documents"]], second["next"]) == (["c", "d"], None)
    error = api.refused("GET", "/documents?limit=0", 422, "invalid_request")
    assert "limit" in error["message"]


@pytest.mark.parametrize("count", [0, 1, 1200])
def test_an_export_loads_back_unchanged(api, count):
    documents = [
        {"id": str(-n), "text": f"line\n{n}\u2028é"} if n % 2 else {"id": str(n), "tokens": [n]}
        for n in range(count)
    ]
    api.call("POST", "/documents", json=documents)
    export = api.client.get("/collections/c/export")
    assert export.headers["content-type"] == "application/x-ndjson"
    assert list(map(json.loads, export.content.splitlines())) == documents
    api.call("POST", "/documents", collection="copy", content=export.content)
    assert api.client.get("/collections/copy/export").content == export.content


@pytest.mark.parametrize(
    ("method", "path"),
    [("GET", "/export"), ("GET", "/documents"), ("DELETE", "/documents/a"), ("POST", "/delete")],
)
def test_a_missing_collection(api, method, path):
    api.refused(method, path, 404, "collection_not_found", json={"ids": []})
