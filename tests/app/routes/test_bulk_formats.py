import gzip

import pytest

from tests.index.formats.test_parquet import saved

pytestmark = pytest.mark.contract


def post(api, body, kind, query="", status=200):
    return api.call(
        "POST", f"/documents{query}", status, content=body, headers={"content-type": kind}
    )


def stored(api):
    return api.call("GET", "/documents")["documents"]


@pytest.mark.parametrize(
    ("kind", "query", "body"),
    [
        ("text/csv", "", "id,text,n\n007,Größe,1\n".encode()),
        ("text/csv; charset=windows-1252", "", "id;text;n\n007;Größe;1\n".encode("cp1252")),
        ("application/vnd.ms-excel", "?encoding=cp850", "id,text,n\n007,Größe,1".encode("cp850")),
        (
            "text/tab-separated-values",
            "?id_field=k&text_field=a&text_field=b",
            "k\ta\tb\tn\n007\t\tGröße\t1".encode(),
        ),
        ("text/plain", "?format=csv&delimiter=%3A", "id:text:n\n007:Größe:1".encode()),
        (
            "application/vnd.apache.parquet",
            "",
            saved({"id": ["007"], "text": ["Größe"], "n": ["1"]}),
        ),
        ("application/octet-stream", "", saved({"id": ["007"], "text": ["Größe"], "n": ["1"]})),
        (
            "application/json; charset=latin-1",
            "",
            '{"id": "007", "text": "Größe", "n": "1"}'.encode(),
        ),
    ],
    ids=lambda each: each[:30] if isinstance(each, str) else "",
)
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_each_media_type(api, kind, query, body, pack):
    assert post(api, pack(body), kind, query)["indexed"] == 1
    assert stored(api) == [{"id": "007", "text": "Größe", "metadata": {"n": "1"}}]


def test_files_without_ids_never_overwrite_each_other(api):
    post(api, "1 2 3\nsecond\n", "text/plain")
    post(api, "1 2 3\nother\n", "text/plain")
    post(api, "1 2 3\n", "", "?format=tokens")
    post(api, "0 1:1 2:1 3:1 4:0\n", "application/x-libsvm")
    assert len(stored(api)) == 6
    assert [score for _, score in api.search([1, 2, 3])] == [1, 1]


def test_a_bad_row_is_named_by_its_line(api):
    table = 'id,text\na,"two\nlines"\n,nameless\nb,fine\n'
    error = post(api, table, "text/csv", status=422)["error"]
    assert error["details"] == [{"line": 4, "message": "the id is empty"}]
    api.refused("GET", "", 404, "collection_not_found")
    assert post(api, table, "text/csv", "?on_error=skip")["errors"] == error["details"]
    assert [each["id"] for each in stored(api)] == ["a", "b"]


@pytest.mark.parametrize(
    ("kind", "body", "option"),
    [
        ("text/plain", '{"id": "a", "text": "b"}', "?format=json"),
        ("text/plain", "id,text\na,b", "?format=csv"),
        ("application/x-www-form-urlencoded", "id,text\na,b", "?format=csv"),
        ("text/csv", "id,body\na,b", "?text_field="),
        ("text/plain", b"caf\xe9", "?encoding="),
    ],
)
def test_a_doubt_names_the_option_that_settles_it(api, kind, body, option):
    assert option in post(api, body, kind, status=422)["error"]["message"]


def test_a_form_upload_is_not_read_as_a_file(api):
    options = {"files": {"file": b"one\n"}}
    api.refused("POST", "/documents?format=lines", 415, "unsupported_media_type", **options)
