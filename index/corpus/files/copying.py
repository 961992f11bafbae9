"""Writing each shard without its dropped records."""

import codecs
import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress, count
from pathlib import Path
from typing import IO, Any

import msgspec
import numpy as np

from nearsift.hashing.ragged import Flags, Int64s
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.files.drafts import drafting
from nearsift.index.corpus.files.lines import read_exactly
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Shuffle
from nearsift.index.formats.compression import CHUNK_BYTES
from nearsift.index.formats.output import format_of
from nearsift.index.formats.output.converting import write_kept
from nearsift.index.model.progress import Advance

_ROWS_AT_ONCE = 2**16
#: pyarrow holds a whole row group to write it, and a second copy as it encodes that.
_MEMORY_FOR_PARQUET = 300 * 2**20


class _Written(msgspec.Struct):
    path: bytes
    #: Its size and the time of its last change, or None if there is no such file.
    version: tuple[int, int] | None

    @classmethod
    def of(cls, path: str) -> "_Written":
        if not Path(path).is_file():
            return cls(os.fsencode(path), None)
        status = Path(path).stat()
        return cls(os.fsencode(path), (status.st_size, status.st_mtime_ns))

    def is_unchanged(self) -> bool:
        return _Written.of(os.fsdecode(self.path)) == self


def copy_to_folder(runner: Runner, corpus: Corpus, dropped: Shuffle, paths: Sequence[str]) -> None:
    """Write each shard that is not a reference to its path. The keys of `dropped` are rows."""
    numbers = [number for number, shard in enumerate(corpus.shards) if not shard.is_reference]
    items = [each for each in zip(numbers, paths, strict=True) if corpus.cuts[each[0]].format]
    has_parquet = any(cut.format == "parquet" for cut in corpus.cuts)
    if has_parquet and runner.budget.share < _MEMORY_FOR_PARQUET and not runner.budget.is_cluster:
        runner = runner.in_this_thread()
    task = partial(_copy_shard, corpus, dropped)
    runner.run("copy", "Writing", task, items, _Written, still_holds=_Written.is_unchanged)


def copy_to_file(
    runner: Runner, corpus: Corpus, dropped: Shuffle, target: IO[bytes], name: str
) -> list[str]:
    """Write the last shard, in the format that `name` asks for. Return what that format lost."""
    shard = len(corpus.shards) - 1
    with runner.progress("Writing", len(corpus.pieces_of(shard))) as advance:
        task = Task(runner.work, "copy", runner.budget.share)
        return _write_kept(task, corpus, dropped, shard, target, name, advance)


def _copy_shard(corpus: Corpus, dropped: Shuffle, task: Task, item: tuple[int, str]) -> _Written:
    shard, path = item
    if corpus.cuts[shard].format == "text":
        # The whole file is one record, so it is left out if that is dropped.
        rows = (rows for _, rows in corpus.pieces_of(shard))
        if any(len(gone) for each in rows for gone in _dropped_among(dropped, each)):
            Path(path).unlink(missing_ok=True)
            return _Written.of(path)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    with drafting(path) as target:
        _write_kept(task, corpus, dropped, shard, target, "-", lambda _: None)
    return _Written.of(path)


def _write_kept(
    task: Task,
    corpus: Corpus,
    dropped: Shuffle,
    shard: int,
    target: IO[bytes],
    name: str,
    advance: Advance,
) -> list[str]:
    cut = corpus.cuts[shard]
    pieces = corpus.pieces_of(shard)
    losses = []
    if cut.is_ndjson and format_of(name) in (None, "json"):
        for number, (piece, rows) in enumerate(pieces):
            with corpus.open(shard, piece) as file:
                start = piece.start
                if number == 0 and file.read(len(codecs.BOM_UTF8)) == codecs.BOM_UTF8:
                    # The mark belongs to the file, even if the first record is dropped.
                    start += target.write(codecs.BOM_UTF8)
                gaps = (
                    gap
                    for gone in _dropped_among(dropped, rows)
                    for gap in corpus.spans(gone).tolist()
                )
                for chunk in _bytes_between(file, start, piece.end, gaps):
                    task.work.check()
                    target.write(chunk)
            advance(1)
    else:
        records = sum(len(rows) for _, rows in pieces)
        lines = _DroppedLines.of(task, corpus, dropped, shard)
        options = replace(corpus.reading.for_comparing, format=cut.format)
        with corpus.shards[shard].open(task.work) as stream:
            losses = write_kept(stream, options, records, lines, target, name)
        advance(len(pieces))
    corpus.shards[shard].check_unchanged()
    return losses


def _dropped_among(dropped: Shuffle, rows: range) -> Iterator[Int64s]:
    """Yield the dropped rows in order, a few at a time."""
    for first in rows[::_ROWS_AT_ONCE]:
        yield dropped.read((first, min(first + _ROWS_AT_ONCE, rows.stop) - 1))[0]


def _bytes_between(
    file: IO[bytes], start: int, end: int, gaps: Iterator[list[int]]
) -> Iterator[bytes]:
    """Yield a range of a file in chunks, without the gaps, which are ranges in ascending order."""
    no_more = [end, end]
    gap_start, gap_end = next(gaps, no_more)
    while start < end:
        file.seek(start)
        chunk = memoryview(read_exactly(file, min(CHUNK_BYTES, end - start)))
        kept = []
        position = start
        while gap_start < start + len(chunk):
            kept.append(chunk[position - start : max(0, gap_start - start)])
            position = gap_end
            gap_start, gap_end = next(gaps, no_more)
        kept.append(chunk[position - start :])
        yield b"".join(kept)
        start = max(position, start + len(chunk))


class _DroppedLines(Mapping[int, int]):
    """Maps the position of each dropped record in its file to its line.

    A dict would take ten times the memory of these arrays, and could not be mapped to a file.
    """

    def __init__(self, is_dropped: Flags, lines: Int64s) -> None:
        self._is_dropped = is_dropped.data
        self._lines = lines.data
        self._count = int(np.count_nonzero(is_dropped))

    @classmethod
    def of(cls, task: Task, corpus: Corpus, dropped: Shuffle, shard: int) -> "_DroppedLines":
        pieces = [rows for _, rows in corpus.pieces_of(shard)]
        allocate = task.allocator()
        is_dropped = allocate(sum(map(len, pieces)), np.bool_)
        lines = allocate(len(is_dropped), np.int64)
        before = 0
        for rows in pieces:
            for gone in _dropped_among(dropped, rows):
                positions = gone - rows.start + before
                is_dropped[positions] = True
                lines[positions] = [each.line for each in corpus.entries(gone)]
            before += len(rows)
        return cls(is_dropped, lines)

    def __contains__(self, position: Any) -> bool:
        return 0 <= position < len(self._lines) and bool(self._is_dropped[position])

    def __getitem__(self, position: int) -> int:
        if position not in self:
            raise KeyError(position)
        return self._lines[position]

    def __iter__(self) -> Iterator[int]:
        return compress(count(), self._is_dropped)

    def __len__(self) -> int:
        return self._count
