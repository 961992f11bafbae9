"""Upserts and deletes. A large one has a transaction to itself; small ones share theirs."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np
from sqlite_utils import Database

from nearsift.index.ingest.batch import Batch
from nearsift.index.ingest.checking import CheckedRecords, join
from nearsift.index.ingest.group_commit import GroupCommitter
from nearsift.index.join.skip_similar import find_similar
from nearsift.index.model.documents import Outcome
from nearsift.index.model.errors import ConflictError, InvalidBatchError, quote
from nearsift.index.model.limits import Limits
from nearsift.index.model.replies import Deleted
from nearsift.index.model.settings import RequestedSettings, Settings
from nearsift.index.runtime.threads import Threads
from nearsift.index.segment.snapshot import Snapshot, find
from nearsift.index.storage.sqlite import changes
from nearsift.index.storage.sqlite.catalog import Catalog
from nearsift.index.storage.sqlite.records import Records

# A write is small up to this many documents, and characters and tokens in them all.
_FEW_DOCUMENTS = 100
_FEW_CHARACTERS = 2**16


class _Write(NamedTuple):
    name: str
    change: CheckedRecords | list[str]


class Writer:
    def __init__(
        self, catalog: Catalog, limits: Limits, threads: Threads, committed: Callable[[], None]
    ) -> None:
        self._catalog = catalog
        self._limits = limits
        self._threads = threads
        self._committed = committed
        self._committer: GroupCommitter[_Write, Any] = GroupCommitter(self._commit)

    def close(self) -> None:
        self._committer.close()

    def upsert(self, name: str, checked: CheckedRecords, skip_similar: float | None) -> Outcome:
        contents = checked.contents
        is_small = len(contents) <= _FEW_DOCUMENTS and sum(map(len, contents)) <= _FEW_CHARACTERS
        if is_small and skip_similar is None:
            return self.upsert_soon(name, checked).result()
        settings = self.settings_for(name)
        with Batch(checked, settings, self._limits, self._threads) as batch:
            with self._catalog.writing(large=not is_small) as (db, collections):
                snapshot = collections.get(name) or changes.create(db, name, settings)
                if snapshot.settings != settings:
                    raise ConflictError(
                        f"{quote(name)} was created with other settings during this write; "
                        "nothing was written, so send it again"
                    )
                if skip_similar is not None:
                    # Under the lock, so that no other write can come between the look and the add.
                    stored = Records(db, snapshot.key).numbers(checked.rows.ids)
                    batch.skip(partial(find_similar, snapshot, stored, skip_similar, self._threads))
                collections[name] = changes.upsert(db, snapshot, batch)
            self._committed()
            return batch.outcome()

    def upsert_soon(self, name: str, checked: CheckedRecords) -> Future[Outcome]:
        return self._committer.submit(_Write(name, checked))

    def delete_soon(self, name: str, ids: list[str]) -> Future[Deleted]:
        return self._committer.submit(_Write(name, ids))

    def settings_for(self, name: str) -> Settings:
        known = self._catalog.state.collections.get(name)
        return known.settings if known else self._defaults()

    def _defaults(self) -> Settings:
        return RequestedSettings().resolve(self._limits)

    def _commit(self, writes: Sequence[_Write]) -> list[Outcome | Deleted]:
        """One transaction. Each collection sees its writes in the order they were submitted."""
        order = sorted(range(len(writes)), key=lambda at: writes[at].name)
        results: dict[int, Outcome | Deleted] = {}
        with self._catalog.writing() as (db, collections):
            for (name, kind), run in groupby(order, lambda at: _kind(writes[at])):
                places = list(run)
                asked: list[Any] = [writes[at].change for at in places]
                apply = self._upsert_all if kind is CheckedRecords else _delete_all
                results.update(zip(places, apply(db, collections, name, asked), strict=True))
        self._committed()
        return [results[at] for at in range(len(writes))]

    def _upsert_all(
        self,
        db: Database,
        collections: dict[str, Snapshot],
        name: str,
        requests: list[CheckedRecords],
    ) -> list[Outcome]:
        """Hash and insert the writes as one. If that is refused, the grouper parts them."""
        snapshot = collections.get(name) or changes.create(db, name, self._defaults())
        whole = requests[0]
        if len(requests) > 1:
            if refused := [checked for checked in requests if checked.refused]:
                raise InvalidBatchError(refused[0].problems)
            whole = join(requests)
        with Batch(whole, snapshot.settings, self._limits, self._threads) as batch:
            collections[name] = changes.upsert(db, snapshot, batch)
            if len(requests) == 1:
                return [batch.outcome()]
            ends = list(accumulate(len(checked.contents) for checked in requests))
            return list(map(CheckedRecords.outcome, requests, np.split(batch.sizes(), ends[:-1])))


def _kind(write: _Write) -> tuple[str, type]:
    return write.name, type(write.change)


def _delete_all(
    db: Database, collections: dict[str, Snapshot], name: str, requests: list[list[str]]
) -> list[Deleted]:
    """An id that several requests name is deleted by the first, and missing for the rest."""
    every_id = list(dict.fromkeys(each for ids in requests for each in ids))
    collections[name], found = changes.delete(db, find(collections, name), every_id)
    deletions = []
    for ids in requests:
        missing = [each for each in ids if each not in found]
        found.difference_update(ids)
        deletions.append(Deleted(len(ids) - len(missing), missing))
    return deletions
