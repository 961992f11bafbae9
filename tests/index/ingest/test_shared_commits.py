import threading
from contextlib import contextmanager

import pytest

from nearsift.index.ingest import group_commit
from nearsift.index.ingest.group_commit import GroupCommitter
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    InvalidBatchError,
    StorageError,
    StorageFullError,
)
from nearsift.index.model.limits import Limits
from nearsift.index.model.replies import Deleted
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import disjoint, exported, hits


@contextmanager
def one_group(store):
    """Keep the committing thread busy, so that all that is submitted meanwhile goes together."""
    inside = threading.Event()
    leave = threading.Event()

    def pause():
        inside.set()
        assert leave.wait(60)

    store.upsert("other", [])
    committed = store._upkeep.wake
    store._upkeep.wake = pause
    store.delete_soon("other", [])
    assert inside.wait(60)
    store._upkeep.wake = committed
    try:
        yield
    finally:
        leave.set()


def counts(future):
    outcome = future.result(60)
    return outcome.indexed, outcome.empty, outcome.failed


def test_writes_to_several_collections_share_one_commit(store, tmp_path):
    with one_group(store):
        before = store._catalog.state.commits
        futures = [store.upsert_soon("ab"[n % 2], disjoint(n, n + 1)) for n in range(40)]
        assert not any(future.done() for future in futures)
    assert list(map(counts, futures)) == [(1, 0, 0)] * 40
    assert store._catalog.state.commits == before + 1
    store.close()
    with Store(tmp_path) as reopened:
        assert exported(reopened, "a") == disjoint(0, 40)[::2]
        assert hits(reopened, "b", tokens=list(range(390, 400))) == [("39", 1.0)]


def test_each_write_has_its_own_outcome_and_they_apply_in_order(store):
    with one_group(store):
        first = store.upsert_soon("c", [Document("a", "one"), Document("b", "")])
        nothing = store.upsert_soon("c", [])
        second = store.upsert_soon("c", [Document("", "bad"), Document("a", "two")], True)
        deletes = [store.delete_soon("c", ids) for ids in (["b", "x"], ["b"])]
        third = store.upsert_soon("c", [Document("b", "three")])
    assert list(map(counts, (first, nothing, second, third))) == [
        (2, 1, 0),
        (0, 0, 0),
        (1, 0, 1),
        (1, 0, 0),
    ]
    assert second.result().problems == [(0, "the id is empty")]
    assert [each.result() for each in deletes] == [Deleted(1, ["x"]), Deleted(0, ["b"])]
    assert exported(store) == [Document("a", "two"), Document("b", "three")]


def test_a_bad_write_fails_alone_and_leaves_nothing(tmp_path):
    large = Document("large", tokens=list(range(11)))
    with Store(tmp_path, Limits(max_elements=10)) as store:
        with one_group(store):
            good = [store.upsert_soon("c", disjoint(0, 1))]
            invalid = store.upsert_soon("c", [*disjoint(7, 8), Document("neither")])
            oversized = store.upsert_soon("new", [*disjoint(8, 9), large])
            skipping = store.upsert_soon("c", [large, *disjoint(1, 2)], skip_invalid=True)
            lost = store.delete_soon("missing", ["0"])
            good.append(store.upsert_soon("c", disjoint(2, 3)))
        assert list(map(counts, [*good, skipping])) == [(1, 0, 0), (1, 0, 0), (1, 0, 1)]
        for future in (invalid, oversized):
            assert isinstance(future.exception(60), InvalidBatchError)
            assert [problem.position for problem in future.exception().problems] == [1]
        assert isinstance(lost.exception(60), CollectionNotFoundError)
        assert exported(store) == disjoint(0, 3)
        assert "new" not in store


def test_on_a_full_disk_the_writes_that_fit_are_kept(store):
    store.upsert("c", disjoint(0, 1))
    with one_group(store):
        with store._file.writing() as db:
            db.execute("PRAGMA max_page_count = 1").fetchall()  # Raised to the present size.
        too_large = store.upsert_soon("c", [Document("long", "a " * 30_000)])
        small = store.upsert_soon("c", disjoint(1, 2))
    assert isinstance(too_large.exception(60), StorageFullError)
    assert counts(small) == (1, 0, 0)
    assert exported(store) == disjoint(0, 2)


def test_it_waits_for_a_group_as_large_as_the_last_and_never_for_a_lone_submitter(monkeypatch):
    monkeypatch.setattr(group_commit, "_SECONDS_TO_GATHER", 600)
    inside = threading.Event()
    leave = threading.Event()
    groups = []

    def run(items):
        inside.set()
        assert items != ["first"] or leave.wait(60)
        groups.append(items)
        return items

    committer = GroupCommitter(run)
    assert [committer.submit(n).result(60) for n in range(3)] == [0, 1, 2]
    inside.clear()
    first = committer.submit("first")
    assert inside.wait(60)
    second = committer.submit("second")
    leave.set()
    assert first.result(60) == "first"
    with pytest.raises(TimeoutError):
        second.result(0.05)
    assert committer.submit("again").result(60) == "again"
    assert groups[3:] == [["first"], ["second", "again"]]
    committer.close()


def test_it_goes_ahead_when_the_expected_company_does_not_come():
    committer = GroupCommitter(list)
    committer._expected = 5
    assert committer.submit("alone").result(60) == "alone"
    committer.close()


def test_closing_finishes_what_was_submitted_but_not_what_was_cancelled():
    leave = threading.Event()
    done = []

    def run(items):
        assert leave.wait(60)
        done.extend(items)
        return items

    committer = GroupCommitter(run)
    futures = [committer.submit(n) for n in range(600)]
    assert futures[599].cancel()
    leave.set()
    committer.close()
    assert done == [future.result(0) for future in futures[:599]] == list(range(599))
    with pytest.raises(StorageError, match="closed"):
        committer.submit(0)
