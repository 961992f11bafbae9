"""A filter gives the same hits however it is evaluated, and a rare one is not read from disk."""

import pytest

from benchmarks.redis_servers import until
from nearsift.index.model.documents import Document
from nearsift.index.model.queries import Query
from nearsift.index.segment import merge_policy
from nearsift.index.storage.sqlite.records import Records
from nearsift.index.storage.sqlite.store import Store
from tests.index.helpers import hits, settle

COUNT = 12_000


def numbered(numbers):
    """All share a token, and a lower number scores more against it."""
    return [
        Document(
            f"{n:05}",
            tokens=[0, *range(-10 * n - 10, -10 * n - 10 + n // 2000)],
            metadata={"tenant": n % 1000, "tenth": n % 25, "n": n},
        )
        for n in numbers
    ]


@pytest.fixture
def reads(monkeypatch):
    """The numbers of the documents whose metadata is read."""
    numbers = []
    real = Records.metadata
    monkeypatch.setattr(
        Records, "metadata", lambda self, some: numbers.extend(some) or real(self, some)
    )
    return numbers


def search(store, **conditions):
    return [int(name) for name, _ in hits(store, tokens=[0], filter=conditions)]


@pytest.fixture
def filled(store):
    for first in range(0, COUNT, 4000):
        store.upsert("c", numbered(range(first, first + 4000)))
    settle(store)
    return store


def test_a_rare_filter_reads_its_field_once_and_then_only_its_hits(filled, reads):
    assert search(filled, tenant=7) == list(range(7, 10_000, 1000))
    assert len(reads) < 1.1 * COUNT
    reads.clear()
    assert search(filled, tenant=999) == list(range(999, 10_000, 1000))
    assert search(filled, tenant={"gte": 998, "ne": 999}) == list(range(998, 10_000, 1000))
    assert search(filled, tenant="nobody") == []
    assert len(reads) == 20
    (result,) = filled.search("c", [Query(id="00007", filter={"tenant": 7})])
    assert (len(result.hits), result.candidates) == (10, COUNT - 1)


def test_a_common_filter_never_reads_the_collection(filled, reads):
    assert search(filled, tenant={"ne": 1}) == [0, *range(2, 11)]
    settle(filled)
    assert len(reads) <= 30


def test_a_middling_filter_has_its_column_built_in_the_background(tmp_path, reads):
    with Store(tmp_path) as store:
        store.upsert("c", numbered(range(COUNT)))
        assert search(store, tenth=3) == list(range(3, 250, 25))
        until(lambda: "tenth" in store._whole("c").sealed[0].indexes.columns)
        reads.clear()
        assert search(store, tenth=4) == list(range(4, 250, 25))
        assert len(reads) == 10


def test_columns_follow_writes_deletes_and_merges(filled, reads, monkeypatch):
    search(filled, tenant=7)
    filled.delete("c", ["00007"])
    filled.upsert("c", [Document("01007", tokens=[0], metadata={"tenant": 8})])
    filled.upsert("c", [Document("00001", tokens=[0], metadata={"tenant": "7"})])
    expected = [1, *range(2007, 11_000, 1000)]
    assert search(filled, tenant=7) == expected
    filled.upsert("c", numbered(range(COUNT, COUNT + 4000)))
    monkeypatch.setattr(merge_policy, "MAPPED_SIZE", 1)
    settle(filled)
    filled.upsert("c", numbered(range(COUNT + 4000, COUNT + 13_000)))
    settle(filled)
    assert len(filled._whole("c").sealed) == 1
    reads.clear()
    assert search(filled, tenant=7) == expected
    assert len(reads) == 10
    assert search(filled, tenant=7, n={"gt": 14_000, "lt": 16_000}) == [14_007, 15_007]
