"""Carrying out the merges that `merge_policy` chooses.

A merge builds its segment without the write lock. One transaction then swaps it in, and applies the
deletes that were made meanwhile. Segments in the heap and mapped segments are merged apart, so a
long merge of files never keeps a load's segments from leaving the heap.
"""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from sqlite_utils import Database

from nearsift.index.model.errors import StorageFullError, quote
from nearsift.index.model.progress import Advance
from nearsift.index.segment import merge_policy
from nearsift.index.segment.mapped.file import DamagedFileError
from nearsift.index.segment.mapped.writing import Source
from nearsift.index.segment.merge_policy import Merge, size_of
from nearsift.index.segment.segment import Segment, all_live
from nearsift.index.segment.sets import checksums
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import changes, mapped_files, segments
from nearsift.index.storage.sqlite.catalog import Catalog
from nearsift.index.storage.sqlite.mapped_files import NoFileError, names_of

logger = logging.getLogger("nearsift")

#: After a file could not be written, its collection waits this long for another try.
SECONDS_BEFORE_RETRY = 30
#: A write empties the heap itself once that holds this many times LOADING_SIZE.
_MOST_BACKLOG = 2

_Swap = Callable[[Database, Snapshot, slice], Snapshot]


class Merger:
    def __init__(self, catalog: Catalog, wrote: Advance) -> None:
        """`wrote` is told of the bytes that go to files. It may raise, to abandon a merge."""
        self._catalog = catalog
        self._wrote = wrote
        self._heap_lock = threading.Lock()
        self._files_lock = threading.Lock()
        #: When a file last could not be written, by the collection's key and the sources' kind.
        self._failures: dict[tuple[int, bool], float] = {}

    @property
    def has_put_off_work(self) -> bool:
        return any(map(self._is_put_off, list(self._failures)))

    def merge_in_heap(self, is_loading: bool) -> bool:
        """Do the next merge of segments in the heap. Return False if none is due."""
        with self._heap_lock:
            waits = is_loading and self._backlog() < merge_policy.LOADING_SIZE
            for snapshot in self._catalog.state.collections.all_open():
                may_map = not self._is_put_off((snapshot.key, False))
                for run, is_last in _runs(snapshot, mapped=False):
                    least = merge_policy.LOADING_SIZE if waits else merge_policy.MAPPED_SIZE
                    # Segments before a file would never be joined by more, and would keep the
                    # files around them from being merged.
                    mapped_from = math.inf if not may_map else least if is_last else 0
                    if merge := merge_policy.next_in_heap(*_sizes(run), mapped_from):
                        self._merge(snapshot, run, merge)
                        return True
            return False

    def merge_files(self, is_loading: bool) -> bool:
        """Do the next merge of mapped segments. Return False if none is due."""
        with self._files_lock:
            for snapshot in self._catalog.state.collections.all_open():
                for run, _ in _runs(snapshot, mapped=True):
                    merge = merge_policy.next_of_files(*_sizes(run), is_loading)
                    if merge and not self._is_put_off((snapshot.key, True)):
                        self._merge(snapshot, run, merge)
                        return True
            return False

    def make_room(self) -> None:
        """For a write to call first. It keeps a load from outrunning the background thread."""
        while self._backlog() >= _MOST_BACKLOG * merge_policy.LOADING_SIZE:
            if not self.merge_in_heap(is_loading=True):
                return

    def _backlog(self) -> int:
        """The total size of the segments in the heap that are due to leave it."""
        sizes = (
            sum(_sizes(run)[0])
            for snapshot in self._catalog.state.collections.all_open()
            if not self._is_put_off((snapshot.key, False))
            for run, _ in _runs(snapshot, mapped=False)
        )
        return sum(size for size in sizes if size >= merge_policy.MAPPED_SIZE)

    def _is_put_off(self, work: tuple[int, bool]) -> bool:
        return time.monotonic() < self._failures.get(work, -math.inf) + SECONDS_BEFORE_RETRY

    def _merge(self, snapshot: Snapshot, run: Sequence[Segment], merge: Merge) -> None:
        sources = run[merge.run]
        is_mapped = sources[0].file is not None
        if merge.saved and not is_mapped:
            self._merge_within_heap(snapshot.name, sources)
            return
        work = (snapshot.key, is_mapped)
        try:
            if merge.saved:
                self._compact(snapshot.name, sources[0])
            else:
                self._copy(snapshot.name, sources)
        except DamagedFileError as error:
            if error.path.name not in names_of(sources):
                raise
            self._catalog.reject(error)
        except (NoFileError, StorageFullError) as error:
            if work not in self._failures:
                state = "keeps its files unmerged" if is_mapped else "keeps more in memory"
                logger.warning("%s %s for now: %s.", quote(snapshot.name), state, error.message)
            self._failures[work] = time.monotonic()
        else:
            self._failures.pop(work, None)

    def _merge_within_heap(self, name: str, sources: Sequence[Segment]) -> None:
        merged = Segment.merge(sources)
        merged.indexes.succeed([source.indexes for source in sources])

        def swap(db: Database, now: Snapshot, run: slice) -> Snapshot:
            return changes.swap_in_heap(db, now, run, sources, merged)

        self._commit(name, sources, None, swap)

    def _copy(self, name: str, sources: Sequence[Segment]) -> None:
        """Copy the sources to one file. The database then needs their sets no longer."""
        sums = {each.saved[0].key: checksums(*each.sets) for each in sources if not each.file}
        copy = self._write([Source(each, all_live(len(each.live))) for each in sources])

        def swap(db: Database, now: Snapshot, run: slice) -> Snapshot:
            for key, of_sets in sums.items():
                segments.drop_sets(db, key, of_sets)
            return changes.swap_copy(now, run, copy)

        self._commit(name, sources, copy, swap)

    def _compact(self, name: str, source: Segment) -> None:
        compacted = self._write([Source(source, source.live)]) if source.live_count else None

        def swap(db: Database, now: Snapshot, run: slice) -> Snapshot:
            return changes.swap_compacted(db, now, run, source, compacted)

        self._commit(name, [source], compacted, swap)

    def _write(self, sources: Sequence[Source]) -> Segment:
        written = self._catalog.folder.write(sources, self._wrote)
        written.indexes.succeed([source.segment.indexes for source in sources])
        return written

    def _commit(
        self, name: str, sources: Sequence[Segment], written: Segment | None, swap: _Swap
    ) -> None:
        """Swap a merge in, and then remove the files that are no longer listed."""
        unused = names_of([written])
        try:
            with self._catalog.writing(large=True) as (db, collections):
                now = collections.if_open(name)
                run = changes.run_of(now, sources) if now else None
                if now is None or run is None:
                    return
                collections[name] = swap(db, now, run)
                mapped_files.unlist(db, names_of(sources))
                if written:
                    mapped_files.add(db, now.key, written)
            unused = names_of(sources)
        finally:
            self._catalog.folder.remove(unused)


def _runs(snapshot: Snapshot, mapped: bool) -> Iterator[tuple[list[Segment], bool]]:
    """Yield each run of neighbours of one kind, and whether the collection ends with it.

    A segment that lacks the set of a damaged document is in no run.
    """

    def kind(segment: Segment) -> bool | None:
        return None if segment.live_unreadable else segment.file is not None

    for is_mapped, neighbours in groupby(snapshot.sealed, kind):
        if is_mapped is mapped:
            run = list(neighbours)
            yield run, run[-1] is snapshot.sealed[-1]


def _sizes(run: Sequence[Segment]) -> tuple[list[int], list[int]]:
    """Return the segments' sizes, and their live sizes."""
    return (
        [size_of(each.weight, len(each.live)) for each in run],
        [size_of(each.live_weight, each.live_count) for each in run],
    )
