"""Files, data frames and loose dicts in Python."""

import datetime
import gzip
import tempfile
from pathlib import Path

import numpy as np
import pandas
import polars
import pyarrow
import pytest

import nearsift

COLUMNS = {
    "sku": [7, 8],
    "body": ["Green tea", None],
    "price": [4.5, None],
    "tags": [["a"], None],
    "day": [datetime.datetime(2020, 1, 2), None],
}
TABLES = [pandas.DataFrame, polars.DataFrame, polars.LazyFrame, pyarrow.table, pyarrow.record_batch]


@pytest.fixture
def db():
    with nearsift.open(":memory:") as opened:
        yield opened


@pytest.mark.parametrize("table", TABLES)
def test_a_table_is_added_as_its_file_would_be(db, table):
    db.add("c", table(COLUMNS), id_field="sku", text_field="body")
    metadata = {"price": 4.5, "tags": ["a"], "day": "2020-01-02T00:00:00"}
    assert list(db.export("c")) == [
        {"id": "7", "text": "Green tea", "metadata": metadata},
        {"id": "8", "text": ""},
    ]
    with pytest.raises(nearsift.InvalidDocumentError, match=r"text_field=.*text is in 'body'"):
        db.add("c", table(COLUMNS))


def test_the_ways_of_pandas(db):
    frame = pandas.DataFrame({"id": [1, None], "text": [1984, None], 0: [pandas.NA, "x"]})
    written = db.add("c", frame, on_error="skip")
    assert (list(db.export("c")), written.failed) == ([{"id": "1", "text": "1984"}], 1)
    db.add("d", pandas.DataFrame({"id": ["a"], "tokens": [np.arange(2)]}).set_index("id"))
    assert list(db.export("d")) == [{"id": "a", "tokens": [0, 1]}]
    with pytest.raises(nearsift.InvalidRequestError, match="same name"):
        db.add("c", pandas.DataFrame([["a", "b"]], columns=["text", "text"]))


def test_dicts_follow_the_rules_of_a_bulk_write(db):
    records = [{"id": 1, "text": None}, {"ID": 2, "text": "b", "n": np.int64(3), "s": {4}}]
    db.add("c", records)
    assert list(db.export("c")) == [
        {"id": "1", "text": ""},
        {"id": "2", "text": "b", "metadata": {"n": 3, "s": [4]}},
    ]
    db.add("d", [{"a": {"b": "x"}, "c": "y"}] * 2, text_field=["a.b", "c"])
    assert [each["text"] for each in db.export("d")] == ["x\ny"] * 2


@pytest.mark.parametrize("table", [pandas.DataFrame, polars.DataFrame])
def test_replies_are_rows(db, table):
    db.add("c", [{"id": n, "text": "a b c", "n": n} for n in range(2)])
    hits = table(db.search("c", "a b c", include=["text", "passage", "metadata"]).hits)
    assert [list(hits[name]) for name in ("id", "score", "text")] == [
        ["0", "1"],
        [1, 1],
        ["a b c"] * 2,
    ]
    assert list(table(list(db.pairs("c"))).columns) == ["a", "b", "score"]
    assert list(table(list(db.groups("c")))["keep"]) == ["0"]


def test_read(db, tmp_path, caplog):
    (tmp_path / "sub").mkdir()
    (tmp_path / "a.csv").write_text("id,body\n1,one\n")
    (tmp_path / "sub/b.jsonl.gz").write_bytes(gzip.compress(b'{"id": 2, "body": "two"}\n{'))
    with pytest.raises(nearsift.InvalidDocumentError, match=r"b\.jsonl\.gz, line 2"):
        list(nearsift.read(tmp_path, text_field="body"))
    for path in (tmp_path, f"{tmp_path}/**", [tmp_path / "a.csv", tmp_path / "sub"]):
        documents = list(nearsift.read(path, text_field="body", on_error="skip"))
        assert documents == [{"id": "1", "text": "one"}, {"id": 2, "text": "two"}]
    assert "line 2" in caplog.text
    assert db.add("c", documents).indexed == 2
    with pytest.raises(FileNotFoundError):
        nearsift.read(tmp_path / "*.none")


def test_memory_leaves_nothing_but_an_old_folder_of_that_name_opens(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    with nearsift.open(":memory:") as first, nearsift.open(":memory:") as second:
        first.create("c")
        assert second.collections() == []
    nearsift.open(":memory:").create("dropped")
    assert list(Path().iterdir()) == []
    with nearsift.open("./:memory:") as old:
        old.create("c")
    with nearsift.open(":memory:") as old:
        assert old.describe("c").count == 0


@pytest.mark.parametrize("table", [lambda each: each, polars.from_arrow])
def test_bytes_and_times_keep_their_values(db, table):
    columns = {
        "id": ["a"],
        "text": [b"x y z"],
        "raw": [[b"abc", b"\xff"]],
        "tick": pyarrow.array([1], pyarrow.timestamp("ns")),
        "pair": pyarrow.array([[1, 2]], pyarrow.list_(pyarrow.time64("ns"), 2)),
        "far": pyarrow.array([3_000_000], pyarrow.date32()),
    }
    db.add("c", table(pyarrow.table(columns)))
    metadata = {
        "raw": ["abc", {"base64": "/w=="}],
        "tick": "1970-01-01T00:00:00.000000001",
        "pair": ["00:00:00.000000001", "00:00:00.000000002"],
        "far": "10183-09-21",
    }
    assert db.get("c", "a") == {"id": "a", "text": "x y z", "metadata": metadata}


def test_a_named_range_index_is_a_column_in_a_frame_and_in_its_file(db, tmp_path):
    frame = pandas.DataFrame({"text": [b"a"] * 300}, index=pandas.RangeIndex(10, 610, 2, name="id"))
    frame.to_parquet(tmp_path / "a.parquet")
    db.add("frame", frame)
    db.add("file", nearsift.read(tmp_path / "a.parquet"))
    expected = [{"id": str(each), "text": "a"} for each in range(10, 610, 2)]
    assert [list(db.export(name)) for name in ("frame", "file")] == [expected] * 2


def test_odd_values_and_names_from_pandas(db):
    db.add("c", pandas.DataFrame({"id": [1, 2], "text": [np.nan, "a"]}).to_dict("records"))
    assert db.get("c", 1) == {"id": "1", "text": ""}
    db.add("c", pandas.DataFrame([[3, "b"]]), id_field=0, text_field=1)
    assert db.get("c", 3) == {"id": "3", "text": "b"}
    columns = {("id", ""): [4], ("text", ""): ["c"], ("price", "max"): [np.inf]}
    db.add("c", pandas.DataFrame(columns | {("month", ""): [pandas.Period("2020-01")]}))
    assert db.get("c", 4)["metadata"] == {"price_max": "Infinity", "month": "2020-01"}


def test_read_warns_of_ids_that_are_in_two_files(tmp_path, caplog):
    for name in ("a.csv", "b.csv"):
        (tmp_path / name).write_text(f"id,text\n1,one\n{name},two\n")
    assert len(list(nearsift.read(tmp_path))) == 4
    assert "replaces one: 1" in caplog.text
