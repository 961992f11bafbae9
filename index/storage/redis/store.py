"""The operations of a Backend, on Redis."""

from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import NoReturn

from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    DocumentNotFoundError,
    NotSupportedError,
)
from nearsift.index.model.limits import Limits
from nearsift.index.model.names import check_name
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Collection, Deleted, Outcome, Result, Sizes
from nearsift.index.model.requests import RequestedSettings
from nearsift.index.runtime.maintenance import Maintenance
from nearsift.index.search import searcher
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.backend import Backend, check_same
from nearsift.index.storage.description import warnings
from nearsift.index.storage.redis import pages, readiness, reading, reclaiming, writing
from nearsift.index.storage.redis.catalog import Catalog
from nearsift.index.storage.redis.destination import RedisDestination, may_be_partial
from nearsift.index.storage.redis.layout import CatalogEntry
from nearsift.index.storage.redis.network import Network
from nearsift.index.storage.redis.searching import Searcher
from nearsift.index.storage.upsert import Destination


class RedisStore(Backend):
    def __init__(
        self,
        url: str,
        limits: Limits | None = None,
        threads: int | None = None,
        replicas: int = 0,
        background: bool = True,
    ) -> None:
        """This succeeds even while Redis is down.

        Without `background`, the memory of old records is reclaimed only by calls to `maintain`.
        """
        network = Network(url, replicas)
        self._network = network
        super().__init__(limits, threads)
        self._catalog = Catalog(network)
        self._searcher = Searcher(network, self._catalog, self.limits, self._threads)
        self.reclaimer = reclaiming.Reclaimer(network, self._catalog)
        self._maintenance = Maintenance(self.maintain, every=reclaiming.SECONDS_BETWEEN_SWEEPS)
        self._writers = ThreadPoolExecutor(32, "nearsift-redis")
        self.place = network.place
        if background:
            self._maintenance.start()

    def close(self) -> None:
        self._writers.shutdown()
        self._maintenance.stop()
        self._threads.close()
        self._network.close()

    @property
    def backups(self) -> NoReturn:
        raise NotSupportedError(
            "with the Redis store, snapshots are Redis's own: use its RDB or AOF files"
        )

    @property
    def is_new(self) -> bool:
        return self._catalog.is_new()

    def __contains__(self, name: str) -> bool:
        return name in self._catalog.names()

    def check(self) -> None:
        readiness.check(self._network)
        self._catalog.is_new()

    def create(self, name: str, requested: RequestedSettings) -> tuple[Collection, bool]:
        check_name(name)
        settings = requested.resolve(self.limits)
        collection, created = self._catalog.create(name, settings)
        check_same(name, collection.settings, settings)
        return self._describe(collection), created

    def drop(self, name: str) -> None:
        with may_be_partial():
            self._catalog.drop(name)
        self._maintenance.wake()

    def describe(self, name: str) -> Collection:
        return self._describe(self._catalog.find(name))

    def describe_all(self) -> list[Collection]:
        found = []
        for name in self._catalog.names():
            with suppress(CollectionNotFoundError):
                found.append(self.describe(name))
        return found

    def upsert_soon(
        self, name: str, records: Iterable[Record], skip_invalid: bool = False
    ) -> Future[Outcome]:
        return self._writers.submit(self.upsert, name, records, skip_invalid)

    def delete(self, name: str, ids: Iterable[str | int]) -> Deleted:
        collection = self._catalog.find(name)
        distinct = list(dict.fromkeys(map(str, ids)))
        with may_be_partial():
            found, dirty = writing.delete(self._network, collection, distinct)
        self._reclaim_soon(name, dirty)
        return Deleted(len(found), [each for each in distinct if each not in found])

    def delete_soon(self, name: str, ids: Iterable[str | int]) -> Future[Deleted]:
        return self._writers.submit(self.delete, name, ids)

    def get(self, name: str, document_id: str) -> Document:
        found = reading.by_id(self._network, self._catalog.find(name), [document_id])
        if not found:
            raise DocumentNotFoundError.of(name, document_id)
        return found[document_id].document()

    def page(self, name: str, after: str, limit: int) -> list[Document]:
        records = reading.page(self._network, self._catalog.find(name), after, limit)
        return [each.document() for each in records]

    def export(self, name: str) -> Generator[list[Document], None, None]:
        for records in reading.scan(self._network, self._catalog, self._catalog.find(name)):
            yield [each.document() for each in records]

    def search(self, name: str, queries: Sequence[Query]) -> list[Result]:
        searcher.check_batch(queries, self.limits)
        return self._searcher.search(self._catalog.find(name), queries)

    def search_within_budget(self, name: str, queries: Sequence[Query]) -> list[Result | None]:
        return [None] * len(queries)

    def maintain(self) -> bool:
        return self.reclaimer.step()

    def _destination(self, name: str) -> Destination:
        return RedisDestination(
            name, self._network, self._catalog, self._searcher, self.limits, self._reclaim_soon
        )

    def _whole(self, name: str) -> Snapshot:
        return self._searcher.everything(self._catalog.find(name)).snapshot

    def _describe(self, collection: CatalogEntry) -> Collection:
        counts = reading.counts(self._network, collection)
        settings = collection.settings
        stored = counts["bytes"] + counts["filled"] * settings.tables * pages.ENTRY.itemsize
        levels = pages.level_count(collection) if collection.last_number else 0
        return Collection(
            collection.name,
            **settings.as_dict(),
            count=counts["documents"],
            sizes=Sizes(elements=counts["elements"], segments=levels, memory_bytes=stored),
            warnings=warnings(settings, counts["filled"], counts["short"]),
        )

    def _reclaim_soon(self, name: str, shards: set[int]) -> None:
        if shards:
            self.reclaimer.note(name, shards)
            self._maintenance.wake()
