"""The last step: within each group, choosing which records to drop, and the partner of each."""

from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Floats, Int64s
from nearsift.index.corpus.files.records import Records
from nearsift.index.corpus.finding.buckets import lengths_of
from nearsift.index.corpus.finding.rules import Rules
from nearsift.index.corpus.finding.sets import SetStore, batches
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import Range, Run, Shuffle, ShuffleWriter, run_starts
from nearsift.index.join import bands
from nearsift.index.join.arrays import CHUNK
from nearsift.index.join.self_join import SelfJoin

#: All pairs are compared in a group of up to this many rows. A larger one gets signatures.
_SMALL_GROUP = 32
#: The number of largest groups that are remembered.
LARGEST_GROUPS = 5


class Chosen(msgspec.Struct):
    #: Entries of (row, partner's row, score).
    drops: list[Run]
    #: How many of the drops have a reference as their partner.
    like_references: int
    #: The size of each of the largest groups, with the row that it keeps.
    largest: list[tuple[int, int]]


class Chooser(NamedTuple):
    records: Records
    store: SetStore
    rules: Rules
    #: The shape of the corpus's bucket keys, and the work file of its counters, if it has them.
    shape: bands.Shape | None = None
    counters: str | None = None

    def in_whole_corpus(self, task: Task, _: None) -> Chosen:
        outcome = _Outcome(task)
        self._choose(task, self.store.rows(), None, outcome)
        return outcome.finish()

    def in_groups(self, members: Shuffle, task: Task, keys: Range) -> Chosen:
        outcome = _Outcome(task)
        for rows, groups in self._batches(task, *members.read(keys)):
            self._choose(task, rows, groups, outcome)
        return outcome.finish()

    def _batches(
        self, task: Task, firsts: Int64s, rows: Int64s
    ) -> Iterator[tuple[Int64s, Int64s | None]]:
        """Yield small groups in batches, with their labels, and each large group by itself.

        So what else is in a batch, which depends on the memory, cannot affect a group's answer.
        """
        starts = run_starts(firsts)
        lengths = lengths_of(starts, len(rows))
        is_large = lengths > _SMALL_GROUP
        for start, length in zip(starts[is_large], lengths[is_large], strict=True):
            yield rows[start : start + length], None
        is_small = np.repeat(~is_large, lengths)
        labels = np.repeat(np.arange(len(starts)), lengths)[is_small]
        rows = rows[is_small]
        for batch in batches(self.store.sizes(rows), run_starts(labels), task.share):
            yield rows[batch], labels[batch]

    def _choose(self, task: Task, rows: Int64s, groups: Int64s | None, outcome: "_Outcome") -> None:
        """Rows that have no `groups` are in ascending order."""
        if groups is not None:
            order = np.argsort(rows)
            rows = rows[order]
            groups = groups[order]
        references = int(np.searchsorted(rows, self.records.first_row))
        if references == len(rows):
            return
        if references:
            join = self._join(task, rows, groups)
            task.complete(join.match_references(references))
            outcome.like_references += outcome.add(rows, *join.links)
            is_left = join.links.scores == 0
            is_left[:references] = False
            del join
            rows = rows[is_left]
            groups = None if groups is None else groups[is_left]
        if self.rules.keep.rule != "first":
            order = self._preference(rows)
            rows = rows[order]
            groups = None if groups is None else groups[order]
            del order
        join = self._join(task, rows, groups)
        task.complete(join.link(self.rules.linkage))
        outcome.note_groups(rows, join.keeps)
        outcome.add(rows, *join.links)

    def _join(self, task: Task, rows: Int64s, groups: Int64s | None) -> SelfJoin:
        rules = self.rules
        counters = None
        if rules.exact and rules.linkage == "connected" and self.counters is not None:
            # Which matches join a component depends on the order of elements. With the corpus's
            # own order, they are those that one join of the whole corpus would find.
            counters = task.work.read(self.counters, np.uint16)
            groups = None
        allocate = task.allocator()
        return SelfJoin(
            self.store.take(rows, allocate),
            rules.threshold,
            rules.exact,
            allocate=allocate,
            counters=counters,
            shape=self.shape,
            groups=groups,
        )

    def _preference(self, rows: Int64s) -> Int64s:
        """Given rows in ascending order, return their positions from the most wanted."""
        keep = self.rules.keep
        if keep.rule == "longest":
            contents = (each for block in self.records.blocks(rows) for each in block.contents)
            return np.argsort(-np.fromiter(map(len, contents), np.int64), kind="stable")
        return np.array(keep.order(list(self.records.values(rows))), np.int64)


def largest_of(groups: list[tuple[int, int]]) -> list[tuple[int, int]]:
    return sorted(groups, key=lambda each: (-each[0], each[1]))[:LARGEST_GROUPS]


class _Outcome:
    def __init__(self, task: Task) -> None:
        self._drops = ShuffleWriter(task, "drops")
        self._largest: list[tuple[int, int]] = []
        self.like_references = 0

    def add(self, rows: Int64s, matches: Int64s, scores: Floats) -> int:
        for first in range(0, len(rows), CHUNK):
            dropped = first + np.flatnonzero(scores[first : first + CHUNK])
            self._drops.add(rows[dropped], rows[matches[dropped]], scores[dropped])
        return int(np.count_nonzero(scores))

    def note_groups(self, rows: Int64s, keeps: Int64s) -> None:
        sizes = np.bincount(keeps)
        kept = np.flatnonzero(sizes > 1)
        kept = kept[np.lexsort((rows[kept], -sizes[kept]))[:LARGEST_GROUPS]]
        found = zip(sizes[kept].tolist(), rows[kept].tolist(), strict=True)
        self._largest = largest_of([*self._largest, *found])

    def finish(self) -> Chosen:
        return Chosen(self._drops.finish(), self.like_references, self._largest)
