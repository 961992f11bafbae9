"""Snapshot files: a whole database as of one commit, followed by a checksum of it."""

import hashlib
import os
import re
import sqlite3
import threading
from contextlib import closing, suppress
from datetime import UTC, datetime
from pathlib import Path

from nearsift.index.model.errors import SnapshotNotFoundError, StorageError, quote
from nearsift.index.model.replies import SnapshotFile
from nearsift.index.storage.sqlite.file import translated
from nearsift.index.storage.sqlite.location import Location
from nearsift.index.storage.sqlite.syncing import sync

FOLDER = "snapshots"

_STAMP = "%Y%m%dT%H%M%S.%fZ.db"
_NAME = re.compile(r"[0-9]{8}T[0-9]{6}\.[0-9]{6}Z\.db")
#: A snapshot is the database, this marker, and the database's SHA-256. It still opens as a
#: database, because SQLite ignores whatever follows the last page.
_CHECKSUM_MARKER = b"nearsift-sha256:"
_TRAILER_BYTES = len(_CHECKSUM_MARKER) + 32


class Backups:
    def __init__(self, location: Location) -> None:
        self._database = location.database
        self._folder = location.directory / FOLDER
        self._lock = threading.Lock()

    def create(self) -> SnapshotFile:
        """Take a snapshot while writes go on. It gets its name only once it is whole and synced."""
        draft = self._folder / "unfinished"
        with self._lock, translated(self._database):
            self._folder.mkdir(exist_ok=True)
            self._discard(draft)
            path = self._folder / datetime.now(UTC).strftime(_STAMP)
            try:
                read_only = f"{self._database.as_uri()}?mode=ro"
                with closing(sqlite3.connect(read_only, uri=True)) as source:
                    source.execute("VACUUM INTO CAST(? AS TEXT)", [os.fsencode(draft)])
                with draft.open("r+b") as file:
                    checksum = hashlib.file_digest(file, "sha256").digest()
                    file.write(_CHECKSUM_MARKER + checksum)
                sync(draft)
                draft.rename(path)
            finally:
                self._discard(draft)
            sync(self._folder)
            sync(self._folder.parent)
            return _describe(path)

    def list(self) -> list[SnapshotFile]:
        found = []
        for path in sorted(self._folder.glob("*.db")):
            with suppress(FileNotFoundError, ValueError):
                found.append(_describe(path))
        return found

    def path(self, name: str) -> Path:
        if not (_NAME.fullmatch(name) and (self._folder / name).is_file()):
            raise SnapshotNotFoundError(f"there is no snapshot {quote(name)}")
        return self._folder / name

    def delete(self, name: str) -> None:
        with translated(self._database):
            self.path(name).unlink(missing_ok=True)
            sync(self._folder)

    def _discard(self, draft: Path) -> None:
        for path in self._folder.glob(f"{draft.name}*"):
            path.unlink()


def verify_and_strip_checksum(path: Path) -> None:
    """Verify a copy of a snapshot and cut off its checksum. A plain database has none."""
    with path.open("r+b") as file:
        end = max(0, path.stat().st_size - _TRAILER_BYTES)
        file.seek(end)
        trailer = file.read()
        if trailer.startswith(_CHECKSUM_MARKER):
            file.truncate(end)
            file.seek(0)
            if hashlib.file_digest(file, "sha256").digest() != trailer[len(_CHECKSUM_MARKER) :]:
                raise StorageError("it is damaged: it fails its checksum")


def _describe(path: Path) -> SnapshotFile:
    created = datetime.strptime(path.name, _STAMP).replace(tzinfo=UTC)
    return SnapshotFile(path.name, path.stat().st_size, created)
