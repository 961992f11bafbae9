"""ACLs, and readiness on a Redis that would not take our writes."""

import re
import shlex
from contextlib import ExitStack
from pathlib import Path

import pytest

from benchmarks import redis_servers
from benchmarks.redis_servers import until
from nearsift.index.model.errors import StorageError
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.storage.redis import writing
from nearsift.index.storage.redis.store import RedisStore
from tests.index.helpers import disjoint, exported, hits, settle

MANUAL = Path(__file__).parents[4] / "docs" / "scaling.md"
EVERYTHING = ["on", ">password", "~*", "+@all"]
ONLY_FOR_A_CLUSTER = {"+asking", "+cluster|slots"}


def documented_rules():
    command = re.search(r"ACL SETUSER nearsift (.*?)```", MANUAL.read_text(), re.S)[1]
    return shlex.split(command.replace("\\\n", ""))


@pytest.fixture(scope="module")
def single(redis_program):
    """A primary and its replica."""
    with ExitStack() as stack:
        options = ("--repl-diskless-sync-delay", "0")
        primary = stack.enter_context(redis_servers.single(*options, program=redis_program))
        replica = stack.enter_context(redis_servers.single(program=redis_program))
        replica.ask("REPLICAOF", primary.host, primary.port)
        until(lambda: replica.ask("INFO", "replication")["master_link_status"] == "up")
        yield [primary, replica]


@pytest.fixture(scope="module")
def cluster(redis_program):
    with redis_servers.cluster(2, replicated=True, program=redis_program) as nodes:
        yield nodes


def primaries(nodes):
    return nodes[: len(nodes) // 2]


def store_with(rules, nodes, replicas=1):
    """Empty the nodes, and open a store as a user who has just these rules."""
    for node in primaries(nodes):
        node.ask("FLUSHALL")
        node.ask("WAIT", 1, 0)
    for node in nodes:
        node.ask("SCRIPT", "FLUSH")
        node.ask("ACL", "SETUSER", "nearsift", "reset", *rules)
        node.ask("ACL", "LOG", "RESET")
        node.ask("CONFIG", "RESETSTAT")
    url = nodes[0].url.replace("//", "//nearsift:password@")
    return RedisStore(url, replicas=replicas, background=False)


def denied(nodes):
    """Return the commands that the nodes have denied, but for redis-py's optional greeting."""
    entries = [entry for node in nodes for entry in node.ask("ACL", "LOG")]
    return {entry[entry.index(b"object") + 1] for entry in entries} - {b"client|setinfo"}


def read_from_a_moving_slot(store, source, target):
    """Move a slot there and back. Return an export from the middle of each move."""
    slot = source.ask("CLUSTER", "KEYSLOT", source.ask("KEYS", "*:counts")[0])
    exports = []
    for old, new in ((source, target), (target, source)):
        new_id = new.ask("CLUSTER", "MYID")
        new.ask("CLUSTER", "SETSLOT", slot, "IMPORTING", old.ask("CLUSTER", "MYID"))
        old.ask("CLUSTER", "SETSLOT", slot, "MIGRATING", new_id)
        keys = old.ask("CLUSTER", "GETKEYSINSLOT", slot, 10**6)
        old.ask("MIGRATE", new.host, new.port, "", 0, 60_000, "KEYS", *keys)
        exports.append(exported(store))
        for node in (new, old):
            node.ask("CLUSTER", "SETSLOT", slot, "NODE", new_id)
    return exports


def use_every_operation(store, nodes, monkeypatch):
    store.check()
    assert store.is_new
    store.create("c", RequestedSettings())
    store.upsert("c", disjoint(0, 20))
    store.upsert("c", disjoint(10, 30))
    assert store.upsert("c", disjoint(30, 31), False, 0.9).indexed == 1
    assert store.delete("c", [30, 99]).missing == ["99"]
    assert ("c" in store, [each.count for each in store.describe_all()]) == (True, [30])
    assert [store.get("c", "0")] == store.page("c", "", 1) == disjoint(0, 1)
    for exact in (False, True):
        assert hits(store, tokens=list(range(10)), exact=exact) == [("0", 1)]
    assert exported(store) == disjoint(0, 30)
    if len(primaries(nodes)) > 1:
        assert read_from_a_moving_slot(store, *primaries(nodes)) == [disjoint(0, 30)] * 2
    store.reclaimer.sweep()
    settle(store)
    store.drop("c")
    # A dropped collection is forgotten only when no write to it can still be under way.
    monkeypatch.setattr(writing, "SECONDS_TO_COMMIT", -1)
    settle(store)
    keys = [key for node in primaries(nodes) for key in node.ask("KEYS", "*")]
    assert keys == [b"nearsift:{catalog}"]


@pytest.mark.parametrize("layout", ["single", "cluster"])
def test_the_documented_acl_allows_everything_and_no_more(layout, request, monkeypatch):
    nodes = request.getfixturevalue(layout)
    rules = documented_rules()
    if layout == "single":
        rules = [rule for rule in rules if rule not in ONLY_FOR_A_CLUSTER]
    with store_with(rules, nodes) as store:
        use_every_operation(store, nodes, monkeypatch)
    assert denied(nodes) == set()
    used = {
        name.replace("cmdstat_", "+")
        for node in primaries(nodes)
        for name in node.ask("INFO", "commandstats")
    }
    assert {rule for rule in rules if rule.startswith("+")} <= used


@pytest.mark.parametrize("layout", ["single", "cluster"])
def test_an_acl_without_the_dangerous_commands_works(layout, request, monkeypatch, caplog):
    nodes = request.getfixturevalue(layout)
    with store_with([*EVERYTHING, "-@dangerous"], nodes) as store:
        use_every_operation(store, nodes, monkeypatch)
        store.check()
    assert denied(nodes) == {b"info"}
    assert caplog.text.count("cannot tell whether it would evict") == len(primaries(nodes))


def test_readiness_names_any_documented_command_that_one_primary_denies(cluster):
    needed = [rule[1:] for rule in documented_rules() if rule[0] == "+" and rule != "+info"]
    with store_with(documented_rules(), cluster) as store:
        for command in needed:
            # Only the node in the URL is sure to be asked where the slots are.
            node = cluster[0] if command == "cluster|slots" else cluster[1]
            node.ask("ACL", "SETUSER", "nearsift", f"-{command}")
            url = cluster[0].url.replace("//", "//nearsift:password@")
            with (
                RedisStore(url, replicas=1, background=False) as fresh,
                pytest.raises(StorageError, match=rf"(?i)\b{re.escape(command)}\b"),
            ):
                fresh.check()
            node.ask("ACL", "SETUSER", "nearsift", f"+{command}")
        store.check()
    assert [node.ask("DBSIZE") for node in primaries(cluster)] == [0, 0]


@pytest.mark.parametrize(
    ("rules", "cause"),
    [
        (["-@scripting"], "'script|load'"),
        (["-@write"], "does not let this user run APPEND, DEL, HDEL"),
        (["resetkeys", "%R~nearsift:*"], "permissions to access"),
        (["resetkeys", "~nearsift:{catalog}*"], "permissions to access"),
    ],
)
def test_readiness_fails_when_scripts_or_writes_are_denied(single, rules, cause):
    with (
        store_with([*EVERYTHING, *rules], single) as store,
        pytest.raises(StorageError, match=re.escape(cause)),
    ):
        store.check()


def test_readiness_fails_while_redis_refuses_all_writes(single):
    with store_with(EVERYTHING, single) as store:
        try:
            single[0].ask("CONFIG", "SET", "min-replicas-to-write", 2)
            with pytest.raises(StorageError, match="NOREPLICAS"):
                store.check()
        finally:
            single[0].ask("CONFIG", "SET", "min-replicas-to-write", 0)
        store.check()


@pytest.mark.parametrize("read_only", ["no", "yes"])
def test_readiness_fails_on_a_replica(single, read_only):
    replica = single[1]
    replica.ask("CONFIG", "SET", "replica-read-only", read_only)
    with (
        RedisStore(replica.url, background=False) as store,
        pytest.raises(StorageError, match=f"{replica.port} is a replica"),
    ):
        store.check()


def test_the_url_may_name_a_replica_of_a_cluster(cluster):
    with RedisStore(cluster[-1].url, background=False) as store:
        store.check()
        assert store.upsert("c", disjoint(0, 5)).indexed == 5


def test_a_database_on_a_cluster_is_refused_with_the_cause(cluster):
    with (
        RedisStore(f"{cluster[0].url}/3", background=False) as store,
        pytest.raises(StorageError, match=r"database 3 was refused .* cluster has only database 0"),
    ):
        store.check()


def test_a_denied_wait_is_reported_as_that_and_matters_only_with_replicas(single):
    with (
        store_with([*EVERYTHING, "-wait"], single) as store,
        pytest.raises(StorageError, match=r"no permissions to run the 'wait'") as caught,
    ):
        store.upsert("c", disjoint(0, 1))
    assert "refused WAIT, which --replicas needs" in caught.value.message
    with store_with([*EVERYTHING, "-wait"], single, replicas=0) as store:
        store.check()
        assert store.upsert("c", disjoint(0, 1)).indexed == 1
