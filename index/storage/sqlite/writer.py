"""Upserts and deletes. A large upsert has its own transaction. The others use group commit."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import contextmanager
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np
from sqlite_utils import Database

from nearsift.hashing.ragged import Ragged
from nearsift.index.ingest.batch import Batch
from nearsift.index.ingest.checking import CheckedRecords, join
from nearsift.index.ingest.group_commit import GroupCommitter
from nearsift.index.model.errors import ConflictError, InvalidBatchError, quote
from nearsift.index.model.limits import Limits
from nearsift.index.model.replies import Deleted, Outcome
from nearsift.index.model.settings import Settings
from nearsift.index.runtime.threads import Threads
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import changes
from nearsift.index.storage.sqlite.catalog import Catalog, Collections
from nearsift.index.storage.sqlite.records import Records
from nearsift.index.storage.sqlite.upkeep import Upkeep
from nearsift.index.storage.upsert import Destination, default_settings


class _Write(NamedTuple):
    name: str
    #: The records to upsert, or the ids to delete.
    change: CheckedRecords | list[str]


class Writer:
    def __init__(self, catalog: Catalog, limits: Limits, threads: Threads, upkeep: Upkeep) -> None:
        self._catalog = catalog
        self._limits = limits
        self._threads = threads
        self._upkeep = upkeep
        self._committer: GroupCommitter[_Write, Any] = GroupCommitter(self._commit)

    def close(self) -> None:
        self._committer.close()

    def upsert_soon(self, name: str, checked: CheckedRecords) -> Future[Outcome]:
        return self._committer.submit(_Write(name, checked))

    def delete_soon(self, name: str, ids: list[str]) -> Future[Deleted]:
        return self._committer.submit(_Write(name, ids))

    def destination(self, name: str) -> Destination:
        return _Destination(name, self._catalog, self._limits, self.upsert_soon, self._upkeep)

    def _commit(self, writes: Sequence[_Write]) -> list[Outcome | Deleted]:
        names = sorted({write.name for write in writes})
        return self._catalog.using(names, lambda: self._commit_opened(writes))

    def _commit_opened(self, writes: Sequence[_Write]) -> list[Outcome | Deleted]:
        """Run the writes in one transaction. Each collection gets its writes in their order."""
        order = sorted(range(len(writes)), key=lambda at: writes[at].name)
        results: dict[int, Outcome | Deleted] = {}
        with self._catalog.writing() as (db, collections):
            for (name, kind), run in groupby(order, lambda at: _kind(writes[at])):
                places = list(run)
                asked: list[Any] = [writes[at].change for at in places]
                apply = self._upsert_all if kind is CheckedRecords else _delete_all
                results.update(zip(places, apply(db, collections, name, asked), strict=True))
        self._upkeep.wake()
        return [results[at] for at in range(len(writes))]

    def _upsert_all(
        self,
        db: Database,
        collections: Collections,
        name: str,
        requests: list[CheckedRecords],
    ) -> list[Outcome]:
        """Hash and insert several writes as one batch.

        One refused write fails the whole batch. `GroupCommitter` then retries smaller groups.
        """
        snapshot = _or_created(db, collections, name, lambda: default_settings(self._limits))
        whole = requests[0]
        if len(requests) > 1:
            refused = [checked for checked in requests if checked.refused]
            if refused:
                raise InvalidBatchError(refused[0].problems)
            whole = join(requests)
        with Batch(whole, snapshot.settings, self._limits, self._threads) as batch:
            collections[name] = changes.upsert(db, snapshot, batch)
            if len(requests) == 1:
                return [batch.outcome()]
            ends = list(accumulate(len(checked.contents) for checked in requests))
            sizes_by_request = np.split(batch.sizes(), ends[:-1])
            return list(map(CheckedRecords.outcome, requests, sizes_by_request))


class _Destination(Destination):
    """Gives a write its own transaction. There is one write lock, so every write is exclusive."""

    def __init__(
        self,
        name: str,
        catalog: Catalog,
        limits: Limits,
        upsert_soon: Callable[[str, CheckedRecords], Future[Outcome]],
        upkeep: Upkeep,
    ) -> None:
        self._name = name
        self._catalog = catalog
        self._limits = limits
        self._upsert_soon = upsert_soon
        self._upkeep = upkeep

    def settings(self) -> Settings:
        collections = self._catalog.state.collections
        if self._name in collections:
            return collections.stored(self._name).settings
        return default_settings(self._limits)

    def run(self, write: Callable[[], None]) -> None:
        self._upkeep.make_room()
        self._catalog.using([self._name], write)

    def share_commit(self, checked: CheckedRecords) -> Future[Outcome] | None:
        return self._upsert_soon(self._name, checked) if checked.is_small else None

    @contextmanager
    def opened(self, batch: Batch, exclusive: bool) -> Iterator[None]:
        name = self._name
        with self._catalog.writing(large=not batch.is_small) as (db, collections):
            self._db = db
            self._snapshot = _or_created(db, collections, name, lambda: batch.settings)
            if self._snapshot.settings != batch.settings:
                raise ConflictError(
                    f"{quote(name)} was created with other settings during this write; "
                    "nothing was written, so send it again"
                )
            yield
            collections[name] = self._snapshot
        self._upkeep.wake()

    def near(
        self, ids: Sequence[str], sets: Ragged, threshold: float
    ) -> tuple[Snapshot, Mapping[str, int]]:
        return self._snapshot.searchable(), Records(self._db, self._snapshot.key).numbers(ids)

    def store(self, batch: Batch) -> None:
        self._snapshot = changes.upsert(self._db, self._snapshot, batch)


def _or_created(
    db: Database, collections: Collections, name: str, settings: Callable[[], Settings]
) -> Snapshot:
    return collections[name] if name in collections else changes.create(db, name, settings())


def _kind(write: _Write) -> tuple[str, type]:
    return write.name, type(write.change)


def _delete_all(
    db: Database, collections: Collections, name: str, requests: list[list[str]]
) -> list[Deleted]:
    """If several requests name an id, the first deletes it and the others report it missing."""
    every_id = list(dict.fromkeys(each for ids in requests for each in ids))
    collections[name], found = changes.delete(db, collections[name], every_id)
    deletions = []
    for ids in requests:
        missing = [each for each in ids if each not in found]
        found.difference_update(ids)
        deletions.append(Deleted(len(ids) - len(missing), missing))
    return deletions
