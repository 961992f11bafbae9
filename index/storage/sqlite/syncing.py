"""Making files and their names survive a power loss, where SQLite does not do it for us."""

import errno
import os
from pathlib import Path

from nearsift.index.storage.sqlite.location import Location

# A folder above ours may be unreadable to us, or on a file system that cannot sync.
_CANNOT_SYNC = (errno.EACCES, errno.EPERM, errno.EINVAL, errno.EROFS, errno.ENOTSUP)


def sync(path: Path) -> None:
    """Make a file, or the names in a directory, durable. Windows cannot open a directory."""
    if os.name == "posix" or not path.is_dir():
        descriptor = os.open(path, os.O_RDONLY if path.is_dir() else os.O_RDWR)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def sync_folders_above(location: Location) -> None:
    """Make the path to a new database durable. Any folder on it may have just been created."""
    for folder in sorted(
        {location.directory, *location.directory.parents, *location.database.parents}
    ):
        try:
            sync(folder)
        except OSError as error:
            if error.errno not in _CANNOT_SYNC:
                raise
