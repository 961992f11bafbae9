"""Sorting more entries than fit in memory, so that a task can read all those of a range of keys.

An entry is a key and some values, all uint64. A writer sorts the entries that it holds, and saves
them as a run. A reader takes its range from every run, and sorts the whole. Entries with equal
keys stay in the order in which they were written.
"""

import zlib
from collections.abc import Iterable
from itertools import chain, pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from nearsift.hashing.ragged import Int64s, UInt64s
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.workspace import Workspace

#: The keys from the first up to the last, inclusive.
Range = tuple[int, int]

_LAST_KEY = 2**64 - 1
ALL_KEYS = (0, _LAST_KEY)
#: Sorting entries and working on them takes up to this many times their size.
_COPIES = 8
_SAMPLES_PER_FULL_RUN = 128
_LEAST_SAMPLES = 16
#: A step is cut into at least this many tasks, if each then has enough entries to be worth one.
_WANTED_TASKS = 8
_ENTRIES_WORTH_A_TASK = 2**12
#: A range that fits in the processor's cache is quickest, unless it takes too little from each run.
_ENTRIES_IN_CACHE = 2**17
_ENTRIES_WORTH_A_READ = 2**12


class Run(msgspec.Struct, array_like=True):
    """A work file of uint64[columns, count], sorted by its first row, which holds the keys."""

    name: str
    count: int
    first: int
    last: int
    #: Evenly spaced keys, as uint64.
    samples: bytes


def capacity(share: int, columns: int) -> int:
    """Return how many entries a task can hold."""
    return max(1, share // (_COPIES * 8 * columns))


class ShuffleWriter:
    def __init__(self, task: Task, name: str) -> None:
        self._task = task
        self._name = f"{task.name}.{name}"
        self._held: list[list[UInt64s]] = []
        self._count = 0
        self._runs: list[Run] = []

    def add(self, keys: NDArray[Any], *values: NDArray[Any]) -> None:
        """Each array may be of any 8-byte type. The entries of one call go to one run."""
        if len(keys):
            self._held.append([column.view(np.uint64) for column in (keys, *values)])
            self._count += len(keys)
        if self._count >= capacity(self._task.share, 1 + len(values)):
            self._save()

    def finish(self) -> list[Run]:
        if self._count:
            self._save()
        return self._runs

    def _save(self) -> None:
        columns = _sorted(self._held)
        self._count = 0
        name = f"{self._name}.{len(self._runs)}"
        with self._task.work.create(name) as file:
            for column in columns:
                file.write(column)
        keys = columns[0]
        wanted = _SAMPLES_PER_FULL_RUN * len(keys) // capacity(self._task.share, len(columns))
        count = min(len(keys), max(_LEAST_SAMPLES, wanted))
        # With the same offset in every run, the samples of uniform keys would come in clumps.
        offset = zlib.crc32(name.encode()) / 2**32
        samples = keys[((np.arange(count) + offset) * (len(keys) / count)).astype(np.int64)]
        self._runs.append(Run(name, len(keys), int(keys[0]), int(keys[-1]), samples.tobytes()))


class Shuffle:
    """The runs of all the writers of a step."""

    def __init__(self, work: Workspace, runs: Iterable[list[Run]], columns: int) -> None:
        self._work = work
        self.runs = list(chain.from_iterable(runs))
        self._columns = columns
        self.count = sum(run.count for run in self.runs)

    def joined(self, other: "Shuffle") -> "Shuffle":
        return Shuffle(self._work, [self.runs, other.runs], self._columns)

    def ranges(self, share: int) -> list[Range]:
        """Cut the keys into ranges whose entries fit in a task. Equal keys are never parted."""
        if not self.runs:
            return []
        even = max(_ENTRIES_WORTH_A_TASK, -(-self.count // _WANTED_TASKS))
        quick = max(_ENTRIES_IN_CACHE, _ENTRIES_WORTH_A_READ * len(self.runs))
        length = min(even, quick, capacity(share, self._columns))
        samples = [np.frombuffer(run.samples, np.uint64) for run in self.runs]
        sizes = list(map(len, samples))
        weights = np.repeat(np.divide([run.count for run in self.runs], sizes), sizes)
        keys = np.concatenate(samples)
        order = np.argsort(keys, kind="stable")
        before = (weights[order].cumsum() - weights[order]) // length
        cuts = keys[order][1:][np.diff(before) > 0]
        starts = sorted({0, *cuts.tolist(), _LAST_KEY + 1})
        return [(start, end - 1) for start, end in pairwise(starts)]

    def discard(self) -> None:
        """Delete the runs, once every task that reads them has finished."""
        for run in self.runs:
            self._work.delete(run.name)

    def read(self, keys: Range) -> list[Int64s]:
        """Return the columns of a range's entries, in order of key, viewed as int64."""
        first, last = keys
        pieces = [[np.empty(0, np.uint64)] * self._columns]
        for run in self.runs:
            if run.first <= last and first <= run.last:
                table = self._work.read(run.name, np.uint64).reshape(self._columns, run.count)
                start = np.searchsorted(table[0], np.uint64(first))
                end = np.searchsorted(table[0], np.uint64(last), "right")
                # A copy lets go of the file.
                pieces.append([column[start:end].copy() for column in table])
        return [column.view(np.int64) for column in _sorted(pieces)]


def run_starts(keys: NDArray[Any]) -> Int64s:
    """Return where each run of equal keys starts."""
    is_start = np.ones(len(keys), np.bool_)
    np.not_equal(keys[1:], keys[:-1], out=is_start[1:])
    return np.flatnonzero(is_start)


def _sorted(pieces: list[list[UInt64s]]) -> list[UInt64s]:
    """Join and sort pieces of columns. The list is emptied, to free their memory."""
    columns = [np.concatenate(each) for each in zip(*pieces, strict=True)]
    pieces.clear()
    keys = columns[0]
    if np.all(keys[1:] >= keys[:-1]):
        return columns
    # numpy sorts values several times faster than it finds their order. So each position is packed
    # below the high bits of its key, and those words are sorted.
    position_bits = len(keys).bit_length()
    packed = keys - keys.min()
    lost_bits = max(0, int(packed.max()).bit_length() + position_bits - 64)
    packed >>= np.uint64(lost_bits)
    packed <<= np.uint64(position_bits)
    packed |= np.arange(len(keys), dtype=np.uint64)
    packed.sort()
    packed &= np.uint64(2**position_bits - 1)
    order = packed.view(np.int64)
    keys = keys[order]
    if lost_bits and not np.all(keys[1:] >= keys[:-1]):
        # Few keys are out of place, and for that case a stable sort takes linear time.
        correction = np.argsort(keys, kind="stable")
        order = order[correction]
        keys = keys[correction]
    return [keys, *(column[order] for column in columns[1:])]
