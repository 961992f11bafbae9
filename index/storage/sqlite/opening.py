"""Opening a collection: mapping its files, building those that it lacks, and loading the rest.

Nothing else changes a collection while it is being opened. So each step here may use a transaction
of its own, and an interrupted build keeps the files that it has finished.
"""

import logging
from collections.abc import Iterator
from contextlib import suppress
from itertools import groupby

import numpy as np
from sqlite_utils import Database

from nearsift.hashing.ragged import UInt64s
from nearsift.index.model.errors import StorageFullError, quote
from nearsift.index.model.progress import Advance, Progress
from nearsift.index.segment import merge_policy
from nearsift.index.segment.mapped import writing
from nearsift.index.segment.mapped.file import DamagedFileError
from nearsift.index.segment.mapped.writing import Source
from nearsift.index.segment.segment import Segment, all_live
from nearsift.index.segment.sets import checksums
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import loading, mapped_files, segments, write_buffer
from nearsift.index.storage.sqlite.file import File
from nearsift.index.storage.sqlite.loading import Stored
from nearsift.index.storage.sqlite.mapped_files import Folder, NoFileError, megabytes, names_of
from nearsift.index.storage.sqlite.segments import Listed

logger = logging.getLogger("nearsift")


def is_slow(db: Database, folder: Folder, collection: Stored) -> bool:
    """Would opening a collection have to build a large file?"""
    unmapped = {each.key: each for each in segments.list_saved(db, collection.key)}
    for name, digest in mapped_files.listed(db, collection.key):
        with suppress(OSError, DamagedFileError):
            for key, _ in folder.open(name, digest).summary.saved:
                unmapped.pop(key, None)
    return sum(map(collection.size_of, unmapped.values())) >= merge_policy.LOADING_SIZE


class Opener:
    """Opens one collection, once."""

    def __init__(self, file: File, folder: Folder, collection: Stored, progress: Progress) -> None:
        self._file = file
        self._folder = folder
        self._collection = collection
        self._progress = progress

    def open(self) -> Snapshot:
        key, name, settings = self._collection
        with self._file.reading() as db:
            unmapped = {each.key: each for each in segments.list_saved(db, key)}
            mapped, unusable = self._map_files(db, unmapped)
            pieces: list[tuple[int, Segment | Listed]] = [
                *((segment.number_range[0], segment) for segment in mapped),
                *loading.in_order(db, list(unmapped.values())),
            ]
            buffer = write_buffer.load(db, key, settings)
        self._forget(unusable)
        ordered = [piece for _, piece in sorted(pieces, key=lambda pair: pair[0])]
        sealed: list[Segment] = []
        for _, neighbours in groupby(ordered, type):
            run = list(neighbours)
            sealed += [each for each in run if isinstance(each, Segment)]
            sealed += self._open_unmapped([each for each in run if isinstance(each, Listed)])
        return Snapshot(key, name, settings, tuple(sealed), buffer)

    def _map_files(
        self, db: Database, unmapped: dict[int, Listed]
    ) -> tuple[list[Segment], list[str]]:
        """Return the mapped segments, and the names of the files that cannot be used.

        The saved segments that the files cover are taken out of `unmapped`.
        """
        mapped = []
        unusable = []
        for name, digest in mapped_files.listed(db, self._collection.key):
            try:
                segment = self._map(db, name, digest, unmapped)
            except FileNotFoundError:
                unusable.append(name)
            except DamagedFileError as error:
                logger.warning(
                    "In %s, %s. It will be built again, and no data is lost.",
                    quote(self._collection.name),
                    error.message,
                )
                unusable.append(name)
            else:
                mapped.append(segment)
                for saved in segment.saved:
                    del unmapped[saved.key]
        return mapped, unusable

    def _map(self, db: Database, name: str, digest: str, unmapped: dict[int, Listed]) -> Segment:
        file = self._folder.open(name, digest)
        segment = writing.as_segment(file)
        for saved in segment.saved:
            if saved.key not in unmapped or unmapped[saved.key].documents != saved.documents:
                raise DamagedFileError(file.path, "does not match the database")
        deleted = [span.start + segments.tombstones(db, at) for at, span in segment.saved_spans()]
        return segment.without(np.concatenate(deleted))

    def _forget(self, names: list[str]) -> None:
        """On a full disk the rows stay. That is harmless, since their files are then missing."""
        if names:
            self._folder.remove(names)
            with suppress(StorageFullError), self._file.writing() as db, self._file.transaction():
                mapped_files.unlist(db, names)

    def _open_unmapped(self, run: list[Listed]) -> list[Segment]:
        """Build files for neighbouring saved segments, unless they are small or that fails."""
        opened: list[Segment] = []
        if sum(map(self._collection.size_of, run)) >= merge_policy.MAPPED_SIZE:
            try:
                for segment in self._build(run):
                    opened.append(segment)
            except (NoFileError, StorageFullError) as error:
                name = quote(self._collection.name)
                logger.warning("%s is held in memory instead: %s.", name, error.message)
        done = sum(len(segment.saved) for segment in opened)
        return opened + list(map(self._load, run[done:]))

    def _build(self, run: list[Listed]) -> Iterator[Segment]:
        documents = sum(each.documents for each in run)
        elements = sum(each.elements for each in run)
        size = writing.file_bytes(documents, elements, self._collection.settings.tables)
        total = sum(map(self._collection.size_of, run))
        # While a file is made, its parts and its scratch files take about as much again.
        scratch = size * min(total, merge_policy.LARGEST_SIZE) // total
        if total >= merge_policy.LOADING_SIZE:
            logger.warning(
                "Building the search files of %s. "
                "They take up to %s of disk, and %s more while they are built.",
                quote(self._collection.name),
                megabytes(size),
                megabytes(scratch),
            )
        with self._progress("Building search files", documents) as advance:
            yield from self._build_files(run, advance)

    def _build_files(self, run: list[Listed], advance: Advance) -> Iterator[Segment]:
        build = _Build(self._file, self._folder, self._collection.key, advance)
        try:
            for saved in run:
                segment = self._load(saved)
                size = self._collection.size_of(saved)
                if segment.unreadable or build.size + size > merge_policy.LARGEST_SIZE:
                    yield from build.finish()
                if segment.unreadable:
                    # It stays in the heap, until its damaged documents are replaced or deleted.
                    yield segment
                else:
                    build.add(segment, size)
                advance(saved.documents)
            yield from build.finish()
        finally:
            build.discard()

    def _load(self, saved: Listed) -> Segment:
        with self._file.reading() as db:
            return loading.load(db, self._collection, saved)


class _Build:
    """Gathers saved segments for one file. They wait in temporary files, to bound the heap."""

    def __init__(self, file: File, folder: Folder, collection: int, advance: Advance) -> None:
        self._file = file
        self._folder = folder
        self._collection = collection
        # Progress counts documents. A report of none lets the watcher stop the work.
        self._poll = lambda _: advance(0)
        self._parts: list[Segment] = []
        self._in_heap: list[Segment] = []
        self._checksums: dict[int, UInt64s] = {}
        self.size = 0
        self._heap_size = 0

    def add(self, segment: Segment, size: int) -> None:
        if self._heap_size >= merge_policy.LOADING_SIZE:
            self._parts.append(self._copy(self._in_heap, is_final=False))
            self._in_heap = []
            self._heap_size = 0
        self._in_heap.append(segment)
        self._checksums[segment.saved[0].key] = checksums(*segment.sets)
        self.size += size
        self._heap_size += size

    def finish(self) -> Iterator[Segment]:
        """Yield the file of what has been added, if anything has, and start afresh."""
        if not self._in_heap:
            return
        whole = self._copy([*self._parts, *self._in_heap], is_final=True)
        sums = self._checksums
        self.discard()
        try:
            with self._file.writing() as db, self._file.transaction():
                mapped_files.add(db, self._collection, whole)
                for key, of_sets in sums.items():
                    segments.drop_sets(db, key, of_sets)
        except BaseException:
            self._folder.remove(names_of([whole]))
            raise
        yield whole

    def discard(self) -> None:
        self._folder.remove(names_of(self._parts))
        self._parts = []
        self._in_heap = []
        self._checksums = {}
        self.size = 0
        self._heap_size = 0

    def _copy(self, sources: list[Segment], is_final: bool) -> Segment:
        everything = [Source(each, all_live(len(each.live))) for each in sources]
        copy = self._folder.write(everything, self._poll, is_final)
        return copy.without(np.flatnonzero(~np.concatenate([each.live for each in sources])))
