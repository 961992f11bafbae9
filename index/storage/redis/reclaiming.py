"""Giving back the memory of what was replaced, deleted, dropped or never committed.

Every server does this in the background. Each step is safe to repeat, so the servers need not
coordinate.
"""

import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from itertools import chain

from nearsift.index.model.errors import CollectionNotFoundError, StorageError
from nearsift.index.storage.redis import scripts, writing
from nearsift.index.storage.redis.catalog import Catalog
from nearsift.index.storage.redis.layout import SHARDS, CatalogEntry, parse_member, slot_of, unpack
from nearsift.index.storage.redis.network import Command, Network
from nearsift.index.storage.redis.writing import call

#: How often a server looks at every shard, for records that other servers have left.
SECONDS_BETWEEN_SWEEPS = 60

_RECORDS_PER_STEP = 8192
_KEYS_PER_SCAN = 5000


class Reclaimer:
    def __init__(self, network: Network, catalog: Catalog) -> None:
        self._network = network
        self._catalog = catalog
        self._lock = threading.Lock()
        self._dirty: defaultdict[str, set[int]] = defaultdict(set)
        self._cleared: set[bytes] = set()
        self._next_sweep = time.monotonic() + SECONDS_BETWEEN_SWEEPS

    def note(self, name: str, shards: Iterable[int]) -> None:
        """Remember that these shards of a collection may have something to reclaim."""
        with self._lock:
            self._dirty[name].update(shards)

    def sweep(self) -> None:
        for name in self._catalog.names():
            self.note(name, range(SHARDS))
        self._next_sweep = time.monotonic() + SECONDS_BETWEEN_SWEEPS

    def step(self) -> bool:
        """Reclaim one batch from each collection, and say whether there may be more.

        A collection that fails does not hold up the others, and the next step tries it again.
        """
        if time.monotonic() >= self._next_sweep:
            self.sweep()
        self._clear_dropped()
        with self._lock:
            dirty = self._dirty
            self._dirty = defaultdict(set)
        failures = []
        for name, shards in dirty.items():
            unfinished = sorted(shards)
            try:
                if unfinished:
                    unfinished = self._reclaim(self._catalog.find(name), unfinished)
            except CollectionNotFoundError:
                continue
            except StorageError as error:
                failures.append(error)
            if unfinished:
                self.note(name, unfinished)
        if failures:
            raise failures[0]
        return bool(self._dirty)

    def _reclaim(self, collection: CatalogEntry, shards: list[int]) -> list[int]:
        """Reclaim staged records that are due, and return the shards that may have more.

        A record is first claimed, so that it can never be committed. Then its entries are removed
        from the pages. The record itself goes last, because it says which entries those are.
        """
        network = self._network
        most = _RECORDS_PER_STEP // len(shards)
        due = network.run(
            [
                call(scripts.DUE, shard, collection.shard_keys(shard)[-1:], [most])
                for shard in shards
            ]
        )
        groups = writing.by_shard(
            collection, ((parse_member(each)[0], each) for each in chain(*due))
        )
        claims = [
            call(scripts.CLAIM, shard, collection.shard_keys(shard) + keys, members)
            for shard, (keys, members) in groups.items()
        ]
        # The replicas must have each claim. If a failover lost one, its record could still be
        # committed after its entries had been removed.
        claimed = network.run(claims, acknowledged=True)
        records = [record for packed in chain(*claimed) for record in unpack(packed)]
        # They must have the removals too. Nothing could find the entries once the record is gone.
        writing.change_pages(network, scripts.REMOVE, collection, records)
        network.run(
            [
                call(scripts.FORGET, shard, keys, [each.member for each in some])
                for shard, keys, some in writing.by_list(collection, records)
            ]
        )
        return [shard for shard, members in zip(shards, due, strict=True) if len(members) == most]

    def _clear_dropped(self) -> None:
        """Delete the keys of dropped collections.

        Each is cleared twice: at once, and again when any write that was under way has ended.
        """
        for epoch, dropped_at in self._catalog.dropped().items():
            is_settled = time.time() > dropped_at + writing.SECONDS_TO_COMMIT
            if is_settled or epoch not in self._cleared:
                self._unlink(b"nearsift:{*}:%s:*" % epoch)
                self._cleared.add(epoch)
            if is_settled:
                self._catalog.forget(epoch)
                self._cleared.discard(epoch)

    def _unlink(self, pattern: bytes) -> None:
        for node in self._network.primaries():
            cursor = None
            while cursor != b"0":
                cursor, keys = self._network.ask(
                    node, "SCAN", cursor or 0, "MATCH", pattern, "COUNT", _KEYS_PER_SCAN
                )
                self._network.run([Command(_slot_of_key(key), ["UNLINK", key]) for key in keys])


def _slot_of_key(key: bytes) -> int:
    hash_tag = key[key.index(b"{") + 1 : key.index(b"}")]
    return slot_of(hash_tag)
