import csv
import gzip
import io
import json
from pathlib import Path

import pytest
from pyarrow import parquet

from tests.index.formats.test_parquet import saved

LONG = "la crème de la crème is one of those phrases that English has taken over whole"
#: Each file is these parts, of which the middle one is a near-duplicate of what comes before it.
FILES = {
    "a.jsonl": (
        f'{{"id": 1,  "text": "{LONG}", "n": 1.0}}\r\n\r\n',
        f'{{"id": 2, "text": "{LONG} too"}}\r\n',
        '{"id": 3, "text": "\\u00e9"}',
    ),
    "a.csv": (
        f'Title\r\n\r\nID;Text\r\n007;"{LONG}"\r\n',
        f'8;"{LONG}\r\n\ntoo"\r\n',
        ";\r\n9;e\u0301\r\nTotal;\r\n",
    ),
    "a.txt": (f"  {LONG}\r\r", f"{LONG} too\r", "other"),
    "a.dat": ("1 2 3 4 5 6 7 8 9 \n", "9 8 7 6 5 4 3 2\n", "1 2\n"),
    "a.svm": ("# note\n1 1:0.50 2:1\n", "0 1:3 2:1 7:0\n", "1 1:1\n# end\n"),
}


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_what_is_kept_is_kept_byte_for_byte(local, name, encoding):
    before, duplicate, after = FILES[name]
    Path(name).write_bytes((before + duplicate + after).encode(encoding))
    assert "Kept 2 of 3 records" in local.run("dedupe", name, "-o", "out").stderr
    assert Path("out").read_bytes() == (before + after).encode(encoding)
    assert {each.name for each in Path().iterdir()} == {name, "out"}


def test_a_code_page_gzip_and_pipes(local):
    before, duplicate, after = (each.encode("cp1252") for each in FILES["a.txt"])
    piped = gzip.compress(before + duplicate + after)
    assert (
        local.run("dedupe", "-", "--encoding", "cp1252", stdin=piped).stdout_bytes == before + after
    )
    Path("a.txt.gz").write_bytes(piped)
    local.run("dedupe", "a.txt.gz", "-o", "a.txt.gz", "--encoding", "cp1252")
    assert gzip.decompress(Path("a.txt.gz").read_bytes()) == before + after


def test_an_array_and_parquet(local):
    array = '[{"text": "a"}, {"text":"A"}, {"text":\n"b", "n": 1.50}]'
    assert (
        local.run("dedupe", "-", stdin=array).stdout
        == '[\n{"text": "a"},\n{"text":\n"b", "n": 1.50}\n]\n'
    )
    data = saved({"text": ["a", "A", None, "b"], "n": [1.5, 2, None, 4]}, row_group_size=3)
    local.run("dedupe", "-", "-o", "out.parquet", "--report", "report", stdin=data)
    assert parquet.read_table("out.parquet") == parquet.read_table(io.BytesIO(data)).take([0, 2, 3])
    assert json.loads(Path("report").read_text())["line"] == 2


def test_the_report_names_each_partner_and_runs_no_formula(local):
    spans = {"=1+1": range(1, 21), "@b": range(3, 23), "c": range(5, 25)}
    lines = "".join(
        json.dumps({"id": name, "tokens": list(each)}) + "\n" for name, each in spans.items()
    )
    assert local.run("dedupe", "-", "--report", "r.jsonl", stdin=lines).stdout.count("\n") == 2
    assert json.loads(Path("r.jsonl").read_text()) == {
        "id": "@b",
        "line": 2,
        "duplicate_of": "=1+1",
        "duplicate_of_line": 1,
        "score": 18 / 22,
    }
    local.run("dedupe", "-", "--report", "r.csv", "--linkage", "connected", stdin=lines)
    assert [row[:4] for row in csv.reader(Path("r.csv").read_text("utf-8-sig").splitlines())] == [
        ["id", "line", "duplicate_of", "duplicate_of_line"],
        ["'@b", "2", "'=1+1", "1"],
        ["c", "3", "'@b", "2"],
    ]


def test_new_data_is_checked_against_old_without_being_stored(shell):
    shell.run(
        "index",
        "c",
        "-",
        "--settings",
        '{"shingle": {"unit": "char"}}',
        stdin="id,text\nold,Alexandria\n",
    )
    done = shell.run(
        "dedupe", "-", "--against", "c", "--report", "r", stdin="Alexandrian\nTimbuktu\nTimbuktus\n"
    )
    assert done.stdout == "Timbuktu\n"
    first, second = map(json.loads, Path("r").read_text().splitlines())
    assert (first["duplicate_of"], first["duplicate_of_line"], first["score"]) == (
        "old",
        None,
        8 / 9,
    )
    assert (second["line"], second["duplicate_of_line"]) == (3, 2)
    assert len(shell.exported()) == 1


def test_a_bad_record_stops_it_or_is_kept(local):
    Path("out").write_text("earlier work")
    lines = '{"text": "a"}\nbroken\n{"text": "a"}\n'
    assert (
        "standard input, line 2"
        in local.run("dedupe", "-", "-o", "out", stdin=lines, code=1).stderr
    )
    assert Path("out").read_text() == "earlier work"
    assert (
        local.run("dedupe", "-", "--on-error", "skip", stdin=lines).stdout
        == '{"text": "a"}\nbroken\n'
    )
    assert local.run("dedupe", "-", stdin="").stdout == ""


@pytest.mark.parametrize(
    "more",
    [
        ["--report", "a.txt"],
        ["--report", "-"],
        ["-o", "x", "--report", "./x"],
        ["--threshold", "nan"],
    ],
)
def test_what_would_lose_data_is_refused(local, more):
    Path("a.txt").write_text("a\na\n")
    local.run("dedupe", "a.txt", *more, code=2)
    assert Path("a.txt").read_text() == "a\na\n"


def test_duplicates_of_a_collection(shell):
    spans = {"a": range(1, 21), "b": range(3, 23), "c": range(5, 25), "d": range(1, 20)}
    lines = "".join(
        json.dumps({"id": name, "tokens": list(each), "n": name}) + "\n"
        for name, each in spans.items()
    )
    assert (
        "too similar: 1." in shell.run("index", "c", "-", "--skip-similar", 0.9, stdin=lines).stdout
    )
    assert shell.run("duplicates", "c").stdout == "a\n  0.8182  b\n  0.8182  c  (like b)\n"
    assert shell.run("duplicates", "c", "--pairs").stdout == "0.8182  a  b\n0.8182  b  c\n"
    assert shell.json("duplicates", "c", "--linkage", "keep_first")["keep"] == "a"
    found = shell.json(
        "search", "c", "3 4", "--tokens", "--measure", "containment", "--filter", '{"n": "b"}'
    )
    assert found["hits"] == [{"id": "b", "score": 1}]


def test_symbols_and_texts_without_words(local):
    lines = "What is 7+2?\nWhat is 7-2?\nwhat is 7+2\n🎉\n🎉\n🙁\n"
    done = local.run("dedupe", "-", stdin=lines)
    assert done.stdout == "What is 7+2?\n🎉\n🙁\n"
    assert "such as + or #: 1. To tell those apart, add --keep-symbols." in done.stderr
    done = local.run("dedupe", "-", "--keep-symbols", stdin=lines)
    assert (done.stdout, "symbols" in done.stderr) == (
        "What is 7+2?\nWhat is 7-2?\n🎉\n🙁\n",
        False,
    )
    blank = '{"text": " "}\n' * 2
    assert local.run("dedupe", "-", stdin=blank).stdout == blank


def test_chats_and_skipped_lines_are_remarked_on(local):
    chat = json.dumps({"messages": [{"content": "Hello"}], "weight": float("nan")}) + "\n"
    done = local.run("dedupe", "-", "--on-error", "skip", stdin=chat * 2 + "{broken\n")
    assert done.stdout == chat + "{broken\n"
    assert "The turns of each chat in 'messages' were joined" in done.stderr
    assert "1 bad record:\n  standard input, line 3: JSON is malformed" in done.stderr
