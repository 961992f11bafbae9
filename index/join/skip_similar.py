"""Which records of a write are too like what is stored, as if they were added one by one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged, gather
from nearsift.index.join import linking, signatures
from nearsift.index.join.comparing import Comparer
from nearsift.index.join.linking import KeptRows, Links
from nearsift.index.model.replies import Skipped
from nearsift.index.runtime.threads import Threads, slices
from nearsift.index.search import planner, ranking
from nearsift.index.search.planner import Method
from nearsift.index.segment.segment import split_ids
from nearsift.index.segment.sets import bucket_keys
from nearsift.index.segment.snapshot import Snapshot

_QUERIES_PER_CHUNK = 1024
#: In place of a row, for a match that is a stored document which the write does not name.
_STORED = -1


def find_similar(
    snapshot: Snapshot,
    numbers: Mapping[str, int],
    threshold: float,
    threads: Threads,
    ids: Sequence[str],
    sets: Ragged,
) -> dict[int, Skipped]:
    """Return the rows to leave out. `numbers` has those of the ids that are stored.

    A record is no duplicate of the document that it replaces, nor of one that an earlier record
    has replaced. So the stored documents that the write names go in front of its records, where
    they can be replaced in turn, and only the others are searched.
    """
    named = sorted(numbers, key=numbers.__getitem__)
    ordered = np.array([numbers[each] for each in named], np.int64)
    found = [(segment, segment.find(ordered)) for segment in snapshot.segments]
    *sealed, buffer = (segment.without(positions) for segment, positions in found)
    partners, scores = _best_stored(
        replace(snapshot, sealed=tuple(sealed), buffer=buffer), sets, threshold, threads
    )

    every_id = [*named, *ids]
    given = len(named)
    rows = gather([*((each.sets, at) for each, at in found), (sets, np.arange(len(ids)))])
    links = Links(np.full(len(every_id), _STORED), np.append(np.zeros(given), scores))
    codes = {name: row for row, name in enumerate(every_id)}
    shared = signatures.build(rows, threshold, exact=False)
    kept_rows = KeptRows.of(shared, np.array([codes[each] for each in every_id], np.int64))
    problem = (Comparer.of(rows), shared, float(threshold))
    done = 0
    while done < len(every_id):
        done = linking.keep_first(*problem, done, links, kept_rows, given)

    matches = links.matches[given:].tolist()
    scores = links.scores[given:]
    return {
        row: Skipped(
            ids[row],
            partners[row] if matches[row] == _STORED else every_id[matches[row]],
            float(scores[row]),
        )
        for row in np.flatnonzero(scores).tolist()
    }


def _best_stored(
    snapshot: Snapshot, sets: Ragged, threshold: float, threads: Threads
) -> tuple[dict[int, str], np.ndarray]:
    """The id of each row's best match, if it has one, and its score or 0."""
    count = len(sets.offsets) - 1
    method = planner.method_for_duplicates(threshold, snapshot.settings.threshold)
    views = snapshot.views_for(exact_searches=count if method is Method.EXACT else 0)
    partners: dict[int, str] = {}
    scores = np.zeros(count)

    def search(part: slice) -> None:
        rows: Int64s = np.arange(part.start, part.stop)
        some = sets.take(rows)
        tasks = planner.uniform_tasks(method, 1, threshold, np.zeros_like(rows))
        ranked = ranking.rank(views, some, bucket_keys(some, snapshot.settings), tasks)
        matched = rows[np.diff(ranked.offsets) > 0]
        scores[matched] = ranked.scores
        partners.update(zip(matched.tolist(), split_ids(ranked.ids), strict=True))

    threads.map(search, slices(count, count // _QUERIES_PER_CHUNK))
    return partners, scores
