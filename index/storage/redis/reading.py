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
        Command(slots()[shard], ["MGET", *(keys[at][1] for at in ats)])
        for shard, ats in by_shard.items()
    ]
    found: list[bytes | None] = [None] * len(keys)
    split: list[int] = []
    for ats, reply in zip(by_shard.values(), network.run(commands, patient=False), strict=True):
        if reply is SPLIT:
            split += ats
        else:
            for at, value in zip(ats, reply, strict=True):
                found[at] = value
    # One key is always in one place, so reads never wait for a slot to finish moving.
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
    """Merge the heads of all the lists of ids, and read on in those that run out first."""
    lists = list(product(range(SHARDS), range((collection.last_number >> BLOCK_BITS) + 1)))
    # Of the members for the id `after` itself, each goes on with a NUL.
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
        heads = dict(zip(cursors, network.run(commands), strict=True))
        ids = sorted({parse_member(member)[0] for members in heads.values() for member in members})
        live = 0
        for start in range(0, len(ids), limit):
            found |= (some := by_id(network, collection, ids[start : start + limit]))
            if (live := live + len(some)) >= limit:
                break
        found = dict(sorted(found.items())[:limit])
        last = max(found).encode() if len(found) == limit else None
        cursors = {
            each: members[-1] + b"\0"
            for each, members in heads.items()
            if len(members) == size and (last is None or members[-1] < last)
        }
        size *= 2
    return list(found.values())


def scan(network: Network, catalog: Catalog, collection: CatalogEntry) -> Iterator[list[Stored]]:
    """Yield every document in pages. One that is replaced meanwhile may come twice, old first."""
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
            for number, record in ((number, found[name]) for number, name in some if name in found):
                # A version that is too new for the list will have no turn of its own.
                is_unlisted = record.number >> BLOCK_BITS == block and record.number not in numbers
                if record.number == number or is_unlisted:
                    records.append(record)
                    numbers.add(record.number)
            yield records
        if (now := catalog.find(collection.name)).epoch != collection.epoch:
            raise StorageError(f"{quote(collection.name)} was deleted while it was being read")
        collection = now
        block = block + 1
