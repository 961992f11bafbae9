import gzip
import random
import shutil
import sqlite3
import threading
from contextlib import closing
from pathlib import Path

import httpx2
import pytest

import nearsift
from nearsift.index.storage.sqlite import schema
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint
from tests.index.storage.sqlite.test_opening import FORMATS

DATA = Path("nearsift-data")


@pytest.fixture
def filled(local):
    """A sealed segment with deletes, a head, and a snapshot of them."""
    with Store(DATA) as store:
        store.upsert("c", disjoint(0, 600))
        store.delete("c", range(5))
        store.upsert("c", disjoint(600, 605))
        store.backups.path(store.backups.create().name).rename("saved.db")
    return local


def damage(script):
    with closing(sqlite3.connect(DATA / "nearsift.db")) as connection:
        connection.executescript(script)
    return (DATA / "nearsift.db").read_bytes()


def test_a_snapshot_taken_during_writes_holds_whole_requests(local, url, shared_server):
    """Request n writes the same 600 ids, and one of its own."""
    started = threading.Event()
    enough = threading.Event()

    def write():
        for n in range(10_000):
            documents = [{"id": each, "tokens": [n]} for each in [f"own{n}", *range(600)]]
            shared_server.call("POST", "/collections/c/documents", documents)
            started.set()
            if enough.is_set():
                return

    (writer := threading.Thread(target=write)).start()
    started.wait(60)
    try:
        made = [shared_server.call("POST", "/snapshots") for _ in range(4)]
    finally:
        enough.set()
        writer.join()
    assert shared_server.call("GET", "/snapshots")["snapshots"][-4:] == made
    for at, each in enumerate(made):
        assert (
            Path("got").write_bytes(httpx2.get(f"{url}/snapshots/{each['name']}").content)
            == each["bytes"]
        )
        assert shared_server.call("DELETE", f"/snapshots/{each['name']}") == {"deleted": True}
        local.run("restore", "got", "--data", at)
        with nearsift.open(str(at)) as db:
            (last,) = db.get("c", 0)["tokens"]
            assert (db.describe("c").count, len(db.search("c", tokens=[last], limit=999).hits)) == (
                601 + last,
                601,
            )
    for name in (made[0]["name"], "..%2Fnearsift.db", "%2E%2E", "unfinished", "%00"):
        assert (
            httpx2.get(f"{url}/snapshots/{name}").status_code
            == httpx2.delete(f"{url}/snapshots/{name}").status_code
            == 404
        )


def test_restoring_keeps_what_it_replaces(filled):
    before = filled.exported()
    filled.run("delete", "c", "7")
    assert "--replace" in filled.run("restore", "saved.db", code=1).stderr
    filled.run("restore", "saved.db", "--replace")
    assert filled.exported() == before
    (aside,) = DATA.glob("replaced-*")
    assert "599 documents" in filled.run("check", "--data", aside).stdout
    with Store(DATA):
        for command in (["restore", "saved.db", "--replace"], ["check"]):
            assert "another nearsift process" in filled.run(*command, code=1).stderr


def test_a_damaged_snapshot_is_refused_and_changes_nothing(filled):
    whole = Path("saved.db").read_bytes()
    before = damage("")
    draw = random.Random(1)
    flipped = [
        whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
        for at in draw.sample(range(len(whole)), 20)
    ]
    newer = before[:60] + (schema.FORMAT + 1).to_bytes(4, "big") + before[64:]
    for data in (*flipped, whole[: len(whole) // 2], whole[:-9999], b"", b"text" * 99, newer):
        Path("bad.db").write_bytes(data)
        message = filled.run("restore", "bad.db", "--replace", code=1).stderr
        assert any(cause in message for cause in ("damaged", "empty", "upgrade nearsift"))
        assert (Path("bad.db").read_bytes(), (DATA / "nearsift.db").read_bytes()) == (data, before)
    assert "upgrade nearsift" in message
    assert sorted(each.name for each in DATA.glob("nearsift.[dr]*")) == ["nearsift.db"]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        (
            "UPDATE parts SET data = zeroblob(length(data)) WHERE array = 'entries'",
            "bucket tables of segment 1",
        ),
        ("DELETE FROM parts WHERE array = 'entries'", "bucket tables of segment 1"),
        ("UPDATE collections SET settings = json_set(settings, '$.seed', 2)", "bucket tables"),
        ("UPDATE parts SET crc32 = 0 WHERE array = 'elements'", "its elements"),
        ("UPDATE segments SET documents = 1 << 50", "its numbers"),
        ("INSERT INTO tombstones VALUES (1, 9999)", "its tombstones"),
        ("UPDATE head SET elements = x'00'", "latest writes"),
        ("DELETE FROM head", "600 documents are stored, but 595 are indexed"),
    ],
)
def test_what_is_derived_is_found_damaged_and_rebuilt(filled, script, cause):
    documents = filled.exported()
    before = damage(script)
    done = filled.run("check", code=1)
    assert cause in done.stdout
    assert "--rebuild" in done.stderr
    assert (DATA / "nearsift.db").read_bytes() == before
    assert filled.run("check", "--rebuild").stdout.endswith(
        "is sound: 600 documents in 1 collection.\n"
    )
    assert filled.exported() == documents
    with nearsift.open(DATA) as db:
        results = db.search_batch("c", [{"tokens": each["tokens"]} for each in documents])
    assert [[hit.id for hit in each.hits] for each in results] == [
        [each["id"]] for each in documents
    ]


@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("UPDATE documents SET tokens = '[1]' WHERE id = '9'", "the document '9'"),
        ("DELETE FROM documents WHERE id = '9'", "the document '9'"),
        ("UPDATE documents SET tokens = '[' WHERE id = '9'", "the document '9'"),
        ("UPDATE collections SET settings = '{}'", "settings of 'c' are damaged"),
        (f"PRAGMA user_version = {schema.FORMAT + 1}", "upgrade nearsift"),
    ],
)
def test_a_damaged_original_is_never_papered_over(filled, script, cause):
    before = damage(script)
    assert cause in filled.run("check", "--rebuild", code=1).output
    assert (DATA / "nearsift.db").read_bytes() == before


def test_the_first_format_restores_and_is_sound_as_far_as_can_be_told(local):
    Path("old.db").write_bytes(gzip.decompress((FORMATS / "1.db.gz").read_bytes()))
    local.run("restore", "old.db")
    caveat, verdict = local.run("check").stdout.splitlines()
    assert "documents without a checksum" in caveat
    assert "is sound" in verdict
    for name in ("classic", "rehash", "rotation", "texts"):
        Path("all.jsonl").write_text(local.run("export", name).stdout, "utf-8")
        local.run("index", name, "all.jsonl")
    assert local.run("check").stdout.splitlines() == [verdict]


def test_a_damaged_text_is_named_and_can_be_written_again(filled):
    with nearsift.open(DATA) as db:
        db.add("c", [letter := {"id": "letter", "text": "Pay Ann, not Bob."}])
    damage("UPDATE documents SET text = 'Pay Ann not, Bob.' WHERE id = 'letter'")
    done = filled.run("check", code=1)
    assert done.stdout == "c: the document 'letter' is damaged.\n"
    assert "write those documents again" in done.stderr
    assert "'letter' is damaged" in filled.run("export", "c", code=1).stderr
    with nearsift.open(DATA) as db:
        db.add("c", [letter])
    assert "is sound: 601 documents" in filled.run("check").stdout


def test_a_damaged_document_is_not_indexed_again(filled):
    before = damage(
        "UPDATE parts SET crc32 = 0 WHERE array = 'elements';"
        "UPDATE documents SET tokens = '[1]' WHERE id = '9'"
    )
    assert "restore a snapshot" in filled.run("check", code=1).stderr
    assert "'9' is damaged" in filled.run("check", "--rebuild", code=1).stderr
    assert (DATA / "nearsift.db").read_bytes() == before


def test_a_database_with_writes_in_its_log_is_not_taken_for_a_snapshot(filled):
    with Store(DATA) as store:
        store.delete("c", ["7"])
        shutil.copytree(DATA, "killed")
    done = filled.run("restore", "killed/nearsift.db", "--data", "new", code=1)
    assert "nearsift.db-wal, so it is not a snapshot" in done.stderr
    assert not Path("new").exists()
