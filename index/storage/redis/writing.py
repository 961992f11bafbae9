"""Writes to Redis. A stale entry in a bucket is harmless and a missing one is not, hence the order.

1. Stage each record in its shard's limbo, where no reader looks.
2. Append its entries to their pages.
3. Commit: it takes the place of the live version, which goes to limbo.

Each step is acknowledged before the next begins. Whatever is left in limbo, by a commit, a delete
or a server that died, says which entries to reclaim.
"""

import secrets
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from nearsift.index.model.errors import StorageError
from nearsift.index.storage.redis import pages, scripts
from nearsift.index.storage.redis.layout import BLOCK_BITS, SHARDS, CatalogEntry, Stored, slots
from nearsift.index.storage.redis.network import Command, Network
from nearsift.index.storage.redis.scripts import Script

Item = TypeVar("Item")

#: A staged record that is not committed in this time never will be.
SECONDS_TO_COMMIT = 600


def upsert(
    network: Network,
    collection: CatalogEntry,
    records: Sequence[Stored],
    before_commit: Callable[[], None],
) -> set[int]:
    """Return the shards that now have something to reclaim."""
    stage(network, collection, records)
    change_pages(network, scripts.APPEND, collection, records, acknowledged=True)
    before_commit()
    return commit(network, collection, records)


def stage(network: Network, collection: CatalogEntry, records: Sequence[Stored]) -> None:
    commands = [
        call(scripts.STAGE, shard, keys, [SECONDS_TO_COMMIT, *(each.pack() for each in some)])
        for shard, keys, some in by_list(collection, records)
    ]
    network.run(commands, acknowledged=True)


def change_pages(
    network: Network,
    script: Script,
    collection: CatalogEntry,
    records: Sequence[Stored],
    acknowledged: bool,
) -> None:
    found = pages.entries_of(collection, records).items()
    network.run(
        [call(script, shard, [*some], [*some.values()]) for shard, some in found], acknowledged
    )


def commit(network: Network, collection: CatalogEntry, records: Sequence[Stored]) -> set[int]:
    groups = by_shard(collection, ((record.id, record.member) for record in records))
    commands = [
        call(scripts.COMMIT, shard, collection.shard_keys(shard) + keys, members)
        for shard, (keys, members) in groups.items()
    ]
    replies = network.run(commands, acknowledged=True)
    if any(late for late, _ in replies):
        raise StorageError("Redis no longer has part of the write")
    return {shard for shard, (_, replaced) in zip(groups, replies, strict=True) if replaced}


def delete(
    network: Network, collection: CatalogEntry, ids: Sequence[str]
) -> tuple[set[str], set[int]]:
    """Return the ids that existed, and the shards that now have something to reclaim."""
    groups = by_shard(collection, zip(ids, ids, strict=True))
    answer = b"r" + secrets.token_hex(8).encode()
    commands = [
        call(
            scripts.DELETE,
            shard,
            [*collection.shard_keys(shard), collection.key(shard, answer), *keys],
            names,
        )
        for shard, (keys, names) in groups.items()
    ]
    replies = zip(groups.values(), network.run(commands, acknowledged=True), strict=True)
    found = {
        name
        for (_, names), marks in replies
        for name, mark in zip(names, marks.decode(), strict=True)
        if mark == "1"
    }
    return found, {collection.reference(name) % SHARDS for name in found}


def call(script: Script, shard: int, keys: Sequence[bytes], arguments: Sequence[Any]) -> Command:
    return Command(slots()[shard], [script, len(keys), *keys, *arguments])


def by_shard(
    collection: CatalogEntry, named: Iterable[tuple[str, Item]]
) -> dict[int, tuple[list[bytes], list[Item]]]:
    """Group items by the shard of their id, each beside its document's key."""
    groups: defaultdict[int, tuple[list[bytes], list[Item]]] = defaultdict(lambda: ([], []))
    for name, item in named:
        keys, items = groups[(reference := collection.reference(name)) % SHARDS]
        keys.append(collection.document_key(reference))
        items.append(item)
    return groups


def by_list(
    collection: CatalogEntry, records: Sequence[Stored]
) -> Iterator[tuple[int, list[bytes], list[Stored]]]:
    """Group records by their list of ids. Yield its shard, the keys for a script, and them."""
    groups = defaultdict(list)
    for record in records:
        groups[collection.reference(record.id) % SHARDS, record.number >> BLOCK_BITS].append(record)
    for (shard, block), some in groups.items():
        yield shard, [*collection.shard_keys(shard), collection.ids_key(shard, block)], some
