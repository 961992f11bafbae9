import gzip
import json

import pytest

pytestmark = pytest.mark.contract

DOCUMENTS = [{"id": "a", "text": "Größe zählt"}, {"id": "b", "tokens": ["oak", 1]}]
LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in DOCUMENTS)
GOOD = b'{"id": "good", "text": "fine"}\n'


def stored(api):
    return api.call("GET", "/documents")["documents"]


@pytest.mark.parametrize(
    "body",
    [
        LINES.encode(),
        LINES.rstrip().encode(),
        LINES.replace("\n", "\r\n \r\n").encode(),
        LINES.replace("\n", "\r").encode(),
        LINES.encode("utf-8-sig"),
        LINES.encode("utf-16"),
        LINES.encode("utf-16-be"),
        json.dumps(DOCUMENTS).encode(),
        b"\n " + json.dumps(DOCUMENTS, indent=2).encode(),
        gzip.compress(LINES.encode(), mtime=0),
        b"".join(gzip.compress(line, mtime=0) for line in LINES.encode().splitlines(True)),
    ],
)
@pytest.mark.parametrize(
    "kind", ["application/x-ndjson", "application/json", "application/x-www-form-urlencoded"]
)
def test_every_way_of_sending_gives_the_same_documents(api, body, kind):
    reply = api.call("POST", "/documents", content=body, headers={"content-type": kind})
    assert reply == {"indexed": 2, "empty": 0, "failed": 0, "errors": []}
    assert stored(api) == DOCUMENTS


def test_one_document_may_span_lines(api):
    api.call("POST", "/documents", content=json.dumps(DOCUMENTS[0], indent=2))
    assert stored(api) == DOCUMENTS[:1]


def test_the_last_of_an_id_wins(api):
    records = [{"id": 1, "text": "old"}, {"id": 2, "text": ""}, {"id": "1", "text": "new"}]
    reply = api.call("POST", "/documents", json=records)
    assert reply == {"indexed": 3, "empty": 1, "failed": 0, "errors": []}
    assert (api.search("old"), api.search("new")) == ([], [("1", 1.0)])


BAD_LINES = {
    "ends too soon": b'{"id": "a", "text": "x"',
    "malformed": b"id,text",
    "--data-binary": GOOD.strip() * 2,
    "should be an object, not an array": b"[1]",
    'no "id", though others have': b'{"text": "x"}',
    "id: should be an integer or a string": b'{"id": 1.5, "text": "x"}',
    "not true or false": b'{"id": true, "text": "x"}',
    "id is empty": b'{"id": "", "text": "x"}',
    "control character": b'{"id": "a\\u0000", "text": "x"}',
    "512 bytes": b'{"id": "%s", "text": "x"}' % ("é" * 257).encode(),
    "exactly one": b'{"id": "a", "text": "x", "tokens": []}',
    "'text' holds true or false": b'{"id": "a", "text": true}',
    "tokens[1]: should be": b'{"id": "a", "tokens": [1, 2.0]}',
    "no field 'text'": b'{"id": "a", "txt": "x"}',
    "it has 'xxx": b'{"%s": 1}' % (b"x" * 9999),
    "metadata: should be an object": b'{"id": "a", "text": "x", "metadata": [1]}',
    "at 'NaN": b'{"id": "a", "text": "x", "metadata": {"n": NaN}}',
    "out of range": b'{"id": "a", "text": "x", "metadata": {"n": 1e999}}',
    "number is out of range": b'{"id": %s, "text": "x"}' % (b"9" * 5000),
    "surrogate": b'{"id": "a", "text": "x \\ud800 and so on"}',
    "convert the file to UTF-8": b'{"id": "a", "text": "caf\x82"}',
    "65536 bytes": b'{"id": "a", "text": "x", "metadata": {"n": "%s"}}' % (b"x" * 65_536),
    "deeper than 32": b'{"id": "a", "text": "x", "metadata": {"n": %s}}' % (b"[" * 32 + b"]" * 32),
    "too deeply": b'{"id": "a", "text": "x", "metadata": {"n": %s' % (b"[" * 10**6),
}


@pytest.mark.parametrize("cause", BAD_LINES)
def test_a_bad_record_is_named_and_nothing_is_written(api, cause):
    body = GOOD + b"\n" + BAD_LINES[cause] + b"\n" + GOOD
    error = api.refused("POST", "/documents", 422, "invalid_document", content=body)
    (detail,) = error["details"]
    assert detail["line"] == 3
    assert cause in detail["message"]
    assert error["message"] == f"line 3: {detail['message']}"
    api.refused("GET", "", 404, "collection_not_found")

    reply = api.call("POST", "/documents?on_error=skip", content=body)
    assert reply == {"indexed": 2, "empty": 0, "failed": 1, "errors": [detail]}
    assert stored(api) == [json.loads(GOOD)]


def test_an_array_names_the_line_and_the_record(api):
    body = b"[\n" + GOOD + b',{},\n\n  {\n"id": "good"}, {}]'
    error = api.refused("POST", "/documents", 422, "invalid_document", content=body)
    assert [(each["line"], each["record"]) for each in error["details"]] == [(3, 2), (5, 3), (6, 4)]
    assert error["message"].startswith("line 3, record 2: ")


@pytest.mark.parametrize("ending", [b",]", b"}"])
def test_a_broken_array_cannot_be_skipped_through(api, ending):
    body = b"[\n" + GOOD + ending
    error = api.refused("POST", "/documents?on_error=skip", 422, "invalid_document", content=body)
    assert error["message"].startswith("line 3: JSON is malformed")


def test_only_the_first_hundred_problems_are_listed(api):
    body = b"{}\n" * 5000 + GOOD
    error = api.refused("POST", "/documents", 422, "invalid_document", content=body)
    assert [each["line"] for each in error["details"]] == list(range(1, 101))
    reply = api.call("POST", "/documents?on_error=skip", content=body)
    assert (reply["indexed"], reply["failed"], reply["errors"]) == (1, 5000, error["details"])


@pytest.mark.parametrize("damage", [lambda b: b[:-9], lambda b: b[:12] + b[20:], lambda b: GOOD])
def test_damaged_gzip(api, damage):
    options = {"content": damage(gzip.compress(GOOD * 99)), "headers": {"content-encoding": "gzip"}}
    assert "gzip" in api.refused("POST", "/documents", 400, "invalid_body", **options)["message"]
    api.refused("GET", "", 404, "collection_not_found")


@pytest.mark.parametrize("headers", [{"content-type": "image/png"}, {"content-encoding": "br"}])
def test_other_formats(api, headers):
    api.refused("POST", "/documents", 415, "unsupported_media_type", content=GOOD, headers=headers)


@pytest.mark.parametrize(("query", "cause"), [("on_eror=skip", "on_eror"), ("on_error=1", "skip")])
def test_bad_parameters(api, query, cause):
    error = api.refused("POST", f"/documents?{query}", 422, "invalid_request", content=GOOD)
    assert cause in error["message"]
