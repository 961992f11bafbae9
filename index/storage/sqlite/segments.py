"""Segments in the database.

Each of a saved segment's arrays is stored as parts, which are blobs with a checksum. A deleted
document is recorded by a tombstone, which is its position in the saved segment.

Once a mapped file has a segment's sets, the database keeps only a checksum of each. The sets can
be made again from the documents, and the checksums show that they are the same.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database
from zlib_ng.zlib_ng import crc32

from nearsift.hashing.ragged import Bytes, Flags, Int64s, Ragged, UInt64s
from nearsift.index.model.errors import StorageError
from nearsift.index.segment import tables
from nearsift.index.segment.segment import ID_END, SavedSegment, Segment
from nearsift.index.storage.sqlite.records import json_list

# Far below SQLite's limit for a blob, and small enough to copy within the cache.
PART_BYTES = 2**20


class Listed(NamedTuple):
    """A row of the table `segments`."""

    key: int
    documents: int
    elements: int
    id_bytes: int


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


def list_saved(db: Database, collection: int) -> list[Listed]:
    rows = db.execute(
        "SELECT key, documents, elements, id_bytes FROM segments WHERE collection = ?", [collection]
    )
    return [Listed(*row) for row in rows]


def numbers(db: Database, saved: Listed) -> Int64s:
    return _require(db, saved.key, "numbers", saved.documents, np.int64)


def ids(db: Database, saved: Listed) -> Bytes:
    return _require(db, saved.key, "ids", saved.id_bytes, np.uint8)


def entries(db: Database, saved: Listed, table_count: int) -> UInt64s:
    """Return the entries of the bucket tables, uint64[tables, documents]."""
    found = _require(db, saved.key, "entries", table_count * saved.documents, np.uint64)
    return found.reshape(table_count, -1)


def has_sets(db: Database, key: int) -> bool:
    """If it has not, it has their `set_checksums`."""
    chosen = "SELECT 1 FROM parts WHERE segment = ? AND array = 'set_checksums'"
    return db.execute(chosen, [key]).fetchone() is None


def sets(db: Database, saved: Listed) -> Ragged:
    return Ragged(
        _require(db, saved.key, "elements", saved.elements, np.uint64),
        _require(db, saved.key, "offsets", saved.documents + 1, np.int64),
    )


def set_checksums(db: Database, saved: Listed) -> UInt64s:
    return _require(db, saved.key, "set_checksums", saved.documents, np.uint64)


def tombstones(db: Database, saved: Listed | SavedSegment) -> Int64s:
    """Return the positions of the deleted documents."""
    (listed,) = db.execute(
        "SELECT coalesce(group_concat(CAST(position AS INTEGER)), '') FROM tombstones "
        "WHERE segment = ?",
        [saved.key],
    ).fetchone()
    positions = np.fromstring(listed, np.int64, sep=",")
    if ((positions < 0) | (positions >= saved.documents)).any():
        raise _damaged(saved.key, "tombstones")
    return positions


def drop_sets(db: Database, key: int, checksums: UInt64s) -> None:
    """Keep only the checksums of a saved segment's sets, unless that is so already."""
    if has_sets(db, key):
        db.execute(
            "DELETE FROM parts WHERE segment = ? AND array IN ('elements', 'offsets')", [key]
        )
        _write_array(db, key, "set_checksums", checksums)


def keep_only(db: Database, saved: Listed, table_count: int, kept: Flags, elements: int) -> None:
    """Rewrite a saved segment whose sets have been dropped. It is left with no tombstones.

    `elements` is the total size of the kept documents' sets.
    """
    positions = np.flatnonzero(kept)
    if not len(positions):
        db.execute("DELETE FROM segments WHERE key = ?", [saved.key])
        return
    every_id = ids(db, saved)
    id_offsets = np.append(0, np.flatnonzero(every_id == ID_END) + 1)
    arrays: dict[str, NDArray[Any]] = {
        "numbers": numbers(db, saved)[positions],
        "ids": Ragged(every_id, id_offsets).take(positions).values,
        "set_checksums": set_checksums(db, saved)[positions],
        "entries": tables.merge([(entries(db, saved, table_count), kept)]),
    }
    db.execute("DELETE FROM parts WHERE segment = ?", [saved.key])
    clear_tombstones(db, saved.key)
    db.execute(
        "UPDATE segments SET documents = ?, elements = ?, id_bytes = ? WHERE key = ?",
        [len(positions), elements, len(arrays["ids"]), saved.key],
    )
    for name, array in arrays.items():
        _write_array(db, saved.key, name, array)


def clear_tombstones(db: Database, key: int) -> None:
    db.execute("DELETE FROM tombstones WHERE segment = ?", [key])


def replace_entries(db: Database, saved: Listed, rebuilt: UInt64s) -> None:
    db.execute("DELETE FROM parts WHERE segment = ? AND array = 'entries'", [saved.key])
    _write_array(db, saved.key, "entries", rebuilt)


def add_tombstones(db: Database, segment: Segment, positions: Int64s) -> None:
    """Record the deletion of the documents at these positions, which must be in ascending order.

    A mapped segment may span several saved segments. Each tombstone goes to the one that holds its
    document.
    """
    if not len(positions):
        return
    for saved, span in segment.saved_spans():
        start, end = np.searchsorted(positions, [span.start, span.stop])
        if start < end:
            db.execute(
                "INSERT INTO tombstones SELECT ?, value FROM json_each(?)",
                [saved.key, json_list((positions[start:end] - span.start).tolist())],
            )


def remove(db: Database, segment: Segment) -> None:
    db.conn.executemany("DELETE FROM segments WHERE key = ?", [[key] for key, _ in segment.saved])


def _require(db: Database, key: int, name: str, length: int, kind: type) -> NDArray[Any]:
    array = _read_array(db, key, name, length, kind)
    if array is None:
        raise _damaged(key, name)
    return array


def _damaged(key: int, name: str) -> StorageError:
    return StorageError(f"segment {key} is damaged: its {name} fail their check")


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
