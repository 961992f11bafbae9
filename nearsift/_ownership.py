"""Keeping an open data directory to the process that opened it.

A forked child inherits SQLite's connections and its record of which locks it holds, but not the
locks. If the child wrote, or only closed a connection, it could corrupt the database. A new
connection to that file would share the same false record, so the child may not open it either.
"""

import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nearsift.index.model.errors import StorageError
from nearsift.index.model.names import DATABASE_FILE

_FORKED = (
    "the data directory was open when this process was forked, so only the parent may use it: "
    "use threads, or run a server and use nearsift.Client"
)

#: The process that has each database open, by the file's device and inode.
_owners: dict[tuple[int, int], int] = {}


def check_not_inherited(directory: Path) -> None:
    with suppress(OSError):  # Opening the directory will create it, or say what is wrong.
        if _owners.get(_identity(directory), os.getpid()) != os.getpid():
            raise StorageError(_FORKED)


class Ownership:
    def __init__(self, directory: Path, close: Callable[[], None]) -> None:
        """`close` is a method of the store that has just opened the directory."""
        self._directory = directory
        self._close = close
        self._process = os.getpid()
        self._file = _identity(directory)
        _owners[self._file] = self._process

    @property
    def is_ours(self) -> bool:
        return os.getpid() == self._process

    def check(self) -> None:
        if not self.is_ours:
            raise StorageError(_FORKED)

    def release(self, is_temporary: bool) -> None:
        """Close the store. In a child, see to it that nothing ever does."""
        if self.is_ours:
            self._close()
            _owners.pop(self._file, None)
            if is_temporary:
                shutil.rmtree(self._directory, ignore_errors=True)
        else:
            import ctypes

            # Python frees even global objects when it exits, and that would close the connections.
            ctypes.pythonapi.Py_IncRef(ctypes.py_object(self._close))


def _identity(directory: Path) -> tuple[int, int]:
    status = (directory / DATABASE_FILE).stat()
    return status.st_dev, status.st_ino
