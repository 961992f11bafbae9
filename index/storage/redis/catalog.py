"""The list of collections. Every request reads it from Redis, so no server has a stale copy."""

import functools
import secrets
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import msgspec

from nearsift import hashing
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    OverloadedError,
    StorageError,
    quote,
)
from nearsift.index.model.settings import Settings
from nearsift.index.storage.redis import scripts
from nearsift.index.storage.redis.layout import FORMAT, CatalogEntry, slot_of
from nearsift.index.storage.redis.network import Command, Network

_SLOT = slot_of(b"catalog")
#: The catalog is one Redis hash, with these fields:
#:
#: - "<name>" holds a collection's entry.
#: - "#<name>" holds that collection's last document number.
#: - "-<epoch>" holds the time at which the collection with that epoch was dropped.
#: - "!" shows that a collection has existed at some time.
_KEY = b"nearsift:{catalog}"
_NOT_NAMES = ("#", "-", "!")
#: An entry is an epoch of this length, followed by JSON. The Lua scripts use the same length.
_EPOCH_BYTES = 12
_SECONDS_OF_LEASE = 60


class Catalog:
    def __init__(self, network: Network) -> None:
        self._network = network

    def find(self, name: str) -> CatalogEntry:
        if name.startswith(_NOT_NAMES):
            return _parse_entry(name, None, None)
        return _parse_entry(name, *self._run("HMGET", _KEY, name, f"#{name}"))

    def create(self, name: str, settings: Settings) -> tuple[CatalogEntry, bool]:
        """Return the collection of this name, whatever its settings, and whether it is new."""
        epoch = secrets.token_hex(_EPOCH_BYTES // 2).encode()
        described = {
            "format": FORMAT,
            "hashing": hashing.VERSION,
            "settings": settings.as_brief_dict(),
        }
        collection = self._open(name, epoch + msgspec.json.encode(described), 0)
        return collection, collection.epoch == epoch

    def take_numbers(self, name: str, count: int) -> CatalogEntry:
        """Reserve `count` document numbers. They end at the returned entry's `last_number`."""
        return self._open(name, b"", count)

    def names(self) -> list[str]:
        return sorted(
            name
            for name in map(bytes.decode, self._run("HKEYS", _KEY))
            if not name.startswith(_NOT_NAMES)
        )

    def is_new(self) -> bool:
        return not self._run("EXISTS", _KEY)

    def drop(self, name: str) -> None:
        self._run(scripts.DROP, 1, _KEY, name, self.find(name).epoch, acknowledged=True)

    def dropped(self) -> dict[bytes, float]:
        """Return when each dropped collection whose keys may remain was dropped, by its epoch."""
        found = self._run("HGETALL", _KEY)
        pairs = zip(found[::2], found[1::2], strict=True)
        return {field[1:]: float(value) for field, value in pairs if field.startswith(b"-")}

    def forget(self, epoch: bytes) -> None:
        self._run("HDEL", _KEY, b"-" + epoch)

    @contextmanager
    def lease(self, collection: CatalogEntry) -> Iterator[Callable[[], None]]:
        """Hold the collection's lease, a lock that all servers share and that expires.

        Yield a function that extends the lease. It raises StorageError if the lease has expired.
        """
        key = b"nearsift:{catalog}:lease:" + collection.epoch
        holder = secrets.token_hex()

        def hold(seconds: int, anew: bool = False) -> bool:
            """Extend the lease, or with `anew` take it. Zero seconds releases it."""
            arguments = (holder, 1000 * seconds, int(anew))
            return bool(self._run(scripts.LEASE, 1, key, *arguments, acknowledged=seconds > 0))

        def extend() -> None:
            if not hold(_SECONDS_OF_LEASE):
                raise StorageError("the write outlasted its turn: send it in smaller parts")

        deadline = time.monotonic() + _SECONDS_OF_LEASE
        try:
            while not hold(_SECONDS_OF_LEASE, anew=True):
                if time.monotonic() > deadline:
                    raise OverloadedError("other writes with skip_similar have this collection")
                time.sleep(0.01)
            yield extend
        finally:
            with suppress(StorageError):
                hold(0)

    def _open(self, name: str, entry: bytes, count: int) -> CatalogEntry:
        reply = self._run(scripts.OPEN, 1, _KEY, name, entry, count, acknowledged=True)
        return _parse_entry(name, *reply)

    def _run(self, *words: Any, acknowledged: bool = False) -> Any:
        return self._network.run([Command(_SLOT, words)], acknowledged)[0]


def _parse_entry(name: str, entry: bytes | None, last_number: bytes | int | None) -> CatalogEntry:
    if entry is None:
        raise CollectionNotFoundError(f"there is no collection {quote(name)}")
    epoch = entry[:_EPOCH_BYTES]
    settings = _settings(name, entry[_EPOCH_BYTES:])
    return CatalogEntry(name, epoch, settings, int(last_number or 0))


@functools.lru_cache(1024)
def _settings(name: str, entry: bytes) -> Settings:
    described = msgspec.json.decode(entry)
    if described["format"] > FORMAT or described["hashing"] > hashing.VERSION:
        raise StorageError(f"{quote(name)} was made by a later release: upgrade nearsift")
    return msgspec.convert(described["settings"], Settings)
