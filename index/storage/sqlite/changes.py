"""Changes to a collection. Each runs in the caller's transaction and returns the new snapshot."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import msgspec
import numpy as np
from sqlite_utils import Database

from nearsift import hashing
from nearsift.index.ingest.batch import Batch
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import segments, write_buffer
from nearsift.index.storage.sqlite.file import roomy_cache
from nearsift.index.storage.sqlite.records import Records

#: A head is rebuilt by each small write, so it is sealed at this weight: about 250 documents.
BUFFER_WEIGHT = 2**15
_FEW_ROWS = 100


def create(db: Database, name: str, settings: Settings) -> Snapshot:
    key: int = db.execute(
        "INSERT INTO collections (name, settings, hashing_version) VALUES (?, ?, ?)",
        [name, msgspec.json.encode(settings).decode(), hashing.VERSION],
    ).lastrowid  # type: ignore[assignment]
    return Snapshot(key, name, settings, (), Segment.empty(settings.tables))


def drop(db: Database, snapshot: Snapshot) -> None:
    write_buffer.clear(db, snapshot.key)
    db.execute("DELETE FROM documents WHERE collection = ?", [snapshot.key])
    db.execute("DELETE FROM collections WHERE key = ?", [snapshot.key])


def upsert(db: Database, snapshot: Snapshot, batch: Batch) -> Snapshot:
    if not batch.rows.ids:
        return snapshot
    # SQLite would reuse the highest number after a delete, while a segment still holds it.
    (first,) = db.execute("SELECT next_number FROM counters").fetchone()
    with roomy_cache(db) if len(batch.rows.ids) > _FEW_ROWS else nullcontext():
        if snapshot.count:
            snapshot, _ = delete(db, snapshot, batch.rows.ids)
        Records(db, snapshot.key).insert(batch.rows, first)
    snapshot = _add(db, snapshot, batch.segment(first), batch.finish)
    # After the segment, which would push this page to the log before the commit changes it again.
    db.execute("UPDATE counters SET next_number = ?", [first + len(batch.rows.ids)])
    return snapshot


def _add(db: Database, snapshot: Snapshot, added: Segment, finish: Callable[[], None]) -> Snapshot:
    if added.weight >= BUFFER_WEIGHT:
        snapshot = _flush_buffer(db, snapshot)
        saved = segments.save(db, snapshot.key, added, finish)
        return replace(snapshot, sealed=(*snapshot.sealed, saved))
    finish()
    snapshot = replace(snapshot, buffer=Segment.merge([snapshot.buffer, added]))
    if snapshot.buffer.weight >= BUFFER_WEIGHT:
        return _flush_buffer(db, snapshot)
    write_buffer.append(db, snapshot.key, added)
    return snapshot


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
        segments.add_tombstones(db, segment, positions)
        sealed.append(segment.without(positions))
    positions = snapshot.buffer.find(numbers)
    write_buffer.delete(db, snapshot.buffer.numbers[positions].tolist())
    after = replace(snapshot, sealed=tuple(sealed), buffer=snapshot.buffer.without(positions))
    return after, set(found)


def swap(
    db: Database,
    snapshot: Snapshot,
    sources: Sequence[Segment],
    merged: Segment,
) -> Snapshot:
    """Put a merged segment in place of its sources, with the deletes made since it was begun."""
    run = _run_of(snapshot, sources)
    pairs = zip(sources, snapshot.sealed[run], strict=True)
    still_live = np.concatenate([now.live[then.live] for then, now in pairs])
    for source in sources:
        segments.remove(db, source)
    saved = _save(db, snapshot, merged.without(np.flatnonzero(~still_live)))
    return snapshot.spliced(run, saved)


def swap_in_memory(snapshot: Snapshot, sources: Sequence[Segment], merged: Segment) -> Snapshot:
    """The same for a fused segment, which changes nothing in the file."""
    run = _run_of(snapshot, sources)
    live = np.concatenate([now.live for now in snapshot.sealed[run]])
    return snapshot.spliced(run, [merged.without(np.flatnonzero(~live))])


def _run_of(snapshot: Snapshot, sources: Sequence[Segment]) -> slice:
    start = [segment.saved for segment in snapshot.sealed].index(sources[0].saved)
    return slice(start, start + len(sources))


def _flush_buffer(db: Database, snapshot: Snapshot) -> Snapshot:
    write_buffer.clear(db, snapshot.key)
    sealed = (*snapshot.sealed, *_save(db, snapshot, snapshot.buffer))
    return replace(snapshot, sealed=sealed, buffer=Segment.empty(snapshot.settings.tables))


def _save(db: Database, snapshot: Snapshot, segment: Segment) -> list[Segment]:
    """Return the segment with its home, or nothing if none of it is live."""
    if not segment.live_count:
        return []
    return [segments.save(db, snapshot.key, segment)]
