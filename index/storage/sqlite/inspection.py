"""Verifying a database without changing it: its pages, its checksums, and all that is derived."""

import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlite_utils import Database

from nearsift.hashing.ragged import Ragged, UInt64s
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import StorageError
from nearsift.index.model.settings import Settings
from nearsift.index.segment.contents import sets_of
from nearsift.index.segment.segment import Segment, split_ids
from nearsift.index.segment.sets import table_entries
from nearsift.index.storage.sqlite import catalog, read_only, schema, segments, write_buffer
from nearsift.index.storage.sqlite.records import Records, count_without_checksums

_DOCUMENTS_PER_PAGE = 2000
_MOST_FINDINGS = 20


class Finding(NamedTuple):
    message: str
    #: What to rebuild. With a segment, it is that segment's tables. With only a collection, it is
    #: all the collection's segments. With neither, rebuilding cannot repair the fault.
    collection: int | None = None
    segment: int | None = None
    #: The id of a damaged document. Writing it again or deleting it repairs the fault.
    document: str | None = None


class Inspection(NamedTuple):
    collections: int
    documents: int
    findings: list[Finding]
    #: How many of the documents have no checksum, because format 1 stored them.
    without_checksums: int = 0


def inspect(path: Path) -> Inspection:
    """Check a database, given its real path. The caller must keep writers out.

    Raises StorageError if the file is empty, another program's, or from a later release.
    """
    findings: list[Finding] = []
    collections = documents = without_checksums = 0
    try:
        with read_only.opened(path) as db:
            schema.check(db)
            if not schema.format_of(db):
                raise StorageError("it is empty")
            faults = db.execute(f"PRAGMA integrity_check({_MOST_FINDINGS})").fetchall()
            findings = [Finding(f"SQLite reports: {fault}") for (fault,) in faults if fault != "ok"]
            if findings:
                return Inspection(collections, documents, findings)
            schema.present_as_current(db)
            without_checksums = count_without_checksums(db)
            for key, name, settings in catalog.stored(db):
                (count,) = db.execute(
                    "SELECT count(*) FROM documents WHERE collection = ?", [key]
                ).fetchone()
                collections += 1
                documents += count
                found = _inspect_collection(db, key, settings, count)
                findings += (each._replace(message=f"{name}: {each.message}") for each in found)
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        findings.append(Finding(f"it cannot be read: {error}"))
    return Inspection(collections, documents, findings, without_checksums)


def sets_of_documents(documents: list[Document], settings: Settings) -> Ragged:
    contents = [content_of(each) for each in documents]
    return sets_of(contents, settings.analyzer)


def _inspect_collection(
    db: Database, key: int, settings: Settings, count: int
) -> Iterator[Finding]:
    records = Records(db, key)
    damaged = dict(records.damaged())
    for name in damaged.values():
        yield Finding(f"the document {name!r} is damaged", document=name)
    live = 0
    try:
        for saved in segments.list_saved(db, key):
            segment = segments.without_tables(db, saved)
            stored = segments.entries(db, saved, settings.tables)
            if stored is None or (stored != table_entries(segment.sets, settings)).any():
                yield Finding(
                    f"the bucket tables of segment {saved.key} are damaged", key, saved.key
                )
            yield from _compare(records, segment, settings, damaged)
            live += segment.live_count
        buffer = write_buffer.load(db, key, settings)
        yield from _compare(records, buffer, settings, damaged)
    except StorageError as error:
        yield Finding(error.message, key)
        return
    live += buffer.live_count
    if live != count:
        # Documents can be indexed again, but lost ones cannot be brought back.
        to_rebuild = key if live < count else None
        yield Finding(f"{count} documents are stored, but {live} are indexed", to_rebuild)


def _compare(
    records: Records, segment: Segment, settings: Settings, damaged: Mapping[int, str]
) -> Iterator[Finding]:
    """Each document must give the set that is stored for it.

    `damaged` has the stored ids of the documents that have been reported already, by number. One is
    reported again only if its id is what is damaged, to give the id that it should have.
    """
    live = np.flatnonzero(segment.live)
    for rows in np.split(live, range(_DOCUMENTS_PER_PAGE, len(live), _DOCUMENTS_PER_PAGE)):
        numbers = segment.numbers[rows].tolist()
        ids = split_ids(segment.ids.take(rows).values)
        found = records.fetch_sound(numbers)
        documents = [found.get(number, Document("")) for number in numbers]
        agree = _sums(sets_of_documents(documents, settings)) == _sums(segment.sets.take(rows))
        for number, name, document, agrees in zip(numbers, ids, documents, agree, strict=True):
            if (document.id != name or not agrees) and damaged.get(number) != name:
                yield Finding(f"the document {name!r} is lost, or is not what was indexed")


def _sums(sets: Ragged) -> UInt64s:
    """Return a checksum of each set. Adding 1 to each element makes the element 0 count too."""
    running = np.append(np.uint64(0), (sets.values + np.uint64(1)).cumsum(dtype=np.uint64))
    return np.diff(running[sets.offsets])
