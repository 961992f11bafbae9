"""The steps that read an exam's items and save their lists.

The items are cut into *segments*, each of which one task can index. Most exams are one segment.
A segment is a work file, which the tasks that search it map into memory and so share.
"""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Flags, Ragged
from nearsift.index.corpus.containment import lists
from nearsift.index.corpus.containment.lists import Lists
from nearsift.index.corpus.files.records import Block, Content, Records
from nearsift.index.corpus.finding.sets import compared_sets
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.workspace import Workspace
from nearsift.index.model.settings import Analyzer
from nearsift.index.segment.contents import sets_of

#: Indexing an item, or listing a match of it, takes up to this many bytes besides its elements.
_BYTES_PER_ITEM = 300
_ELEMENTS_PER_SEGMENT = 2**24
_SHORT_ITEMS_NAMED = 3
_WORD = 8


class Segment(msgspec.Struct):
    """A work file with the arrays of `Lists`, each padded to whole words."""

    name: str
    size: int
    #: The type and the length of each array.
    arrays: list[tuple[str, int]]

    def load(self, work: Workspace) -> Lists:
        data = work.read(self.name, np.uint8)
        arrays = []
        start = 0
        for dtype, length in self.arrays:
            arrays.append(np.frombuffer(data, dtype, length, start))
            start += arrays[-1].nbytes + -arrays[-1].nbytes % _WORD
        return Lists(*arrays)


class Items(NamedTuple):
    segments: list[Segment]
    total: int
    #: How many have too few words, or characters, for one whole shingle.
    too_short: int
    #: The rows of the first few of those.
    short_rows: list[int]
    #: See `kinds_of`.
    kinds: set[str]


class _Chunk(msgspec.Struct):
    """A work file of 8-byte words: some items' rows, then their sizes, then their elements."""

    name: str
    items: int
    elements: int
    too_short: int
    short_rows: list[int]
    kinds: set[str]


def index(runner: Runner, exam: Records, analyzer: Analyzer, threshold: float) -> Items:
    parts = exam.scan(runner, "Reading items", partial(_save_sets, analyzer), list[_Chunk])
    chunks = [chunk for part in parts for chunk in part]
    groups = _grouped(chunks, runner.budget.share // _BYTES_PER_ITEM)
    segments = runner.run("lists", "Indexing items", partial(_build, threshold), groups, Segment)
    for chunk in chunks:
        runner.work.delete(chunk.name)
    return Items(
        segments,
        total=sum(each.items for each in chunks),
        too_short=sum(each.too_short for each in chunks),
        short_rows=[row for each in chunks for row in each.short_rows][:_SHORT_ITEMS_NAMED],
        kinds={kind for each in chunks for kind in each.kinds},
    )


def kinds_of(contents: Sequence[Content]) -> set[str]:
    """Say whether there are "texts", "tokens" or both. Empty contents are neither."""
    return {"texts" if kind is str else "tokens" for kind in set(map(type, filter(None, contents)))}


def _save_sets(analyzer: Analyzer, task: Task, blocks: Iterator[Block]) -> list[_Chunk]:
    chunks = []
    for number, (rows, contents) in enumerate(blocks):
        sets = compared_sets(contents, analyzer)
        name = f"{task.name}.sets.{number}"
        with task.work.create(name) as file:
            for array in (rows, sets.sizes(), sets.values):
                file.write(array)
        short = rows[_are_too_short(contents, sets, analyzer)]
        named = short[:_SHORT_ITEMS_NAMED].tolist()
        kinds = kinds_of(contents)
        chunks.append(_Chunk(name, len(rows), len(sets.values), len(short), named, kinds))
    return chunks


def _are_too_short(contents: Sequence[Content], sets: Ragged, analyzer: Analyzer) -> Flags:
    """A text that cannot fill a shingle has one shorter shingle, or none.

    So it is the only kind of text whose set is the same with a smaller size of shingle.
    """
    are_short: Flags = sets.sizes() == 0
    of_one_element = np.flatnonzero(sets.sizes() == 1).tolist()
    single = [row for row in of_one_element if isinstance(contents[row], str)]
    if single:
        smaller = msgspec.structs.replace(analyzer, size=max(1, analyzer.size - 1))
        others = sets_of([contents[row] for row in single], smaller)
        for place, row in enumerate(single):
            is_same = analyzer.size > 1 and np.array_equal(others.row(place), sets.row(row))
            are_short[row] = is_same or not len(others.row(place))
    return are_short


def _grouped(chunks: Sequence[_Chunk], most_items: int) -> list[list[_Chunk]]:
    groups: list[list[_Chunk]] = []
    items = elements = 0
    for chunk in chunks:
        items += chunk.items
        elements += chunk.elements
        if not groups or items > most_items or elements > _ELEMENTS_PER_SEGMENT:
            groups.append([])
            items = chunk.items
            elements = chunk.elements
        groups[-1].append(chunk)
    return groups


def _build(threshold: float, task: Task, chunks: list[_Chunk]) -> Segment:
    allocate = task.allocator()
    elements = allocate(sum(each.elements for each in chunks), np.uint64)
    rows = []
    sizes = []
    filled = 0
    for chunk in chunks:
        words = task.work.read(chunk.name, np.int64)
        rows.append(words[: chunk.items].copy())
        sizes.append(words[chunk.items : 2 * chunk.items].copy())
        elements[filled : filled + chunk.elements] = words[2 * chunk.items :].view(np.uint64)
        filled += chunk.elements
    sets = Ragged(elements, np.concatenate([[0], *sizes]).cumsum())
    built = lists.build(np.concatenate(rows), sets, threshold, allocate)
    with task.work.create(task.name) as file:
        for array in built:
            file.write(array)
            file.write(bytes(-array.nbytes % _WORD))
    return Segment(task.name, file.size, [(array.dtype.str, len(array)) for array in built])
