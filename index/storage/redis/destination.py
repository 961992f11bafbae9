"""Redis's part in an upsert. A refused request writes nothing, but a failed one may write some."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress

from nearsift.hashing.ragged import Ragged
from nearsift.index.ingest.batch import Batch
from nearsift.index.model.errors import CollectionNotFoundError, ConflictError, StorageError, quote
from nearsift.index.model.limits import Limits
from nearsift.index.model.settings import Settings
from nearsift.index.search import planner
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.backend import check_same
from nearsift.index.storage.redis import reading, writing
from nearsift.index.storage.redis.catalog import Catalog
from nearsift.index.storage.redis.layout import CatalogEntry, Stored
from nearsift.index.storage.redis.network import Network
from nearsift.index.storage.redis.searching import Local, Searcher
from nearsift.index.storage.upsert import Destination, default_settings

_PARTIAL = "Part of the request may have been applied, and it is safe to send again"


class RedisDestination(Destination):
    table_weight = 4

    def __init__(
        self,
        name: str,
        network: Network,
        catalog: Catalog,
        searcher: Searcher,
        limits: Limits,
        reclaim_soon: Callable[[str, set[int]], None],
    ) -> None:
        self._name = name
        self._network = network
        self._catalog = catalog
        self._searcher = searcher
        self._limits = limits
        self._reclaim_soon = reclaim_soon
        self._found: CatalogEntry | None = None
        with suppress(CollectionNotFoundError):
            self._found = catalog.find(name)

    def settings(self) -> Settings:
        return self._found.settings if self._found else default_settings(self._limits)

    @contextmanager
    def opened(self, batch: Batch, exclusive: bool) -> Iterator[None]:
        collection = self._found or self._catalog.create(self._name, batch.settings)[0]
        check_same(self._name, collection.settings, batch.settings)
        self._epoch = collection.epoch
        lease = self._catalog.lease(collection) if exclusive else nullcontext(lambda: None)
        with lease as self._extend_lease:
            yield

    def near(
        self, ids: Sequence[str], sets: Ragged, threshold: float
    ) -> tuple[Snapshot, Mapping[str, int]]:
        # Read again, because writes may have added a level while this one waited for the lease.
        collection = self._catalog.find(self._name)
        if planner.exact_for_duplicates(threshold, collection.settings.threshold):
            local = self._searcher.everything(collection)
        else:
            candidates = self._searcher.candidates(collection, sets)
            replaced = reading.by_id(self._network, collection, ids)
            local = Local(collection, (candidates | replaced).values())
        return local.snapshot, local.numbers(ids)

    def store(self, batch: Batch) -> None:
        count = len(batch.rows.ids)
        if not count:
            return
        sets = batch.sets()
        collection = self._catalog.take_numbers(self._name, count)
        if collection.epoch != self._epoch:
            raise ConflictError(
                f"{quote(self._name)} was made anew during this write; "
                "nothing was written, so send it again"
            )
        first = collection.last_number - count + 1
        records = [
            Stored.of(first + at, row, sets.row(at))
            for at, row in enumerate(zip(*batch.rows, strict=True))
        ]
        with may_be_partial():
            shards = writing.upsert(self._network, collection, records, self._extend_lease)
        self._reclaim_soon(self._name, shards)


@contextmanager
def may_be_partial() -> Iterator[None]:
    """Add to a failure's message that some of the change may have been made."""
    try:
        yield
    except StorageError as error:
        raise type(error)(f"{error.message.rstrip('.')}. {_PARTIAL}") from error
