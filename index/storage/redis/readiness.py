"""Whether Redis would take our writes and keep them. Nothing is written to find out."""

import functools
import logging
import re

from redis import exceptions

from nearsift.index.model.errors import StorageError
from nearsift.index.storage.redis import scripts
from nearsift.index.storage.redis.layout import slots, tags
from nearsift.index.storage.redis.network import Network
from nearsift.index.storage.redis.topology import fields
from nearsift.index.storage.redis.url import Address
from nearsift.index.storage.redis.writing import call

logger = logging.getLogger("nearsift")

#: An example of each command that the store or its scripts send, with KEY in place of a key.
#: SCRIPT LOAD, EVALSHA and CLUSTER SLOTS are left out, because the check itself needs them.
_COMMANDS = (
    "APPEND KEY value",
    "DEL KEY",
    "EXISTS KEY",
    "GET KEY",
    "HDEL KEY field",
    "HGET KEY field",
    "HGETALL KEY",
    "HINCRBY KEY field 1",
    "HKEYS KEY",
    "HMGET KEY field",
    "HSET KEY field value",
    "HSETNX KEY field value",
    "MGET KEY",
    "SCAN 0",
    "SET KEY value",
    "TIME",
    "UNLINK KEY",
    "ZADD KEY 0 member",
    "ZRANGE KEY 0 -1",
    "ZRANGEBYLEX KEY - +",
    "ZRANGEBYSCORE KEY 0 1",
    "ZREM KEY member",
    "ZSCORE KEY member",
)


def check(network: Network) -> None:
    """Raise a StorageError that says what is wrong, if anything is."""
    # A cluster needs no such check: its replicas redirect every command to their primaries.
    if not network.is_cluster:
        _check_role(network, network.primaries()[0])
    _check_permissions(network)
    for node in network.primaries():
        _check_eviction(network, node)


def _check_permissions(network: Network) -> None:
    """Run a script on every primary, since each has an ACL of its own.

    Redis does not start the script while it refuses all writes, as it does if it cannot save.
    """
    owners = network.owners()
    shard_of_node = {owners[slot]: shard for shard, slot in enumerate(slots())}
    needed = list(_COMMANDS)
    if network.is_cluster:
        needed.append("ASKING")
    if network.replicas:
        needed.append("WAIT 1 1")
    commands = [
        call(scripts.DENIED, shard, [b"nearsift:{%s}:ready" % tags()[shard]], needed)
        for shard in shard_of_node.values()
    ]
    for (host, port), denied in zip(shard_of_node, network.run(commands), strict=True):
        if denied:
            names = b", ".join(denied).decode()
            raise StorageError(f"Redis on {host}:{port} does not let this user run {names}")


def _check_role(network: Network, node: Address) -> None:
    """Even a replica that takes writes will not do. It loses them at its next full sync."""
    if fields(network.ask(node, "HELLO")).get(b"role") == b"replica":
        raise StorageError("Redis on {}:{} is a replica: use its primary".format(*node))


def _check_eviction(network: Network, node: Address) -> None:
    try:
        memory = network.ask(node, "INFO", "memory")
    except StorageError as error:
        # Only INFO and CONFIG tell the policy, and an ACL with -@dangerous denies both.
        if isinstance(error.__cause__, exceptions.NoPermissionError):
            _warn_once_of_unknown_policy(node)
            return
        raise
    if b"maxmemory_policy:allkeys" in memory and not re.search(rb"\bmaxmemory:0\b", memory):
        raise StorageError("Redis would evict documents: set its maxmemory-policy to noeviction")


@functools.cache
def _warn_once_of_unknown_policy(node: Address) -> None:
    logger.warning(
        "Redis on %s:%d denies INFO, so nearsift cannot tell whether it would evict documents. "
        "Make sure that its maxmemory-policy is noeviction.",
        *node,
    )
