"""The folder of mapped files, and the table that lists those in use.

A file gets a random name, and is synced before a transaction lists it. Any file that is not listed
is left over from a crash or a restore, and the next start removes it.
"""

import re
import secrets
import shutil
from collections.abc import Iterable, Sequence
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
from sqlite_utils import Database

from nearsift.index.model.errors import StorageError
from nearsift.index.model.names import WORK_PREFIX
from nearsift.index.model.progress import Advance
from nearsift.index.segment.mapped import writing
from nearsift.index.segment.mapped.file import DamagedFileError, MappedFile
from nearsift.index.segment.mapped.writing import Source
from nearsift.index.segment.segment import Segment
from nearsift.index.storage.sqlite import writeback
from nearsift.index.storage.sqlite.location import Location
from nearsift.index.storage.sqlite.syncing import sync

_NAME = re.compile(r"[0-9a-f]{32}\.segment")


class NoFileError(StorageError):
    """A file could not be written. The data is unharmed, and can be searched without it."""


class Folder:
    def __init__(self, location: Location) -> None:
        self.path = location.beside("mapped")
        #: Files that were found damaged and may not be opened again, even if they are not removed.
        self._rejected: dict[Path, str] = {}

    def open(self, name: str, digest: str) -> MappedFile:
        """Raises FileNotFoundError, or DamagedFileError if the file cannot be used."""
        path = self.path / str(name)
        if path in self._rejected or not _NAME.fullmatch(path.name):
            raise DamagedFileError(path, self._rejected.get(path, "has a wrong name"))
        try:
            return MappedFile(path, digest)
        except (PermissionError, IsADirectoryError, NotADirectoryError) as error:
            raise DamagedFileError(path, f"cannot be read: {error.strerror}") from None

    def write(self, sources: Sequence[Source], advance: Advance, is_final: bool = True) -> Segment:
        """Merge the sources into a new file. The caller must list it or remove it.

        A file that is not final is only a source for another. It has no lists, and is not synced.
        """
        path = self.path / f"{secrets.token_hex(16)}.segment"
        try:
            self.path.mkdir(exist_ok=True)
            self.check_room(sum(bytes_to_write(*source) for source in sources))
            with (
                path.open("xb", buffering=0) as file,
                writeback.early(file) if is_final else nullcontext(),
            ):
                segment = writing.write(file, sources, advance, with_lists=is_final)
            if is_final:
                sync(path)
                sync(self.path)
                sync(self.path.parent)
        except BaseException as error:
            self.remove([path.name])
            if isinstance(error, OSError):
                raise NoFileError(f"cannot write in {self.path}: {error.strerror}") from error
            raise
        return segment

    def check_room(self, needed: int) -> None:
        """A file that cannot be finished would only fill the disk, and make writes fail."""
        free = shutil.disk_usage(self.path if self.path.is_dir() else self.path.parent).free
        if free < needed:
            raise NoFileError(
                f"the disk has {megabytes(free)} free, and a file in {self.path} "
                f"needs up to {megabytes(needed)} while it is written"
            )

    def reject(self, error: DamagedFileError) -> None:
        self._rejected[error.path] = error.fault

    def remove(self, names: Iterable[str]) -> None:
        """A search that is using a file keeps its mapping, and the space is freed after that.

        Windows refuses to remove a mapped file. The next start does it then.
        """
        for name in names:
            if _NAME.fullmatch(str(name)):
                with suppress(OSError):
                    (self.path / name).unlink()

    def remove_unlisted(self, db: Database) -> None:
        """Also remove what a search for duplicates has left. Nothing may be in the making."""
        in_use = {name for (name,) in db.execute("SELECT name FROM mapped_files")}
        with suppress(OSError):
            self.remove({path.name for path in self.path.iterdir()} - in_use)
            for work_files in self.path.glob(f"{WORK_PREFIX}*"):
                shutil.rmtree(work_files, ignore_errors=True)


def bytes_to_write(segment: Segment, kept: np.ndarray) -> int:
    """Estimate the free space that a source needs. `kept` is all its documents, or the live."""
    documents = int(np.count_nonzero(kept))
    weight = segment.weight if documents == len(kept) else segment.live_weight
    elements = weight - documents * len(segment.entries)
    size = writing.file_bytes(documents, elements, len(segment.entries))
    return size + writing.scratch_bytes(elements)


def megabytes(size: int) -> str:
    return f"{size / 1e6:,.0f} MB" if size >= 1e7 else f"{size / 1e6:.1f} MB"


def names_of(segments: Iterable[Segment | None]) -> list[str]:
    return [segment.file.path.name for segment in segments if segment and segment.file]


def listed(db: Database, collection: int) -> list[tuple[str, str]]:
    """Return the name and the digest of each of a collection's files."""
    chosen = "SELECT name, digest FROM mapped_files WHERE collection = ?"
    return db.execute(chosen, [collection]).fetchall()


def add(db: Database, collection: int, segment: Segment) -> None:
    assert segment.file is not None
    row = [segment.file.path.name, collection, segment.file.digest]
    db.execute("INSERT INTO mapped_files VALUES (?, ?, ?)", row)


def unlist(db: Database, names: Iterable[str]) -> None:
    db.conn.executemany("DELETE FROM mapped_files WHERE name = ?", [[name] for name in names])
