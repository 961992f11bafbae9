"""What is particular to Redis. The routes' own tests run on it too: see the marker `contract`."""

import base64
import gzip
import json
import random
import threading

import msgspec
import pytest

from nearsift.index.model.documents import Document
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    NotSupportedError,
    StorageError,
    StorageFullError,
)
from nearsift.index.model.queries import Query
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage.redis import layout, pages, reading, scripts, writing
from nearsift.index.storage.redis.network import Network
from nearsift.index.storage.redis.store import RedisStore
from tests.index.helpers import disjoint, exported, hits, settle
from tests.index.storage.sqlite.test_opening import FORMATS


@pytest.fixture
def remote(redis):
    with RedisStore(redis.url, background=False) as store:
        yield store


def stored_entries(redis):
    keys = redis.ask("KEYS", "nearsift:*:p[0-9]*")
    return sum(map(len, redis.ask("MGET", *keys))) // pages.ENTRY.itemsize if keys else 0


def answers(store, queries):
    return [(result.hits, result.candidates) for result in store.search("c", queries)]


def test_random_operations_give_what_sqlite_gives(store, remote, redis, monkeypatch):
    """With references, levels and blocks so small that they collide and fill."""
    monkeypatch.setattr(layout, "_REFERENCE_BYTES", 1)
    monkeypatch.setattr(pages, "FIRST_LEVEL", 16)
    for module in (reading, writing):
        monkeypatch.setattr(module, "BLOCK_BITS", 9)
    draw = random.Random(1)
    both = (store, remote)
    for each in both:
        each.create("c", RequestedSettings(hashes_per_table=2, tables=6, scheme="rehash"))

    def tokens():
        return draw.sample(range(40), draw.randrange(7))

    for step in range(25):
        ids = [f"é{draw.randrange(300)}" for _ in range(draw.choice([1, 30, 150]))]
        documents = [Document(name, tokens=tokens(), metadata={"n": step}) for name in ids]
        similar = draw.choice([None, None, 0.3, 0.8])
        options = [
            {"exact": False},
            {"exact": True},
            {"measure": "containment"},
            {"filter": {"n": step}, "include": ["tokens"], "exact": False},
            {"filter": {"n": {"ne": step}}, "exact": True},
        ]
        if step % 4 == 3:
            assert store.delete("c", ids) == remote.delete("c", ids)
        else:
            assert store.upsert("c", documents, False, similar) == remote.upsert(
                "c", documents, False, similar
            )
        if step % 5 == 4:
            settle(remote)
        held = exported(store)
        queries = [Query(tokens=tokens(), **each) for each in options * 2]
        queries += [Query(id=draw.choice(held).id, **each) for each in options]
        assert exported(remote) == held
        assert answers(remote, queries) == answers(store, queries)
        assert remote.page("c", ids[0], 40) == store.page("c", ids[0], 40)
    assert remote.describe("c").sizes.elements == store.describe("c").sizes.elements
    assert (remote.describe("c").count, remote.describe("c").sizes.segments) == (len(held), 3)
    settle(remote)
    assert stored_entries(redis) == 6 * sum(bool(each.tokens) for each in held)


def test_every_command_may_arrive_twice_and_the_first_steps_late(remote, redis, monkeypatch):
    real = Network.run
    delayed = []

    def twice(network, commands, *more, **options):
        real(network, commands, *more, **options)
        delayed.extend(each for each in commands if each.words[0] is scripts.STAGE)
        return real(network, commands, *more, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Network, "run", twice)
        remote.upsert("c", disjoint(0, 20))
        remote.upsert("c", disjoint(10, 30))
        assert remote.delete("c", [0, 10, 99]).missing == ["99"]
    remote._network.run(delayed)
    for key in redis.ask("KEYS", "*:due"):
        for member in redis.ask("ZRANGE", key, 0, -1):
            redis.ask("ZADD", key, 0, member)
    remote.reclaimer.sweep()
    settle(remote)
    left = disjoint(1, 10) + disjoint(11, 30)
    assert (exported(remote), remote.describe("c").count) == (left, 28)
    assert all(hits(remote, tokens=each.tokens) == [(each.id, 1)] for each in left)
    assert (stored_entries(redis), redis.ask("KEYS", "*:limbo")) == (2 * 72 * 28, [])


def test_a_write_that_dies_before_its_commit_is_unseen_and_reclaimed(remote, redis, monkeypatch):
    remote.upsert("c", disjoint(0, 5))
    monkeypatch.setattr(writing, "SECONDS_TO_COMMIT", 0)
    with pytest.raises(StorageError, match="safe to send again"):
        remote.upsert("c", [Document("0", tokens=[999]), Document("new", tokens=[999])])
    assert stored_entries(redis) == 7 * 72
    assert (exported(remote), hits(remote, tokens=[999])) == (disjoint(0, 5), [])
    remote.reclaimer.sweep()
    settle(remote)
    assert (stored_entries(redis), redis.ask("KEYS", "*:limbo")) == (5 * 72, [])
    assert hits(remote, tokens=list(range(10))) == [("0", 1)]


def test_reclaiming_goes_on_where_a_failure_stopped_it(remote, redis):
    for name in ("first", "second"):
        remote.upsert(name, disjoint(0, 5))
        remote.delete(name, range(5))
    try:
        redis.ask("CONFIG", "SET", "min-replicas-to-write", 1)
        with pytest.raises(StorageError, match="NOREPLICAS"):
            remote.maintain()
    finally:
        redis.ask("CONFIG", "SET", "min-replicas-to-write", 0)
    assert stored_entries(redis) == 10 * 72
    settle(remote)
    assert stored_entries(redis) == 0


def test_a_collection_that_cannot_be_reclaimed_does_not_hold_up_the_others(remote, redis):
    for name in ("later", "other"):
        remote.upsert(name, disjoint(0, 5))
        remote.delete(name, range(5))
    entry = redis.ask("HGET", "nearsift:{catalog}", "later")
    redis.ask("HSET", "nearsift:{catalog}", "later", entry.replace(b'"format":', b'"format":9'))
    with pytest.raises(StorageError, match="upgrade nearsift"):
        remote.maintain()
    assert stored_entries(redis) == 5 * 72


def test_a_document_that_keeps_being_replaced_is_always_found(redis):
    with RedisStore(redis.url) as first, RedisStore(redis.url) as second:
        first.upsert("c", [Document("a", tokens=list(range(30)))])
        done = threading.Event()

        def replace():
            while not done.is_set():
                first.upsert("c", [Document("a", tokens=list(range(30)))])

        (writer := threading.Thread(target=replace)).start()
        try:
            assert all(hits(second, tokens=list(range(30))) == [("a", 1)] for _ in range(100))
            assert all(exported(second) for _ in range(10))
        finally:
            done.set()
            writer.join()


def test_a_dropped_collection_leaves_only_the_catalog(remote, redis):
    remote.upsert("c", disjoint(0, 200))
    remote.upsert("kept", disjoint(0, 1))
    reader = remote.export("c")
    next(reader)
    remote.drop("c")
    settle(remote)
    with pytest.raises(CollectionNotFoundError):
        list(reader)
    assert (stored_entries(redis), hits(remote, "kept", id=0), len(redis.ask("KEYS", "*"))) == (
        72,
        [],
        76,
    )
    for name in ("#kept", "!"):
        with pytest.raises(CollectionNotFoundError):
            remote.describe(name)


def test_a_batch_takes_as_many_round_trips_whatever_its_size(remote, monkeypatch):
    remote.upsert("c", disjoint(0, 1))
    real = Network._exchange
    trips = []
    monkeypatch.setattr(Network, "_exchange", lambda *given: trips.append(1) or real(*given))
    for documents in (disjoint(1, 2), disjoint(2, 2000)):
        trips.clear()
        remote.upsert("c", documents)
        assert len(trips) == 5
        remote.search("c", [Query(tokens=each.tokens) for each in documents])
        assert len(trips) == 5 + 3


def test_pages_stay_small_as_a_collection_grows(remote, redis, monkeypatch):
    monkeypatch.setattr(pages, "FIRST_LEVEL", 64)
    remote.create("c", RequestedSettings(hashes_per_table=2, tables=4))
    remote.upsert("c", disjoint(0, 4700))
    longest = max(map(len, redis.ask("MGET", *redis.ask("KEYS", "nearsift:*:p[0-9]*"))))
    assert longest < 2 * pages.ENTRIES_PER_PAGE * pages.ENTRY.itemsize


def test_a_redis_out_of_memory_refuses_writes_but_serves_and_deletes(remote, redis):
    remote.upsert("c", disjoint(0, 9))
    try:
        redis.ask("CONFIG", "SET", "maxmemory", 1)
        with pytest.raises(StorageFullError):
            remote.upsert("c", disjoint(9, 10))
        assert (hits(remote, tokens=list(range(10))), remote.delete("c", [0]).deleted) == (
            [("0", 1)],
            1,
        )
        settle(remote)
        assert stored_entries(redis) == 8 * 72
        redis.ask("CONFIG", "SET", "maxmemory", "9gb", "maxmemory-policy", "allkeys-lru")
        with pytest.raises(StorageError, match="noeviction"):
            remote.check()
    finally:
        redis.ask("CONFIG", "SET", "maxmemory", 0, "maxmemory-policy", "noeviction")
    assert remote.upsert("c", disjoint(9, 10)).indexed == 1
    with pytest.raises(NotSupportedError, match="Redis's own"):
        remote.backups.create()


@pytest.mark.parametrize("version", range(1, layout.FORMAT + 1))
def test_every_released_format_opens_whole(remote, redis, version):
    saved = json.loads(gzip.decompress((FORMATS / f"redis-{version}.json.gz").read_bytes()))
    for key, dump in saved["keys"].items():
        redis.ask("RESTORE", key, 0, base64.b64decode(dump))
    assert msgspec.to_builtins(exported(remote)) == saved["documents"]
    for query, found in saved["searches"]:
        assert msgspec.to_builtins(remote.search("c", [Query(**query)])[0].hits) == found
    assert remote.delete("c", [each["id"] for each in saved["documents"]]).missing == []
    remote.reclaimer.sweep()
    settle(remote)
    assert (stored_entries(redis), remote.describe("c").count) == (0, 0)

    entry = redis.ask("HGET", "nearsift:{catalog}", "c")
    redis.ask(
        "HSET", "nearsift:{catalog}", "c", entry.replace(b'"format":%d' % version, b'"format":99')
    )
    with pytest.raises(StorageError, match="upgrade nearsift"):
        remote.describe("c")
