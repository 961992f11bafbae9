"""An output has the format that its name asks for."""

import csv
import json
import lzma
import subprocess
import sys
from pathlib import Path

import pytest
from pyarrow import parquet

from tests.index.formats.test_parquet import saved

RECORDS = [
    {"id": 1, "text": "=a b", "n": 1, "tags": ["x"], "big": 2**60, "odd": True},
    {"id": 2, "text": "A b!"},
    {"id": 3, "text": 'c\n"d"', "n": -0.5, "tags": [], "at": {"x": None}, "big": 0.5, "odd": 1},
]


def convert(shell, source, target, content=None):
    if content is not None:
        Path(source).write_bytes(content.encode() if isinstance(content, str) else content)
    return shell.run("dedupe", source, "-o", target).stderr


def lines(name):
    return list(map(json.loads, Path(name).read_bytes().splitlines()))


@pytest.fixture
def records(local):
    Path("in.jsonl").write_text("".join(json.dumps(each) + "\n" for each in RECORDS))


@pytest.mark.usefixtures("records")
@pytest.mark.parametrize(("name", "delimiter"), [("out.csv", ","), ("out.tsv", "\t")])
def test_json_to_a_table(local, name, delimiter):
    said = convert(local, "in.jsonl", name)
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        assert list(csv.reader(file, delimiter=delimiter)) == [
            ["id", "text", "n", "tags", "big", "odd", "at"],
            ["1", "'=a b", "1", '["x"]', str(2**60), "true", ""],
            ["3", 'c\n"d"', "-0.5", "[]", "0.5", "1", '{"x":null}'],
        ]
    assert "those in 'tags', 'at' became JSON text" in said
    assert "before 1 cell that a spreadsheet would run" in said


@pytest.mark.usefixtures("records")
def test_json_to_parquet_changes_no_value_without_a_word(local):
    said = convert(local, "in.jsonl", "out.parquet")
    assert parquet.read_table("out.parquet").to_pylist() == [
        RECORDS[0] | {"big": str(2**60), "odd": "true", "at": None},
        RECORDS[2] | {"big": "0.5", "odd": "1"},
    ]
    assert "the values in 'big', 'odd', so they became JSON text" in said


def test_other_formats_to_json(local):
    convert(local, "a.csv", "a.jsonl.xz", "Title\n\nID;Text;Note\n007;a;\n8;A;x\nTotal;;\n")
    assert lzma.decompress(Path("a.jsonl.xz").read_bytes()) == (
        b'{"ID":"007","Text":"a","Note":null}\n'
    )
    convert(local, "a.csv", "a.json")
    assert json.loads(Path("a.json").read_text()) == [{"ID": "007", "Text": "a", "Note": None}]
    convert(local, "b.json", "b.jsonl", '[{"text":\n "a", "n": 1.50}, {"text": "a"}]')
    assert Path("b.jsonl").read_text() == '{"text": "a", "n": 1.50}\n'
    convert(local, "c.txt", "c.jsonl", "one\nOne\n")
    assert lines("c.jsonl") == [{"text": "one"}]
    assert "values were not kept" in convert(local, "d.svm", "d.jsonl", "1 3:0.5\n")
    assert lines("d.jsonl") == [{"tokens": [3], "label": "1"}]
    said = convert(local, "e.parquet", "e.jsonl", saved({"text": ["a", "a"], "n": [None, 1]}))
    assert (lines("e.jsonl"), "own types" in said) == ([{"text": "a", "n": None}], True)


def test_what_cannot_be_converted_writes_nothing(local):
    Path("a.jsonl").write_text('{"text": "a"}\n{"title": "b"}\nbroken\n')
    said = local.run("dedupe", "a.jsonl", "-o", "a.csv", "--on-error", "skip", code=1).stderr
    assert "line 3: this record cannot be converted" in said
    assert "cannot be written" in local.run("dedupe", "a.jsonl", "-o", "a.svm", code=1).stderr
    assert [each.name for each in Path().iterdir()] == ["a.jsonl"]


@pytest.mark.parametrize("name", ["out.csv", "out.parquet", "out.jsonl.zst", "out.json"])
def test_an_export_is_taken_back(local, name):
    documents = [
        {"id": "007", "text": "a,\nb", "metadata": {"lang": "en"}},
        {"id": "8", "text": ""},
        {"id": "9", "tokens": ["=x", "y"]},
    ]
    local.run("index", "c", "-", stdin=json.dumps(documents))
    local.run("export", "c", "-o", name)
    local.run("index", "copy", name)
    assert local.exported("copy") == documents


@pytest.mark.usefixtures("records")
def test_a_workbook_in_and_out(local):
    convert(local, "in.jsonl", "a.xlsx")
    local.run("dedupe", "a.xlsx", "-o", "same.xlsx")
    assert Path("same.xlsx").read_bytes() == Path("a.xlsx").read_bytes()
    convert(local, "b.csv", "b.xlsx", "id,text,name\n007,=1+1,x\n8,b,x\n")
    done = local.run("dedupe", "b.xlsx", "-o", "c.ods", "--text-field", "name", "--sheet", "1")
    assert "no formatting" in done.stderr
    assert "as text" in convert(local, "c.ods", "c.jsonl")
    assert lines("c.jsonl") == [{"id": "007", "text": "=1+1", "name": "x"}]


def test_the_installed_command_reads_and_writes_parquet_without_pandas(tmp_path):
    """The command keeps pandas from loading, and pyarrow looks for it when it converts values."""
    (tmp_path / "a.csv").write_text("id,text\n1,one two three\n2,one two three\n")
    program = Path(sys.executable).with_name("nearsift")
    subprocess.run([program, "dedupe", "a.csv", "-o", "b.parquet"], cwd=tmp_path, check=True)
    kept = parquet.read_table(tmp_path / "b.parquet")
    assert kept.to_pylist() == [{"id": "1", "text": "one two three"}]


@pytest.mark.parametrize(
    ("name", "content", "remark"),
    [
        ("a.csv", "Stock\nid,text,n\n1,tea,5\n", "above the table's header"),
        ("a.csv", "id,text,n\n1,tea,5\nTotal,,5\n", "rows of totals"),
        ("a.jsonl", '{"text": "tea", "n": Infinity}', "infinite numbers became null"),
        ("a.jsonl", '{"text": "tea", "n": 1e999}', "infinite numbers became null"),
        ("a.jsonl", '{"text": "tea", "n": 0.12345678901234567890123}', "rounded"),
    ],
)
def test_what_a_reader_leaves_out_is_reported(local, name, content, remark):
    Path(name).write_text(content)
    assert remark in local.run("dedupe", name, "-o", "b.tsv").stderr
    assert remark not in local.run("dedupe", name, "-o", f"copy-{name}").stderr


def test_an_archive_is_not_faked(local):
    Path("a.csv").write_text("id,text\n1,tea\n")
    assert "cannot be written" in local.run("dedupe", "a.csv", "-o", "b.csv.zip", code=1).stderr
