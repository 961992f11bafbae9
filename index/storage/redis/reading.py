"""Documents from Redis: by reference, by id, in the order of ids, or in that of writing."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, product

from nearsift.index.model.errors import StorageError, quote
from nearsift.index.storage.redis.catalog import Catalog
from nearsift.index.storage.redis.layout import (
    BLOCK_BITS,
    SHARDS,
    CatalogEntry,
    Stored,
    parse_member,
    slots,
    unpack,
)
from nearsift.index.storage.redis.network import SPLIT, Command, Network

_DOCUMENTS_PER_PAGE = 8192
_COUNTS = ("documents", "elements", "filled", "short", "bytes")


def values(network: Network, keys: Sequence[tuple[int, bytes]]) -> list[bytes | None]:
    """Read strings, each given with its shard, in one round."""
    by_shard: defaultdict[int, list[int]] = defaultdict(list)
    for at, (shard, _) in enumerate(keys):
        by_shard[shard].append(at)
    commands = [
        Command(slots()[shard], ["MGET", *(keys[at][1] for at in indexes)])
        for shard, indexes in by_shard.items()
    ]
    found: list[bytes | None] = [None] * len(keys)
    split: list[int] = []
    for indexes, reply in zip(
        by_shard.values(), network.run(commands, wait_if_split=False), strict=True
    ):
        if reply is SPLIT:
            split += indexes
        else:
            for at, value in zip(indexes, reply, strict=True):
                found[at] = value
    # MGET is refused while its keys are split between two nodes. A single key is always on one
    # node, so reading those keys one by one avoids waiting for their slot to finish moving.
    singly = [Command(slots()[keys[at][0]], ["GET", keys[at][1]]) for at in split]
    for at, value in zip(split, network.run(singly), strict=True):
        found[at] = value
    return found


def by_reference(
    network: Network, collection: CatalogEntry, references: Iterable[int]
) -> dict[str, Stored]:
    keys = [(each % SHARDS, collection.document_key(each)) for each in set(references)]
    return {record.id: record for value in values(network, keys) for record in unpack(value)}


def by_id(network: Network, collection: CatalogEntry, ids: Iterable[str]) -> dict[str, Stored]:
    wanted = set(ids)
    found = by_reference(network, collection, map(collection.reference, wanted))
    return {name: record for name, record in found.items() if name in wanted}


def counts(network: Network, collection: CatalogEntry) -> Counter[str]:
    commands = [
        Command(slots()[shard], ["HMGET", collection.shard_keys(shard)[0], *_COUNTS])
        for shard in range(SHARDS)
    ]
    columns = zip(*network.run(commands), strict=True)
    return Counter(
        {
            name: sum(int(each or 0) for each in column)
            for name, column in zip(_COUNTS, columns, strict=True)
        }
    )


def page(network: Network, collection: CatalogEntry, after: str, limit: int) -> list[Stored]:
    """Return the first `limit` documents whose ids sort after `after`, in the order of ids.

    The ids are spread over many sorted id lists. Each round reads a few more from each list and
    merges them. A list is read further only while it may hold an id that belongs in the answer.
    """
    lists = list(product(range(SHARDS), range((collection.last_number >> BLOCK_BITS) + 1)))
    # A member is an id, a NUL and a number. So this cursor is just past every version of `after`.
    cursors = dict.fromkeys(lists, after.encode() + b"\1")
    size = 4 + 3 * limit // len(lists)
    found: dict[str, Stored] = {}
    while cursors:
        commands = [
            Command(
                slots()[each[0]],
                ["ZRANGEBYLEX", collection.ids_key(*each), b"[" + cursor, "+", "LIMIT", 0, size],
            )
            for each, cursor in cursors.items()
        ]
        listed_members = dict(zip(cursors, network.run(commands), strict=True))
        ids = sorted(
            {parse_member(member)[0] for members in listed_members.values() for member in members}
        )
        # The lists may still name deleted documents, so read until enough live ones are found.
        live = 0
        for start in range(0, len(ids), limit):
            fetched = by_id(network, collection, ids[start : start + limit])
            found |= fetched
            live += len(fetched)
            if live >= limit:
                break
        found = dict(sorted(found.items())[:limit])
        last = max(found).encode() if len(found) == limit else None
        cursors = {
            each: members[-1] + b"\0"
            for each, members in listed_members.items()
            if len(members) == size and (last is None or members[-1] < last)
        }
        size *= 2
    return list(found.values())


def scan(network: Network, catalog: Catalog, collection: CatalogEntry) -> Iterator[list[Stored]]:
    """Yield every document, in batches, in the order of writing.

    A document that is replaced during the scan may come twice, with its old version first.
    """
    block = 0
    while block <= collection.last_number >> BLOCK_BITS:
        commands = [
            Command(slots()[shard], ["ZRANGE", collection.ids_key(shard, block), 0, -1])
            for shard in range(SHARDS)
        ]
        listed = sorted(
            (number, name) for name, number in map(parse_member, chain(*network.run(commands)))
        )
        numbers = {number for number, _ in listed}
        for start in range(0, len(listed), _DOCUMENTS_PER_PAGE):
            some = listed[start : start + _DOCUMENTS_PER_PAGE]
            found = by_id(network, collection, (name for _, name in some))
            records = []
            for number, name in some:
                record = found.get(name)
                if record is None:
                    continue
                # A version written in this block after we read the lists would not come up later.
                is_unlisted = record.number >> BLOCK_BITS == block and record.number not in numbers
                if record.number == number or is_unlisted:
                    records.append(record)
                    numbers.add(record.number)
            yield records
        now = catalog.find(collection.name)
        if now.epoch != collection.epoch:
            raise StorageError(f"{quote(collection.name)} was deleted while it was being read")
        collection = now
        block += 1
