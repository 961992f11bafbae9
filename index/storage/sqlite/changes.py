"""Changes to a collection. Each runs in the caller's transaction and returns the new snapshot."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace

import msgspec
import numpy as np
from sqlite_utils import Database

from nearsift import hashing
from nearsift.hashing.ragged import Flags
from nearsift.index.ingest.batch import Batch
from nearsift.index.model.settings import Settings
from nearsift.index.segment.segment import Segment
from nearsift.index.segment.snapshot import Snapshot
from nearsift.index.storage.sqlite import segments, write_buffer
from nearsift.index.storage.sqlite.file import large_cache
from nearsift.index.storage.sqlite.records import Records

#: Each small write rebuilds the write buffer, so the buffer must stay small. It is saved as a
#: segment when it reaches this weight (elements plus table entries), about 250 documents.
BUFFER_WEIGHT = 2**15
_FEW_ROWS = 100


def create(db: Database, name: str, settings: Settings) -> Snapshot:
    key: int = db.execute(
        "INSERT INTO collections (name, settings, hashing_version) VALUES (?, ?, ?)",
        [name, msgspec.json.encode(settings).decode(), hashing.VERSION],
    ).lastrowid  # type: ignore[assignment]
    return Snapshot(key, name, settings, (), Segment.empty(settings.tables))


def drop(db: Database, key: int) -> None:
    write_buffer.clear(db, key)
    db.execute("DELETE FROM documents WHERE collection = ?", [key])
    db.execute("DELETE FROM collections WHERE key = ?", [key])


def upsert(db: Database, snapshot: Snapshot, batch: Batch) -> Snapshot:
    if not batch.rows.ids:
        return snapshot
    # Numbers come from a counter of our own. SQLite would reuse the highest number after a delete,
    # while a segment still holds that number.
    (first,) = db.execute("SELECT next_number FROM counters").fetchone()
    with large_cache(db) if len(batch.rows.ids) > _FEW_ROWS else nullcontext():
        if snapshot.count:
            snapshot, _ = delete(db, snapshot, batch.rows.ids)
        Records(db, snapshot.key).insert(batch.rows, first)
    snapshot = _add(db, snapshot, batch.segment(first), batch.finish)
    # Update the counter last. Otherwise saving the segment would push the counter's page to the
    # log, and the commit would then change that page and log it again.
    db.execute("UPDATE counters SET next_number = ?", [first + len(batch.rows.ids)])
    return snapshot


def _add(db: Database, snapshot: Snapshot, added: Segment, finish: Callable[[], None]) -> Snapshot:
    """Save a large segment by itself, or add a small one to the write buffer."""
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
    """Return the new snapshot, and those of the ids that existed."""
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


def run_of(snapshot: Snapshot, sources: Sequence[Segment]) -> slice | None:
    """Find the sources of a merge. They are gone if the collection was dropped or opened anew."""
    for start, segment in enumerate(snapshot.sealed):
        if segment.indexes is sources[0].indexes:
            return slice(start, start + len(sources))
    return None


def swap_in_heap(
    db: Database, snapshot: Snapshot, run: slice, sources: Sequence[Segment], merged: Segment
) -> Snapshot:
    """Replace the sources with the merge of their live documents. Apply the deletes made since."""
    still_live = _still_live(snapshot.sealed[run], sources)
    for source in sources:
        segments.remove(db, source)
    saved = _save(db, snapshot, merged.without(np.flatnonzero(~still_live)))
    return snapshot.spliced(run, saved)


def swap_copy(snapshot: Snapshot, run: slice, copy: Segment) -> Snapshot:
    """Replace some segments with a mapped copy of all their documents. No saved segment changes."""
    live = np.concatenate([now.live for now in snapshot.sealed[run]])
    return snapshot.spliced(run, [copy.without(np.flatnonzero(~live))])


def swap_compacted(
    db: Database, snapshot: Snapshot, run: slice, source: Segment, compacted: Segment | None
) -> Snapshot:
    """Replace a mapped segment with a copy of its live documents. Apply the deletes made since.

    Its saved segments are rewritten one at a time, which bounds the memory.
    """
    if compacted is None:
        segments.remove(db, source)
        return snapshot.spliced(run, [])
    listed = {each.key: each for each in segments.list_saved(db, snapshot.key)}
    for saved, span in source.saved_spans():
        kept = source.live[span]
        if kept.all():
            segments.clear_tombstones(db, saved.key)
        else:
            elements = int(source.sizes_at(span.start + np.flatnonzero(kept)).sum())
            segments.keep_only(db, listed[saved.key], snapshot.settings.tables, kept, elements)
    deleted = np.flatnonzero(~_still_live(snapshot.sealed[run], [source]))
    segments.add_tombstones(db, compacted, deleted)
    return snapshot.spliced(run, [compacted.without(deleted)])


def _still_live(segments_now: Sequence[Segment], sources: Sequence[Segment]) -> Flags:
    """For each document that was live when a merge began, is it still?"""
    pairs = zip(sources, segments_now, strict=True)
    return np.concatenate([now.live[then.live] for then, now in pairs])


def _flush_buffer(db: Database, snapshot: Snapshot) -> Snapshot:
    write_buffer.clear(db, snapshot.key)
    sealed = (*snapshot.sealed, *_save(db, snapshot, snapshot.buffer))
    return replace(snapshot, sealed=sealed, buffer=Segment.empty(snapshot.settings.tables))


def _save(db: Database, snapshot: Snapshot, segment: Segment) -> list[Segment]:
    """Save the segment and return it in a list. If it has no live document, save nothing."""
    if not segment.live_count:
        return []
    return [segments.save(db, snapshot.key, segment)]
