"""Data in format 1, as the commits in the archives' names wrote it.

Each archive has a snapshot, a directory whose process was killed, and the answers that both gave.
"""

import gzip
import json
import tarfile

import msgspec
import pytest

import nearsift
from nearsift.index.model.errors import StorageError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.storage.sqlite import recovery
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint
from tests.index.storage.sqlite.helpers import files_in, run_sql
from tests.index.storage.sqlite.test_opening import FORMATS, assert_refused


def unpack(commit, folder):
    with tarfile.open(FORMATS / f"1-{commit}.tar.xz") as archive:
        for member in filter(tarfile.TarInfo.isfile, archive):
            (folder / member.name).parent.mkdir(exist_ok=True)
            (folder / member.name).write_bytes(archive.extractfile(member).read())
    return folder


@pytest.fixture(params=["40d9dfa", "9330e26"])
def old(request, tmp_path):
    return unpack(request.param, tmp_path)


def format_of(folder):
    return int.from_bytes((folder / DATABASE_FILE).read_bytes()[60:64], "big")


def assert_answers(folder, answers):
    with nearsift.open(folder) as db:
        assert [each.name for each in db.collections()] == list(answers)
        for name, expected in answers.items():
            assert list(db.export(name)) == expected["documents"]
            for query, hits in expected["searches"]:
                assert msgspec.to_builtins(db.search(name, **query).hits) == hits


def test_a_killed_directory_is_checked_as_it_is_and_opens_whole(old):
    data = old / "data"
    before = files_in(data)
    assert recovery.check(data) == (2, 443, [], 443)
    assert files_in(data) == before | {"nearsift.db-shm": files_in(data)["nearsift.db-shm"]}
    assert_answers(data, json.loads((old / "answers.json").read_text())["data"])
    assert format_of(data) == 2
    assert recovery.check(data) == (2, 443, [], 443)


def test_a_snapshot_is_restored_as_it_is_and_opens_whole(old):
    found, _ = recovery.restore(old / "snapshot.db", old / "new", replace=False)
    assert found == recovery.check(old / "new") == (2, 442, [], 442)
    assert format_of(old / "new") == 1
    assert_answers(old / "new", json.loads((old / "answers.json").read_text())["snapshot"])


def test_the_migration_rewrites_no_document(old):
    recovery.restore(old / "snapshot.db", old / "new", replace=False)
    with Store(old / "new", background=False):
        pages_logged = (old / "new" / "nearsift.db-wal").stat().st_size // 2**14
    assert pages_logged <= 8


def test_a_snapshot_of_migrated_data_still_tells_old_documents_from_new(old):
    with Store(old / "data") as store:
        store.upsert("baskets", disjoint(15, 25))
        snapshot = store.backups.path(store.backups.create().name)
    found, _ = recovery.restore(snapshot, old / "new", replace=False)
    assert found == (2, 448, [], 438)


@pytest.mark.parametrize(
    "change", ["text = 'other words'", "text = CAST(x'ff' AS TEXT)", "metadata = '[1]'"]
)
def test_gross_damage_is_named_without_a_checksum(old, change):
    run_sql(old / "data", f"UPDATE documents SET {change} WHERE id = 't7'")
    (finding,) = recovery.check(old / "data").findings
    assert finding.message.startswith("texts: the document 't7' is ")


def test_a_damaged_file_is_not_migrated_until_it_is_rebuilt(old):
    data = old / "data"
    run_sql(data, "UPDATE parts SET crc32 = 0 WHERE array = 'elements'")
    assert_refused(data, "damaged")
    recovery.rebuild(data, recovery.check(data).findings)
    assert_answers(data, json.loads((old / "answers.json").read_text())["data"])


def test_a_rebuild_that_fails_migrates_nothing(old):
    data = old / "data"
    run_sql(data, "DELETE FROM parts; UPDATE documents SET text = NULL WHERE id = 't7'")
    before = files_in(data)
    with pytest.raises(StorageError, match="'t7' is damaged"):
        recovery.rebuild(data, recovery.check(data).findings)
    assert files_in(data) == before


def test_the_checksums_of_format_2_still_pass(tmp_path):
    (tmp_path / DATABASE_FILE).write_bytes(gzip.decompress((FORMATS / "2.db.gz").read_bytes()))
    found = recovery.check(tmp_path)
    assert (found.findings, found.documents - found.without_checksums) == ([], 5)
