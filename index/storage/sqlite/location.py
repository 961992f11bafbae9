"""Where a data directory's files are.

The database may be a symbolic link. SQLite follows the link and keeps its log beside the real file.
So everything else that belongs to the database is kept there too.
"""

import os
from pathlib import Path
from typing import NamedTuple, Self

from nearsift.index.model.errors import StorageError
from nearsift.index.model.names import DATABASE_FILE

#: What SQLite adds to a database's name, for each of its other files.
LOG = "-wal"
LOG_INDEX = "-shm"
JOURNAL = "-journal"


class Location(NamedTuple):
    """Both paths are absolute, and have had their symbolic links resolved."""

    directory: Path
    database: Path

    @classmethod
    def of(cls, directory: Path) -> Self:
        for path in (directory, *directory.parents):
            if path.is_symlink() and not path.exists():
                raise StorageError(f"{path} is a link to {path.readlink()}, which does not exist")
        # Unlike Path.resolve, realpath does not raise RuntimeError at a loop of links.
        database = Path(os.path.realpath(directory / DATABASE_FILE))
        if database.is_symlink():
            raise StorageError(f"{DATABASE_FILE} is a link that leads round in a loop")
        location = cls(directory.resolve(), database)
        if location.is_linked and not database.parent.is_dir():
            raise StorageError(f"{location._link}, whose folder does not exist")
        if database.is_dir():
            raise StorageError(f"{database} is a folder, where the database file should be")
        return location

    @property
    def is_linked(self) -> bool:
        return self.database != self.directory / DATABASE_FILE

    @property
    def locks(self) -> list[Path]:
        """The directory's lock file, and the database's own if it is linked."""
        own = (self.directory / DATABASE_FILE).with_suffix(".lock")
        return [own, self.beside("lock")] if self.is_linked else [own]

    def beside(self, purpose: str) -> Path:
        """Name a file of ours beside the database. No other database there shares the name."""
        if self.database.name == DATABASE_FILE:
            return self.database.with_suffix(f".{purpose}")
        return with_ending(self.database, f"-{purpose}")

    def refuse_dangling_link(self) -> None:
        """Its disk may not be mounted. An empty database there would look like lost data."""
        if self.is_linked and not self.database.exists():
            raise StorageError(
                f"{self._link}, which does not exist: "
                "mount its disk, restore a snapshot, or create an empty file there"
            )

    @property
    def _link(self) -> str:
        return f"{DATABASE_FILE} is a link to {self.database}"


def with_ending(path: Path, ending: str) -> Path:
    return path.with_name(path.name + ending)


def size_of(path: Path) -> int:
    """A file that does not exist counts as empty."""
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return 0
