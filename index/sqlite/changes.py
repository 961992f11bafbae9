"""Changes to a collection. Each runs in the caller's transaction and returns the new snapshot."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from sqlite_utils import Database

import hashing
from index.batch import Batch
from index.segment import Segment
from index.settings import Settings
from index.snapshot import Snapshot
from index.sqlite import head, segments
from index.sqlite.records import Records

#: A head is rebuilt by each small write, so it is sealed at this weight: about 250 documents.
HEAD_WEIGHT = 2**15


def create(db: Database, name: str, settings: Settings) -> Snapshot:
    key: int = db.execute(
        "INSERT INTO collections (name, settings, hashing_version) VALUES (?, ?, ?)",
        [name, settings.model_dump_json(), hashing.VERSION],
    ).lastrowid  # type: ignore[assignment]
    return Snapshot(key, name, settings, (), Segment.empty(settings.tables))


def drop(db: Database, snapshot: Snapshot) -> None:
    head.clear(db, snapshot.key)
    db.execute("DELETE FROM documents WHERE collection = ?", [snapshot.key])
    db.execute("DELETE FROM collections WHERE key = ?", [snapshot.key])


def upsert(db: Database, snapshot: Snapshot, batch: Batch) -> Snapshot:
    if not batch.rows:
        return snapshot
    if snapshot.count:
        snapshot, _ = delete(db, snapshot, [row[0] for row in batch.rows])
    # SQLite would reuse the highest number after a delete, while a segment still holds it.
    (first,) = db.execute("SELECT next_number FROM counters").fetchone()
    db.execute("UPDATE counters SET next_number = ?", [first + len(batch.rows)])
    Records(db, snapshot.key).insert(batch.rows, first)
    added = batch.segment._replace(numbers=batch.segment.numbers + first)
    if added.weight >= HEAD_WEIGHT:
        if snapshot.head.live_count:
            snapshot = _seal(db, snapshot, snapshot.head)
        return _seal(db, snapshot, added)
    grown = Segment.merge([snapshot.head, added])
    if grown.weight >= HEAD_WEIGHT:
        return _seal(db, snapshot, grown)
    head.append(db, snapshot.key, added)
    return replace(snapshot, head=grown)


def delete(db: Database, snapshot: Snapshot, ids: Sequence[str]) -> tuple[Snapshot, set[str]]:
    """Also return the ids that existed."""
    records = Records(db, snapshot.key)
    found = records.numbers(ids)
    if not found:
        return snapshot, set()
    numbers = np.array(sorted(found.values()), np.int64)
    records.delete(numbers.tolist())
    sealed = []
    for segment in snapshot.sealed:
        positions = segment.find(numbers)
        segments.bury(db, segment.key, positions)
        sealed.append(segment.without(positions))
    positions = snapshot.head.find(numbers)
    head.delete(db, snapshot.head.numbers[positions].tolist())
    after = replace(snapshot, sealed=tuple(sealed), head=snapshot.head.without(positions))
    return after, set(found)


def swap(db: Database, snapshot: Snapshot, sources: Sequence[Segment], merged: Segment) -> Snapshot:
    """Put a merged segment in place of its sources, with the deletes made since it was begun."""
    start = [segment.key for segment in snapshot.sealed].index(sources[0].key)
    end = start + len(sources)
    pairs = zip(sources, snapshot.sealed[start:end], strict=True)
    still_live = np.concatenate([now.live[then.live] for then, now in pairs])
    merged = merged.without(np.flatnonzero(~still_live))
    for source in sources:
        segments.remove(db, source.key)
    saved = [segments.save(db, snapshot.key, merged)] if merged.live_count else []
    return replace(snapshot, sealed=(*snapshot.sealed[:start], *saved, *snapshot.sealed[end:]))


def _seal(db: Database, snapshot: Snapshot, segment: Segment) -> Snapshot:
    """Save a segment that holds or follows everything live in the head, and empty the head."""
    head.clear(db, snapshot.key)
    sealed = (*snapshot.sealed, segments.save(db, snapshot.key, segment))
    return replace(snapshot, sealed=sealed, head=Segment.empty(snapshot.settings.tables))
