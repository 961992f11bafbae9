"""A data directory whose database is a symbolic link."""

import pytest

from nearsift.index.model.errors import DirectoryInUseError, StorageError
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.storage.sqlite import recovery
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported, settle
from tests.index.storage.sqlite.helpers import copy_as_if_killed, files_in


def linked(folder, target):
    folder.mkdir()
    (folder / DATABASE_FILE).symlink_to(target)
    return folder


def documents_in(folder):
    with Store(folder) as store:
        return exported(store)


@pytest.fixture(params=[DATABASE_FILE, "other name.sqlite"])
def real(request, tmp_path):
    """A database of a killed process. It has documents 0 to 9, and a snapshot has 0 to 4."""
    with Store(tmp_path / "first") as store:
        store.upsert("c", disjoint(0, 5))
        store.backups.path(store.backups.create().name).rename(tmp_path / "saved.db")
        store.upsert("c", disjoint(5, 10))
        disk = copy_as_if_killed(tmp_path / "first", tmp_path / "disk")
    for path in list(disk.glob(f"{DATABASE_FILE}*")):
        path.rename(disk / path.name.replace(DATABASE_FILE, request.param))
    return disk / request.param


@pytest.fixture
def data(real, tmp_path):
    return linked(tmp_path / "data", f"../disk/{real.name}")


def test_check_reads_the_log_beside_the_real_file(data):
    assert recovery.check(data) == (1, 10, [], 0)


def test_large_writes_work_and_the_log_is_cut_back(data, real):
    with Store(data, background=False) as store:
        store.upsert("c", disjoint(0, 50_000))
        log = real.with_name(f"{real.name}-wal")
        assert log.stat().st_size > 2**25
        settle(store)
        assert log.stat().st_size == 0


def test_snapshots_are_kept_in_the_data_directory(data, tmp_path):
    with Store(data) as store:
        snapshot = data / "snapshots" / store.backups.create().name
    recovery.restore(snapshot, tmp_path / "new", replace=False)
    assert documents_in(tmp_path / "new") == disjoint(0, 10)


def test_a_database_has_one_owner_by_whatever_path(data, real, tmp_path):
    folders = [
        data,
        linked(tmp_path / "second", real),
        linked(tmp_path / "chained", data / DATABASE_FILE),
    ]
    if real.name == DATABASE_FILE:
        folders.append(real.parent)
    for owner in folders:
        with Store(owner):
            for other in folders:
                with pytest.raises(DirectoryInUseError):
                    Store(other)
                with pytest.raises(DirectoryInUseError):
                    recovery.check(other)
                with pytest.raises(DirectoryInUseError):
                    recovery.restore(tmp_path / "saved.db", other, replace=True)


def test_databases_that_share_a_folder_do_not_lock_each_other_out(tmp_path):
    for name in ("nearsift.old", "nearsift"):
        (tmp_path / name).touch()
    first = linked(tmp_path / "a", tmp_path / "nearsift.old")
    second = linked(tmp_path / "b", tmp_path / "nearsift")
    with Store(tmp_path) as own, Store(first) as one, Store(second) as other:
        own.upsert("c", disjoint(0, 1))
        assert (one.is_new, other.is_new) == (True, True)


def test_a_restore_replaces_the_real_file_and_keeps_the_link(data, real, tmp_path):
    _, aside = recovery.restore(tmp_path / "saved.db", data, replace=True)
    assert (data / DATABASE_FILE).resolve() == real
    assert documents_in(data) == disjoint(0, 5)
    assert aside.parent == real.parent
    assert documents_in(aside) == disjoint(0, 10)


def test_a_dangling_link_is_refused_until_a_snapshot_is_restored(data, real, tmp_path):
    real.unlink()
    before = files_in(real.parent)
    for use in (Store, recovery.check):
        with pytest.raises(StorageError, match=f"a link to .*{real.name}, which does not exist"):
            use(data)
    assert not real.exists()
    assert files_in(real.parent).items() >= before.items()
    recovery.restore(tmp_path / "saved.db", data, replace=False)
    assert real.is_file()
    assert documents_in(data) == disjoint(0, 5)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("../unmounted/nearsift.db", "whose folder does not exist"),
        (DATABASE_FILE, "in a loop"),
        ("..", "is a folder"),
    ],
)
def test_a_link_that_leads_to_no_file_is_refused(tmp_path, target, cause):
    data = linked(tmp_path / "data", target)
    (tmp_path / "saved.db").touch()
    for use in (Store, recovery.check, lambda _: recovery.restore(tmp_path / "saved.db", _, True)):
        with pytest.raises(StorageError, match=cause):
            use(data)
    assert [path.name for path in data.iterdir()] == [DATABASE_FILE]


def test_a_linked_directory_works_unless_the_link_dangles(tmp_path):
    (tmp_path / "data").symlink_to("disk")
    with pytest.raises(StorageError, match="data is a link to disk, which does not exist"):
        Store(tmp_path / "data" / "inner")
    (tmp_path / "disk").mkdir()
    with Store(tmp_path / "data"), pytest.raises(DirectoryInUseError):
        Store(tmp_path / "disk")
