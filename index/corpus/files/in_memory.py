"""Texts and token lists in memory, as a corpus."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files.records import (
    BYTES_PER_BLOCK,
    POSITION_BITS,
    POSITION_MASK,
    RECORDS_PER_BLOCK,
    Block,
    Content,
    Result,
)
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import run_starts

_BLOCKS_PER_PART = 4


class InMemory:
    """It implements `Records`. A position counts the references first, and then the contents."""

    def __init__(
        self,
        contents: Sequence[Content],
        values: Sequence[Any] = (),
        references: Sequence[Content] = (),
    ) -> None:
        self._contents = [*references, *contents]
        self._values = values
        self._references = len(references)
        lengths = np.fromiter(map(len, self._contents), np.int64, len(self._contents))
        self.size = int(lengths.sum())
        self._costs = np.maximum(lengths, BYTES_PER_BLOCK // RECORDS_PER_BLOCK)
        starts = run_starts(self._costs.cumsum() // (_BLOCKS_PER_PART * BYTES_PER_BLOCK))
        #: The position at which each part starts, and then the end.
        self._starts = np.union1d(starts, [0, len(references), len(self._contents)])
        self.counts: list[int] = np.diff(self._starts).tolist()
        self.first_row = int(np.searchsorted(self._starts, len(references))) << POSITION_BITS

    def scan(
        self,
        runner: Runner,
        label: str,
        function: Callable[[Task, Iterator[Block]], Result],
        kind: type[Result],
    ) -> list[Result]:
        def scan_part(task: Task, part: int) -> Result:
            rows = (part << POSITION_BITS) + np.arange(self.counts[part])
            return function(task, self.blocks(rows))

        return runner.run("scan", label, scan_part, range(len(self.counts)), kind)

    def blocks(self, rows: Int64s) -> Iterator[Block]:
        positions = self.positions(rows)
        starts = run_starts(self._costs[positions].cumsum() // BYTES_PER_BLOCK)
        for start, end in pairwise([*starts.tolist(), len(rows)]):
            chosen = positions[start:end].tolist()
            yield Block(rows[start:end], list(map(self._contents.__getitem__, chosen)))

    def values(self, rows: Int64s) -> list[Any]:
        return [self._values[each] for each in (self.positions(rows) - self._references).tolist()]

    def positions(self, rows: Int64s) -> Int64s:
        positions: Int64s = self._starts[rows >> POSITION_BITS] + (rows & POSITION_MASK)
        return positions
