"""Segments in the file.

A saved segment's arrays never change. Each is stored as parts, which are blobs with a checksum.
A deleted document is recorded by a tombstone, which is its position in the saved segment.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database
from zlib_ng.zlib_ng import crc32

from nearsift.hashing.ragged import Int64s, Ragged, UInt64s
from nearsift.index.model.errors import StorageError
from nearsift.index.segment.segment import SavedSegment, Segment
from nearsift.index.storage.sqlite.records import json_list

# Far below SQLite's limit for a blob, and small enough to copy within the cache.
PART_BYTES = 2**20


def save(
    db: Database,
    collection: int,
    segment: Segment,
    finish: Callable[[], None] = lambda: None,
) -> Segment:
    """Write a segment, and return a copy that knows which saved segment it is.

    Other threads may still be building its table entries. `finish` must wait for them, and is
    called once the other arrays have been written.
    """
    key: int = db.execute(
        "INSERT INTO segments (collection, documents, elements, id_bytes) VALUES (?, ?, ?, ?)",
        [collection, len(segment.numbers), len(segment.sets.values), len(segment.ids.values)],
    ).lastrowid  # type: ignore[assignment]
    _write_array(db, key, "numbers", segment.numbers)
    _write_array(db, key, "ids", segment.ids.values)
    _write_array(db, key, "elements", segment.sets.values)
    _write_array(db, key, "offsets", segment.sets.offsets)
    finish()
    _write_array(db, key, "entries", segment.entries)
    saved = segment.saved_as(key)
    add_tombstones(db, saved, np.flatnonzero(~saved.live))
    return saved


def load(db: Database, collection: int, tables: int) -> tuple[Segment, ...]:
    """Return a collection's segments, oldest first."""
    segments = []
    for saved in list_saved(db, collection):
        found = entries(db, saved, tables)
        if found is None:
            raise _damaged(saved, "entries")
        segments.append(_load(db, saved, found))
    return tuple(sorted(segments, key=lambda segment: int(segment.numbers[0])))


def list_saved(db: Database, collection: int) -> list[SavedSegment]:
    rows = db.execute("SELECT key, documents FROM segments WHERE collection = ?", [collection])
    return [SavedSegment(*row) for row in rows]


def entries(db: Database, saved: SavedSegment, tables: int) -> UInt64s | None:
    """Return the entries of the bucket tables, uint64[tables, documents], or None if damaged."""
    found = _read_array(db, saved.key, "entries", tables * saved.documents, np.uint64)
    return None if found is None else found.reshape(tables, -1)


def without_tables(db: Database, saved: SavedSegment) -> Segment:
    return _load(db, saved, np.empty((0, max(0, saved.documents)), np.uint64))


def replace_entries(db: Database, saved: SavedSegment, rebuilt: UInt64s) -> None:
    db.execute("DELETE FROM parts WHERE segment = ? AND array = 'entries'", [saved.key])
    _write_array(db, saved.key, "entries", rebuilt)


def add_tombstones(db: Database, segment: Segment, positions: Int64s) -> None:
    """Record the deletion of the documents at these positions, which must be in ascending order.

    A segment that was merged only in memory spans several saved segments. Each tombstone goes to
    the one that holds its document.
    """
    if not len(positions):
        return
    first = 0
    for key, documents in segment.saved:
        start, end = np.searchsorted(positions, [first, first + documents])
        if start < end:
            db.execute(
                "INSERT INTO tombstones SELECT ?, value FROM json_each(?)",
                [key, json_list((positions[start:end] - first).tolist())],
            )
        first += documents


def remove(db: Database, segment: Segment) -> None:
    db.conn.executemany("DELETE FROM segments WHERE key = ?", [[key] for key, _ in segment.saved])


def _load(db: Database, saved: SavedSegment, tables: UInt64s) -> Segment:
    def read(name: str, length: int, kind: type) -> NDArray[Any]:
        array = _read_array(db, saved.key, name, length, kind)
        if array is None:
            raise _damaged(saved, name)
        return array

    elements, id_bytes, tombstones = db.execute(
        "SELECT elements, id_bytes, (SELECT coalesce(group_concat(CAST(position AS INTEGER)), '') "
        "FROM tombstones WHERE segment = key) FROM segments WHERE key = ?",
        [saved.key],
    ).fetchone()
    sets = Ragged(
        read("elements", elements, np.uint64), read("offsets", saved.documents + 1, np.int64)
    )
    segment = Segment.of(
        read("numbers", saved.documents, np.int64), read("ids", id_bytes, np.uint8), sets, tables
    )
    positions = np.fromstring(tombstones, np.int64, sep=",")
    if ((positions < 0) | (positions >= saved.documents)).any():
        raise _damaged(saved, "tombstones")
    return segment.saved_as(saved.key).without(positions)


def _damaged(saved: SavedSegment, name: str) -> StorageError:
    return StorageError(f"segment {saved.key} is damaged: its {name} fail their check")


def _write_array(db: Database, key: int, name: str, array: NDArray[Any]) -> None:
    data = array.reshape(-1).view(np.uint8).data
    for start in range(0, len(data), PART_BYTES):
        part = data[start : start + PART_BYTES]
        db.execute(
            "INSERT INTO parts VALUES (?, ?, ?, ?, ?)", [key, name, start, crc32(part), part]
        )


def _read_array(db: Database, key: int, name: str, length: int, kind: type) -> NDArray[Any] | None:
    """Return an array, or None if any part is missing, misplaced or fails its checksum.

    Kernels trust these arrays and check no bounds, so every byte must be verified here.
    """
    chosen = "FROM parts WHERE segment = ? AND array = ? AND typeof(data) = 'blob'"
    (size,) = db.execute(f"SELECT coalesce(sum(length(data)), 0) {chosen}", [key, name]).fetchone()
    if size != length * np.dtype(kind).itemsize:
        return None
    array: NDArray[Any] = np.empty(length, kind)
    target = array.view(np.uint8).data
    filled = 0
    for start, checksum, data in db.execute(
        f"SELECT start, crc32, data {chosen} ORDER BY start", [key, name]
    ):
        if start != filled or crc32(data) != checksum:
            return None
        filled += len(data)
        target[start:filled] = data
    return array
