"""The locks that let only one process use a data directory and its database."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import filelock

from nearsift.index.model.errors import DirectoryInUseError
from nearsift.index.storage.sqlite.location import Location

_IN_USE = "another nearsift process is using it"


@contextmanager
def for_writing(location: Location) -> Iterator[None]:
    """Be the one process that uses a data directory, which is created if need be."""
    location.directory.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        for path in location.locks:
            stack.enter_context(_exclusive(path))
        yield


@contextmanager
def for_reading(location: Location) -> Iterator[None]:
    """Keep writers out of a data directory, with no need to write to it.

    A lock file that is missing is not created. Whoever uses the directory creates it, so the
    reading is refused afterwards if that file has appeared.
    """
    missing = [path for path in location.locks if not path.exists()]
    with ExitStack() as stack:
        for path in location.locks:
            if path not in missing:
                stack.enter_context(_shared(path))
        yield
    if any(path.exists() for path in missing):
        raise DirectoryInUseError(_IN_USE)


@contextmanager
def _exclusive(path: Path) -> Iterator[None]:
    lock = filelock.FileLock(path, thread_local=False)
    try:
        held = lock.acquire(blocking=False)
    except filelock.Timeout:
        raise DirectoryInUseError(_IN_USE) from None
    with held:
        yield


@contextmanager
def _shared(path: Path) -> Iterator[None]:
    """Take the `flock` that filelock uses. filelock itself would open the file for writing."""
    if sys.platform == "win32":
        with _exclusive(path):
            yield
        return
    import fcntl

    descriptor = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            raise DirectoryInUseError(_IN_USE) from None
        yield
    finally:
        os.close(descriptor)
