"""The operations of a Backend, on a data directory. Each write is one transaction."""

import threading
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from nearsift.index.ingest import checking
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import (
    DocumentNotFoundError,
    StorageError,
)
from nearsift.index.model.limits import Limits
from nearsift.index.model.names import check_name
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Collection, Deleted, Outcome, Result
from nearsift.index.runtime.maintenance import Maintenance
from nearsift.index.search import searcher
from nearsift.index.search.filtering import build_columns
from nearsift.index.segment.merge_policy import next_merge
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.snapshot import Snapshot, find
from nearsift.index.storage.backend import Backend, check_same
from nearsift.index.storage.description import describe
from nearsift.index.storage.sqlite import changes
from nearsift.index.storage.sqlite.backups import Backups
from nearsift.index.storage.sqlite.catalog import Catalog
from nearsift.index.storage.sqlite.file import File
from nearsift.index.storage.sqlite.records import Records
from nearsift.index.storage.sqlite.writer import Writer
from nearsift.index.storage.upsert import Destination

if TYPE_CHECKING:
    from nearsift.index.model.requests import RequestedSettings

_EXPORT_PAGE = 500
#: A load is taken to have ended when no large write has been in progress for this long.
#: It must outlast a client's pause between two requests, in which it reads and encodes the next.
_SECONDS_AFTER_A_LOAD = 1.0


class Store(Backend):
    def __init__(
        self,
        directory: Path,
        limits: Limits | None = None,
        threads: int | None = None,
        background: bool = True,
        builds_lists: bool = True,
    ) -> None:
        """Open or create a data directory.

        Without `background`, only `maintain` merges. A process that will not search has no use for
        `builds_lists`.
        """
        super().__init__(limits, threads)
        self.place = str(directory)
        self._builds_lists = builds_lists
        self._merge_lock = threading.Lock()
        with ExitStack() as stack:
            stack.callback(self._threads.close)
            try:
                self._file = File(directory)
                stack.callback(self._file.close)
                self._catalog = Catalog(self._file)
                self._file.migrate()
            except StorageError as error:
                advice = "; nearsift check tells more" if "damaged" in error.message else ""
                raise type(error)(f"cannot open {directory}: {error.message}{advice}") from error
            self._backups = Backups(self._file.location)
            self._maintenance = Maintenance(lambda: self.maintain(may_wait=True))
            stack.callback(self._maintenance.stop)
            self._writer = Writer(self._catalog, self.limits, self._threads, self._maintenance.wake)
            stack.callback(self._writer.close)
            if background:
                self._maintenance.start()
            self._release = stack.pop_all()

    def close(self) -> None:
        self._release.close()

    @property
    def backups(self) -> Backups:
        return self._backups

    @property
    def is_new(self) -> bool:
        return self._catalog.state.commits == 0

    def __contains__(self, name: str) -> bool:
        return name in self._catalog.state.collections

    def check(self) -> None:
        """Raise StorageError unless the file can be read and agrees with memory."""
        with self._catalog.reading():
            pass

    def create(self, name: str, requested: "RequestedSettings") -> tuple[Collection, bool]:
        check_name(name)
        settings = requested.resolve(self.limits)
        with self._catalog.writing() as (db, collections):
            created = name not in collections
            if created:
                collections[name] = changes.create(db, name, settings)
            check_same(name, collections[name].settings, settings)
        return describe(collections[name]), created

    def drop(self, name: str) -> None:
        with self._catalog.writing() as (db, collections):
            changes.drop(db, find(collections, name))
            del collections[name]
        self._maintenance.wake()

    def describe(self, name: str) -> Collection:
        return describe(self._whole(name))

    def describe_all(self) -> list[Collection]:
        collections = self._catalog.state.collections
        return [describe(collections[name]) for name in sorted(collections)]

    def upsert_soon(
        self, name: str, records: Iterable[Record], skip_invalid: bool = False
    ) -> Future[Outcome]:
        check_name(name)
        return self._writer.upsert_soon(name, checking.check(records, self.limits, skip_invalid))

    def delete(self, name: str, ids: Iterable[str | int]) -> Deleted:
        return self.delete_soon(name, ids).result()

    def delete_soon(self, name: str, ids: Iterable[str | int]) -> Future[Deleted]:
        distinct = list(dict.fromkeys(map(str, ids)))
        return self._writer.delete_soon(name, distinct)

    def get(self, name: str, document_id: str) -> Document:
        with self._catalog.reading() as (db, collections):
            records = Records(db, find(collections, name).key)
            number = records.numbers([document_id]).get(document_id)
            if number is None:
                raise DocumentNotFoundError.of(name, document_id)
            return records.fetch([number])[number]

    def page(self, name: str, after: str, limit: int) -> list[Document]:
        with self._catalog.reading() as (db, collections):
            return Records(db, find(collections, name).key).page(after, limit)

    def export(self, name: str) -> Generator[list[Document], None, None]:
        """Yield the documents of one commit, in the order they were written, in pages.

        The write-ahead log cannot be reset until the generator is finished or closed.
        """
        with self._catalog.reading() as (db, collections):
            snapshot = find(collections, name)
            records = Records(db, snapshot.key)
            for segment in snapshot.segments:
                numbers = segment.numbers[segment.live]
                for start in range(0, len(numbers), _EXPORT_PAGE):
                    page = numbers[start : start + _EXPORT_PAGE].tolist()
                    yield list(records.fetch(page).values())

    def search(self, name: str, queries: Sequence[Query]) -> list[Result]:
        searcher.check_batch(queries, self.limits)
        if any(query.reads_records for query in queries):
            with self._catalog.reading() as (db, collections):
                snapshot = find(collections, name)
                records = Records(db, snapshot.key)
                results = searcher.search(snapshot, records, queries, self.limits, self._threads)
        else:
            snapshot = self._whole(name)
            results = searcher.search(snapshot, None, queries, self.limits, self._threads)
        self._wake_if_awaited(snapshot)
        return results

    def search_within_budget(self, name: str, queries: Sequence[Query]) -> list[Result | None]:
        snapshot = self._whole(name)
        results = searcher.search_within_budget(snapshot, queries, self.limits)
        self._wake_if_awaited(snapshot)
        return results

    def maintain(self, may_wait: bool = False) -> bool:
        """Do the next merge, index the next segment and shrink the file. Say if there may be more.

        If `may_wait`, inverted lists that no search has wanted are put off until a load has ended.
        """
        with self._merge_lock:
            collections = self._catalog.state.collections
            merged = any(map(self._merge, collections))
            shrunk = self._file.vacuum_and_checkpoint()
            seconds_left = _SECONDS_AFTER_A_LOAD - self._upserter.idle_seconds
            is_loading = may_wait and seconds_left > 0
            if is_loading:
                self._maintenance.run_again_in(seconds_left)
            # Lists that nobody wants yet would be wasted on a segment that is soon merged.
            built = self._builds_lists and self._build_lists(only_wanted=merged or is_loading)
            return merged or shrunk or built or any(map(self._build_columns, collections))

    def _wake_if_awaited(self, snapshot: Snapshot) -> None:
        """The write buffer is left out. It is small, and each write replaces it."""
        if any(segment.indexes.is_awaited for segment in snapshot.sealed):
            self._maintenance.wake()

    def _build_lists(self, only_wanted: bool) -> bool:
        """Build the lists of the largest segment that lacks them. Return False if none does."""
        lacking = [
            segment
            for snapshot in self._catalog.state.collections.values()
            for segment in snapshot.sealed
            if segment.indexes.lacks_lists
            if segment.indexes.are_lists_wanted or not only_wanted
        ]
        if lacking:
            max(lacking, key=lambda segment: segment.weight).indexes.build_lists()
        return bool(lacking)

    def _build_columns(self, name: str) -> bool:
        """Build the columns that searches want of one segment. Return False if they want none."""
        known = self._catalog.state.collections.get(name)
        if known is None or not any(each.indexes.wanted_fields for each in known.sealed):
            return False
        with self._catalog.reading() as (db, collections):
            if (snapshot := collections.get(name)) is None:
                return False
            for segment in snapshot.sealed:
                if fields := segment.indexes.wanted_fields:
                    build_columns(segment, Records(db, snapshot.key), fields)
                    return True
        return False

    def _destination(self, name: str) -> Destination:
        return self._writer.destination(name)

    def _whole(self, name: str) -> Snapshot:
        return find(self._catalog.state.collections, name)

    def _merge(self, name: str) -> bool:
        """Do the collection's next merge. Return False if none is due."""
        before = self._catalog.state.collections.get(name)
        if before is None:
            return False
        weights = [segment.weight for segment in before.sealed]
        merge = next_merge(weights, [segment.live_weight for segment in before.sealed])
        if merge is None:
            return False
        sources = before.sealed[merge.run]
        merged = Segment.merge(sources) if merge.saved else Segment.merge_in_memory(sources)
        merged.indexes.succeed([source.indexes for source in sources])
        with self._catalog.writing(large=merge.saved) as (db, collections):
            now = collections.get(name)
            # The collection may have been dropped, or even created again, during the merge.
            if now and now.key == before.key:
                if merge.saved:
                    collections[name] = changes.swap(db, now, sources, merged)
                else:
                    collections[name] = changes.swap_in_memory(now, sources, merged)
        return True
