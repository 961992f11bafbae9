import gzip
import json
import subprocess
from pathlib import Path

import pytest

import nearsift
from benchmarks.server import COMMAND

NOTES = 'id,text\n007,"The night bus\nleaves at \x1b[2Jten"\n1e3,The night bus leaves at one\n'


@pytest.fixture
def notes(shell):
    shell.run("index", "c", "-", stdin=NOTES)
    return shell


def test_a_table_for_people_keeps_ids_and_disarms_escapes(notes):
    assert notes.run("search", "c", "the night bus leaves at one").stdout.splitlines()[2:] == [
        " 1.0000  1e3   The night bus leaves at one",
        " 0.6000  007   The night bus leaves at \\x1b[2Jten",
    ]
    assert notes.run("collections").stdout.splitlines()[2].split()[:5] == [
        "c",
        "2",
        "0.5",
        "4",
        "72",
    ]


def test_every_way_to_ask(notes):
    Path("query.txt").write_text("the night bus leaves at one", "utf-16")
    best = [{"id": "1e3", "score": 1.0}]
    assert notes.json("search", "c", "--file", "query.txt", "--limit", 1)["hits"] == best
    assert (
        notes.json("search", "c", "-", "--threshold", 0.7, stdin="The night bus leaves at one")[
            "hits"
        ]
        == best
    )
    assert notes.json("search", "c", "--id", "007", "--include", "text")["hits"] == [
        {"id": "1e3", "score": 0.6, "text": "The night bus leaves at one"}
    ]
    notes.run("index", "c", "-", stdin="1 2 3\n")
    assert notes.json("search", "c", "3 2", "--tokens", "--exact")["hits"][0]["score"] == 2 / 3
    done = notes.run("search", "c", "nothing like it")
    assert (done.stdout, done.stderr) == ("", "No hits.\n")
    done = notes.run("search", "c", "nothing like it", "--no-exact")
    assert (done.stdout, "Leave out --no-exact" in done.stderr) == ("", True)
    assert "add --tokens" in notes.run("search", "c", "3 2 1").stderr


def test_a_file_is_searched_in_one_command_and_nothing_is_stored(local):
    Path("notes.csv").write_text(NOTES)
    assert local.json("search", "./notes.csv", "leaves at one")["hits"] == [
        {"id": "1e3", "score": 0.25}
    ]
    assert [each.name for each in Path().iterdir()] == ["notes.csv"]
    assert "./notes.csv" in local.run("search", "notes.csv", "x", code=1).stderr


def test_an_export_goes_back_in_and_a_failed_one_keeps_the_old_file(notes):
    notes.run("export", "c", "-o", "out.jsonl.gz")
    assert "no collection 'd'" in notes.run("export", "d", "-o", "out.jsonl.gz", code=1).stderr
    assert gzip.decompress(Path("out.jsonl.gz").read_bytes()).count(b"\n") == 2
    assert not list(Path().glob(".*"))
    notes.run("index", "d", "out.jsonl.gz")
    assert notes.exported("d") == notes.exported("c")


def test_deleting(notes):
    assert "--drop" in notes.run("delete", "c", code=2).stderr
    assert notes.json("delete", "c", "007", "7", code=1) == {"deleted": 1, "missing": ["7"]}
    assert [each["id"] for each in notes.exported()] == ["1e3"]
    notes.run("delete", "c", "--drop")
    assert notes.json("collections") == {"collections": []}


def test_reindexing_keeps_the_originals_and_what_is_not_changed(shell):
    lines = (
        '{"id": "b", "text": "Abcd!", "metadata": {"n": 1.0}}\n{"id": "a", "tokens": [2, "x", 2]}'
    )
    shell.run("index", "c", "-", "--settings", '{"seed": 5, "recall": 0.9}', stdin=lines)
    old = shell.json("collections")["collections"][0]
    assert shell.json("reindex", "c", "same") == old | {"name": "same"}
    made = shell.json(
        "reindex", "c", "d", "--settings", '{"threshold": 0.8, "shingle": {"unit": "char"}}'
    )
    assert (made["seed"], made["recall"], made["hashes_per_table"]) == (5, 0.9, 10)
    assert shell.exported("d") == shell.exported("c")
    assert shell.json("search", "d", "abc", "--exact")["hits"] == [{"id": "b", "score": 0.5}]
    assert "'d' exists" in shell.run("reindex", "c", "d", code=1).stderr
    assert "tabels" in shell.run("reindex", "c", "e", "--settings", '{"tabels": 1}', code=1).stderr
    assert [each["name"] for each in shell.json("collections")["collections"]] == ["c", "d", "same"]


def test_an_audit(notes):
    assert "Recall: 1.0000" in notes.run("audit", "c").stdout
    assert "no recall to measure" in notes.run("audit", "c", "--threshold", 0.9).stdout
    assert notes.json("audit", "c")["true_matches"] == 2


@pytest.mark.parametrize(
    ("arguments", "code", "cause"),
    [
        (["search", "c", "x"], 1, "no data directory at nearsift-data"),
        (["search", "c"], 2, "exactly one"),
        (["search", "./missing", "x"], 1, "missing: No such file"),
        (["search", "c", "\udcff"], 2, "not valid UTF-8"),
        (["index", "c", "missing.csv"], 2, "does not exist"),
        (["index", "a b", "-"], 1, "cannot name a collection"),
        (["index", "c", "-", "--settings", "threshold=1"], 2, "a JSON object"),
        (["index", "c", "-", "--encoding", "klingon"], 2, "unknown encoding"),
        (["collections", "--data", "a", "--url", "http://localhost"], 2, "not both"),
        (["collections", "--url", "localhost:8000"], 1, "not a server's URL"),
        (["tune", "-"], 1, "no documents"),
        (["tune", "-", "--shingle", "3"], 2, "word:3"),
    ],
)
def test_a_mistake_is_one_message_and_leaves_nothing(local, arguments, code, cause):
    assert cause in local.run(*arguments, code=code, stdin="").stderr
    assert not list(Path().iterdir())


def test_a_directory_that_a_program_holds_is_refused(local):
    with nearsift.open("data"):
        assert "is using it" in local.run("collections", "--data", "data", code=1).stderr


def test_a_reader_that_leaves_is_no_error_to_print(local, url):
    local.run("index", "c", "-", "--url", url, stdin="a long line of text\n" * 20_000)
    done = subprocess.run(
        f"{COMMAND} export c --url {url} | head -1", shell=True, capture_output=True
    )
    assert (done.stdout.count(b"\n"), done.stderr) == (1, b"")


def test_a_long_hit_is_shown_from_its_shared_passage(shell, monkeypatch):
    monkeypatch.setenv("COLUMNS", "60")
    story = (
        "It was a quiet week. " * 30 + "The Night Bus,\nleaves at ten. " + "Then it rained. " * 9
    )
    shell.run("index", "c", "-", stdin=json.dumps({"id": "a", "text": story}))
    (row,) = shell.run("search", "c", "the night bus leaves at").stdout.splitlines()[2:]
    assert row.endswith("  a     ...The Night Bus, leaves at ten. Then it r...")


def test_a_query_shorter_than_a_shingle_says_so(notes):
    done = notes.run("search", "c", "night bus")
    assert "shorter than one shingle" in done.stderr
    assert "at least 3 words" in notes.json("search", "c", "night bus")["warnings"][0]
    Path("notes.csv").write_text(NOTES)
    assert "shorter than one shingle" in notes.run("search", "./notes.csv", "bus").stderr
