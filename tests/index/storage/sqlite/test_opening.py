import gzip
import json
import subprocess
import sys
from pathlib import Path

import msgspec
import pytest
from sqlite_utils import Migrations

from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.model.queries import Query
from nearsift.index.storage.sqlite import schema
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported, hits
from tests.index.storage.sqlite.helpers import run_sql

FORMATS = Path(__file__).parents[1] / "released"


def assert_refused(folder, reason):
    before = (folder / DATABASE_FILE).read_bytes()
    for _ in range(2):  # The first refusal must release the lock.
        with pytest.raises(StorageError, match=f"cannot open .*{reason}"):
            Store(folder)
    assert (folder / DATABASE_FILE).read_bytes() == before


@pytest.mark.parametrize("version", range(1, schema.FORMAT + 1))
def test_every_released_format_opens_whole(tmp_path, version):
    (tmp_path / DATABASE_FILE).write_bytes(
        gzip.decompress((FORMATS / f"{version}.db.gz").read_bytes())
    )
    expected = json.loads((FORMATS / f"{version}.json").read_text("utf-8"))
    with Store(tmp_path) as store:
        assert [each.name for each in store.describe_all()] == list(expected)
        for name, collection in expected.items():
            assert (
                msgspec.to_builtins(store.describe(name)).items() >= collection["settings"].items()
            )
            assert msgspec.to_builtins(exported(store, name)) == collection["documents"]
            for query, found in collection["searches"]:
                (result,) = store.search(name, [Query(**{"exact": False} | query)])
                assert msgspec.to_builtins(result.hits) == found
            assert store.upsert(name, disjoint(0, 1)).indexed == 1


def test_the_file_is_set_up_for_durability(store):
    with store._file.writing() as db:
        pragmas = ("journal_mode", "synchronous", "user_version", "auto_vacuum")
        values = [db.execute(f"PRAGMA {pragma}").fetchone()[0] for pragma in pragmas]
    assert values == ["wal", 2, schema.FORMAT, 2]


def test_a_later_migration_is_applied_whole_or_not_at_all(store, tmp_path, monkeypatch):
    store.upsert("c", disjoint(0, 5))
    store.close()
    later = Migrations("nearsift")
    faults = ["SELECT no_such_function()"] * 2 + ["SELECT 1"]
    later()(schema.format_1)
    later()(schema.format_2)

    @later()
    def format_3(db):
        db.executescript(f"CREATE TABLE extra (x); PRAGMA user_version = 3; {faults.pop(0)};")

    monkeypatch.setattr(schema, "migrations", later)
    monkeypatch.setattr(schema, "FORMAT", 3)
    assert_refused(tmp_path, "no_such_function")
    with Store(tmp_path) as migrated:
        assert exported(migrated) == disjoint(0, 5)
    monkeypatch.undo()
    assert_refused(tmp_path, "format 3 and this release reads up to 2")


def test_a_newer_file_is_refused_untouched(store, tmp_path):
    store.upsert("c", disjoint(0, 500))
    store.close()
    run_sql(tmp_path, "UPDATE collections SET hashing_version = 2")
    assert_refused(tmp_path, "hashing version 2")


@pytest.mark.parametrize(
    "script",
    [
        "UPDATE parts SET data = zeroblob(length(data)) WHERE array = 'entries'",
        "DELETE FROM parts WHERE array = 'elements'",
        "UPDATE segments SET documents = documents - 1",
    ],
)
def test_a_damaged_collection_is_refused_untouched_and_others_are_served(store, tmp_path, script):
    store.upsert("c", disjoint(0, 500))
    store.upsert("other", disjoint(0, 5))
    store.close()
    run_sql(tmp_path, script)
    before = (tmp_path / DATABASE_FILE).read_bytes()
    with Store(tmp_path) as reopened:
        for use in (lambda: hits(reopened, id="1"), lambda: reopened.upsert("c", disjoint(0, 1))):
            with pytest.raises(StorageError, match=r"cannot open 'c'.*damaged.*nearsift check"):
                use()
        assert hits(reopened, "other", tokens=list(range(10))) == [("0", 1.0)]
    assert (tmp_path / DATABASE_FILE).read_bytes() == before
    with Store(tmp_path) as reopened:
        reopened.drop("c")
        assert [each.name for each in reopened.describe_all()] == ["other"]


def test_other_files_are_refused_untouched(tmp_path):
    run_sql(tmp_path, "CREATE TABLE recipes (name)")
    assert_refused(tmp_path, "another program's")
    (tmp_path / DATABASE_FILE).write_text("a shopping list\n" * 100)
    assert_refused(tmp_path, "not a database")


def test_a_directory_has_one_owner(store, tmp_path):
    with pytest.raises(StorageError, match="another nearsift process"):
        Store(tmp_path)
    assert store.upsert("c", disjoint(0, 1)).indexed == 1


def test_the_head_keeps_empty_sets_among_others(store, tmp_path):
    store.upsert("c", [Document("only", "")])
    store.upsert("c", [Document("first", ""), *disjoint(0, 2), Document("last", tokens=[])])
    store.close()
    with Store(tmp_path) as reopened:
        assert (reopened.describe("c").count, reopened.describe("c").sizes.elements) == (5, 20)
        assert hits(reopened, tokens=list(range(10, 20))) == [("1", 1.0)]


def test_sqlites_lock_on_the_file_outlives_a_checkpoint(store, tmp_path):
    """Closing a second descriptor of the file would drop it, and let others delete the log."""
    store.upsert("c", disjoint(0, 30_000))
    store.maintain()
    visit = "import sqlite3, sys; c = sqlite3.connect(sys.argv[1]); "
    visit += "c.execute('SELECT * FROM counters').fetchall(); c.close()"
    subprocess.run([sys.executable, "-c", visit, tmp_path / DATABASE_FILE], check=True)
    assert (tmp_path / f"{DATABASE_FILE}-wal").exists()


def test_a_closed_store_says_so(store):
    store.close()
    with pytest.raises(StorageError, match="closed"):
        store.upsert("c", disjoint(0, 1))
