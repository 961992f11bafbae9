import queue
import sys
import threading
import weakref
from pathlib import Path

import numpy as np
import pytest

from benchmarks.larger_than_memory.page_cache import disk_bytes
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageFullError
from nearsift.index.model.replies import Deleted
from nearsift.index.runtime import maintenance, memory
from nearsift.index.runtime.maintenance import Maintenance
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported, hits, settle


def test_adding_and_deleting_fifty_times_levels_off(store, tmp_path):
    batch = disjoint(0, 20_000)
    held = []
    disk = []
    arrays = []
    for _ in range(50):
        store.upsert("c", batch)
        assert hits(store, id="7") == []
        held.append(store.describe("c").sizes.memory_bytes)
        arrays.append(weakref.ref(store._catalog.state.collections["c"].sealed[0].entries))
        assert store.delete("c", range(20_000)) == Deleted(20_000, [])
        settle(store)
        disk.append(disk_bytes(tmp_path))
    assert max(held) == held[0]
    assert max(disk[10:]) <= 1.05 * max(disk[:10])
    assert [array() for array in arrays] == [None] * 50


def test_the_disk_follows_the_documented_formula(tmp_path):
    batch = disjoint(0, 40_000)
    with Store(tmp_path, background=False) as store:
        # Later writes reuse the space of the sets that the database has dropped.
        for first in range(0, len(batch), 10_000):
            store.upsert("c", batch[first : first + 10_000])
            settle(store)
        sizes = store.describe("c").sizes
    tokens = sum(len(str(each.tokens).replace(" ", "")) for each in batch)
    # No element is shared, so the inverted lists take 13 bytes for each, and not 10.
    promised = tokens + len(batch) * (21 * 10 + 17 * 72 + 4 * 5 + 130)
    assert disk_bytes(tmp_path) == pytest.approx(promised, rel=0.05)
    assert sizes.memory_bytes < sizes.mapped_bytes / 1000


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_large_write_passes_through_the_log_once(store, tmp_path):
    def traffic():
        return np.array(Path("/proc/self/io").read_text().split()[1:4:2], int)

    store.upsert("first", disjoint(0, 500))
    before = traffic()
    store.upsert("c", [Document(n, f"{n} " * 100) for n in range(20_000)])
    read, written = traffic() - before
    logged = (tmp_path / "nearsift.db-wal").stat().st_size
    assert logged > 20 * 2**20
    assert read < logged / 20
    assert written < 1.05 * logged


def test_memory_is_released_once_after_writes_stop(monkeypatch):
    events = queue.SimpleQueue()
    monkeypatch.setattr(maintenance, "_SECONDS_BEFORE_RELEASE", 0.01)
    monkeypatch.setattr(memory, "release", lambda real=memory.release: events.put(real()))
    background = Maintenance(lambda: events.put("step"))
    background.start()
    while events.get(timeout=30) != "step":
        pass
    assert events.get(timeout=30) is None
    with pytest.raises(queue.Empty):
        events.get(timeout=0.2)
    background.stop()


def test_merges_reclaim_deleted_documents(store):
    store.upsert("c", disjoint(0, 3000))
    settle(store)
    before = store.describe("c").sizes.memory_bytes
    store.delete("c", range(0, 3000, 2))
    settle(store)
    assert store.describe("c").sizes.memory_bytes < 0.51 * before
    assert hits(store, tokens=list(range(20)), exact=True) == [("1", 0.5)]


def test_dropping_a_collection_shrinks_the_file(store, tmp_path):
    store.upsert("c", disjoint(0, 60_000))
    settle(store)
    before = disk_bytes(tmp_path)
    store.drop("c")
    settle(store)
    assert disk_bytes(tmp_path) < before / 10


def test_a_full_disk_changes_nothing_and_writes_resume(store, tmp_path):
    def allow_pages(count):
        with store._file.writing() as db:
            db.execute(f"PRAGMA max_page_count = {count}").fetchall()

    store.upsert("c", disjoint(0, 10))
    allow_pages(40)
    with pytest.raises(StorageFullError):
        store.upsert("c", disjoint(5, 5000))
    assert exported(store) == disjoint(0, 10)
    assert hits(store, tokens=list(range(90, 110)), exact=True) == [("9", 0.5)]
    allow_pages(10**6)
    store.upsert("c", disjoint(5, 5000))
    store.close()
    with Store(tmp_path) as reopened:
        assert exported(reopened) == disjoint(0, 5000)


def test_maintenance_is_tried_again_after_a_failure(monkeypatch, caplog):
    monkeypatch.setattr(maintenance, "_SECONDS_BEFORE_RETRY", 0)
    failures = [StorageFullError("no room")]
    recovered = threading.Event()

    def step():
        if failures:
            raise failures.pop()
        recovered.set()
        return False

    background = Maintenance(step)
    background.start()
    assert recovered.wait(30)
    background.stop()
    assert "no room" in caplog.text
