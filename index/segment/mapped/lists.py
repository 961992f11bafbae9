"""Building a segment's inverted lists into its file, in bounded memory.

It is an external sort. Each chunk of sets is partitioned by key and spilled to the disk. A few
partitions at a time are then gathered from all the chunks, and turned into their part of the lists.
"""

from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike

from nearsift.hashing.jit import kernel
from nearsift.hashing.ragged import Int64s, Ragged, UInt32s, UInt64s, copy
from nearsift.index.segment import inverted, radix
from nearsift.index.segment.mapped.draft import Draft
from nearsift.index.segment.mapped.memory import Spool


class ListWriter:
    """Call `add` with all the sets in order, then `write`, and always `close`."""

    def __init__(self, sizes: Int64s, salt: int, folder: Path) -> None:
        self._salt = np.uint64(salt)
        self._folder = folder
        self._bits = inverted.partition_bits(int(sizes.sum()))
        self._positions = inverted.order_by_size(sizes.astype(np.uint32))
        self._sizes = sizes[self._positions].astype(np.uint32)
        self._ranks = np.empty_like(self._positions)
        self._ranks[self._positions] = np.arange(len(sizes), dtype=np.uint32)
        self._added = 0
        #: For each chunk, where each of its partitions starts in the spill, and the last one ends.
        self._bounds: list[Int64s] = []
        with ExitStack() as self._spools:
            self._spilled_keys = self._spool(np.uint64)
            self._spilled_ranks = self._spool(np.uint32)
            self._values = self._spool(np.uint32)
            self._slots = self._spool(np.uint64)
            self._postings = self._spool(np.uint32)
            self._bitsets = self._spool(np.uint64)
            self._spools = self._spools.pop_all()

    def close(self) -> None:
        self._spools.close()

    def add(self, sets: Ragged) -> None:
        rows = np.arange(len(sets.offsets) - 1, dtype=np.uint32)
        their_ranks = self._ranks[self._added : self._added + len(rows)]
        keys = np.empty(len(sets.values), np.uint64)
        ranks = np.empty(len(sets.values), np.uint32)
        ends = inverted.partition(*sets, rows, their_ranks, self._salt, self._bits, keys, ranks)
        self._bounds.append(self._spilled_keys.length + np.append(0, ends))
        self._spilled_keys.append(keys)
        self._spilled_ranks.append(ranks)
        self._added += len(rows)

    def write(self, draft: Draft, chunk_items: int, helper: Executor) -> None:
        """Add the arrays of `inverted.Lists` to the file, under their names there."""
        draft.add("keys", np.uint64, self._group_all(chunk_items, helper))
        draft.add("values", np.uint32, [self._values.finish()])
        draft.add("slots", np.uint64, [self._slots.finish()])
        draft.add("postings", np.uint32, [self._postings.finish()])
        draft.add("bitsets", np.uint64, [self._bitsets.finish()])
        draft.add("positions", np.uint32, [self._positions])
        draft.add("sizes", np.uint32, [self._sizes])
        draft.add("least_sizes", np.uint32, [self._sizes[::64]])

    def _group_all(self, chunk_items: int, helper: Executor) -> Iterator[UInt64s]:
        """Yield the dictionary's keys in pieces, and spool the other arrays."""
        spilled = (self._spilled_keys.finish(), self._spilled_ranks.finish())
        bounds = np.array(self._bounds)
        partitions = 1 << self._bits
        step = max(1, partitions * chunk_items // len(spilled[0]))
        slots_each = 0

        def gather(first: int) -> tuple[UInt64s, UInt32s, Int64s]:
            return _gather(*spilled, bounds[:, first : first + step + 1].copy())

        upcoming = helper.submit(gather, 0)
        for first in range(0, partitions, step):
            keys, values, ends = upcoming.result()
            if first + step < partitions:
                upcoming = helper.submit(gather, first + step)
            before = self._values.length
            keys = self._group(keys, values, ends)
            # Keys are random, so the first partitions tell how many slots all of them need.
            slots_each = slots_each or len(keys) // len(ends) // radix.ENTRIES_PER_SLOT + 1
            slots = np.empty(slots_each * len(ends), np.uint64)
            radix.fill_part(keys, slots_each * partitions + 1, slots_each * first, before, slots)
            self._slots.append(slots)
            yield keys
        self._slots.append(np.array([self._values.length], np.uint64))

    def _group(self, keys: UInt64s, values: UInt32s, ends: Int64s) -> UInt64s:
        """Spool the lists of some partitions, and return their distinct keys."""
        words = -(-len(self._sizes) // 64)
        postings, bitsets = inverted.room_for_lists(len(keys))
        before = (self._postings.length, self._bitsets.length)
        distinct, posted, filled = inverted.group(
            keys, values, ends, self._bits, words, postings, bitsets, before
        )
        self._values.append(values[:distinct])
        self._postings.append(postings[:posted])
        self._bitsets.append(bitsets[:filled])
        return keys[:distinct]

    def _spool(self, dtype: DTypeLike) -> Spool:
        return self._spools.enter_context(closing(Spool(self._folder, dtype)))


@kernel
def _gather(
    spilled_keys: UInt64s, spilled_ranks: UInt32s, bounds: Int64s
) -> tuple[UInt64s, UInt32s, Int64s]:
    """Collect some partitions from every chunk. `bounds` is int64[chunks, partitions + 1].

    Return their keys and ranks, and where each partition ends, as `inverted.partition` does.
    """
    chunks, edges = bounds.shape
    total = 0
    for chunk in range(chunks):
        total += bounds[chunk, edges - 1] - bounds[chunk, 0]
    keys = np.empty(total, np.uint64)
    ranks = np.empty(total, np.uint32)
    ends = np.empty(edges - 1, np.int64)
    filled = 0
    for partition in range(edges - 1):
        for chunk in range(chunks):
            start = bounds[chunk, partition]
            end = bounds[chunk, partition + 1]
            copy(spilled_keys[start:end], keys[filled:])
            copy(spilled_ranks[start:end], ranks[filled:])
            filled += end - start
        ends[partition] = filled
    return keys, ranks, ends
