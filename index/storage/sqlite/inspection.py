"""Verifying a database without changing it: its pages, its checksums, and all that is derived."""

import sqlite3
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from sqlite_utils import Database

from nearsift.hashing.ragged import Int64s
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import StorageError
from nearsift.index.model.settings import Settings
from nearsift.index.segment.mapped.file import DamagedFileError
from nearsift.index.segment.segment import Segment, split_ids
from nearsift.index.segment.sets import checksums, table_entries
from nearsift.index.storage.sqlite import (
    loading,
    mapped_files,
    read_only,
    schema,
    segments,
    write_buffer,
)
from nearsift.index.storage.sqlite.loading import Stored, sets_of_documents
from nearsift.index.storage.sqlite.mapped_files import Folder
from nearsift.index.storage.sqlite.records import Records, count_without_checksums, ids_by_number
from nearsift.index.storage.sqlite.segments import Listed

_DOCUMENTS_PER_PAGE = 2000
_MOST_FINDINGS = 20


class Finding(NamedTuple):
    message: str
    #: What to rebuild. With a segment, it is that segment's tables. With a file, it is that file.
    #: With only a collection, it is all the collection's segments. With none of these, rebuilding
    #: cannot repair the fault.
    collection: int | None = None
    segment: int | None = None
    #: The id of a damaged document. Writing it again or deleting it repairs the fault.
    document: str | None = None
    #: The name of a damaged mapped file.
    file: str | None = None


class Inspection(NamedTuple):
    collections: int
    documents: int
    findings: list[Finding]
    #: How many of the documents have no checksum, because format 1 stored them.
    without_checksums: int = 0


def inspect(path: Path, folder: Folder | None = None) -> Inspection:
    """Check a database, given its real path, and any mapped files. Writers must be kept out.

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
            for collection in loading.stored(db):
                key, name, _ = collection
                (count,) = db.execute(
                    "SELECT count(*) FROM documents WHERE collection = ?", [key]
                ).fetchone()
                collections += 1
                documents += count
                found = list(_inspect_collection(db, collection, count))
                found += _inspect_files(db, folder, key) if folder else ()
                findings += (each._replace(message=f"{name}: {each.message}") for each in found)
    except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
        findings.append(Finding(f"it cannot be read: {error}"))
    return Inspection(collections, documents, findings, without_checksums)


def _inspect_files(db: Database, folder: Folder, key: int) -> Iterator[Finding]:
    """A missing file is no fault. A restored snapshot has none, and its first use builds them."""
    for name, digest in mapped_files.listed(db, key):
        try:
            folder.open(name, digest).verify_all()
        except FileNotFoundError:
            continue
        except DamagedFileError as error:
            yield Finding(error.message, key, file=name)


def _inspect_collection(db: Database, collection: Stored, count: int) -> Iterator[Finding]:
    key, _, settings = collection
    records = Records(db, key)
    damaged = dict(records.damaged())
    for name in damaged.values():
        yield Finding(f"the document {name!r} is damaged", document=name)
    live = 0
    try:
        for saved in segments.list_saved(db, key):
            segment = loading.load(db, collection, saved, with_tables=False)
            if not _has_right_tables(db, saved, segment, settings):
                yield Finding(
                    f"the bucket tables of segment {saved.key} are damaged", key, saved.key
                )
            if segments.has_sets(db, saved.key):
                yield from _compare(records, segment, settings, damaged)
            else:
                yield from _compare_ids(db, segment, damaged)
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


def _has_right_tables(db: Database, saved: Listed, segment: Segment, settings: Settings) -> bool:
    """Only live, readable documents count. The sets of the others may be gone."""
    try:
        stored = segments.entries(db, saved, settings.tables)
    except StorageError:
        return False
    if (stored.astype(np.uint32) >= saved.documents).any():
        return False
    known = segment.live.copy()
    known[list(segment.unreadable)] = False
    expected = table_entries(segment.sets, settings)
    ours, theirs = (each[known[each.astype(np.uint32)]] for each in (stored, expected))
    return np.array_equal(ours, theirs)


def _compare_ids(db: Database, segment: Segment, damaged: Mapping[int, str]) -> Iterator[Finding]:
    """Like `_compare`, for a segment whose sets have just been made from its documents."""
    unreadable = set(segment.unreadable)
    for rows in _pages(segment):
        numbers = segment.numbers[rows].tolist()
        ids = split_ids(segment.ids.take(rows).values)
        stored_ids = ids_by_number(db, numbers)
        for row, number, name in zip(rows.tolist(), numbers, ids, strict=True):
            is_right = row not in unreadable and stored_ids.get(number) == name.encode()
            if not is_right and damaged.get(number) != name:
                yield _not_as_indexed(name)


def _compare(
    records: Records, segment: Segment, settings: Settings, damaged: Mapping[int, str]
) -> Iterator[Finding]:
    """Each document must give the set that is stored for it.

    `damaged` has the stored ids of the documents that have been reported already, by number. One is
    reported again only if its id is what is damaged, to give the id that it should have.
    """
    for rows in _pages(segment):
        numbers = segment.numbers[rows].tolist()
        ids = split_ids(segment.ids.take(rows).values)
        found = records.fetch_sound(numbers)
        documents = [found.get(number, Document("")) for number in numbers]
        sums = checksums(*sets_of_documents(documents, settings))
        agree = sums == checksums(*segment.sets.take(rows))
        for number, name, document, agrees in zip(numbers, ids, documents, agree, strict=True):
            if (document.id != name or not agrees) and damaged.get(number) != name:
                yield _not_as_indexed(name)


def _pages(segment: Segment) -> list[Int64s]:
    live = np.flatnonzero(segment.live)
    return np.split(live, range(_DOCUMENTS_PER_PAGE, len(live), _DOCUMENTS_PER_PAGE))


def _not_as_indexed(name: str) -> Finding:
    return Finding(f"the document {name!r} is lost, or is not what was indexed")
