"""The database file: the lock on it, its one writing connection, its readers and its upkeep.

"The log" is SQLite's write-ahead log (WAL). A checkpoint copies it into the database.
"""

import errno
import os
import shutil
import sqlite3
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from sqlite_utils import Database

from nearsift.index.model.errors import StorageError, StorageFullError
from nearsift.index.storage.sqlite import locking, replacing, schema, writeback
from nearsift.index.storage.sqlite.location import LOG, Location, size_of, with_ending
from nearsift.index.storage.sqlite.syncing import sync, sync_folders_above

_FULL = "the disk is full; nothing was written"
_PAGE_BYTES = 2**14
_LOG_BYTES = 2**24
_CACHE_KIB = 2**13
_LARGE_CACHE_KIB = 2**17
_IDLE_READERS = 8
_PAGES_PER_TRIM = 4096
_NEW_FILE_PRAGMAS = (f"page_size = {_PAGE_BYTES}", "auto_vacuum = INCREMENTAL")
_PRAGMAS = (
    "journal_mode = WAL",
    "synchronous = FULL",
    "fullfsync = ON",
    "foreign_keys = ON",
    # Some builds zero every freed page, which would write each merged segment a second time.
    "secure_delete = FAST",
    f"cache_size = -{_CACHE_KIB}",
    f"journal_size_limit = {_LOG_BYTES}",
    # Normally `vacuum_and_checkpoint` does this after a write has been answered.
    # SQLite checkpoints by itself only if that falls far behind.
    f"wal_autocheckpoint = {16 * _LOG_BYTES // _PAGE_BYTES}",
    # Nobody else writes, and a checkpoint must not wait for a reader.
    "busy_timeout = 0",
)


class File:
    def __init__(self, directory: Path) -> None:
        """Open or create the database. If it has an older format, call `migrate` before writing."""
        with translated(directory):
            self.location = Location.of(directory)
        self.path = self.location.database
        self._log = with_ending(self.path, LOG)
        self._write_lock = threading.Lock()
        self._readers: deque[Database] = deque()
        self._closed = False
        with ExitStack() as stack, translated(self.path):
            stack.enter_context(locking.for_writing(self.location))
            replacing.finish(self.location)
            self.location.refuse_dangling_link()
            self._sync_what_is_there()
            closed_last = stack.enter_context(ExitStack())
            self._writer = self._connect()
            stack.callback(self._writer.close)
            # This must close after the connections. Closing any descriptor of a file drops all
            # the locks that the process has on it, and so would drop SQLite's.
            self._handle = closed_last.enter_context(self.path.open("rb", buffering=0))
            schema.check(self._writer)
            (pages,) = self._writer.execute("PRAGMA page_count").fetchone()
            pragmas = _PRAGMAS if pages else _NEW_FILE_PRAGMAS + _PRAGMAS
            for pragma in pragmas:
                self._writer.execute(f"PRAGMA {pragma}").fetchall()
            if not schema.format_of(self._writer):
                schema.migrations.apply(self._writer)
            self._release = stack.pop_all()

    def migrate(self) -> None:
        with self.writing() as db:
            if schema.format_of(db) < schema.FORMAT:
                with self.transaction():
                    schema.migrations.apply(db)

    @contextmanager
    def writing(self, large: bool = False) -> Iterator[Database]:
        """Hold the one connection that writes and checkpoints.

        For a `large` write, the log starts going to the disk before the commit.
        """
        with self._write_lock, translated(self.path), ExitStack() as stack:
            self._check_open()
            if large:
                log = stack.enter_context(self._log.open("rb", buffering=0))
                stack.enter_context(writeback.early(log))
            yield self._writer

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Use this inside `writing`. If the disk fills, the space that it took is given back."""
        logged = size_of(self._log)
        try:
            with translated(self.path), self._writer.atomic():
                yield
        except StorageFullError:
            # Nothing past the log's old end was committed, but SQLite would not shorten the file.
            # The disk would then stay too full for the checkpoint that frees that space.
            if not self._writer.conn.in_transaction and self._log.stat().st_size > logged:
                os.truncate(self._log, logged)
            raise

    @contextmanager
    def reading(self) -> Iterator[Database]:
        """Hold a read transaction, which sees one commit and waits for no writer."""
        self._check_open()
        with translated(self.path):
            try:
                db = self._readers.pop()
            except IndexError:
                db = self._connect()
                db.execute("PRAGMA query_only = ON")
            try:
                with db.atomic():
                    yield db
            finally:
                if self._closed or len(self._readers) >= _IDLE_READERS:
                    db.close()
                else:
                    self._readers.append(db)

    def vacuum_and_checkpoint(self) -> bool:
        """Give free pages back and checkpoint the log. Say whether there is more to do."""
        with self.writing() as db:
            (free,) = db.execute("PRAGMA freelist_count").fetchone()
            (pages,) = db.execute("PRAGMA page_count").fetchone()
            # With fewer free pages than this, the next merge would only use them again.
            trim: bool = free > max(pages // 2, _LOG_BYTES // _PAGE_BYTES)
            if trim:
                db.executescript(f"PRAGMA incremental_vacuum({_PAGES_PER_TRIM})")
            with suppress(FileNotFoundError):
                logged = self._log.stat().st_size
                if trim or logged > _LOG_BYTES:
                    # Overwriting a short log syncs faster than growing an empty one.
                    mode = "TRUNCATE" if trim or logged > 2 * _LOG_BYTES else "PASSIVE"
                    with writeback.early(self._handle):
                        db.execute(f"PRAGMA wal_checkpoint({mode})").fetchall()
            return trim

    def close(self) -> None:
        with self._write_lock:
            self._closed = True
            while self._readers:
                self._readers.pop().close()
            self._release.close()

    def _sync_what_is_there(self) -> None:
        if not size_of(self.path):
            sync_folders_above(self.location)
        elif size_of(self._log):
            # A killed process may have logged a commit without syncing it. We would serve that
            # commit, and acknowledge a repeat of its request without writing anything.
            sync(self._log)
            sync(self.path.parent)

    def _connect(self) -> Database:
        connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        return Database(connection, execute_plugins=False, recursive_triggers=False)

    def _check_open(self) -> None:
        if self._closed:
            raise StorageError("the data directory is closed")


@contextmanager
def large_cache(db: Database) -> Iterator[None]:
    """Enlarge the page cache, so that changed pages stay out of the log until the commit.

    A page that is already in the log is costly to change again: SQLite then reads back all that
    follows it there, to compute new checksums.
    """
    db.execute(f"PRAGMA cache_size = -{_LARGE_CACHE_KIB}")
    try:
        yield
    finally:
        db.execute(f"PRAGMA cache_size = -{_CACHE_KIB}")


@contextmanager
def translated(path: Path) -> Iterator[None]:
    """Turn faults of the file or the disk into our errors. A fault in our SQL stays what it is."""
    try:
        yield
    except (sqlite3.IntegrityError, sqlite3.ProgrammingError):
        raise
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorcode", 0)
        # If a full disk stops the log's index (the -shm file) growing, SQLite reports an I/O error.
        log_index_is_full = (
            code == sqlite3.SQLITE_IOERR_SHMSIZE
            and shutil.disk_usage(path.parent).free < _LOG_BYTES
        )
        if code == sqlite3.SQLITE_FULL or log_index_is_full:
            raise StorageFullError(_FULL) from error
        raise StorageError(f"SQLite reports: {error}") from error
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise StorageFullError(_FULL) from error
        raise StorageError(error.strerror or str(error)) from error
