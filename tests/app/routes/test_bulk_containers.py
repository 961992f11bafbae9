"""Uploads that are compressed, or are workbooks."""

import pytest

from tests.app.routes.test_bulk_formats import post, stored
from tests.index.formats.test_compression import PACKERS
from tests.index.formats.workbooks import ods, xls, xlsx

LINE = b'{"id": "a", "text": "green tea"}\n'
SHEETS = {"First": [["id", "text"], ["a", "tea"]], "Second": [["id", "text"], [8, "rice"]]}


@pytest.mark.parametrize(
    ("name", "encoding", "kind"),
    [("zstd", "zstd", "zstd"), ("xz", "xz", "x-xz"), ("bz2", "bzip2", "x-bzip2")],
)
def test_compressed_bodies(api, name, encoding, kind):
    api.restart(max_body_bytes=10_000)
    pack = PACKERS[name]
    reply = post(api, pack(LINE), f"application/{kind}")
    assert reply == {"indexed": 1, "empty": 0, "failed": 0, "errors": []}
    headers = {"content-encoding": encoding}
    found = api.call("POST", "/search", content=pack(b'{"text": "green tea"}'), headers=headers)
    assert [hit["id"] for hit in found["hits"]] == ["a"]
    for path in ("/documents", "/search"):
        api.refused("POST", path, 413, "body_too_large", content=pack(b" " * 10_001))
        api.refused("POST", path, 400, "invalid_body", content=pack(LINE)[:-1])
    error = api.refused("POST", "/documents", 400, "invalid_body", content=LINE, headers=headers)
    assert error["message"] == f"the body is not {name}, though Content-Encoding says so"


def test_workbooks(api):
    kind = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
    assert post(api, xlsx(**SHEETS), kind)["warnings"] == [
        "Read the sheet 'First'. Choose another with ?sheet=NAME (it has 'First', 'Second')."
    ]
    assert "warnings" not in post(api, xls(**SHEETS), "application/vnd.ms-excel", "?sheet=2")
    assert stored(api) == [{"id": "8", "text": "rice"}, {"id": "a", "text": "tea"}]
    error = post(api, ods(**SHEETS), "application/octet-stream", "?sheet=Third", 422)["error"]
    assert "(it has 'First', 'Second')" in error["message"]
