"""Sealed segments: their arrays as checksummed parts, and their tombstones."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database
from zlib_ng.zlib_ng import crc32

from hashing.ragged import Int64s, Ragged
from index.errors import StorageError
from index.segment import Segment
from index.sqlite.records import json_list

# Far below SQLite's limit for a blob, and small enough to copy within the cache.
PART_BYTES = 2**20


def save(
    db: Database,
    collection: int,
    segment: Segment,
    finish: Callable[[], None] = lambda: None,
) -> Segment:
    """Write a segment, and return it with its home. `finish` runs before its entries are read."""
    key: int = db.execute(
        "INSERT INTO segments (collection, documents, elements, id_bytes) VALUES (?, ?, ?, ?)",
        [collection, len(segment.numbers), len(segment.sets.values), len(segment.ids.values)],
    ).lastrowid  # type: ignore[assignment]
    arrays = _named(segment.numbers, segment.ids.values, segment.sets, segment.entries)
    for name, data in arrays.items():
        if name == "entries":
            finish()
        for start in range(0, len(data), PART_BYTES):
            part = data[start : start + PART_BYTES]
            db.execute(
                "INSERT INTO parts VALUES (?, ?, ?, ?, ?)", [key, name, start, crc32(part), part]
            )
    saved = segment.saved_as(key)
    bury(db, saved, np.flatnonzero(~saved.live))
    return saved


def load(db: Database, collection: int, tables: int) -> tuple[Segment, ...]:
    """Return a collection's segments, oldest first."""
    rows = db.execute(
        "SELECT key, documents, elements, id_bytes FROM segments WHERE collection = ?", [collection]
    ).fetchall()
    segments = [_load(db, tables, *row) for row in rows]
    return tuple(sorted(segments, key=lambda segment: int(segment.numbers[0])))


def bury(db: Database, segment: Segment, positions: Int64s) -> None:
    """Record the deletion of these ascending positions, each in its home."""
    first = 0
    for key, documents in segment.homes if len(positions) else ():
        start, end = np.searchsorted(positions, [first, first + documents])
        if start < end:
            db.execute(
                "INSERT INTO tombstones SELECT ?, value FROM json_each(?)",
                [key, json_list((positions[start:end] - first).tolist())],
            )
        first += documents


def remove(db: Database, segment: Segment) -> None:
    db.conn.executemany("DELETE FROM segments WHERE key = ?", [[key] for key, _ in segment.homes])


def _load(db: Database, tables: int, key: int, count: int, elements: int, id_bytes: int) -> Segment:
    arrays = (
        np.empty(count, np.int64),
        np.empty(id_bytes, np.uint8),
        Ragged(np.empty(elements, np.uint64), np.empty(count + 1, np.int64)),
        np.empty((tables, count), np.uint64),
    )
    # Kernels trust these arrays and check no bounds, so every byte is accounted for here.
    for name, target in _named(*arrays).items():
        if not _read_array(db, key, name, target):
            raise StorageError(f"segment {key} is damaged: its {name} fail their checksum")
    (buried,) = db.execute(
        "SELECT coalesce(group_concat(position), '') FROM tombstones WHERE segment = ?", [key]
    ).fetchone()
    segment = Segment.of(*arrays).saved_as(key)
    return segment.without(np.fromstring(buried, np.int64, sep=","))


def _read_array(db: Database, key: int, name: str, target: memoryview) -> bool:
    filled = 0
    for start, checksum, data in db.execute(
        "SELECT start, crc32, data FROM parts WHERE segment = ? AND array = ? ORDER BY start",
        [key, name],
    ):
        if start != filled or start + len(data) > len(target) or crc32(data) != checksum:
            return False
        filled += len(data)
        target[start:filled] = data
    return filled == len(target)


def _named(
    numbers: Int64s, ids: NDArray[Any], sets: Ragged, entries: NDArray[Any]
) -> dict[str, memoryview]:
    """The bytes that are stored. The rest of a segment is quickly derived from them."""
    arrays = {
        "numbers": numbers,
        "ids": ids,
        "elements": sets.values,
        "offsets": sets.offsets,
        "entries": entries,
    }
    return {name: array.reshape(-1).view(np.uint8).data for name, array in arrays.items()}
