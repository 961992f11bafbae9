"""Buckets of rows, and the check of which rows in a bucket truly match.

A bucket is shuffled as entries of (first row, row), with its rows in ascending order. So a bucket
starts wherever the two are equal. The buckets of a group of near-duplicates mostly have the same
first row. They then meet in one task, which scores each pair only once.
"""

import numpy as np

from nearsift.hashing.mixing import GOLDEN, HALF
from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.finding.sets import SetStore, batches
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Range, Run, Shuffle, ShuffleWriter, run_starts
from nearsift.index.join import linking, signatures
from nearsift.index.join.comparing import Comparer


def lengths_of(starts: Int64s, total: int) -> Int64s:
    return np.diff(starts, append=total)


def shared_keys(keys: Int64s, rows: Int64s) -> tuple[Int64s, Int64s, Int64s]:
    """Given entries in order of key, keep those whose key is repeated.

    Return each one's row, the first row of its bucket, and the length of that bucket.
    """
    repeats = np.zeros(len(keys) + 1, np.bool_)
    np.equal(keys[1:], keys[:-1], out=repeats[1:-1])
    is_shared = repeats[:-1] | repeats[1:]
    rows = rows[is_shared]
    starts = np.flatnonzero(~repeats[:-1][is_shared])
    lengths = lengths_of(starts, len(rows))
    return rows, np.repeat(rows[starts], lengths), np.repeat(lengths, lengths)


def without_repeats(firsts: Int64s, rows: Int64s) -> tuple[Int64s, Int64s]:
    """Of the buckets that have the same rows, keep one. They are known by a 64-bit hash."""
    if not len(rows):
        return firsts, rows
    starts = np.flatnonzero(firsts == rows)
    mixed = rows.view(np.uint64) + np.uint64(1)
    for _ in range(3):
        mixed *= GOLDEN
        mixed ^= mixed >> HALF
    is_new = np.zeros(len(starts), np.bool_)
    is_new[np.unique(np.add.reduceat(mixed, starts), return_index=True)[1]] = True
    is_kept = np.repeat(is_new, lengths_of(starts, len(rows)))
    return firsts[is_kept], rows[is_kept]


def distinct(rows: Int64s) -> Int64s:
    """Return the rows in ascending order, each once."""
    ordered = np.sort(rows)
    return ordered[run_starts(ordered)]


def verify(
    store: SetStore, buckets: Shuffle, threshold: float, task: Task, keys: Range
) -> list[Run]:
    """Write enough pairs of matching rows to connect all those that match within a bucket."""
    firsts, rows = without_repeats(*buckets.read(keys))
    is_start = firsts == rows
    matches = ShuffleWriter(task, "matches")
    for batch in batches(store.sizes(rows), np.flatnonzero(is_start), task.share):
        members, positions = np.unique(rows[batch], return_inverse=True)
        allocate = task.allocator()
        comparer = Comparer.of(store.take(members, allocate))
        given = signatures.given_buckets(is_start[batch].cumsum(), positions, len(members))
        edges, _ = task.complete(linking.components(comparer, given, float(threshold), allocate))
        filled = edges.filled[0]
        matches.add(members[edges.rights[:filled]], members[edges.lefts[:filled]])
    return matches.finish()
