"""Verifying a database without changing it: its pages, its checksums, and all that is derived."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np
from sqlite_utils import Database

from nearsift.hashing.ragged import Ragged, UInt64s
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import StorageError, quote
from nearsift.index.model.settings import Settings
from nearsift.index.segment.contents import sets_of
from nearsift.index.segment.segment import Segment, split_ids
from nearsift.index.segment.sets import table_entries
from nearsift.index.storage.sqlite import catalog, schema, segments, write_buffer
from nearsift.index.storage.sqlite.records import Records

_DOCUMENTS_PER_PAGE = 2000
_MOST_FINDINGS = 20


class Finding(NamedTuple):
    message: str
    #: What to rebuild. With a segment, it is that segment's tables. With only a collection, it is
    #: all the collection's segments. With neither, rebuilding cannot repair the fault.
    collection: int | None = None
    segment: int | None = None


class Inspection(NamedTuple):
    collections: int
    documents: int
    findings: list[Finding]


def inspect(path: Path) -> Inspection:
    """Check a database. The caller must hold the lock on its directory.

    Raises StorageError if the file is empty, another program's, or from a later release.
    """
    # Opening it as immutable leaves no files behind, but would ignore a write-ahead log.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    findings: list[Finding] = []
    collections = documents = 0
    try:
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?{mode}", uri=True)) as connection:
            db = Database(connection, execute_plugins=False, recursive_triggers=False)
            schema.check(db)
            if not db.execute("PRAGMA user_version").fetchone()[0]:
                raise StorageError("it is empty")
            faults = db.execute(f"PRAGMA integrity_check({_MOST_FINDINGS})").fetchall()
            findings = [Finding(f"SQLite reports: {fault}") for (fault,) in faults if fault != "ok"]
            if findings:
                return Inspection(collections, documents, findings)
            for key, name, settings in catalog.stored(db):
                (count,) = db.execute(
                    "SELECT count(*) FROM documents WHERE collection = ?", [key]
                ).fetchone()
                collections += 1
                documents += count
                found = _inspect_collection(db, key, settings, count)
                findings += (each._replace(message=f"{name}: {each.message}") for each in found)
    except (sqlite3.DatabaseError, msgspec.DecodeError, UnicodeDecodeError) as error:
        findings.append(Finding(f"it cannot be read: {error}"))
    return Inspection(collections, documents, findings)


def sets_of_documents(documents: list[Document], settings: Settings) -> Ragged:
    contents = [content_of(each) for each in documents]
    return sets_of(contents, settings.analyzer)


def _inspect_collection(
    db: Database, key: int, settings: Settings, count: int
) -> Iterator[Finding]:
    records = Records(db, key)
    live = 0
    try:
        for saved in segments.list_saved(db, key):
            segment = segments.without_tables(db, saved)
            stored = segments.entries(db, saved, settings.tables)
            if stored is None or (stored != table_entries(segment.sets, settings)).any():
                yield Finding(
                    f"the bucket tables of segment {saved.key} are damaged", key, saved.key
                )
            yield from _compare(records, segment, settings)
            live += segment.live_count
        buffer = write_buffer.load(db, key, settings)
        yield from _compare(records, buffer, settings)
    except StorageError as error:
        yield Finding(error.message, key)
        return
    live += buffer.live_count
    if live != count:
        # Documents can be indexed again, but lost ones cannot be brought back.
        to_rebuild = key if live < count else None
        yield Finding(f"{count} documents are stored, but {live} are indexed", to_rebuild)


def _compare(records: Records, segment: Segment, settings: Settings) -> Iterator[Finding]:
    """Documents have no checksum, but each must give the set that is stored for it."""
    live = np.flatnonzero(segment.live)
    for rows in np.split(live, range(_DOCUMENTS_PER_PAGE, len(live), _DOCUMENTS_PER_PAGE)):
        numbers = segment.numbers[rows].tolist()
        ids = split_ids(segment.ids.take(rows).values)
        found = records.fetch(numbers)
        documents = [found.get(number, Document("")) for number in numbers]
        agree = _sums(sets_of_documents(documents, settings)) == _sums(segment.sets.take(rows))
        for name, document, agrees in zip(ids, documents, agree, strict=True):
            if document.id != name or not agrees:
                yield Finding(f"the document {quote(name)} is lost, or is not what was indexed")


def _sums(sets: Ragged) -> UInt64s:
    """Return a checksum of each set. Adding 1 to each element makes the element 0 count too."""
    running = np.append(np.uint64(0), (sets.values + np.uint64(1)).cumsum(dtype=np.uint64))
    return np.diff(running[sets.offsets])
