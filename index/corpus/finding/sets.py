"""Making records' sets, and keeping them in work files, where any task can fetch them by row."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import pairwise

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s, Ragged
from nearsift.index.corpus.files.records import Content
from nearsift.index.corpus.running.runner import Task
from nearsift.index.corpus.running.shuffle import run_starts
from nearsift.index.corpus.running.workspace import Workspace
from nearsift.index.join import arrays
from nearsift.index.join.arrays import Allocate
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import sets_of

#: Joining sets takes up to about this many bytes for each element, and for each set.
_BYTES_PER_ELEMENT = 32
_BYTES_PER_SET = 400
#: Larger batches would be no quicker, since they leave the processor's cache.
_LARGEST_BATCH = 2**26


def compared_sets(contents: Sequence[Content], analyzer: Analyzer) -> Ragged:
    """A text without words, such as an emoji, becomes one token, so that its copies match it."""
    sets = sets_of(contents, analyzer)
    empty = np.flatnonzero(sets.sizes() == 0).tolist()
    wordless: dict[int, Content] = {
        row: [text] for row in empty if (text := str(contents[row] or "").strip())
    }
    if not wordless:
        return sets
    return sets_of([wordless.get(row, each) for row, each in enumerate(contents)], analyzer)


class SetFile(msgspec.Struct, array_like=True):
    """Three work files: the rows in ascending order, their sets' offsets, and the elements."""

    name: str
    first_row: int = 0
    count: int = 0
    elements: int = 0


class SetWriter:
    def __init__(self, task: Task, stack: ExitStack) -> None:
        self.file = SetFile(task.name)
        self._rows = stack.enter_context(task.work.create(f"{task.name}.rows"))
        self._offsets = stack.enter_context(task.work.create(f"{task.name}.offsets"))
        self._elements = stack.enter_context(task.work.create(f"{task.name}.elements"))
        self._offsets.write(np.zeros(1, np.int64))

    def add(self, rows: Int64s, sets: Ragged) -> None:
        if len(rows) and not self.file.count:
            self.file.first_row = int(rows[0])
        self._rows.write(rows)
        self._offsets.write(sets.offsets[1:] + self.file.elements)
        self._elements.write(sets.values)
        self.file.count += len(rows)
        self.file.elements += len(sets.values)


@contextmanager
def writing_sets(task: Task) -> Iterator[SetWriter]:
    with ExitStack() as stack:
        yield SetWriter(task, stack)


class SetStore:
    """The files must be in order of row."""

    def __init__(self, work: Workspace, files: Iterable[SetFile]) -> None:
        self._work = work
        self._files = [each for each in files if each.count]
        self._first_rows = np.array([each.first_row for each in self._files], np.int64)

    def discard(self) -> None:
        for file in self._files:
            for suffix in ("rows", "offsets", "elements"):
                self._work.delete(f"{file.name}.{suffix}")

    def rows(self) -> Int64s:
        """Return every row. This is only for a small corpus."""
        rows = [self._work.read(f"{each.name}.rows", np.int64).copy() for each in self._files]
        return np.concatenate([np.empty(0, np.int64), *rows])

    def sizes(self, rows: Int64s) -> Int64s:
        sizes = np.empty(len(rows), np.int64)
        for sets, positions, places in self._find(rows):
            sizes[places] = sets.sizes_of(positions)
        return sizes

    def take(self, rows: Int64s, allocate: Allocate) -> Ragged:
        """Return the sets of some rows, which may be in any order."""
        taken = arrays.blank_sets(self.sizes(rows), allocate)
        for sets, positions, places in self._find(rows):
            arrays.copy_sets(sets, positions, taken, places)
        return taken

    def _find(self, rows: Int64s) -> Iterator[tuple[Ragged, Int64s, Int64s]]:
        """Yield each file's sets, the positions there of some rows, and their places in `rows`."""
        if not len(rows):
            return
        order = np.argsort(rows)
        starts = np.searchsorted(rows, self._first_rows, sorter=order)
        ends = np.append(starts[1:], len(rows))
        for number in np.flatnonzero(starts < ends).tolist():
            name = self._files[number].name
            places = order[starts[number] : ends[number]]
            positions = np.searchsorted(self._work.read(f"{name}.rows", np.int64), rows[places])
            elements = self._work.read(f"{name}.elements", np.uint64)
            yield Ragged(elements, self._work.read(f"{name}.offsets", np.int64)), positions, places


def batches(sizes: Int64s, starts: Int64s, share: int) -> Iterator[slice]:
    """Cut some sets into batches that a task can join. A batch begins only at one of `starts`."""
    costs = _BYTES_PER_ELEMENT * sizes + _BYTES_PER_SET
    before = (costs.cumsum() - costs)[starts]
    cuts = starts[run_starts(before // min(_LARGEST_BATCH, share // 4))]
    return (slice(*each) for each in pairwise([*cuts.tolist(), len(sizes)]))
