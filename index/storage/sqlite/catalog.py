"""Every collection's snapshot, kept in step with the file's commits.

A collection is opened when it is first used. If one of its mapped files proves damaged, it is
closed again, so that the next use builds that file anew.
"""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from sqlite3 import IntegrityError
from typing import NamedTuple, TypeVar

from sqlite_utils import Database

from nearsift.index.model.errors import CollectionNotFoundError, StorageError, quote
from nearsift.index.model.progress import Progress
from nearsift.index.segment.mapped.file import DamagedFileError
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import changes, loading, mapped_files
from nearsift.index.storage.sqlite.file import File, translated
from nearsift.index.storage.sqlite.loading import Stored
from nearsift.index.storage.sqlite.mapped_files import Folder
from nearsift.index.storage.sqlite.opening import Opener

Result = TypeVar("Result")

_MOST_TRIES = 100


class _NotOpenError(StorageError):
    """The collection was closed after a request had opened it. The request starts again."""


class _Unwritten:
    """A collection that has not been written since the start, or since it was closed.

    Its snapshot, once made, is right for every commit in that time. So opening it takes no part in
    the order of commits, and waits for no writer.
    """

    def __init__(self, stored: Stored) -> None:
        self.stored = stored
        self.snapshot: Snapshot | None = None
        #: Held while it is opened or dropped.
        self.lock = threading.Lock()


class Collections:
    """The collections as of one commit, by name."""

    def __init__(self, entries: dict[str, Snapshot | _Unwritten]) -> None:
        self.entries = entries

    def __contains__(self, name: str) -> bool:
        return name in self.entries

    def __getitem__(self, name: str) -> Snapshot:
        """Call this within `Catalog.using`, which has opened the collection."""
        snapshot = self.if_open(name)
        if snapshot is None:
            self.stored(name)
            raise _NotOpenError(f"{quote(name)} is being repaired: try again")
        return snapshot

    def __setitem__(self, name: str, snapshot: Snapshot) -> None:
        if snapshot is not self.if_open(name):
            self.entries[name] = snapshot

    def if_open(self, name: str) -> Snapshot | None:
        entry = self.entries.get(name)
        return entry.snapshot if isinstance(entry, _Unwritten) else entry

    def all_open(self) -> list[Snapshot]:
        return [snapshot for name in self.entries if (snapshot := self.if_open(name))]

    def stored(self, name: str) -> Stored:
        """What is known of a collection without opening it."""
        entry = self.entries.get(name)
        if entry is None:
            raise CollectionNotFoundError(f"there is no collection {quote(name)}")
        if isinstance(entry, _Unwritten):
            return entry.stored
        return Stored(entry.key, name, entry.settings)


class State(NamedTuple):
    commits: int
    collections: Collections


class Catalog:
    def __init__(self, file: File, progress: Progress) -> None:
        self._file = file
        self._progress = progress
        #: Called whenever a collection has been opened.
        self.on_opened: Callable[[], None] = lambda: None
        self.folder = Folder(file.location)
        with file.reading() as db:
            collections = Collections({each.name: _Unwritten(each) for each in loading.stored(db)})
            #: The state as of the last commit. It is replaced whole, so reading it takes no lock.
            self.state = State(_commits(db), collections)
        #: The state of the latest commit to have begun. A reader may see that commit in the file
        #: before `state` is replaced.
        self._committing = self.state

    def using(self, names: list[str], action: Callable[[], Result]) -> Result:
        """Open those of these collections that exist, and run an action on them.

        If the action finds a damaged file, the file is built again and the action is repeated.
        The caller must not hold the write lock.
        """
        for _ in range(_MOST_TRIES):
            try:
                for name in names:
                    self._open(name)
                    self._check_files(name)
                return action()
            except _NotOpenError:
                continue
            except DamagedFileError as error:
                self.reject(error)
        raise StorageError("mapped files keep failing their checksums: check the disk")

    def reject(self, error: DamagedFileError) -> None:
        """Close the collection that uses a damaged file, if any still does."""
        self.folder.reject(error)
        with self._file.writing():
            for snapshot in self.state.collections.all_open():
                if error.path.name in mapped_files.names_of(snapshot.sealed):
                    self._close([snapshot.name])

    def close(self) -> None:
        """Let go of every snapshot, and so of the mapped files. The database must be closed."""
        self._close(list(self.state.collections.entries))

    def drop(self, name: str) -> None:
        """This needs no snapshot, so even a damaged collection can be dropped."""
        entry = self.state.collections.entries.get(name)
        opening = entry.lock if isinstance(entry, _Unwritten) else threading.Lock()
        with opening, self.writing() as (db, collections):
            key = collections.stored(name).key
            files = mapped_files.listed(db, key)
            changes.drop(db, key)
            del collections.entries[name]
        self.folder.remove(file for file, _ in files)

    @contextmanager
    def writing(self, large: bool = False) -> Iterator[tuple[Database, Collections]]:
        """Run one transaction, and yield its connection and a copy of the collections.

        Changes to that copy are published once the transaction is durable. If the transaction
        fails, they are discarded.
        """
        with self._file.writing(large) as db:
            collections = Collections(dict(self.state.collections.entries))
            with self._file.transaction():
                yield db, collections
                if collections.entries == self.state.collections.entries:
                    return
                self._committing = State(self.state.commits + 1, collections)
                db.execute("UPDATE counters SET commits = ?", [self._committing.commits])
            self.state = self._committing

    @contextmanager
    def reading(self) -> Iterator[tuple[Database, Collections]]:
        """Hold a read transaction, together with the collections of the commit that it sees.

        That is normally the last commit to be published, or the commit about to be published.
        It can be older if this thread was paused for the whole of another write. In that case
        the transaction starts again. A reader never waits for a writer.
        """
        for _ in range(_MOST_TRIES):
            with self._file.reading() as db:
                commits = _commits(db)
                for state in (self._committing, self.state):
                    if state.commits == commits:
                        yield db, state.collections
                        return
        raise StorageError("the file is out of step with memory: restart nearsift")

    def _open(self, name: str) -> None:
        entry = self.state.collections.entries.get(name)
        if not isinstance(entry, _Unwritten) or entry.snapshot:
            return
        with entry.lock:
            if entry.snapshot or self.state.collections.entries.get(name) is not entry:
                return
            try:
                with translated(self._file.path):
                    opener = Opener(self._file, self.folder, entry.stored, self._progress)
                    entry.snapshot = opener.open()
            except (StorageError, IntegrityError) as error:
                if self.state.collections.entries.get(name) is not entry:
                    return  # It has been dropped, or the store has been closed.
                advice = "; nearsift check tells more" if "damaged" in str(error) else ""
                raise StorageError(f"cannot open {quote(name)}: {error}{advice}") from error
        self.on_opened()

    def _check_files(self, name: str) -> None:
        snapshot = self.state.collections.if_open(name)
        for segment in snapshot.sealed if snapshot else ():
            if segment.file:
                segment.file.raise_if_changed()

    def _close(self, names: list[str]) -> None:
        collections = self.state.collections
        closed = {name: _Unwritten(collections.stored(name)) for name in names}
        state = State(self.state.commits, Collections(collections.entries | closed))
        self._committing = self.state = state


def _commits(db: Database) -> int:
    commits: int = db.execute("SELECT commits FROM counters").fetchone()[0]
    return commits
