"""Every collection's snapshot, kept in step with the file's commits."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import msgspec
from sqlite_utils import Database

from nearsift import hashing
from nearsift.index.model.errors import StorageError, quote
from nearsift.index.model.settings import Settings
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import segments, write_buffer
from nearsift.index.storage.sqlite.file import File

_MOST_TRIES = 100


class State(NamedTuple):
    commits: int
    collections: Mapping[str, Snapshot]


class Catalog:
    def __init__(self, file: File) -> None:
        self._file = file
        with file.reading() as db:
            #: The state as of the last commit. It is replaced whole, so reading it takes no lock.
            self.state = State(_commits(db), _load(db))
        #: The state of the latest commit to have begun. A reader may see that commit in the file
        #: before `state` is replaced.
        self._committing = self.state

    @contextmanager
    def writing(self, large: bool = False) -> Iterator[tuple[Database, dict[str, Snapshot]]]:
        """Run one transaction, and yield its connection and a copy of the snapshots by name.

        Changes to that copy are published once the transaction is durable. If the transaction
        fails, they are discarded.
        """
        with self._file.writing(large) as db:
            collections = dict(self.state.collections)
            with self._file.transaction():
                yield db, collections
                if collections == self.state.collections:
                    return
                self._committing = State(self.state.commits + 1, collections)
                db.execute("UPDATE counters SET commits = ?", [self._committing.commits])
            self.state = self._committing

    @contextmanager
    def reading(self) -> Iterator[tuple[Database, Mapping[str, Snapshot]]]:
        """Hold a read transaction, together with the snapshots of the commit that it sees.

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


def _commits(db: Database) -> int:
    commits: int = db.execute("SELECT commits FROM counters").fetchone()[0]
    return commits


def stored(db: Database) -> list[tuple[int, str, Settings]]:
    """Return each collection's key, name and settings."""
    found = []
    for key, name, text, version in db.execute(
        "SELECT key, name, settings, hashing_version FROM collections"
    ):
        if version > hashing.VERSION:
            raise StorageError(f"{quote(name)} has hashing version {version}: upgrade nearsift")
        try:
            found.append((key, name, msgspec.json.decode(text, type=Settings)))
        except (msgspec.DecodeError, UnicodeError, TypeError):
            raise StorageError(f"the settings of {quote(name)} are damaged") from None
    return found


def _load(db: Database) -> dict[str, Snapshot]:
    return {
        name: Snapshot(
            key,
            name,
            settings,
            segments.load(db, key, settings.tables),
            write_buffer.load(db, key, settings),
        )
        for key, name, settings in stored(db)
    }
