"""The stored sets of a collection, as a corpus."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from itertools import pairwise
from typing import Any

import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged
from nearsift.index.corpus.files.records import (
    BYTES_PER_BLOCK,
    POSITION_BITS,
    POSITION_MASK,
    RECORDS_PER_BLOCK,
    Block,
    Result,
)
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import run_starts
from nearsift.index.join import arrays
from nearsift.index.join.arrays import Allocate
from nearsift.index.segment.segment import Segment, split_ids

DOCUMENTS_PER_PART = 2**16


class InSegments:
    """It implements `Records`. A part is a range of one segment's positions.

    Deleted documents and empty sets have rows too, but a scan leaves them out.
    """

    first_row = 0

    def __init__(self, segments: Sequence[Segment]) -> None:
        self._segments = segments
        self._parts = [
            (segment, start)
            for segment in segments
            for start in range(0, len(segment.live), DOCUMENTS_PER_PART)
        ]
        self.counts = [min(DOCUMENTS_PER_PART, len(each.live) - at) for each, at in self._parts]
        self.size = 8 * sum(segment.live_weight for segment in segments)

    def scan(
        self,
        runner: Runner,
        label: str,
        function: Callable[[Task, Iterator[Block]], Result],
        kind: type[Result],
    ) -> list[Result]:
        def scan_part(task: Task, part: int) -> Result:
            segment, start = self._parts[part]
            live = np.flatnonzero(segment.live[start : start + DOCUMENTS_PER_PART])
            rows = (part << POSITION_BITS) + live
            return function(task, self.blocks(rows[self.sizes(rows) > 0]))

        with ExitStack() as stack:
            for segment in self._segments:
                if segment.file:
                    stack.enter_context(segment.file.read_in_order())
            return runner.run("scan", label, scan_part, range(len(self._parts)), kind)

    def blocks(self, rows: Int64s) -> Iterator[Block]:
        """The contents are arrays of elements, which `sets_of` takes as they are."""
        for segment, positions, places in self._pieces(rows):
            sets = segment.sets_at(positions)
            contents: list[Any] = [sets.values[a:b] for a, b in pairwise(sets.offsets.tolist())]
            yield Block(rows[places], contents)

    def values(self, rows: Int64s) -> list[Any]:
        return [None] * len(rows)

    def sizes(self, rows: Int64s) -> Int64s:
        sizes = np.empty(len(rows), np.int64)
        for segment, positions, places in self._by_part(rows):
            sizes[places] = segment.sizes_at(positions)
        return sizes

    def sets(self, rows: Int64s, allocate: Allocate) -> Ragged:
        taken = arrays.blank_sets(self.sizes(rows), allocate)
        for segment, positions, places in self._pieces(rows):
            arrays.copy_sets(segment.sets_at(positions), np.arange(len(places)), taken, places)
        return taken

    def ids(self, rows: Int64s) -> np.ndarray:
        """Return an array of strings."""
        ids = np.empty(len(rows), object)
        for segment, positions, places in self._by_part(rows):
            ids[places] = split_ids(segment.ids_at(positions).values)
        return ids

    def _by_part(self, rows: Int64s) -> Iterator[tuple[Segment, Int64s, Int64s]]:
        """For each part with any of these rows: its segment, their positions, and their places."""
        order = np.argsort(rows, kind="stable")
        parts = rows[order] >> POSITION_BITS
        for first, end in pairwise([*run_starts(parts).tolist(), len(rows)]):
            segment, start = self._parts[parts[first]]
            places = order[first:end]
            yield segment, start + (rows[places] & POSITION_MASK), places

    def _pieces(self, rows: Int64s) -> Iterator[tuple[Segment, Int64s, Int64s]]:
        """Like `_by_part`, in pieces whose sets take about a block."""
        for segment, positions, places in self._by_part(rows):
            costs = np.maximum(
                8 * segment.sizes_at(positions), BYTES_PER_BLOCK // RECORDS_PER_BLOCK
            )
            starts = run_starts(costs.cumsum() // BYTES_PER_BLOCK).tolist()
            for first, end in pairwise([*starts, len(places)]):
                yield segment, positions[first:end], places[first:end]
