import gzip
import json
import os
import pty
import subprocess
import tracemalloc
from contextlib import suppress
from pathlib import Path

import pytest

from benchmarks.server import COMMAND
from nearsift import _loading
from tests.index.formats.test_parquet import saved


def write(name, content):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)


def test_files_of_several_formats_and_a_pipe(shell):
    write("a.CSV.gz", gzip.compress("Id;Text\n007;Größe\n".encode("cp1252")))
    write("b.json", '[{"id": "b", "text": "Größe", "n": 1}]')
    write("empty.jsonl", "")
    piped = saved({"id": ["p"], "tokens": [[1]]})
    done = shell.run(
        "index", "c", "a.CSV.gz", "b.json", "empty.jsonl", "-", "--encoding", "cp1252", stdin=piped
    )
    assert done.stdout == "Indexed 3 documents. c now has 3.\n"
    assert "Read 1 file as parquet.\nSkipped empty.jsonl: no records.\n" in done.stderr
    assert shell.exported() == [
        {"id": "007", "text": "Größe"},
        {"id": "b", "text": "Größe", "metadata": {"n": 1}},
        {"id": "p", "tokens": [1]},
    ]


def test_folders_give_a_document_a_file(shell, tmp_path):
    for name in ("one/notes/a.txt", "one/.git/config", "one/.hidden", "two/notes/a.txt"):
        write(name, f"in\n{name}")
    write("one/logo.png", bytes(range(256)))
    write("one/README", "wide".encode("utf-16"))
    write("one/rows.csv", "id,text\nr,row\n")
    os.mkfifo("one/pipe")
    assert "Skipped one/logo.png: not text." in shell.run("index", "c", "one", "two").stderr
    write("two/notes/a.txt", "edited")
    assert "same id: 4" in shell.run("index", "c", ".").stdout
    assert {each["id"].removeprefix(f"{tmp_path}/"): each["text"] for each in shell.exported()} == {
        "one/README": "wide",
        "r": "row",
        "one/notes/a.txt": "in\none/notes/a.txt",
        "two/notes/a.txt": "edited",
    }


def test_a_failure_says_how_far_it_got_and_a_second_run_finishes(shell, monkeypatch):
    monkeypatch.setattr(_loading, "BATCH_DOCUMENTS", 500)
    lines = [b"line %d\n" % n for n in range(1300)]
    write("a.txt", b"".join([*lines[:1200], b"caf\x82\n", *lines[1201:]]))
    error = shell.run("index", "c", "a.txt", code=1).stderr
    assert error.startswith("Error: a.txt, line 1201: the text is not valid UTF-8")
    assert "Indexed so far: 1,000 documents, up to a.txt, line 1000." in error
    assert len(shell.exported()) == 1000
    assert shell.run("index", "c", "a.txt", "--encoding", "latin-1").stdout.startswith(
        "Indexed 1,300 documents. c now has 1,300."
    )


def test_bad_records_are_skipped_on_request(shell):
    write("a.jsonl", '{"id": "", "text": "x"}\n\nnonsense\n{"id": 1, "text": ""}\n')
    written = shell.json("index", "c", "a.jsonl", "--on-error", "skip")
    assert (written["indexed"], written["empty"], written["failed"]) == (1, 1, 2)
    assert [(each["file"], each["line"]) for each in written["errors"]] == [
        ("a.jsonl", 1),
        ("a.jsonl", 3),
    ]


def test_settings_create_the_collection_but_not_for_a_file_that_cannot_be_read(shell):
    write("a.csv", "id,name\n1,Ada\n")
    command = ["index", "c", "a.csv", "--settings", '{"shingle": {"unit": "char"}}']
    assert shell.run(*command, code=1).stderr.endswith("--format lines. Nothing was indexed.\n")
    assert shell.json("collections") == {"collections": []}
    shell.run(*command, "--text-field", "name")
    assert shell.json("search", "c", "Adam", "--exact")["hits"] == [{"id": "1", "score": 0.5}]
    assert "other settings" in shell.run(*command[:-1], "{}", "--text-field", "name", code=1).stderr


@pytest.mark.parametrize("form", ["jsonl", "json", "csv"])
def test_memory_does_not_grow_with_the_file(local, url, monkeypatch, form):
    monkeypatch.setattr(_loading, "BATCH_BYTES", 2**20)
    row = {
        "jsonl": '{"id": 1, "text": "%s"}\n',
        "json": '{"id": 1, "text": "%s"},',
        "csv": "1,%s\n",
    }[form] % ("x" * 9999)
    start, end = {
        "jsonl": ("", ""),
        "json": ("[", '{"id": 1, "text": ""}]'),
        "csv": ("id,text\n", ""),
    }[form]
    write(f"big.{form}", start + row * 6000 + end)
    tracemalloc.start()
    try:
        assert local.json("index", "c", f"big.{form}", "--url", url)["indexed"] >= 6000
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


def test_a_terminal_gets_a_progress_bar(local, url):
    write("a.jsonl", "".join(json.dumps({"id": n, "text": "x"}) + "\n" for n in range(2000)))
    ours, theirs = pty.openpty()
    subprocess.run(
        [COMMAND, "index", "c", "a.jsonl", "--url", url], stderr=theirs, stdout=theirs, check=True
    )
    os.close(theirs)
    shown = b""
    with suppress(OSError), os.fdopen(ours, "rb", buffering=0) as terminal:
        while chunk := terminal.read(9999):
            shown += chunk
    assert b"Indexing  [###" in shown
    assert b"100%" in shown
    assert "%" not in local.run("index", "c", "a.jsonl", "--url", url).output
