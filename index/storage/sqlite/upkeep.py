"""The work that follows writes: merges, inverted lists, filter columns and checkpoints."""

from collections.abc import Callable
from contextlib import ExitStack

from nearsift.index.model.errors import StorageError
from nearsift.index.model.progress import Advance, Progress
from nearsift.index.runtime.maintenance import Maintenance
from nearsift.index.search.filtering import build_columns
from nearsift.index.segment.mapped.file import DamagedFileError
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import merging
from nearsift.index.storage.sqlite.catalog import Catalog
from nearsift.index.storage.sqlite.file import File
from nearsift.index.storage.sqlite.merging import Merger
from nearsift.index.storage.sqlite.records import Records

#: A load is taken to have ended when no large write has been in progress for this long.
#: It must outlast a client's pause between two requests, in which it reads and encodes the next.
_SECONDS_AFTER_A_LOAD = 1.0


class _StoppedError(StorageError):
    """Ends a merge when the store is closed. The sources stay as they were."""


class Upkeep:
    """One thread looks after the heap and the database. Another does the long work on files."""

    def __init__(
        self, file: File, catalog: Catalog, idle_seconds: Callable[[], float], builds_lists: bool
    ) -> None:
        """`idle_seconds` says how long it has been since a large write."""
        self._file = file
        self._catalog = catalog
        self._idle_seconds = idle_seconds
        self._builds_lists = builds_lists
        self._is_stopping = False
        self._advance: Advance = lambda _: None
        self._merger = Merger(catalog, self._wrote)
        self._heap_thread = Maintenance(lambda: self._in_background(self.tend_heap))
        self._files_thread = Maintenance(lambda: self._in_background(self.tend_files))

    def start(self) -> None:
        self._heap_thread.start()
        self._files_thread.start()

    def stop(self) -> None:
        """A file that is being written is abandoned."""
        self._is_stopping = True
        self._heap_thread.stop()
        self._files_thread.stop()

    def wake(self) -> None:
        self._heap_thread.wake()

    def wake_if_awaited(self, snapshot: Snapshot) -> None:
        """The write buffer is left out. It is small, and each write replaces it."""
        if any(segment.indexes.is_awaited for segment in snapshot.sealed):
            self.wake()

    def make_room(self) -> None:
        self._merger.make_room()

    def finish_merges(self, progress: Progress) -> None:
        """Do every merge that is due, so that the next process finds the files ready."""
        with ExitStack() as stack:
            bars: list[Advance] = []

            def advance(written: int) -> None:
                if not bars:
                    bars.append(stack.enter_context(progress("Merging search files, MB", None)))
                bars[0](written // 10**6)

            self._advance = advance
            while self._merger.merge_in_heap(False) or self._merger.merge_files(False):
                pass

    def tend_heap(self, may_wait: bool) -> bool:
        """Do the next merge, index the next segment and shrink the file. Say if there may be more.

        If `may_wait`, work that a load would undo is put off until the load has ended.
        """
        is_loading = may_wait and self._is_loading(self._heap_thread)
        merged = self._merger.merge_in_heap(is_loading)
        shrunk = self._file.vacuum_and_checkpoint()
        # Lists that nobody wants yet would be wasted on a segment that is soon merged.
        built = self._builds_lists and self._build_lists(only_wanted=merged or is_loading)
        self._files_thread.wake()
        if self._merger.has_put_off_work and not is_loading:
            self._heap_thread.run_again_in(merging.SECONDS_BEFORE_RETRY)
        return merged or shrunk or built

    def tend_files(self, may_wait: bool) -> bool:
        """Do the next merge of files, or build the next columns. Say if there may be more."""
        is_loading = may_wait and self._is_loading(self._files_thread)
        if self._merger.merge_files(is_loading):
            self.wake()
            return True
        return any(map(self._build_columns, self._catalog.state.collections.all_open()))

    def _in_background(self, step: Callable[[bool], bool]) -> bool:
        try:
            return step(True)
        except _StoppedError:
            return False

    def _is_loading(self, thread: Maintenance) -> bool:
        """If a load is going on, have the thread look again when it may have ended."""
        seconds_left = _SECONDS_AFTER_A_LOAD - self._idle_seconds()
        if seconds_left > 0:
            thread.run_again_in(seconds_left)
        return seconds_left > 0

    def _wrote(self, size: int) -> None:
        if self._is_stopping:
            raise _StoppedError("the data directory is closed")
        self._advance(size)

    def _build_lists(self, only_wanted: bool) -> bool:
        """Build the lists of the largest segment that lacks them. Return False if none does."""
        lacking = [
            segment
            for snapshot in self._catalog.state.collections.all_open()
            for segment in snapshot.sealed
            if segment.indexes.lacks_lists
            if segment.indexes.are_lists_wanted or not only_wanted
        ]
        if lacking:
            max(lacking, key=lambda segment: segment.weight).indexes.build_lists()
        return bool(lacking)

    def _build_columns(self, known: Snapshot) -> bool:
        """Build the columns that searches want of one segment. Return False if they want none."""
        if not any(each.indexes.wanted_fields for each in known.sealed):
            return False
        try:
            with self._catalog.reading() as (db, collections):
                snapshot = collections.if_open(known.name)
                for segment in snapshot.sealed if snapshot else ():
                    if snapshot and (fields := segment.indexes.wanted_fields):
                        build_columns(segment, Records(db, snapshot.key), fields)
                        return True
        except DamagedFileError as error:
            self._catalog.reject(error)
        return False
