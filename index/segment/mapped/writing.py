"""Merging saved segments into a file, a chunk at a time, and opening a file as a segment."""

import secrets
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from nearsift.hashing.ragged import Flags, Int64s, Ragged, UInt64s
from nearsift.index.model.progress import Advance
from nearsift.index.segment import bitmaps, inverted, radix, tables
from nearsift.index.segment.indexes import Indexes
from nearsift.index.segment.inverted import Lists
from nearsift.index.segment.mapped.draft import Draft
from nearsift.index.segment.mapped.file import MappedFile, Summary
from nearsift.index.segment.mapped.lists import ListWriter
from nearsift.index.segment.mapped.memory import Spool
from nearsift.index.segment.segment import SavedSegment, Segment, all_live, count_filled_and_short

#: About how many elements or table entries are in the heap at a time.
CHUNK_ITEMS = 2**21
#: In a chunk, a document counts as this many elements more than it has.
_ITEMS_PER_DOCUMENT = 16


class Source(NamedTuple):
    segment: Segment
    #: The documents to copy.
    kept: Flags


def write(
    file: IO[bytes], sources: Sequence[Source], advance: Advance, with_lists: bool = True
) -> Segment:
    """Write at least one document to a new file. Return it as a segment with all of them live.

    The file must be unbuffered. The caller syncs it, and removes it if this fails.
    """
    path = Path(file.name)
    with ExitStack() as stack:
        for segment, _ in sources:
            if segment.file:
                stack.enter_context(segment.file.read_in_order())
        draft = Draft(file, advance)
        sizes = np.concatenate([each.sizes_at(np.flatnonzero(kept)) for each, kept in sources])
        chunks = _chunks(sources)
        salt = secrets.randbits(63)
        lists = None
        if with_lists and 0 < sizes.sum() <= inverted.MOST_ELEMENTS:
            lists = stack.enter_context(closing(ListWriter(sizes, salt, path.parent)))
        # A second thread does about half the work on the lists.
        helper = ThreadPoolExecutor(1, "nearsift-lists")
        stack.callback(helper.shutdown, cancel_futures=True)
        spills = [helper.submit(_spill, lists, *chunk) for chunk in chunks] if lists else []

        _write_documents(draft, chunks, sizes)
        _write_tables(draft, sources, len(sizes), path.parent)
        draft.add("elements", np.uint64, (each.sets_at(rows).values for each, rows in chunks))
        for spill in spills:
            spill.result()
            advance(0)
        if lists:
            lists.write(draft, CHUNK_ITEMS, helper)
        else:
            for name in Lists._fields:
                draft.add(name, np.uint64, [])
        digest = draft.finish(_summary(sources, chunks, sizes, salt))
    return as_segment(MappedFile(path, digest))


def as_segment(file: MappedFile) -> Segment:
    """Nothing is read here. Every document is live."""
    numbers = file.array("numbers")
    sets = Ragged(file.array("elements"), file.array("offsets"))
    entries = file.array("entries").reshape(-1, len(numbers))
    lists = Lists(*map(file.array, Lists._fields))
    return Segment(
        saved=tuple(SavedSegment(*each) for each in file.summary.saved),
        numbers=numbers,
        ids=Ragged(file.array("ids"), file.array("id_offsets")),
        sets=sets,
        entries=entries,
        radix_table=file.array("radix_table").reshape(len(entries), -1),
        bitmaps=file.array("bitmaps").reshape(-1, bitmaps.WORDS),
        live=all_live(len(numbers)),
        live_count=len(numbers),
        live_weight=len(sets.values) + entries.size,
        indexes=Indexes(sets, lists),
        file=file,
    )


def file_bytes(documents: int, elements: int, table_count: int) -> int:
    """Estimate the size of a file. Its lists are taken to be as large as they can be."""
    return documents * (9 * table_count + 90) + 21 * elements


def scratch_bytes(elements: int) -> int:
    """Estimate the temporary space that writing a file takes, besides the file."""
    return 13 * elements


_Chunk = tuple[Segment, Int64s]


def _chunks(sources: Sequence[Source]) -> list[_Chunk]:
    """Cut the positions to copy into runs of about CHUNK_ITEMS. No run is empty."""
    chunks = []
    for segment, kept in sources:
        rows = np.flatnonzero(kept)
        items = (segment.sizes_at(rows) + _ITEMS_PER_DOCUMENT).cumsum()
        starts = np.flatnonzero(np.diff(items // CHUNK_ITEMS, prepend=-1))
        chunks += [(segment, rows[start:end]) for start, end in pairwise([*starts, len(rows)])]
    return chunks


def _write_documents(draft: Draft, chunks: Sequence[_Chunk], sizes: Int64s) -> None:
    id_lengths = [np.zeros(1, np.int64)]

    def ids() -> Iterator[np.ndarray]:
        for segment, rows in chunks:
            some = segment.ids_at(rows)
            id_lengths.append(some.sizes())
            yield some.values

    draft.add("numbers", np.int64, (segment.numbers_at(rows) for segment, rows in chunks))
    draft.add("ids", np.uint8, ids())
    draft.add("id_offsets", np.int64, [np.concatenate(id_lengths).cumsum()])
    draft.add("offsets", np.int64, [np.zeros(1, np.int64), sizes.cumsum()])
    draft.add("bitmaps", np.uint64, (segment.bitmaps_at(rows) for segment, rows in chunks))


def _write_tables(draft: Draft, sources: Sequence[Source], documents: int, folder: Path) -> None:
    step = max(1, CHUNK_ITEMS // documents)
    with closing(Spool(folder, np.uint64)) as radix_table:

        def entries() -> Iterator[UInt64s]:
            for first in range(0, len(sources[0].segment.entries), step):
                some = slice(first, first + step)
                merged = tables.merge(
                    [(each.verified(each.entries[some]), kept) for each, kept in sources]
                )
                slots = radix.blank(merged)
                radix.fill(merged, slots)
                radix_table.append(slots)
                yield merged

        draft.add("entries", np.uint64, entries())
        draft.add("radix_table", np.uint64, [radix_table.finish()])


def _spill(lists: ListWriter, segment: Segment, rows: Int64s) -> None:
    lists.add(segment.sets_at(rows))


def _summary(
    sources: Sequence[Source], chunks: Sequence[_Chunk], sizes: Int64s, salt: int
) -> Summary:
    saved = [
        (each.key, int(np.count_nonzero(kept[span])))
        for segment, kept in sources
        for each, span in segment.saved_spans()
        if kept[span].any()
    ]
    first_segment, first_rows = chunks[0]
    last_segment, last_rows = chunks[-1]
    (first,) = first_segment.numbers_at(first_rows[:1]).tolist()
    (last,) = last_segment.numbers_at(last_rows[-1:]).tolist()
    return Summary(saved, first, last, *count_filled_and_short(sizes), salt)
