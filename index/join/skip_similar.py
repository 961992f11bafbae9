"""Finding the near-duplicates among a write's records, as if they were added one by one."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged, concatenate
from nearsift.index.join import linking, signatures
from nearsift.index.join.comparing import Comparer
from nearsift.index.join.linking import KeptRows, Links
from nearsift.index.model.queries import Query
from nearsift.index.model.replies import Skipped
from nearsift.index.runtime.threads import Threads, slices
from nearsift.index.search import planner, ranking
from nearsift.index.segment.segment import split_ids
from nearsift.index.segment.sets import bucket_keys
from nearsift.index.segment.snapshot import Snapshot

_QUERIES_PER_CHUNK = 1024
#: Used in place of a row when the match is a stored document whose id is not in the write.
_STORED = -1


def find_similar(
    snapshot: Snapshot,
    numbers: Mapping[str, int],
    threshold: float,
    threads: Threads,
    ids: Sequence[str],
    sets: Ragged,
) -> dict[int, Skipped]:
    """Return the rows to leave out. `numbers` maps each id already stored to its document number.

    A record is not a duplicate of the document that it replaces. Nor is it a duplicate of a
    document that an earlier record has replaced. So the stored documents fall into two kinds:

    - Those whose ids are not in the write are searched in the snapshot.
    - Those whose ids are in the write are put in front of its records, as extra rows. The
      `keep_first` kernel then replaces each of them when it keeps a record with the same id.
    """
    named = sorted(numbers, key=numbers.__getitem__)
    ordered = np.array([numbers[each] for each in named], np.int64)
    found = [(segment, segment.find(ordered)) for segment in snapshot.segments]
    *sealed, buffer = (segment.without(positions) for segment, positions in found)
    untouched = replace(snapshot, sealed=tuple(sealed), buffer=buffer)
    stored_matches, scores = _best_stored(untouched, sets, threshold, threads)

    every_id = [*named, *ids]
    given = len(named)
    rows = concatenate([*(each.sets_at(at) for each, at in found), sets])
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
    skipped = {}
    for row in np.flatnonzero(scores).tolist():
        match_id = stored_matches[row] if matches[row] == _STORED else every_id[matches[row]]
        skipped[row] = Skipped(ids[row], match_id, float(scores[row]))
    return skipped


def _best_stored(
    snapshot: Snapshot, sets: Ragged, threshold: float, threads: Threads
) -> tuple[dict[int, str], np.ndarray]:
    """Return the id and the score of each row's best match. With no match, the score is 0."""
    count = len(sets.offsets) - 1
    exact = planner.exact_for_duplicates(threshold, snapshot.settings.threshold)
    query = Query(tokens=[], limit=1, threshold=threshold, exact=exact)
    chooser = planner.Planner(snapshot.settings, snapshot.count, snapshot.has_lists)
    plan = chooser.plan([query] * count, sets.sizes().tolist(), [0] * count)
    views = snapshot.views_for(plan.list_searches)
    match_ids: dict[int, str] = {}
    scores = np.zeros(count)

    def search(part: slice) -> None:
        rows: Int64s = np.arange(part.start, part.stop)
        some = sets.take(rows)
        ranked = ranking.rank(views, some, bucket_keys(some, snapshot.settings), plan.tasks[part])
        matched = rows[np.diff(ranked.offsets) > 0]
        scores[matched] = ranked.scores
        match_ids.update(zip(matched.tolist(), split_ids(ranked.ids), strict=True))

    threads.map(search, slices(count, count // _QUERIES_PER_CHUNK))
    return match_ids, scores
