"""A Redis Cluster whose network is partitioned, with each node and client on a host of its own."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import pytest

from benchmarks.redis_servers import Node, form_cluster, until
from nearsift.index.model.errors import StorageError
from nearsift.index.storage.redis import layout, pages, reading
from nearsift.index.storage.redis.store import RedisStore
from tests.faults.history import ABSENT, Client, History
from tests.faults.namespaces import private_network

pytestmark = pytest.mark.skipif(
    os.environ.get("NEARSIFT_TEST_FAULTS") != "1", reason="partitions are tested by make faults"
)

PRIMARIES = 3
#: The first slot of each primary, such that the first primary has all the data and the others only
#: vote. A client that is cut off with that primary then has every node that its requests need.
ALL_ON_THE_FIRST = [0, layout.SLOTS - 2, layout.SLOTS - 1]
EVENLY = []


class Cluster:
    def __init__(self, stack, program, replicas_of_first, first_slots):
        """The first primary has one or two replicas. The others have one each."""
        self._stack = stack
        self.network = stack.enter_context(private_network())
        self.nodes = []
        self.hosts = {}
        # With no password, protected mode would turn away the other hosts.
        options = ("--protected-mode", "no", "--cluster-allow-replica-migration", "no")
        for _ in range(2 * PRIMARIES + replicas_of_first - 1):
            host = self.network.add_host()
            with host.entered():
                node = Node(stack, program, True, *options, host=host.address)
            self.nodes.append(node)
            self.hosts[node] = host
        form_cluster(self.nodes, PRIMARIES, first_slots)
        self.first = self.nodes[0]
        self.replicas_of_first = self.nodes[PRIMARIES::PRIMARIES]
        self.history = History()

    def add_client(self, name, replicas):
        host = self.network.add_host()
        with host.entered():
            store = self._stack.enter_context(RedisStore(self.first.url, replicas=replicas))
        return Client(name, host, store, self.history)


class Damage(NamedTuple):
    #: The wrong hits of searches that ran before, during or after the partition, by document.
    wrong_answers: dict
    #: The documents that lack their last acknowledged write in the end.
    lost: set
    #: How many entries of live documents are missing from the LSH tables in the end.
    missing_entries: int


NO_DAMAGE = Damage({}, set(), 0)


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


def is_primary(node):
    return node.ask("INFO", "replication")["role"] == "master"


def wait_for_more(outcome, clients):
    """Wait until each client has had this outcome five more times."""
    goals = {client: client.outcomes[outcome] + 5 for client in clients}
    until(lambda: all(client.outcomes[outcome] >= goal for client, goal in goals.items()))


@contextmanager
def working(clients):
    done = threading.Event()
    jobs = [job for client in clients for job in (client.keep_writing, client.keep_searching)]
    with ThreadPoolExecutor(len(jobs)) as pool:
        running = [pool.submit(job, done) for job in jobs]
        try:
            yield
        finally:
            done.set()
            for each in running:
                each.result()


def count_missing_entries(store):
    """A search can find a document through one table, so it would not show that others lack it."""
    network = store._network
    collection = store._catalog.find("c")
    records = [each for page in reading.scan(network, store._catalog, collection) for each in page]
    expected = {
        (shard, key): entries
        for shard, entries_by_page in pages.entries_of(collection, records).items()
        for key, entries in entries_by_page.items()
    }
    stored = reading.values(network, list(expected))

    def split(page):
        size = pages.ENTRY.itemsize
        return {page[start : start + size] for start in range(0, len(page), size)}

    pairs = zip(expected.values(), stored, strict=True)
    return sum(len(split(entries) - split(page or b"")) for entries, page in pairs)


def cut_off_the_first_primary(cluster, replicas):
    """Partition the cluster under load until it has failed over, heal it, and return the damage.

    One of the primary's replicas is on the majority's side. Any other is cut off with it.
    """
    clients = [cluster.add_client(name, replicas) for name in ("minority", "majority", "both")]
    minority, majority, reaches_both = clients
    successor, *other_replicas = cluster.replicas_of_first
    cut_off = [cluster.first, *other_replicas]
    one_side = [minority.host, *(cluster.hosts[node] for node in cut_off)]
    other_side = [majority.host, *(cluster.hosts[n] for n in cluster.nodes if n not in cut_off)]
    history = cluster.history
    with majority.host.entered():
        history.write(majority.store, ["first"], 0)
        assert history.wrong_answers(majority.store, ["first"]) == {}

    with working(clients):
        wait_for_more("written", clients)
        with cluster.network.partitioned(one_side, other_side):
            until(lambda: is_primary(successor))
            wait_for_more("searched", [majority, reaches_both])
            wait_for_more("search refused", [minority])
            wait_for_more("write refused", [minority])
            assert is_primary(cluster.first)
        until(lambda: not is_primary(cluster.first))
        wait_for_more("written", clients)
        wait_for_more("searched", clients)

    wrong_answers = {}
    for client in clients:
        print(client.name, dict(client.outcomes))
        wrong_answers |= client.wrong_answers
    with minority.host.entered():
        wrong_answers |= history.wrong_answers(minority.store, history.names())
    with majority.host.entered():
        lost = set(history.wrong_answers(majority.store, history.names(), exact=True))
        missing_entries = count_missing_entries(majority.store)
    print(f"{len(lost)} of {len(history.names())} documents lost a write")
    return Damage(wrong_answers, lost, missing_entries)


@pytest.mark.parametrize(
    ("first_slots", "replicas"),
    [(EVENLY, 1), (ALL_ON_THE_FIRST, 1), (ALL_ON_THE_FIRST, 2)],
    ids=["a third of the data", "all the data", "all the data and one of two replicas"],
)
def test_no_acknowledged_write_is_lost_and_no_search_is_wrong(
    stack, redis_program, first_slots, replicas
):
    cluster = Cluster(stack, redis_program, replicas, first_slots)
    assert cut_off_the_first_primary(cluster, replicas) == NO_DAMAGE


@pytest.mark.parametrize("replicas", [0, 1], ids=["none of one", "one of two"])
def test_writes_are_lost_if_they_do_not_wait_for_every_replica(stack, redis_program, replicas):
    cluster = Cluster(stack, redis_program, replicas + 1, ALL_ON_THE_FIRST)
    damage = cut_off_the_first_primary(cluster, replicas)
    assert any(name.startswith("minority") for name in damage.lost)
    assert damage.lost <= damage.wrong_answers.keys()


def test_a_delete_that_timed_out_does_not_arrive_later_and_undo_a_write(stack, redis_program):
    cluster = Cluster(stack, redis_program, 1, EVENLY)
    unlucky = cluster.add_client("unlucky", replicas=1)
    other = cluster.add_client("other", replicas=1)
    history = cluster.history
    names = [str(number) for number in range(60)]
    # The delete must get as far as being sent, so the primary that has the catalog stays in reach.
    catalog_slot = layout.slot_of(b"catalog")
    unreachable = cluster.nodes[(catalog_slot * PRIMARIES // layout.SLOTS + 1) % PRIMARIES]

    with unlucky.host.entered():
        history.write(unlucky.store, names, 1)
    with cluster.network.partitioned([unlucky.host], [cluster.hosts[unreachable]]):
        with unlucky.host.entered(), pytest.raises(StorageError, match="Timeout reading"):
            history.write(unlucky.store, names, ABSENT)
        with other.host.entered():
            history.write(other.store, names, 2)
    until(lambda: not unlucky.host.has_undelivered_data())
    with other.host.entered():
        assert history.wrong_answers(other.store, names) == {}
