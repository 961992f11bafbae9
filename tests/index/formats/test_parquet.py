import datetime
import decimal
import gzip
import io
import sys

import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.index.formats.helpers import read, refusal, unnamed


def saved(columns, **options):
    parquet.write_table(pa.table(columns), file := io.BytesIO(), **options)
    return file.getvalue()


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_columns_of_every_kind(pack):
    columns = {
        "ID": [7, 2**62],
        "text": pa.array(["café".encode(), None]),
        "kind": pa.array(["a", None]).dictionary_encode(),
        "at": pa.array([1, None], pa.timestamp("ns")),
        "day": [datetime.date(2024, 3, 1), None],
        "price": [decimal.Decimal("1.50"), None],
        "score": [0.5, float("nan")],
        "metadata": [{"tags": ["x"]}, None],
    }
    metadata = {
        "kind": "a",
        "at": "1970-01-01 00:00:00.000000001",
        "day": "2024-03-01",
        "price": "1.50",
        "score": 0.5,
        "tags": ["x"],
    }
    assert read(pack(saved(columns))) == [
        {"id": 7, "text": "café", "metadata": metadata},
        {"id": 2**62, "text": ""},
    ]


def test_lists_are_tokens():
    rows = [[n, n + 1] for n in range(1000)]
    assert unnamed(read(saved({"tokens": rows}, row_group_size=300))) == [
        {"tokens": each} for each in rows
    ]


def test_faults_are_named():
    assert read(saved({"id": [1.5], "text": ["a"]}))[0].startswith(
        "record 1: id: should be an integer"
    )
    assert "--text-field" in refusal(saved({"body": ["a"]}))
    assert "cannot read it as Parquet" in refusal(saved({"text": ["a"]})[:-9])
    assert "cannot read it as Parquet" in refusal(b"id,text", "parquet")


@pytest.mark.parametrize("over_http", [False, True])
def test_a_damaged_column_is_named(over_http):
    options = {"compression": "none", "write_statistics": False, "write_page_checksum": True}
    columns = {"text": ["a"] * 600, "notes": ["early"] * 599 + ["late"]}
    data = saved(columns, row_group_size=300, **options).replace(b"late", b"lake")
    assert "the column 'notes' is damaged" in refusal(data, over_http=over_http)


def test_an_upload_may_not_inflate_past_the_limit():
    data = saved({"text": ["x" * 1000] * 1000})
    assert len(data) < 9999
    assert "over the limit" in refusal(data, over_http=True, most_bytes=99_999)


def test_without_pyarrow_the_extra_is_named(monkeypatch):
    data = saved({"text": ["a"]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert "[parquet]" in refusal(data)
