"""From links between rows to groups: the connected components, by union-find.

This is the one step that a single task does. It reads only the links, one run at a time. Its
forest takes 8 bytes for each record of the corpus, and is mapped to a file if that is too much.
"""

import numpy as np

from nearsift.hashing.jit import inline, kernel
from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files.records import POSITION_BITS, POSITION_MASK
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Run, ShuffleWriter, capacity


def group(counts: list[int], task: Task, links: list[Run]) -> list[Run]:
    """Write (first row of its group, row) for each linked row. `counts` are the parts' lengths."""
    # Here a record is known by its number in the whole corpus, counted from 1.
    bases = np.cumsum([1, *counts])
    parents = task.allocator()(int(bases[-1]), np.int64)
    for run in links:
        ends = task.work.read(run.name, np.int64).reshape(2, run.count)
        numbers = bases[ends >> POSITION_BITS] + (ends & POSITION_MASK)
        unite(parents, numbers[0], numbers[1])

    def rows_of(numbers: Int64s) -> Int64s:
        parts = np.searchsorted(bases, numbers, "right") - 1
        rows: Int64s = (parts << POSITION_BITS) + numbers - bases[parts]
        return rows

    members = ShuffleWriter(task, "members")
    step = capacity(task.share, 4)
    for first in range(0, len(parents), step):
        numbers = first + np.flatnonzero(parents[first : first + step])
        # Uniting each with itself points it straight at its root.
        unite(parents, numbers, numbers)
        members.add(rows_of(parents[numbers]), rows_of(numbers))
    return members.finish()


@kernel
def unite(parents: Int64s, lefts: Int64s, rights: Int64s) -> None:
    """Join the tree of each of `lefts`, int64[n], with that of the same item of `rights`.

    `parents`, int64[records + 1], is 0 for a record that is in no tree yet. A tree's root is its
    least record. Afterwards the parent of the left record is the root.
    """
    for link in range(len(lefts)):
        left = _root(parents, lefts[link])
        right = _root(parents, rights[link])
        parents[max(left, right)] = min(left, right)
        parents[lefts[link]] = min(left, right)


@inline
def _root(parents: Int64s, record: int) -> int:
    if parents[record] == 0:
        parents[record] = record
    while parents[record] != record:
        parents[record] = parents[parents[record]]
        record = parents[record]
    return record
