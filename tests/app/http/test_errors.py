import gzip
import json

import pytest
from fastapi.testclient import TestClient

from nearsift.app.http import upload


def test_unknown_routes_and_methods(api):
    api.refused("GET", "/" + "x" * 9999, 404, "not_found")
    api.refused("GET", "/search", 405, "method_not_allowed")


@pytest.mark.parametrize(
    "body",
    [
        b'{\n"text": }',
        b'{\n"threshold": NaN}',
        b'{\n"text": "\xff"}',
        b'{\n"text": "\\ud800 abcdef"}',
    ],
)
@pytest.mark.parametrize("path", ["/search", "/search/batch", "/delete"])
def test_malformed_json_names_the_line(api, body, path):
    assert api.refused("POST", path, 400, "invalid_body", content=body)["details"][0]["line"] == 2


def test_json_that_is_not_text_or_has_no_end(api):
    api.refused("POST", "/search", 400, "invalid_body", content=b"[" * 10**6)
    api.refused("POST", "/search", 400, "invalid_body", content=b"\xff\xfe{")


def test_a_fault_of_ours_keeps_the_shape_and_its_secrets(api, monkeypatch):
    monkeypatch.setattr(api.store, "describe_all", lambda: {}["secret"])
    response = TestClient(api.client.app, raise_server_exceptions=False).get("/collections")
    assert (response.status_code, response.json()["error"]["code"]) == (500, "internal_error")
    assert "secret" not in response.text


def test_probes(api):
    assert api.client.get("/readyz").json() == {"status": "ready"}
    api.store.close()
    assert api.client.get("/healthz").json() == {"status": "ok"}
    response = api.client.get("/readyz")
    assert (response.status_code, response.json()["error"]["code"]) == (503, "storage_unavailable")


def test_the_body_limit_however_the_body_comes(api):
    api.restart(max_body_bytes=1000)
    fits = b'{"id": "a", "text": "x"}'.ljust(1000)
    for wrap in (bytes, gzip.compress, lambda body: iter([body[:600], body[600:]])):
        api.refused("POST", "/documents", 413, "body_too_large", content=wrap(fits + b" "))
        assert api.call("POST", "/documents", content=wrap(fits))["indexed"] == 1


@pytest.mark.parametrize("content", [{"tokens": [1, 2, 3, 4]}, {"text": "a b c d e f g h"}])
def test_the_element_limit(api, content):
    api.restart(max_elements=3)
    fits = {"id": "a", "tokens": [1, 2, 3] * 9}
    body = "\n".join(map(json.dumps, [fits, {}, {"id": "a", **content}]))
    error = api.refused("POST", "/documents", 422, "invalid_document", content=body)
    assert error["details"][1] == {
        "line": 3,
        "message": "the set has more than 3 distinct elements",
    }
    reply = api.call("POST", "/documents?on_error=skip", content=body)
    assert (reply["indexed"], reply["failed"]) == (1, 2)
    assert api.search([1, 2, 3]) == [("a", 1.0)]
    api.refused("POST", "/search", 422, "invalid_query", json=content)


def test_metadata_at_its_limits(api):
    deep = json.loads('{"a":' * 31 + '{"wide": [], "text": "[[[["}' + "}" * 31)
    api.refused("PUT", "/documents/a", 422, "invalid_document", json={"text": "", "metadata": deep})
    api.call("PUT", "/documents/a", json={"text": "", "metadata": deep["a"]})
    api.call("PUT", "/documents/a", json={"text": "", "metadata": {"a": "x" * (65_536 - 8)}})


def test_the_batch_limits(api):
    api.restart(max_batch_hits=10_000)
    api.add(a=[1], b=[1])
    one = {"tokens": [1], "limit": 1}
    two = {"tokens": [1]}
    reply = api.call("POST", "/search/batch", json={"queries": [one] * 10_000})
    assert [len(each["hits"]) for each in reply["results"]] == [1] * 10_000
    for queries, cause in (([one] * 10_001, "10001 queries"), ([two] * 5001, "10000 hits")):
        error = api.refused(
            "POST", "/search/batch", 422, "invalid_query", json={"queries": queries}
        )
        assert cause in error["message"]


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize(
    ("kind", "start", "record", "end"),
    [
        ("lines", "", "é\n \n\u00a0\n", ""),
        ("tokens", "", "1\r", ""),
        ("libsvm", "", "1 2:1\n# note\n", ""),
        ("csv", "text,n\n", '"a\nb",1\n,\ntext,n\n', ""),
        ("json", "", '{"text": "a"}\n\n', ""),
        ("json", "[\n", '{\n"text": "a"\n},', "]"),
    ],
)
def test_too_many_records_are_refused_unread(api, monkeypatch, pack, kind, start, record, end):
    """Blank lines, comments and repeated headers are not records."""

    def body(count):
        return pack((start + (record * count).removesuffix(",") + end + " " * 9000).encode())

    api.restart(max_write_bytes=1000 * (400 + 9 * 72))
    assert api.call("POST", f"/documents?format={kind}", content=body(1000))["indexed"] == 1000
    monkeypatch.setattr(upload, "Reader", None)
    error = api.refused(
        "POST", f"/documents?format={kind}", 413, "body_too_large", content=body(1001)
    )
    assert "1000 records" in error["message"]
