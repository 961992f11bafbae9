"""Upserts and deletes. A large one has a transaction to itself; small ones share theirs."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from itertools import accumulate, groupby
from typing import Any, NamedTuple

import numpy as np
from sqlite_utils import Database

from nearsift.index.ingest.batch import Batch
from nearsift.index.ingest.checking import Intake, join
from nearsift.index.ingest.group_commit import Grouper
from nearsift.index.join.skip_similar import sift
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
    change: Intake | list[str]


class Writer:
    def __init__(
        self, catalog: Catalog, limits: Limits, threads: Threads, committed: Callable[[], None]
    ) -> None:
        self._catalog, self._limits, self._threads = catalog, limits, threads
        self._committed = committed
        self._grouper: Grouper[_Write, Any] = Grouper(self._commit)

    def close(self) -> None:
        self._grouper.close()

    def upsert(self, name: str, intake: Intake, skip_similar: float | None) -> Outcome:
        contents = intake.contents
        is_small = len(contents) <= _FEW_DOCUMENTS and sum(map(len, contents)) <= _FEW_CHARACTERS
        if is_small and skip_similar is None:
            return self.upsert_soon(name, intake).result()
        settings = self.settings_for(name)
        with Batch(intake, settings, self._limits, self._threads) as batch:
            with self._catalog.writing(large=not is_small) as (db, collections):
                snapshot = collections.get(name) or changes.create(db, name, settings)
                if snapshot.settings != settings:
                    raise ConflictError(
                        f"{quote(name)} was created with other settings during this write; "
                        "nothing was written, so send it again"
                    )
                if skip_similar is not None:
                    # Under the lock, so that no other write can come between the look and the add.
                    stored = Records(db, snapshot.key).numbers(intake.rows.ids)
                    batch.skip(partial(sift, snapshot, stored, skip_similar, self._threads))
                collections[name] = changes.upsert(db, snapshot, batch)
            self._committed()
            return batch.outcome()

    def upsert_soon(self, name: str, intake: Intake) -> Future[Outcome]:
        return self._grouper.submit(_Write(name, intake))

    def delete_soon(self, name: str, ids: list[str]) -> Future[Deleted]:
        return self._grouper.submit(_Write(name, ids))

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
                apply = self._upsert_all if kind is Intake else _delete_all
                results.update(zip(places, apply(db, collections, name, asked), strict=True))
        self._committed()
        return [results[at] for at in range(len(writes))]

    def _upsert_all(
        self, db: Database, collections: dict[str, Snapshot], name: str, intakes: list[Intake]
    ) -> list[Outcome]:
        """Hash and insert the writes as one. If that is refused, the grouper parts them."""
        snapshot = collections.get(name) or changes.create(db, name, self._defaults())
        whole = intakes[0]
        if len(intakes) > 1:
            if refused := [intake for intake in intakes if intake.refused]:
                raise InvalidBatchError(refused[0].problems)
            whole = join(intakes)
        with Batch(whole, snapshot.settings, self._limits, self._threads) as batch:
            collections[name] = changes.upsert(db, snapshot, batch)
            if len(intakes) == 1:
                return [batch.outcome()]
            ends = list(accumulate(len(intake.contents) for intake in intakes))
            return list(map(Intake.outcome, intakes, np.split(batch.sizes(), ends[:-1])))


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
