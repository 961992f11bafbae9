"""The operations of a Backend, on a data directory. Each write is one transaction."""

import logging
from collections.abc import Callable, Generator, Iterable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from nearsift.index.ingest import checking
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import (
    CollectionNotFoundError,
    DocumentNotFoundError,
    StorageError,
    StorageFullError,
)
from nearsift.index.model.limits import Limits
from nearsift.index.model.names import check_name
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Collection, Deleted, Outcome, Result
from nearsift.index.search import searcher
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.backend import Answer, Backend, check_same
from nearsift.index.storage.description import describe
from nearsift.index.storage.sqlite import changes, loading, opening, schema
from nearsift.index.storage.sqlite.backups import Backups
from nearsift.index.storage.sqlite.catalog import Catalog
from nearsift.index.storage.sqlite.file import File
from nearsift.index.storage.sqlite.page_cache import PageCache
from nearsift.index.storage.sqlite.records import Records
from nearsift.index.storage.sqlite.upkeep import Upkeep
from nearsift.index.storage.sqlite.writer import Writer
from nearsift.index.storage.upsert import Destination

if TYPE_CHECKING:
    from nearsift.index.model.requests import RequestedSettings

_EXPORT_PAGE = 500


class Store(Backend):
    def __init__(
        self,
        directory: Path,
        limits: Limits | None = None,
        threads: int | None = None,
        background: bool = True,
        builds_lists: bool = True,
        progress: Progress = unwatched,
    ) -> None:
        """Open or create a data directory. Each collection is opened when it is first used.

        Without `background`, only `maintain` merges. A process that will not search has no use for
        `builds_lists`. `progress` is told of the long waits: an upgrade, and the building of files.
        """
        super().__init__(limits, threads)
        self.place = str(directory)
        self._progress = progress
        with ExitStack() as stack:
            stack.callback(self._threads.close)
            closed_last = stack.enter_context(ExitStack())
            try:
                self._file = File(directory)
                stack.callback(self._file.close)
                self._catalog = Catalog(self._file, progress)
                closed_last.callback(self._catalog.close)
                self._migrate()
                with self._file.reading() as db:
                    self._catalog.folder.remove_unlisted(db)
            except StorageError as error:
                advice = "; nearsift check tells more" if "damaged" in error.message else ""
                raise type(error)(f"cannot open {directory}: {error.message}{advice}") from error
            self._first_commit = self._catalog.state.commits
            self._backups = Backups(self._file.location)
            self._page_cache = PageCache()
            stack.callback(self._page_cache.close)
            upserter = self._upserter
            self._upkeep = Upkeep(
                self._file, self._catalog, lambda: upserter.idle_seconds, builds_lists
            )
            self._catalog.on_opened = self._upkeep.wake
            stack.callback(self._upkeep.stop)
            self._writer = Writer(self._catalog, self.limits, self._threads, self._upkeep)
            stack.callback(self._writer.close)
            if background:
                self._upkeep.start()
            self._release = stack.pop_all()

    def close(self) -> None:
        """Any merge of files is abandoned. Call `finish_merges` first to wait for them."""
        self._release.close()

    def finish_merges(self) -> None:
        """If anything has been written, do the merges that are due, as far as the disk allows."""
        if self._catalog.state.commits != self._first_commit:
            with suppress(StorageFullError):
                self._upkeep.finish_merges(self._progress)

    def build_missing_files(self) -> None:
        """Open the collections whose first use would have to wait for files to be built.

        One that is damaged is only reported, since the others can still be served.
        """
        with self._file.reading() as db:
            folder = self._catalog.folder
            names = [each.name for each in loading.stored(db) if opening.is_slow(db, folder, each)]
        for name in names:
            try:
                self._catalog.using([name], lambda: None)
            except StorageError as error:
                logging.getLogger("nearsift").warning("%s", error.message)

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
            check_same(name, collections.stored(name).settings, settings)
        return self.describe(name), created

    def drop(self, name: str) -> None:
        self._catalog.drop(name)
        self._upkeep.wake()

    def describe(self, name: str) -> Collection:
        return self._catalog.using([name], lambda: describe(self._catalog.state.collections[name]))

    def describe_all(self) -> list[Collection]:
        described = []
        for name in sorted(self._catalog.state.collections.entries):
            with suppress(CollectionNotFoundError):  # It has just been dropped.
                described.append(self.describe(name))
        return described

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
            records = Records(db, collections.stored(name).key)
            number = records.numbers([document_id]).get(document_id)
            if number is None:
                raise DocumentNotFoundError.of(name, document_id)
            return records.fetch([number])[number]

    def page(self, name: str, after: str, limit: int) -> list[Document]:
        with self._catalog.reading() as (db, collections):
            return Records(db, collections.stored(name).key).page(after, limit)

    def export(self, name: str) -> Generator[list[Document], None, None]:
        """Yield the documents of one commit, in the order they were written, in pages.

        The write-ahead log cannot be reset until the generator is finished or closed.
        """
        with self._catalog.reading() as (db, collections):
            key = collections.stored(name).key
            records = Records(db, key)
            for numbers in loading.live_numbers(db, key):
                for start in range(0, len(numbers), _EXPORT_PAGE):
                    page = numbers[start : start + _EXPORT_PAGE].tolist()
                    yield list(records.fetch(page).values())

    def search(self, name: str, queries: Sequence[Query]) -> list[Result]:
        searcher.check_batch(queries, self.limits)

        def search_in(snapshot: Snapshot, records: Records | None = None) -> list[Result]:
            results = searcher.search(snapshot, records, queries, self.limits, self._threads)
            self._upkeep.wake_if_awaited(snapshot)
            return results

        def search_with_records() -> list[Result]:
            with self._catalog.reading() as (db, collections):
                snapshot = collections[name].searchable()
                return search_in(snapshot, Records(db, snapshot.key))

        if any(query.reads_records for query in queries):
            return self._catalog.using([name], search_with_records)
        return self._on_whole(name, search_in)

    def search_within_budget(self, name: str, queries: Sequence[Query]) -> list[Result | None]:
        collections = self._catalog.state.collections
        snapshot = collections.if_open(name)
        if snapshot is None:
            collections.stored(name)
            return [None] * len(queries)
        files = snapshot.views.files
        if not self._page_cache.is_warm(files) or any(file.has_changed for file in files):
            return [None] * len(queries)
        results = searcher.search_within_budget(snapshot.searchable(), queries, self.limits)
        self._upkeep.wake_if_awaited(snapshot)
        return results

    def maintain(self, may_wait: bool = False) -> bool:
        """Do the next piece of the background threads' work. Say if there may be more."""
        return self._upkeep.tend_heap(may_wait) or self._upkeep.tend_files(may_wait)

    def _destination(self, name: str) -> Destination:
        return self._writer.destination(name)

    def _whole(self, name: str) -> Snapshot:
        return self._on_whole(name, lambda snapshot: snapshot)

    def _on_whole(self, name: str, action: Callable[[Snapshot], Answer]) -> Answer:
        catalog = self._catalog
        return catalog.using([name], lambda: action(catalog.state.collections[name].searchable()))

    def _migrate(self) -> None:
        """An older file is verified first, so that a damaged one is refused untouched."""
        with self._file.reading() as db:
            if schema.format_of(db) == schema.FORMAT:
                return
            loading.verify_all(db, self._progress)
        self._file.migrate()
