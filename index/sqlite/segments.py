"""Sealed segments: their arrays as checksummed parts, and their tombstones."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database

from hashing.ragged import Int64s, Ragged
from index.errors import StorageError
from index.segment import Segment
from index.sqlite.records import json_list

# Far below SQLite's limit for a blob, and small enough to copy within the cache.
PART_BYTES = 2**20


def save(db: Database, collection: int, segment: Segment) -> Segment:
    """Write a segment, and return it with its key."""
    key: int = db.execute(
        "INSERT INTO segments (collection, documents, elements, id_bytes) VALUES (?, ?, ?, ?)",
        [collection, len(segment.numbers), len(segment.sets.values), len(segment.ids.values)],
    ).lastrowid  # type: ignore[assignment]
    arrays = _named(segment.numbers, segment.ids.values, segment.sets, segment.entries)
    for name, data in arrays.items():
        for start in range(0, len(data), PART_BYTES):
            part = data[start : start + PART_BYTES]
            db.execute(
                "INSERT INTO parts VALUES (?, ?, ?, ?, ?)",
                [key, name, start, zlib.crc32(part), part],
            )
    bury(db, key, np.flatnonzero(~segment.live))
    return segment._replace(key=key)


def load(db: Database, collection: int, tables: int) -> tuple[Segment, ...]:
    """Return a collection's segments, oldest first."""
    rows = db.execute(
        "SELECT key, documents, elements, id_bytes FROM segments WHERE collection = ?", [collection]
    ).fetchall()
    segments = [_load(db, tables, *row) for row in rows]
    return tuple(sorted(segments, key=lambda segment: int(segment.numbers[0])))


def bury(db: Database, key: int, positions: Int64s) -> None:
    if len(positions):
        db.execute(
            "INSERT INTO tombstones SELECT ?, value FROM json_each(?)",
            [key, json_list(positions.tolist())],
        )


def remove(db: Database, key: int) -> None:
    db.execute("DELETE FROM segments WHERE key = ?", [key])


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
    return Segment.of(*arrays)._replace(key=key).without(np.fromstring(buried, np.int64, sep=","))


def _read_array(db: Database, key: int, name: str, target: memoryview) -> bool:
    filled = 0
    for start, checksum, data in db.execute(
        "SELECT start, crc32, data FROM parts WHERE segment = ? AND array = ? ORDER BY start",
        [key, name],
    ):
        if start != filled or start + len(data) > len(target) or zlib.crc32(data) != checksum:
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
