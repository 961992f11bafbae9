"""Reading a database without changing it, even in a folder that cannot be written."""

import os
import shutil
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from sqlite_utils import Database

from nearsift.index.model.errors import StorageError
from nearsift.index.storage.sqlite.location import JOURNAL, LOG, LOG_INDEX, size_of, with_ending

#: SQLite's name for the interface to the operating system (VFS) that takes no locks.
_VFS_WITHOUT_LOCKS = "win32-none" if sys.platform == "win32" else "unix-none"


@contextmanager
def opened(path: Path) -> Iterator[Database]:
    """Yield the database as the next start would find it, with whatever a crash left to recover.

    `path` must be absolute and not a link. The caller must keep writers out.
    """
    log = with_ending(path, LOG)
    for each in (path, log):
        # SQLite's own error for this does not tell it from damage.
        if each.exists() and not os.access(each, os.R_OK):
            raise StorageError(f"this user may not read {each}")
    with ExitStack() as stack:
        pragmas = ["temp_store = MEMORY"]
        if size_of(with_ending(path, JOURNAL)):
            uri = stack.enter_context(_copied(path)).as_uri()
        elif not size_of(log):
            # This creates no file. It would ignore a log.
            uri = f"{path.as_uri()}?immutable=1"
        elif os.access(path.parent, os.W_OK):
            # SQLite indexes the log in a scratch file, which a read-only connection leaves behind.
            log_index = with_ending(path, LOG_INDEX)
            if not log_index.exists():
                stack.callback(log_index.unlink, missing_ok=True)
            uri = f"{path.as_uri()}?mode=ro"
        else:
            # In exclusive mode SQLite indexes the log in memory. A read-only file cannot be locked
            # for that mode, so SQLite's locks are left out. This is no use in a writable folder,
            # where closing the connection could delete the log.
            uri = f"{path.as_uri()}?mode=ro&vfs={_VFS_WITHOUT_LOCKS}"
            pragmas.insert(0, "locking_mode = EXCLUSIVE")
        connection = stack.enter_context(closing(sqlite3.connect(uri, uri=True)))
        for pragma in pragmas:
            connection.execute(f"PRAGMA {pragma}").fetchall()
        yield Database(connection, execute_plugins=False, recursive_triggers=False)


@contextmanager
def _copied(path: Path) -> Iterator[Path]:
    """Copy a database that has a rollback journal, which SQLite can recover only by writing.

    This is rare. A journal exists only for a moment, at a database's first start.
    """
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / path.name
        for ending in ("", JOURNAL, LOG):
            if with_ending(path, ending).exists():
                shutil.copyfile(with_ending(path, ending), with_ending(copy, ending))
        yield copy
