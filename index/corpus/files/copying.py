"""Writing each shard without its dropped records."""

import codecs
import hashlib
import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import IO

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files.corpus import Corpus
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import Shuffle
from nearsift.index.formats.compression import CHUNK_BYTES, compressing
from nearsift.index.formats.output import format_of
from nearsift.index.formats.output.converting import write_kept
from nearsift.index.formats.writing import replacing
from nearsift.index.model.progress import Advance


class _Written(msgspec.Struct):
    path: bytes
    size: int
    modified: int

    @classmethod
    def of(cls, path: str) -> "_Written":
        status = Path(path).stat()
        return cls(os.fsencode(path), status.st_size, status.st_mtime_ns)

    def is_still_there(self) -> bool:
        path = os.fsdecode(self.path)
        return Path(path).is_file() and _Written.of(path) == self


def copy_to_folder(runner: Runner, corpus: Corpus, dropped: Shuffle, paths: Sequence[str]) -> None:
    """Write each shard that is not a reference to its path. The keys of `dropped` are rows."""
    numbers = [number for number, shard in enumerate(corpus.shards) if not shard.is_reference]
    items = [each for each in zip(numbers, paths, strict=True) if corpus.cuts[each[0]].format]
    task = partial(_copy_shard, corpus, dropped)
    runner.run("copy", "Writing", task, items, _Written, still_holds=_Written.is_still_there)


def copy_to_file(
    runner: Runner, corpus: Corpus, dropped: Shuffle, target: IO[bytes], name: str
) -> list[str]:
    """Write the last shard, in the format that `name` asks for. Return what that format lost."""
    shard = len(corpus.shards) - 1
    with runner.progress("Writing", len(corpus.pieces_of(shard))) as advance:
        task = Task(runner.work, "copy", runner.budget.share)
        return _write_kept(task, corpus, dropped, shard, target, name, advance)


@contextmanager
def drafting(path: str) -> Iterator[IO[bytes]]:
    """Do as `replacing` does, and clear away the draft that a killed job left for this path."""
    given = Path(path)
    if path == "-" or (given.exists() and not given.is_file()):
        with replacing(path) as stream:
            yield stream
        return
    real = given.resolve()
    digest = hashlib.blake2b(os.fsencode(real.name), digest_size=8).hexdigest()
    folder = real.with_name(f".nearsift-{digest}")
    draft = folder / uuid.uuid4().hex
    try:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        with draft.open("wb", buffering=CHUNK_BYTES) as file:
            with compressing(file, path) as stream:
                yield stream
            file.flush()
            os.fsync(file.fileno())
        if real.exists():
            draft.chmod(stat.S_IMODE(real.stat().st_mode))
        draft.replace(real)
    except OSError as error:
        if error.errno and (error.filename is None or str(folder) in str(error.filename)):
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            folder.rmdir()


def _copy_shard(corpus: Corpus, dropped: Shuffle, task: Task, item: tuple[int, str]) -> _Written:
    shard, path = item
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
            gaps = corpus.spans(_dropped_among(dropped, rows)).tolist()
            with corpus.open(shard, piece) as file:
                if number == 0 and gaps and file.read(3) == codecs.BOM_UTF8:
                    gaps[0][0] = max(gaps[0][0], 3)  # The mark belongs to the file.
                start = piece.start
                for gap_start, gap_end in [*gaps, (piece.end, piece.end)]:
                    _copy_bytes(task, file, start, gap_start, target)
                    start = gap_end
            advance(1)
    else:
        lines: dict[int, int] = {}
        records = 0
        for _, rows in pieces:
            gone = _dropped_among(dropped, rows)
            positions = (gone - rows.start + records).tolist()
            lines.update(zip(positions, (each.line for each in corpus.entries(gone)), strict=True))
            records += len(rows)
        options = replace(corpus.reading.options_for(corpus.shards[shard]), format=cut.format)
        with corpus.shards[shard].open(task.work) as stream:
            losses = write_kept(stream, options, records, lines, target, name)
        advance(len(pieces))
    corpus.shards[shard].check_unchanged()
    return losses


def _dropped_among(dropped: Shuffle, rows: range) -> Int64s:
    return dropped.read((rows[0], rows[-1]))[0] if rows else np.empty(0, np.int64)


def _copy_bytes(task: Task, file: IO[bytes], start: int, end: int, target: IO[bytes]) -> None:
    file.seek(start)
    for position in range(start, end, CHUNK_BYTES):
        task.work.check()
        target.write(file.read(min(CHUNK_BYTES, end - position)))
