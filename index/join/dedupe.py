"""The job that copies a file without its near-duplicates.

The file is read twice: once to make the sets, and once to copy the records that are kept.
Memory holds the sets and the ids, and none of the texts.
"""

import os
import shutil
import tempfile
from array import array
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple, Protocol, Unpack

import msgspec
import numpy as np

from nearsift.hashing.ragged import Ragged
from nearsift.index.formats.copying import copy_without
from nearsift.index.formats.inputs import Inputs, Located, open_path
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.writing import replacing, write_lines, write_table
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.documents import Document, Token, content_of
from nearsift.index.model.errors import NearsiftError, refusal
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.queries import Linkage, SearchOptions
from nearsift.index.model.replies import Collection, Result
from nearsift.index.model.settings import Analyzer, Shingle
from nearsift.index.search import planner
from nearsift.index.segment.contents import sets_of

#: The texts or token lists of consecutive records.
Block = list[str | list[Token]]

_RECORDS_PER_BLOCK = 2000
_LENGTH_PER_BLOCK = 2**21


class Searchable(Protocol):
    """The part of `nearsift.Database` that the job uses."""

    def describe(self, collection: str) -> Collection: ...

    def search_batch(
        self,
        collection: str,
        queries: Iterable[Mapping[str, Any]],
        **options: Unpack[SearchOptions],
    ) -> list[Result]: ...


class Rules(NamedTuple):
    """What counts as a duplicate."""

    threshold: float
    linkage: Linkage
    exact: bool
    shingle: Shingle
    #: A database and a collection in it. What is like a document there is dropped too, and the
    #: collection's own shingle is used.
    against: tuple[Searchable, str] | None = None


class Dropped(msgspec.Struct, gc=False):
    """A row of the report."""

    id: str
    #: Its line, or its number in a file that has no lines.
    line: int
    duplicate_of: str
    #: None for a stored document.
    duplicate_of_line: int | None
    score: float


class Summary(NamedTuple):
    format: Format
    records: int
    dropped: int
    #: Bad records, which were kept without being compared.
    unread: int


def dedupe_file(
    file: str,
    output: str,
    reading: Options,
    rules: Rules,
    report: str | None = None,
    skip_invalid: bool = False,
    progress: Progress = unwatched,
) -> Summary:
    """Any of the three paths may be -, for standard input or output."""
    with ExitStack() as stack:
        # Opened first, so that a bad path is reported before the work and not after it.
        kept = stack.enter_context(replacing(output))
        listed = stack.enter_context(replacing(report)) if report else None
        stream = stack.enter_context(_rereadable(file))
        before = _size_and_time(stream)

        inputs = Inputs([file], reading, progress, stream)
        finder = _DuplicateFinder(rules)
        with inputs.records("Reading") as records:
            finder.read(records, skip_invalid)
        dropped = finder.dropped()

        lines = {position: finder.lines[position] for position in dropped}
        copy_without(stream, replace(reading, format=inputs.format), finder.count, lines, kept)
        if _size_and_time(stream) != before:
            raise NearsiftError(f"{file} changed while it was being read, so nothing was written")
        if listed is not None and report is not None:
            if report.lower().removesuffix(".gz").endswith(".csv"):
                write_table(Dropped.__struct_fields__, dropped.values(), listed)
            else:
                write_lines(dropped.values(), listed)
    return Summary(inputs.format, finder.count, len(dropped), finder.unread)


class _DuplicateFinder:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._analyzer = Analyzer(rules.shingle.unit, rules.shingle.size)
        if rules.against is not None:
            db, name = rules.against
            collection = db.describe(name)
            self._analyzer = Analyzer.of(collection)
            exact = planner.exact_for_duplicates(rules.threshold, collection.threshold)
            self._exact = rules.exact or exact
        self.lines = array("q")
        self.unread = 0
        self._ids: list[str | int] = []
        # A bytearray grows in place, where joining blocks would hold every element twice.
        self._elements = bytearray()
        self._sizes = [np.zeros(1, np.int64)]
        self._dropped: dict[int, Dropped] = {}

    @property
    def count(self) -> int:
        return len(self._ids)

    def read(self, records: Located, skip_invalid: bool) -> None:
        """A second thread shingles each block while the next is read."""
        with ThreadPoolExecutor(1) as helper:
            adding = helper.submit(self._add, [])
            for block in self._blocks(records, skip_invalid):
                self._drop_if_stored(block)
                adding.result()
                adding = helper.submit(self._add, block)
            adding.result()

    def dropped(self) -> dict[int, Dropped]:
        """Return the duplicates by their position in the file, in order."""
        offsets = np.concatenate(self._sizes).cumsum()
        sets = Ragged(np.frombuffer(self._elements, np.uint64), offsets)
        join = SelfJoin(sets, self._rules.threshold, self._rules.exact)
        for _ in join.link(self._rules.linkage):
            pass
        matches, scores = join.links
        rows = np.flatnonzero(scores)
        links = zip(rows.tolist(), matches[rows].tolist(), scores[rows].tolist(), strict=True)
        for row, match, score in links:
            self._drop(row, str(self._ids[match]), self.lines[match], score)
        return dict(sorted(self._dropped.items()))

    def _blocks(self, records: Located, skip_invalid: bool) -> Iterator[Block]:
        block: Block = []
        length = 0
        for place, record in records:
            if not isinstance(record, Document):
                if not skip_invalid:
                    raise refusal([place.detail(record.message)])
                record = Document("")
                self.unread += 1
            self.lines.append(place.line or place.position + 1)
            self._ids.append(record.id)
            content = content_of(record)
            block.append(content)
            length += len(content)
            if length > _LENGTH_PER_BLOCK or len(block) == _RECORDS_PER_BLOCK:
                yield block
                block = []
                length = 0
        yield block

    def _drop_if_stored(self, block: Block) -> None:
        if self._rules.against is None:
            return
        db, name = self._rules.against
        queries = ({"text" if isinstance(each, str) else "tokens": each} for each in block)
        results = db.search_batch(
            name, queries, limit=1, threshold=self._rules.threshold, exact=self._exact
        )
        for at, result in enumerate(results):
            for hit in result.hits:
                self._drop(self.count - len(block) + at, hit.id, None, hit.score)
                block[at] = ""  # It is gone, so it can be nobody's partner.

    def _add(self, block: Block) -> None:
        sets = sets_of(block, self._analyzer)
        self._elements += sets.values.data
        self._sizes.append(sets.sizes())

    def _drop(self, row: int, partner: str, its_line: int | None, score: float) -> None:
        self._dropped[row] = Dropped(str(self._ids[row]), self.lines[row], partner, its_line, score)


def _size_and_time(stream: IO[bytes]) -> tuple[int, int]:
    status = os.fstat(stream.fileno())
    return status.st_size, status.st_mtime_ns


def _rereadable(file: str) -> IO[bytes]:
    """The file is read twice, so a pipe is first copied to disk."""
    if file != "-" and Path(file).is_file():
        return Path(file).open("rb")
    copy = tempfile.TemporaryFile()  # noqa: SIM115
    with open_path(file) as pipe:
        shutil.copyfileobj(pipe, copy)
    copy.seek(0)
    return copy
