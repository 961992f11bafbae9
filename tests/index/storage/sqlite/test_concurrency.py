import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nearsift.index.ingest.batch import Batch
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import ConflictError
from nearsift.index.model.queries import Query
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage import upsert
from nearsift.index.storage.sqlite import segments
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported, hits


@pytest.mark.parametrize("job", ["load", "merge"])
def test_reads_do_not_wait_for_a_transaction_and_do_not_see_it(store, monkeypatch, job):
    for first in range(0, 2000, 500):
        store.upsert("c", disjoint(first, first + 500))
    inside = threading.Event()
    leave = threading.Event()
    save = segments.save

    def save_and_pause(*arguments):
        saved = save(*arguments)
        inside.set()
        assert leave.wait(120)
        return saved

    monkeypatch.setattr(segments, "save", save_and_pause)
    replacement = [Document("0", text="changed"), *disjoint(2000, 2500)]
    jobs = {"load": lambda: store.upsert("c", replacement), "merge": store.maintain}
    with ThreadPoolExecutor() as pool:
        running = pool.submit(jobs[job])
        assert inside.wait(120)
        assert hits(store, tokens=list(range(10)), include=["tokens"]) == [("0", 1.0)]
        assert hits(store, tokens=list(range(20_000, 20_010))) == []
        assert store.get("c", "0").tokens == list(range(10))
        assert store.describe("c").count == 2000
        leave.set()
        assert running.result()


def test_every_search_sees_one_whole_write(tmp_path):
    """Each write replaces all the documents, and stamps their sets and metadata alike."""

    def write(stamp):
        members = [*range(20), *range(100, 100 + stamp)]
        store.upsert("c", [Document(n, None, members, {"stamp": stamp}) for n in range(150)])

    def watch():
        stamps = []
        query = Query(tokens=list(range(20)), limit=999, exact=True, include=["metadata"])
        while not stamps or stamps[-1] < 60:
            (result,) = store.search("c", [query])
            stamps.append(result.hits[0].metadata["stamp"])
            seen = [(hit.score, hit.metadata["stamp"]) for hit in result.hits]
            assert seen == [(20 / (20 + stamps[-1]), stamps[-1])] * 150
            if failed.is_set():
                break
        return stamps

    failed = threading.Event()
    with Store(tmp_path) as store, ThreadPoolExecutor() as pool:
        write(0)
        watchers = [pool.submit(watch) for _ in range(2)]
        try:
            for stamp in range(1, 61):
                write(stamp)
        except BaseException:
            failed.set()
            raise
        for watcher in watchers:
            assert watcher.result() == sorted(watcher.result())


def test_concurrent_writers_lose_nothing(tmp_path):
    with Store(tmp_path) as store, ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda n: store.upsert("c", disjoint(n, n + 50)), range(0, 4000, 50)))
    with Store(tmp_path) as store:
        results = store.search("c", [Query(tokens=each.tokens) for each in disjoint(0, 4000)])
    assert [[hit.id for hit in each.hits] for each in results] == [[str(n)] for n in range(4000)]


def test_an_export_is_of_one_moment(store):
    store.upsert("c", disjoint(0, 1200))
    pages = store.export("c")
    first = next(pages)
    store.upsert("c", [Document("1100", text="changed")])
    store.drop("c")
    store.maintain()
    assert [*first, *itertools.chain(*pages)] == disjoint(0, 1200)


def test_a_write_hashed_for_other_settings_is_refused(store, monkeypatch):
    def create_then_hash(*arguments):
        store.create("c", RequestedSettings(seed=2))
        return Batch(*arguments)

    monkeypatch.setattr(upsert, "Batch", create_then_hash)
    with pytest.raises(ConflictError, match="send it again"):
        store.upsert("c", disjoint(0, 500))
    assert exported(store) == []
