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
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.inputs import Inputs, Located, open_path
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.output import check_writable, format_of, write_rows
from nearsift.index.formats.output.converting import write_kept
from nearsift.index.formats.remarks import Remarks
from nearsift.index.formats.writing import replacing
from nearsift.index.join.self_join import SelfJoin
from nearsift.index.model.documents import Document, Token, content_of
from nearsift.index.model.errors import MOST_PROBLEMS, Detail, NearsiftError, refusal
from nearsift.index.model.progress import Progress, unwatched
from nearsift.index.model.queries import Linkage, SearchOptions
from nearsift.index.model.replies import Collection, Result
from nearsift.index.model.settings import Analyzer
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
    analyzer: Analyzer
    #: A database and a collection in it. What is like a document there is dropped too, and the
    #: collection's own analyzer is used.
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
    #: What is wrong with the first MOST_PROBLEMS of those.
    problems: list[Detail]
    #: Dropped records that differ from their partner only in symbols, which were ignored.
    only_symbols: int
    remarks: Remarks
    #: What the output's format could not hold.
    losses: list[str]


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
    reading = replace(reading, fields="compared")
    if format_of(output) != (reading.format or by_name(file)):
        check_writable(output)
    check_writable(report or "-")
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

        reading = replace(reading, format=inputs.format)
        stream.seek(0)
        only_symbols = finder.count_differing_in_symbols(Inputs([file], reading, opened=stream))
        lines = {position: finder.lines[position] for position in dropped}
        losses = write_kept(stream, reading, finder.count, lines, kept, output)
        if _size_and_time(stream) != before:
            raise NearsiftError(f"{file} changed while it was being read, so nothing was written")
        if listed is not None and report is not None:
            rows = map(msgspec.structs.asdict, dropped.values())
            write_rows(rows, report, listed, Dropped.__struct_fields__)
    return Summary(
        inputs.format,
        finder.count,
        len(dropped),
        finder.unread,
        finder.problems,
        only_symbols,
        inputs.remarks,
        losses,
    )


class _DuplicateFinder:
    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self._analyzer = rules.analyzer
        if rules.against is not None:
            db, name = rules.against
            collection = db.describe(name)
            self._analyzer = Analyzer.of(collection)
            exact = planner.exact_for_duplicates(rules.threshold, collection.threshold)
            self._exact = rules.exact or exact
        self.lines = array("q")
        self.unread = 0
        self.problems: list[Detail] = []
        #: The hash of each text, which tells an exact copy from one that only has the same set.
        self._hashes = array("q")
        #: Each dropped text that has its partner's set but is no exact copy, with that partner.
        self._rewritten: dict[int, int] = {}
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
            if score == 1 and self._hashes[row] != self._hashes[match]:
                self._rewritten[row] = match
        return dict(sorted(self._dropped.items()))

    def count_differing_in_symbols(self, again: Inputs) -> int:
        """Count the drops whose sets are equal to their partner's only if symbols are ignored."""
        if self._analyzer.keep_symbols or not self._rewritten:
            return 0
        analyzer = msgspec.structs.replace(self._analyzer, keep_symbols=True)
        wanted = {*self._rewritten, *self._rewritten.values()}
        sums = {
            position: int(sets_of([content_of(record)], analyzer).values.sum())
            for position, (_, record) in enumerate(again)
            if position in wanted and isinstance(record, Document)
        }
        return sum(sums[row] != sums[match] for row, match in self._rewritten.items())

    def _blocks(self, records: Located, skip_invalid: bool) -> Iterator[Block]:
        block: Block = []
        length = 0
        for place, record in records:
            if not isinstance(record, Document):
                if not skip_invalid:
                    raise refusal([place.detail(record.message)])
                if len(self.problems) < MOST_PROBLEMS:
                    self.problems.append(place.detail(record.message))
                record = Document("")
                self.unread += 1
            self.lines.append(place.line or place.position + 1)
            self._ids.append(record.id)
            content = content_of(record)
            block.append(content)
            self._hashes.append(hash(record.text))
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
        empty = np.flatnonzero(sets.sizes() == 0).tolist()
        # A text without words, such as an emoji, becomes one token, so that its copies match it.
        wordless = {row: text for row in empty if (text := str(block[row] or "").strip())}
        if wordless:
            block = [[wordless[row]] if row in wordless else each for row, each in enumerate(block)]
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
