"""The routes that are internal to the web page."""

import gzip
import io
import json
import random

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

START = 4 * 2**20


def preview(api, name, data, status=200, **parameters):
    parameters = {"name": name, "suggest": True} | parameters
    response = api.client.post("/page/preview", params=parameters, content=data)
    assert response.status_code == status, response.text
    return response.json()


def lines(*records):
    return "\n".join(map(json.dumps, records))


def test_they_store_nothing_and_are_not_in_the_openapi_document(api):
    assert preview(api, "a.csv", "id,text\n1,a")["documents"] == [{"id": "1", "text": "a"}]
    assert api.store.is_new
    assert "/page" not in api.client.get("/openapi.json").text


@pytest.mark.parametrize(
    ("name", "data", "id_column", "text_column", "text"),
    [
        ("a.csv", "ID;Text;note\n1;a;some more words", "ID", "Text", "a"),
        ("a.csv", "order_id,link,body\n1,http://example.org/a/b,a b", "order_id", "body", "a b"),
        ("a.csv", "order_id,body\n1,a b\n1,c d", None, "body", "a b"),
        ("a.csv", "body,user_id\na b,1\nc d,2", None, "body", "a b"),
        ("a.csv", "Stock list\n\nsku,name\n007,red pen\n8,ink", "sku", "name", "red pen"),
        ("a.csv", "id,tokens\n1,oak elm", "id", "tokens", "oak elm"),
        ("a.jsonl", lines({"id": 1, "text": "a"}), "id", "text", "a"),
        ("a.jsonl", lines({"t": {"id": 5, "body": "a b"}}), None, "t.body", "a b"),
        ("a.jsonl", lines({"parts": ["a b", "c d"]}), None, "parts[]", "a b\nc d"),
        ("a.jsonl", lines({"tags": ["oak", "elm"]}), None, "tags", "oak elm"),
        (
            "a.jsonl",
            lines({"note": "a long note", "messages": [{"role": "user", "content": "Hi"}]}),
            None,
            "messages[].content",
            "Hi",
        ),
    ],
)
def test_the_suggested_columns(api, name, data, id_column, text_column, text):
    found = preview(api, name, data)
    assert found["suggested"] == {"id": id_column, "texts": [text_column]}
    assert found["documents"][0]["text"] == text


def test_a_preview_shows_what_an_upload_stores(api):
    data = "title,body\nA,one\nB,two\n"
    chosen = {"text_field": ["title", "body"], "format": "csv"}
    shown = preview(api, "a", data, suggest=False, **chosen)["documents"]
    api.call("POST", "/documents", params=chosen, content=data)
    assert shown == api.call("GET", "/documents")["documents"]


def test_repeated_ids_and_bad_records_are_pointed_out(api):
    found = preview(api, "a.csv", "id,text\n1,a\n1,b\n,c")
    assert "'1' is the id of 2 of the first records" in found["remarks"][0]
    assert found["problems"] == [{"line": 4, "message": "the id is empty"}]


@pytest.mark.parametrize(
    ("name", "data", "words"),
    [("a.csv", "", "no records"), ("a.json", "{oh", "line 1"), ("a", b"%PDF-1.7", "a PDF")],
)
def test_a_bad_file_gets_a_reason(api, name, data, words):
    assert words in preview(api, name, data)["fault"]


def test_a_file_over_the_limit_is_refused_by_its_body_or_its_size(api):
    api.restart(max_body_bytes=100)
    preview(api, "a.txt", "a" * 101, status=413)
    preview(api, "a.txt", "a", status=413, size=101)


def test_the_start_of_a_file_is_enough_unless_it_is_parquet(api):
    generator = random.Random(1)
    records = [{"id": n, "text": generator.randbytes(2500).hex()} for n in range(2000)]
    files = {
        "a.json": json.dumps(records, indent=1).encode(),
        "a.jsonl.gz": gzip.compress(lines(*records).encode(), compresslevel=1),
    }
    for name, data in files.items():
        assert len(data) > START
        found = preview(api, name, data[:START], size=len(data))
        assert ([each["id"] for each in found["documents"]], found["problems"]) == ([*"01234"], [])
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist(records), file)
    data = file.getvalue()
    assert preview(api, "a.parquet", data[:START], size=len(data))["bytes_needed"] == len(data)


def test_a_longer_start_is_asked_for_before_the_whole_file(api):
    assert preview(api, "a.md", "text", size=90 * 2**20)["bytes_needed"] == 20 * 2**20


@pytest.mark.contract
def test_texts_are_cut_and_missing_documents_left_out(api):
    api.add(a="🚌 night bus", b=["oak", 42])
    asked = {"ids": ["b", "gone", "a"], "length": 7}
    response = api.client.post("/page/collections/c/texts", json=asked)
    assert list(map(json.loads, response.iter_lines())) == [["b", "oak 42"], ["a", "🚌 night"]]
    assert api.client.post("/page/collections/other/texts", json=asked).status_code == 404
