"""Folders: odd files in them, and `index --sync`."""

import gzip
import shutil
from pathlib import Path

import pytest

from nearsift import _loading
from tests.nearsift.cli.commands.test_index import write


def sync(shell, *more):
    done = shell.json("index", "c", "notes", "--sync", *more)
    return done["indexed"], done["unchanged"], done["removed"]


def texts(shell):
    return {each["id"].removeprefix(f"{Path.cwd()}/"): each["text"] for each in shell.exported()}


def test_only_what_changed_is_written_and_only_what_is_gone_is_removed(shell):
    for name in ("notes/a.md", "notes/b.md", "notes/sub/c.md", "notes2/a.md", "notes/.hidden"):
        write(name, "old")
    write("notes/packed.md.gz", gzip.compress(b"old"))
    shell.run("index", "c", "notes", "notes2", "notes/.hidden", "--format", "text")
    shell.run("index", "c", "-", stdin='{"id": "own", "text": "old"}')
    assert sync(shell) == (0, 4, 0)

    write("notes/a.md", "new")
    shutil.rmtree("notes/sub")
    shutil.rmtree("notes2")
    Path("notes/b.md").rename("notes/moved.md")
    assert sync(shell) == (2, 1, 2)
    unchanged = ["notes/packed.md.gz", "notes/moved.md", "notes/.hidden", "notes2/a.md", "own"]
    assert texts(shell) == dict.fromkeys(unchanged, "old") | {"notes/a.md": "new"}
    assert sync(shell) == (0, 3, 0)


def test_the_records_of_tables_follow_their_files(shell):
    write("notes/a.csv", "id,text\n1,one\n2,two\n")
    write("notes/b.jsonl", '{"text": "three"}\n{"text": "four"}\n')
    write("notes/c.csv", "id,text\n5,five\n6,six\n")
    assert [sync(shell), sync(shell)] == [(6, 0, 0), (0, 3, 0)]

    shell.run("index", "c", "-", stdin='{"id": 6, "text": "taken over"}')
    Path("notes/c.csv").unlink()
    write("notes/a.csv", "id,text\n1,one\n")
    write("notes/b.jsonl", '{"text": "three"}\n{"text": "edited"}\n')
    assert sync(shell) == (3, 0, 4)
    assert sorted(texts(shell).values()) == ["edited", "one", "taken over", "three"]

    shell.run("delete", "c", 1)
    write("notes/b.jsonl", "")
    assert sync(shell) == (1, 0, 2)


def test_other_options_for_reading_count_as_a_change(local):
    write("notes/a.csv", "id,text,title\n1,body,head\n")
    assert [sync(local), sync(local, "--text-field", "title")] == [(1, 0, 0), (1, 0, 0)]
    assert texts(local) == {"1": "head"}


def test_of_two_files_with_one_id_the_later_always_wins(local):
    write("notes/a.csv", "id,text\n1,a\n2,a\n")
    write("notes/b.csv", "id,text\n2,b\n")
    assert "an earlier file: 1." in local.run("index", "c", "notes", "--sync").stderr
    sync(local)
    assert texts(local) == {"1": "a", "2": "b"}
    Path("notes/b.csv").unlink()
    sync(local)
    assert texts(local) == {"1": "a", "2": "a"}


def test_a_file_that_was_half_written_is_read_again(local, monkeypatch):
    monkeypatch.setattr(_loading, "BATCH_DOCUMENTS", 2)
    write("notes/a.csv", "id,text\n1,a\n2,a\n3,a\n")
    write("notes/b.jsonl", "broken")
    local.run("index", "c", "notes", "--sync", code=1)
    assert len(texts(local)) == 2
    Path("notes/b.jsonl").unlink()
    assert sync(local) == (3, 0, 0)


def test_what_can_no_longer_be_read_is_not_taken_for_gone(local):
    write("notes/a.md", "note")
    write("notes/b.jsonl", '{"id": 1, "text": "a"}\n{"id": 2, "text": "b"}')
    sync(local)
    write("notes/a.md", bytes(range(256)))
    write("notes/b.jsonl", '{"id": 1, "text": "a"}\n{"id": 2, "text": "b')
    assert sync(local, "--on-error", "skip") == (1, 0, 0)
    assert len(texts(local)) == 3


@pytest.mark.parametrize("more", [["-"], ["notes/a.md"], ["notes", "--skip-similar", 1]])
def test_what_cannot_be_synced(local, more):
    write("notes/a.md", "note")
    assert "--sync" in local.run("index", "c", "--sync", *more, code=2).stderr


def test_odd_files_do_not_stop_a_folder(local):
    as_text = {
        "notes/a.md": "note",
        "notes/package.json": '{\n  "name": "app"\n}',
        "notes/tsconfig.json": '{\n  // a comment\n  "strict": true,\n}',
        "notes/words.json": '["a", "b"]',
    }
    for name, content in as_text.items():
        write(name, content)
    write("notes/one.json", '{"id": "one", "text": "record"}')
    write("notes/links.json", '[{"url": "x"}]')
    write("notes/prices.csv", "item,price\ntea,4\n")
    write("notes/torn.md.gz", gzip.compress(b"note")[:-9])
    write("notes/torn.xlsx", b"PK\x03\x04" + bytes(26) + b"xl/workbook.xml")
    write("notes/towns.csv", "id,text\n1,Łódź Gdańsk Kraków\n".encode("cp1250"))
    said = local.run("index", "c", "notes").stderr
    assert texts(local) == as_text | {"one": "record"}
    assert "Skipped notes/torn.xlsx: " in said
    assert "Skipped notes/towns.csv: the text is not valid UTF-8" in said
    assert "Skipped notes/links.json: there is no field 'text'" in said
    assert "Skipped notes/prices.csv: " in said
    assert "Skipped notes/torn.md.gz: " in said


def test_a_folder_of_which_nothing_can_be_read_is_a_failure(local):
    write("notes/a.pdf", "%PDF-1.4")
    write("notes/b.png", bytes(range(256)))
    assert local.run("index", "c", "notes", code=1).stderr.startswith(
        "Error: no file in notes could be read. notes/a.pdf: the file is a PDF: extract its text "
        "(and 1 more)"
    )


def test_a_misspelt_field_does_not_turn_records_into_texts(local):
    write("notes/1.json", '{"id": 1, "body": "one"}')
    said = local.run("index", "c", "notes", "--text-field", "bdy", code=1).stderr
    assert "there is no field 'bdy'" in said
    assert "text is in 'body'" in said
