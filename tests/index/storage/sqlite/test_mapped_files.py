"""A store whose segments are in mapped files: their life, their damage and their rebuilding."""

import gc
import os
import random
import shutil
import sqlite3
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

import pytest

import nearsift
from benchmarks.redis_servers import until
from nearsift.index.ingest.checking import CheckedRecords
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageError
from nearsift.index.model.queries import Query
from nearsift.index.model.requests import AuditRequest, PairsRequest
from nearsift.index.segment.mapped import writing
from nearsift.index.storage.sqlite import merging, recovery
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported, hits, settle
from tests.index.storage.sqlite.helpers import mapped_files, run_sql

pytestmark = pytest.mark.usefixtures("small_files")


def texts(first, end):
    """Neighbours are near-duplicates."""
    return [
        Document(str(n), " ".join(f"w{k}" for k in range(n, n + 25)), metadata={"n": n})
        for n in range(first, end)
    ]


QUERIES = [
    Query(**subject, **options)
    for subject in ({"text": texts(300, 301)[0].text}, {"id": "17"}, {"id": "555"})
    for options in ({"threshold": 0.8}, {}, {"filter": {"n": {"lt": 300}}}, {"limit": 700})
]


def answers(store):
    described = store.describe("c")
    results = [store.search("c", [query])[0] for query in QUERIES]
    return (
        [(result.hits, result.candidates) for result in results],
        (described.count, described.sizes.elements, described.warnings),
        store.audit("c", AuditRequest(sample=20)),
        sorted((a.a, a.b) for page in store.pairs("c", PairsRequest(threshold=0.9)) for a in page),
    )


def fill(store):
    for first in range(0, 600, 50):
        store.upsert("c", texts(first, first + 50))
    store.delete("c", range(1, 600, 20))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    """The answers of a store that is all in the heap."""
    with Store(tmp_path_factory.mktemp("heap"), background=False) as store:
        fill(store)
        assert store.describe("c").sizes.mapped_bytes == 0
        return answers(store)


@pytest.fixture
def data(expected, small_files, tmp_path):
    """A closed directory with one mapped file."""
    with Store(tmp_path / "data", background=False) as store:
        fill(store)
        settle(store)
    assert len(mapped_files(tmp_path / "data")) == 1
    return tmp_path / "data"


def query_sql(data, sql):
    with closing(sqlite3.connect(data / "nearsift.db")) as connection:
        return [value for (value,) in connection.execute(sql)]


def overwrite(path, change):
    """Change a file's bytes, and keep its time."""
    status = path.stat()
    path.write_bytes(change(path.read_bytes()))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def ruin_arrays(content):
    return random.Random(1).randbytes(len(content) * 9 // 10) + content[len(content) * 9 // 10 :]


def test_files_give_the_same_answers_and_the_database_keeps_no_sets(data, expected):
    files = mapped_files(data)
    with Store(data, background=False) as store:
        assert answers(store) == expected
        sizes = store.describe("c").sizes
    assert mapped_files(data) == files
    assert sizes.mapped_bytes >= files[0].stat().st_size > 100 * sizes.memory_bytes
    arrays = query_sql(data, "SELECT DISTINCT array FROM parts ORDER BY 1")
    assert arrays == ["entries", "ids", "numbers", "set_checksums"]
    assert recovery.check(data) == (1, 570, [], 0)


def test_a_collection_is_opened_only_when_it_is_needed(data):
    shutil.rmtree(data / "nearsift.mapped")
    with Store(data, background=False) as store:
        store.upsert("other", disjoint(0, 5))
        assert len(exported(store)) == 570
        assert store.get("c", "7") == texts(7, 8)[0]
        assert store.search_within_budget("c", QUERIES[:1]) == [None]
        assert mapped_files(data) == []
        store.build_missing_files()
        assert len(mapped_files(data)) == 1


DAMAGE = {
    "emptied": lambda content: b"",
    "cut short": lambda content: content[: len(content) // 2],
    "cut at its start": lambda content: content[4096:],
    "lengthened": lambda content: content + b"\0",
    "zeroed": lambda content: bytes(len(content)),
    "overwritten": ruin_arrays,
    "shifted": lambda content: content[4096:8192] + content[:4096] + content[8192:],
    "with another footer": lambda content: content.replace(b'"seed":', b'"seed":1')[1:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_noticed_and_built_again(data, expected, damage, caplog):
    (file,) = mapped_files(data)
    overwrite(file, DAMAGE[damage])
    (finding,) = recovery.check(data).findings
    assert finding.file == file.name
    with Store(data, background=False) as store:
        assert answers(store) == expected
    assert "It will be built again" in caplog.text
    assert len(mapped_files(data)) == 1
    assert not file.exists()
    assert recovery.check(data).findings == []


def test_check_removes_a_damaged_file_and_repairs_tables_without_sets(data, expected):
    overwrite(mapped_files(data)[0], ruin_arrays)
    run_sql(data, "UPDATE parts SET crc32 = 0 WHERE array = 'entries'")
    recovery.rebuild(data, recovery.check(data).findings)
    assert (recovery.check(data).findings, mapped_files(data)) == ([], [])
    with Store(data, background=False) as store:
        assert answers(store) == expected


def merge_after_a_load(store):
    for first in range(1000, 1900, 150):
        store.upsert("c", texts(first, first + 150))
        settle(store)
    store.delete("c", range(1000, 1900))
    settle(store)


@pytest.mark.parametrize(
    "first_use",
    [
        lambda store: store.delete("c", ["1", "2"]) and store.upsert("c", texts(2, 3)),
        lambda store: store.upsert("c", texts(2, 20)),
        lambda store: store.upsert("c", [Document("new", texts(9, 10)[0].text)], skip_similar=0.9),
        lambda store: store.audit("c", AuditRequest()),
        lambda store: list(store.pairs("c", PairsRequest())),
        merge_after_a_load,
    ],
    ids=["delete", "replace", "skip_similar", "audit", "pairs", "merge"],
)
def test_any_work_that_meets_damage_repairs_it_and_goes_on(data, expected, first_use):
    (file,) = mapped_files(data)
    with Store(data, background=False) as store:
        store.describe("c")
        with file.open("r+b") as opened:
            opened.write(ruin_arrays(file.read_bytes()))
        store._whole("c").sealed[0].file._verified[:] = 0
        first_use(store)
        assert not file.exists()
        assert answers(store)[:2] == expected[:2]
    assert recovery.check(data) == (1, 570, [], 0)


def test_searches_that_meet_damage_together_share_one_rebuild(data, expected, caplog):
    overwrite(mapped_files(data)[0], ruin_arrays)
    with Store(data) as store, ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answers, [store] * 4)) == [expected] * 4
    assert caplog.text.count("It will be built again") == 1


def test_an_older_database_is_not_misled_by_newer_files(data, expected, tmp_path):
    shutil.copy(data / "nearsift.db", tmp_path / "older.db")
    (old,) = mapped_files(data)
    with Store(data, background=False) as store:
        store.delete("c", range(0, 600, 2))
        settle(store)
    (new,) = mapped_files(data)
    shutil.copy(new, old)
    shutil.copy(tmp_path / "older.db", data / "nearsift.db")
    with Store(data, background=False) as store:
        assert answers(store) == expected
    assert not {old, new} & set(mapped_files(data))


def test_a_snapshot_is_one_file_that_lacks_nothing(data, expected, tmp_path):
    with Store(data, background=False) as store:
        snapshot = store.backups.path(store.backups.create().name)
    recovery.restore(snapshot, tmp_path / "restored", replace=False)
    stages = []

    @contextmanager
    def progress(label, total):
        done = []
        yield done.append
        stages.append((label, total, sum(done)))

    with Store(tmp_path / "restored", background=False, progress=progress) as store:
        assert answers(store) == expected
    assert stages == [("Building search files", 600, 600)]


@pytest.mark.parametrize(
    "damage", ["text = 'other words'", "text = 'other words', content_crc32 = -1"]
)
def test_a_damaged_document_with_no_file_stops_searches_until_it_is_written(data, expected, damage):
    run_sql(data, f"UPDATE documents SET {damage} WHERE id = '300'")
    (finding,) = recovery.check(data).findings
    assert "'300'" in finding.message
    shutil.rmtree(data / "nearsift.mapped")
    with Store(data, background=False) as store:
        for _ in range(2):
            with pytest.raises(StorageError, match="'300' is damaged, so 'c' cannot be searched"):
                hits(store, text="w1 w2 w3")
            settle(store)
        store.upsert("c", texts(300, 301))
        settle(store)
        assert answers(store)[:2] == expected[:2]
        assert all(segment.file for segment in store._whole("c").sealed)
    assert recovery.check(data).findings == []


@pytest.mark.parametrize("damage", ["emptied", "cut short", "zeroed", "overwritten"])
def test_a_file_that_is_changed_after_it_was_read_is_built_again(data, expected, caplog, damage):
    (file,) = mapped_files(data)
    with Store(data, background=False) as store:
        assert answers(store) == expected
        until(lambda: store.search_within_budget("c", QUERIES[:1]) != [None])
        file.write_bytes(DAMAGE[damage](file.read_bytes()))
        assert store.search_within_budget("c", QUERIES[:1]) == [None]
        assert answers(store) == expected
    assert "was changed while it was in use" in caplog.text
    assert mapped_files(data) != [file]


def test_a_collection_stays_in_memory_while_no_file_can_be_written(
    data, expected, caplog, monkeypatch
):
    shutil.rmtree(data / "nearsift.mapped")
    (data / "nearsift.mapped").write_text("not a folder")
    with Store(data, background=False) as store:
        settle(store)
        assert answers(store) == expected
        assert store.describe("c").sizes.mapped_bytes == 0
        assert "'c' is held in memory instead" in caplog.text
        (data / "nearsift.mapped").unlink()
        monkeypatch.setattr(merging, "SECONDS_BEFORE_RETRY", 0)
        settle(store)
        assert store.describe("c").sizes.mapped_bytes > 0
        assert answers(store) == expected


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_file_outlives_its_searches_and_is_then_gone(data):
    def is_mapped():
        gc.collect()
        return str(file) in Path("/proc/self/maps").read_text()

    (file,) = mapped_files(data)
    with Store(data, background=False) as store:
        pairs = store.pairs("c", PairsRequest(threshold=0.9))
        store.drop("c")
        assert (mapped_files(data), is_mapped()) == ([], True)
        assert sum(map(len, pairs)) == 539
        assert not is_mapped()


def test_leftovers_are_removed_and_other_files_are_not(data):
    (file,) = mapped_files(data)
    shutil.copy(file, file.with_name("0" * 32 + ".segment"))
    file.with_name("work-abc").mkdir()
    shutil.copy(file, file.with_name("work-abc"))
    notes = shutil.copy(file, file.with_name("notes.txt"))
    Store(data).close()
    assert mapped_files(data) == [file, notes]


def test_a_load_keeps_little_in_the_heap_without_the_background_thread(store, monkeypatch):
    monkeypatch.setattr(CheckedRecords, "is_small", False)
    held = []
    for first in range(0, 3000, 100):
        store.upsert("c", disjoint(first, first + 100))
        held.append(sum(len(each.live) for each in store._whole("c").sealed if not each.file))
    assert max(held) <= 500


def test_closing_in_python_finishes_the_merges_and_an_error_does_not(tmp_path):
    def load(db):
        for first in range(0, 1500, 250):
            db.add("c", [{"id": n, "tokens": [n]} for n in range(first, first + 250)])

    with nearsift.open(tmp_path / "finished") as db:
        load(db)
    assert len(mapped_files(tmp_path / "finished")) == 1
    with pytest.raises(KeyboardInterrupt), nearsift.open(tmp_path / "stopped") as db:  # noqa: PT012
        load(db)
        raise KeyboardInterrupt
    assert recovery.check(tmp_path / "stopped") == (1, 1500, [], 0)


def test_closing_the_store_abandons_a_merge(tmp_path, monkeypatch):
    def write_slowly(file, sources, advance, with_lists):
        started.append(file)
        while True:
            advance(0)
            time.sleep(0.001)

    started = []
    monkeypatch.setattr(writing, "write", write_slowly)
    with Store(tmp_path) as store:
        store.upsert("c", disjoint(0, 300))
        while not started:
            time.sleep(0.001)
    assert (mapped_files(tmp_path), recovery.check(tmp_path)) == ([], (1, 300, [], 0))


@pytest.mark.skipif(os.name != "posix", reason="Windows does not tell what it has cached")
def test_cached_files_come_to_be_searched_within_a_budget(data):
    with Store(data, background=False) as store:
        (expected,) = store.search("c", QUERIES[:1])
        assert store.search_within_budget("c", QUERIES[:1]) == [None]
        store._page_cache._survey.result()
        (result,) = store.search_within_budget("c", QUERIES[:1])
        assert result.hits == expected.hits


def test_a_costly_filter_keeps_its_column_out_of_the_heap(data):
    with Store(data, background=False) as store:
        before = store.describe("c").sizes
        everything = " ".join(f"w{k}" for k in range(700))
        assert [name for name, _ in hits(store, text=everything, filter={"n": 99})] == ["99"]
        after = store.describe("c").sizes
    assert after.mapped_bytes - before.mapped_bytes > 600 * 20
    assert after.memory_bytes - before.memory_bytes < 600


def test_an_audit_in_batches_gives_the_same_answer(data, expected, monkeypatch):
    monkeypatch.setattr("nearsift.index.evaluation.audit._ELEMENTS_PER_BATCH", 50)
    with Store(data, background=False) as store:
        assert answers(store) == expected
