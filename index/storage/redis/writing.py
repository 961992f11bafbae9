"""Writes to Redis.

A stale entry in a bucket is harmless, but a missing one loses a hit. So a record becomes live only
after its entries exist:

1. Put each record in its shard's staging area, where no reader looks.
2. Append its entries to their pages (see `pages`).
3. Commit: the record replaces the live version, which moves to the staging area.

Each step is acknowledged before the next begins. Records are left in the staging area by commits,
by deletes and by servers that die during a write. They tell `reclaiming` which entries to remove.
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
    change_pages(network, scripts.APPEND, collection, records)
    before_commit()
    return commit(network, collection, records)


def stage(network: Network, collection: CatalogEntry, records: Sequence[Stored]) -> None:
    commands = [
        call(scripts.STAGE, shard, keys, [SECONDS_TO_COMMIT, *(each.pack() for each in group)])
        for shard, keys, group in by_list(collection, records)
    ]
    network.run(commands, acknowledged=True)


def change_pages(
    network: Network, script: Script, collection: CatalogEntry, records: Sequence[Stored]
) -> None:
    """Run APPEND or REMOVE with the records' entries."""
    commands = [
        call(script, shard, list(entries_by_page), list(entries_by_page.values()))
        for shard, entries_by_page in pages.entries_of(collection, records).items()
    ]
    network.run(commands, acknowledged=True)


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
    """Group (id, item) pairs by shard. A group is the documents' keys, and their items."""
    groups: defaultdict[int, tuple[list[bytes], list[Item]]] = defaultdict(lambda: ([], []))
    for name, item in named:
        reference = collection.reference(name)
        keys, items = groups[reference % SHARDS]
        keys.append(collection.document_key(reference))
        items.append(item)
    return groups


def by_list(
    collection: CatalogEntry, records: Sequence[Stored]
) -> Iterator[tuple[int, list[bytes], list[Stored]]]:
    """Group records by id list. Yield each list's shard, the keys for a script, and its records."""
    groups = defaultdict(list)
    for record in records:
        shard = collection.reference(record.id) % SHARDS
        block = record.number >> BLOCK_BITS
        groups[shard, block].append(record)
    for (shard, block), group in groups.items():
        yield shard, [*collection.shard_keys(shard), collection.ids_key(shard, block)], group
