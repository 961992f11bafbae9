"""Sealed segments: their arrays as checksummed parts, and their tombstones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlite_utils import Database
from zlib_ng.zlib_ng import crc32

from hashing.ragged import Int64s, Ragged
from index.errors import StorageError
from index.segment import Draft, Segment
from index.sqlite.records import json_list
from index.threads import Threads

# Far below SQLite's limit for a blob, and small enough to copy within the cache.
PART_BYTES = 2**20


class Part(NamedTuple):
    array: str
    start: int
    crc32: int
    data: memoryview


def parts_of(draft: Draft, threads: Threads) -> list[Part]:
    parts = []
    for name, pieces in _named(draft).items():
        start = 0
        for piece in pieces:
            for at in range(0, len(piece), PART_BYTES):
                parts.append(Part(name, start + at, 0, piece[at : at + PART_BYTES]))
            start += len(piece)
    return threads.map(lambda part: part._replace(crc32=crc32(part.data)), parts)


def save(db: Database, collection: int, draft: Draft, parts: Sequence[Part]) -> int:
    """Write a segment, and return its key."""
    key: int = db.execute(
        "INSERT INTO segments (collection, documents, elements, id_bytes) VALUES (?, ?, ?, ?)",
        [collection, len(draft.numbers), int(draft.offsets[-1]), len(draft.ids)],
    ).lastrowid  # type: ignore[assignment]
    for part in parts:
        db.execute("INSERT INTO parts VALUES (?, ?, ?, ?, ?)", [key, *part])
    return key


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
    sets = Ragged(np.empty(elements, np.uint64), np.empty(count + 1, np.int64))
    numbers, ids = np.empty(count, np.int64), np.empty(id_bytes, np.uint8)
    entries = np.empty((tables, count), np.uint64)
    blank = Draft(numbers, ids, [sets.values], sets.offsets, entries)
    # Kernels trust these arrays and check no bounds, so every byte is accounted for here.
    for name, (target,) in _named(blank).items():
        if not _read_array(db, key, name, target):
            raise StorageError(f"segment {key} is damaged: its {name} fail their checksum")
    (buried,) = db.execute(
        "SELECT coalesce(group_concat(position), '') FROM tombstones WHERE segment = ?", [key]
    ).fetchone()
    segment = Segment.of(numbers, ids, sets, entries).saved_as(key)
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


def _named(draft: Draft) -> dict[str, list[memoryview]]:
    """The bytes that are stored. The rest of a segment is quickly derived from them."""
    arrays: dict[str, Sequence[NDArray[Any]]] = {
        "numbers": [draft.numbers],
        "ids": [draft.ids],
        "elements": draft.pieces,
        "offsets": [draft.offsets],
        "entries": [draft.entries],
    }
    return {
        name: [piece.reshape(-1).view(np.uint8).data for piece in pieces]
        for name, pieces in arrays.items()
    }
