"""Files as one corpus, read in parts. A part is one task's worth of consecutive pieces.

Scanning a part saves an index of its lines. After that, any record can be read again by its row.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate, chain, pairwise
from typing import IO, Any, Generic, NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files import cutting
from nearsift.index.corpus.files.cutting import Cut, Piece, Reading, Staged
from nearsift.index.corpus.files.ndjson import IdMaker, LineParser, is_blank, whole_parser
from nearsift.index.corpus.files.records import (
    BYTES_PER_BLOCK,
    POSITION_BITS,
    POSITION_MASK,
    RECORDS_PER_BLOCK,
    Block,
    Content,
    Entry,
    Result,
    value_of,
)
from nearsift.index.corpus.files.shards import Shard
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import run_starts
from nearsift.index.formats.fields import NO_ID
from nearsift.index.formats.remarks import Remarks
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import MOST_PROBLEMS, Detail, InvalidDocumentError, quote, refusal

#: A corpus is cut into this many parts, if they are then neither smaller nor larger than this.
_WANTED_PARTS = 64
_SMALLEST_PART = 2**21
_LARGEST_PART = 2**30

_LONGEST_READ = 2**23
_BYTES_WORTH_A_CALL = 2**14

#: A part's index is int64[records, 4], with these columns. Lines count from 0 within the piece.
_PIECE, _START, _END, _LINE = range(4)

_STAGED = msgspec.json.Decoder(Staged)


class _Tally(msgspec.Struct):
    """What the scan saw in a piece."""

    lines: int = 0
    records: int = 0
    unread: int = 0
    #: In NDJSON, their lines count from the start of the piece.
    problems: list[Detail] = []
    remarks: list[str] = []
    #: Whether it has bytes that are not UTF-8. Only `Reader` can tell if they are a code page.
    is_doubtful: bool = False


class _Scanned(msgspec.Struct, Generic[Result]):
    index: str
    tallies: list[_Tally]
    result: Result


class _Placed(NamedTuple):
    """A piece, and after the scan what comes before it."""

    shard: int
    piece: Piece
    first_row: int = 0
    records: int = 0
    lines_before: int = 0
    records_before: int = 0


class Corpus:
    """It implements `Records`. References must come before the other shards."""

    def __init__(self, runner: Runner, shards: Sequence[Shard], reading: Reading) -> None:
        self.shards = [shard.spooled(runner.work) for shard in shards]
        self.reading = reading
        self._work = runner.work
        wanted = sum(shard.size for shard in self.shards) // _WANTED_PARTS
        self._part_size = min(_LARGEST_PART, max(_SMALLEST_PART, wanted))
        self.cuts = self._cut(runner, "cut", range(len(shards)), is_plain=True)
        self._check_cuts()
        self._pieces: list[_Placed] = []
        self._parts: list[range] = []
        self._plan()
        self.size = sum(each.piece.end - each.piece.start for each in self._pieces)
        self.counts: list[int] = []
        #: How many bad records were not compared, and what is wrong with the first of them.
        self.unread = 0
        self.problems: list[Detail] = []
        self._indexes: list[str] = []

    @property
    def records(self) -> int:
        """After `scan`: the number of records that are not references."""
        return sum(self.counts[self.first_row >> POSITION_BITS :])

    def scan(
        self,
        runner: Runner,
        label: str,
        function: Callable[[Task, Iterator[Block]], Result],
        kind: type[Result],
    ) -> list[Result]:
        """`function` must read all its blocks. A bad record is an error, unless it is skipped."""
        for step in ("scan", "scan-again"):
            totals = _Totals(self, self._pieces)
            task = partial(self._scan_part, function)
            parts = range(len(self._parts))
            scanned = runner.run(step, label, task, parts, _Scanned[kind], totals.add)  # type: ignore[valid-type]
            if not totals.doubtful:
                break
            runner.discard(step)
            again = sorted(totals.doubtful)
            for number, cut in zip(again, self._cut(runner, "recut", again, False), strict=True):
                self.cuts[number] = cut
            self._plan()
        self._pieces = totals.pieces
        self._indexes = [each.index for each in scanned]
        self.counts = [sum(tally.records for tally in each.tallies) for each in scanned]
        self.unread = totals.unread
        self.problems = totals.problems[:MOST_PROBLEMS]
        for number, remarks in totals.remarks.items():
            self.cuts[number].remarks = list(dict.fromkeys(self.cuts[number].remarks + remarks))
        return [each.result for each in scanned]

    def blocks(self, rows: Int64s) -> Iterator[Block]:
        for placed, parser, some, _, lines in self._lines(rows):
            if self.cuts[placed.shard].is_ndjson:
                contents = parser.usual_contents(lines) or [parser.content(each) for each in lines]
                yield Block(
                    some, [each if isinstance(each, str | list) else "" for each in contents]
                )
            else:
                yield Block(some, [each.content for each in map(_STAGED.decode, lines)])

    def values(self, rows: Int64s) -> list[Any]:
        field = self.reading.field
        assert field is not None
        parser = whole_parser(self.reading.options)
        values = []
        for placed, _, _, _, lines in self._lines(rows):
            if self.cuts[placed.shard].is_ndjson:
                for record in map(parser.record, lines):
                    fields = record.metadata if isinstance(record, Document) else None
                    values.append(value_of(field, fields or {}))
            else:
                values += [each.value for each in map(_STAGED.decode, lines)]
        return values

    def entries(self, rows: Int64s) -> Iterator[Entry]:
        """Yield the records of some rows, which are in ascending order."""
        makers: dict[int, IdMaker] = {}
        for placed, parser, some, index, lines in self._lines(rows):
            shard = self.shards[placed.shard]
            if not self.cuts[placed.shard].is_ndjson:
                for staged in map(_STAGED.decode, lines):
                    yield Entry(shard.shown, staged.line, staged.id, staged.content)
                continue
            numbers = (some - placed.first_row + placed.records_before + 1).tolist()
            places = (index[:, _LINE] + placed.lines_before + 1).tolist()
            for number, line, record in zip(
                numbers, places, map(parser.record, lines), strict=True
            ):
                document = record if isinstance(record, Document) else Document("")
                name = str(document.id)
                if document.id is NO_ID:
                    if placed.shard not in makers:
                        makers = {placed.shard: self._id_maker(shard)}
                    name = makers[placed.shard].id_of(number, document)
                yield Entry(shard.shown, line, name, content_of(document))

    def pieces_of(self, shard: int) -> list[tuple[Piece, range]]:
        """Return each piece of a shard, with the rows of its records."""
        first, end = self._first_pieces[shard : shard + 2]
        placed = self._pieces[first:end]
        return [
            (each.piece, range(each.first_row, each.first_row + each.records)) for each in placed
        ]

    def spans(self, rows: Int64s) -> Int64s:
        """For rows of one piece, return int64[rows, 2]: where each line starts and ends."""
        if not len(rows):
            return np.empty((0, 2), np.int64)
        return self._index(int(rows[0]) >> POSITION_BITS)[rows & POSITION_MASK, _START : _END + 1]

    def open(self, shard: int, piece: Piece) -> IO[bytes]:
        if piece.name is None:
            return self.shards[shard].open(self._work)
        return self._work.open(piece.name)

    def remarks(self) -> Remarks:
        """Say how the files were read."""
        remarks = Remarks()
        for number, (shard, cut) in enumerate(zip(self.shards, self.cuts, strict=True)):
            if cut.format is None:
                remarks.skip(shard.shown, cut.remarks[0])
                continue
            remarks.count(cut.format, cut.makes_ids)
            remarks.saw_html |= cut.saw_html
            for sentence in cut.remarks:
                remarks.add(shard.shown, sentence)
            if not any(rows for _, rows in self.pieces_of(number)):
                remarks.skip(shard.shown, "no records")
        return remarks

    def _cut(self, runner: Runner, step: str, numbers: Sequence[int], is_plain: bool) -> list[Cut]:
        groups = _grouped([self.shards[each].size for each in numbers], self._part_size)
        batches = [[self.shards[numbers[each]] for each in group] for group in groups]
        task = partial(_cut_shards, self.reading, self._part_size, is_plain)
        return list(chain.from_iterable(runner.run(step, "Opening", task, batches, list[Cut])))

    def _check_cuts(self) -> None:
        for is_reference in (True, False):
            pairs = zip(self.shards, self.cuts, strict=True)
            some = [(shard, cut) for shard, cut in pairs if shard.is_reference == is_reference]
            odd = [f"{shard.shown}: {cut.remarks[0]}" for shard, cut in some if cut.format is None]
            if odd and not any(cut.pieces for _, cut in some):
                others = f" (and {len(odd) - 1:,} more)" if len(odd) > 1 else ""
                raise InvalidDocumentError(f"no file could be read. {odd[0]}{others}")
        field = self.reading.field
        has_records = any(cut.pieces for _, cut in some)
        if field is not None and has_records and not any(cut.saw_field for cut in self.cuts):
            raise InvalidDocumentError(
                f"the field {quote(field)} of --keep is not in the first records of any file"
            )

    def _plan(self) -> None:
        self._pieces = [
            _Placed(number, piece) for number, cut in enumerate(self.cuts) for piece in cut.pieces
        ]
        self._first_pieces = list(accumulate((len(cut.pieces) for cut in self.cuts), initial=0))
        sizes = [each.piece.end - each.piece.start for each in self._pieces]
        references = sum(self.shards[each.shard].is_reference for each in self._pieces)
        self._parts = _grouped(sizes[:references], self._part_size)
        self.first_row = len(self._parts) << POSITION_BITS
        self._parts += _grouped(sizes[references:], self._part_size, references)

    def _scan_part(
        self, function: Callable[[Task, Iterator[Block]], Result], task: Task, part: int
    ) -> _Scanned[Result]:
        tallies = [_Tally() for _ in self._parts[part]]
        name = f"{task.name}.index"
        with task.work.create(name) as index:

            def blocks() -> Iterator[Block]:
                row = part << POSITION_BITS
                for number, tally in zip(self._parts[part], tallies, strict=True):
                    for entries, contents in self._scan_piece(number, tally):
                        index.write(entries)
                        yield Block(np.arange(row, row + len(contents)), contents)
                        row += len(contents)

            result = function(task, blocks())
        return _Scanned(name, tallies, result)

    def _scan_piece(self, number: int, tally: _Tally) -> Iterator[tuple[Int64s, list[Content]]]:
        shard, piece = self._pieces[number][:2]
        parser = self._parser(shard)
        start = piece.start
        with self.open(shard, piece) as file:
            for lines in self._lines_of_piece(shard, piece, file):
                index = np.empty((len(lines), 4), np.int64)
                lengths = np.fromiter(map(len, lines), np.int64, len(lines))
                index[:, _PIECE] = number
                index[:, _END] = start + lengths.cumsum()
                index[:, _START] = index[:, _END] - lengths
                index[:, _LINE] = np.arange(tally.lines, tally.lines + len(lines))
                start = int(index[-1, _END])
                if not self.cuts[shard].is_ndjson:
                    contents = _staged_contents(lines, tally)
                elif (usual := parser.usual_contents(lines)) is not None:
                    contents = usual
                else:
                    is_record, contents = _unusual_contents(parser, lines, tally)
                    index = index[is_record]
                tally.lines += len(lines)
                tally.records += len(contents)
                if contents:
                    yield index, contents
        tally.remarks = parser.remarks

    def _lines_of_piece(self, shard: int, piece: Piece, file: IO[bytes]) -> Iterator[list[bytes]]:
        most = self.reading.options.most_bytes if self.cuts[shard].is_ndjson else -1
        file.seek(piece.start)
        while (left := piece.end - file.tell()) > 0:
            lines = io.BytesIO(file.read(min(left, BYTES_PER_BLOCK))).readlines()
            if not lines:
                raise EOFError(f"{self.shards[shard].shown} ends too soon")
            if not lines[-1].endswith(b"\n") and left > BYTES_PER_BLOCK:
                lines[-1] += file.readline(most)
            if 0 < most < len(lines[-1]):
                shown = self.shards[shard].shown
                raise InvalidDocumentError(f"{shown}: a record is longer than {most} bytes")
            for first in range(0, len(lines), RECORDS_PER_BLOCK):
                yield lines[first : first + RECORDS_PER_BLOCK]

    def _lines(
        self, rows: Int64s
    ) -> Iterator[tuple[_Placed, LineParser, Int64s, Int64s, list[bytes]]]:
        """Yield the lines of some rows a block at a time, with their rows and their index."""
        for in_part in np.split(rows, run_starts(rows >> POSITION_BITS))[1:]:
            index = self._index(int(in_part[0]) >> POSITION_BITS)[in_part & POSITION_MASK]
            for first, end in pairwise([*run_starts(index[:, _PIECE]).tolist(), len(index)]):
                placed = self._pieces[index[first, _PIECE]]
                parser = self._parser(placed.shard)
                with self.open(placed.shard, placed.piece) as file:
                    for some in _blocks_of(index, first, end):
                        self._work.check()
                        lines = _read_spans(file, index[some, _START : _END + 1])
                        yield placed, parser, in_part[some], index[some], lines

    def _index(self, part: int) -> Int64s:
        return self._work.read(self._indexes[part], np.int64).reshape(-1, 4)

    def _parser(self, shard: int) -> LineParser:
        options = self.reading.options_for(self.shards[shard])
        cut = self.cuts[shard]
        if options.id_field is None or not cut.is_ndjson:
            return LineParser(options)
        with self.open(shard, cut.pieces[0]) as file:
            return LineParser(options, cutting.first_line(file))

    def _id_maker(self, shard: Shard) -> IdMaker:
        with shard.open(self._work) as stream:
            return IdMaker(Source(stream, self.reading.options_for(shard)))


class _Totals:
    """Adds up the tallies of the parts, in order. Only then are lines known by their numbers."""

    def __init__(self, corpus: Corpus, pieces: list[_Placed]) -> None:
        self._shards = corpus.shards
        self._skip_invalid = corpus.reading.skip_invalid
        self._waiting = iter(pieces)
        self._parts = 0
        self._shard = -1
        self._lines = 0
        self._records = 0
        self.pieces: list[_Placed] = []
        self.unread = 0
        self.problems: list[Detail] = []
        self.remarks: dict[int, list[str]] = {}
        self.doubtful: set[int] = set()

    def add(self, scanned: _Scanned[Any]) -> None:
        row = self._parts << POSITION_BITS
        self._parts += 1
        for tally in scanned.tallies:
            shard, piece = next(self._waiting)[:2]
            if shard != self._shard:
                self._shard = shard
                self._lines = self._records = 0
            self.pieces.append(
                _Placed(shard, piece, row, tally.records, self._lines, self._records)
            )
            self._note(tally)
            row += tally.records
            self._lines += tally.lines
            self._records += tally.records

    def _note(self, tally: _Tally) -> None:
        self.remarks.setdefault(self._shard, []).extend(tally.remarks)
        self.unread += tally.unread
        if tally.is_doubtful:
            self.doubtful.add(self._shard)
        for problem in tally.problems if len(self.problems) < MOST_PROBLEMS else ():
            if "file" not in problem:
                line = self._lines + int(problem["line"])
                problem = {"file": self._shards[self._shard].shown, **problem, "line": line}
            self.problems.append(problem)
        if self.problems and not self._skip_invalid and not self.doubtful:
            raise refusal(self.problems[:1])


def _cut_shards(
    reading: Reading, size: int, is_plain: bool, task: Task, shards: list[Shard]
) -> list[Cut]:
    return [
        cutting.cut(task._replace(name=f"{task.name}.{number}"), shard, reading, size, is_plain)
        for number, shard in enumerate(shards)
    ]


def _grouped(sizes: Sequence[int], size: int, first: int = 0) -> list[range]:
    """Group consecutive items, numbered from `first`, so that each group has about `size`."""
    groups = []
    start = first
    total = 0
    for end, each in enumerate(sizes, first + 1):
        total += each
        if 2 * total >= size or end == first + len(sizes):
            groups.append(range(start, end))
            start = end
            total = 0
    return groups


def _staged_contents(lines: list[bytes], tally: _Tally) -> list[Content]:
    records = list(map(_STAGED.decode, lines))
    problems = [each.problem for each in records if each.problem]
    tally.unread += len(problems)
    tally.problems += problems[: MOST_PROBLEMS - len(tally.problems)]
    return [each.content for each in records]


def _unusual_contents(
    parser: LineParser, lines: list[bytes], tally: _Tally
) -> tuple[list[bool], list[Content]]:
    """Say which lines are records, and return the contents of those."""
    is_record = [not is_blank(line) for line in lines]
    contents: list[Content] = []
    for number, line in enumerate(lines):
        if not is_record[number]:
            continue
        content = parser.content(line)
        if isinstance(content, InvalidDocumentError):
            tally.unread += 1
            tally.is_doubtful |= not _is_utf8(line)
            if len(tally.problems) < MOST_PROBLEMS:
                place = tally.lines + number + 1
                tally.problems.append({"line": place, "message": content.message})
            content = ""
        contents.append(content)
    return is_record, contents


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


def _blocks_of(index: Int64s, first: int, end: int) -> Iterator[slice]:
    """Cut index[first:end] into blocks."""
    lengths = index[first:end, _END] - index[first:end, _START]
    costs = np.maximum(lengths, BYTES_PER_BLOCK // RECORDS_PER_BLOCK).cumsum()
    starts = first + run_starts(costs // BYTES_PER_BLOCK)
    return (slice(*each) for each in pairwise([*starts.tolist(), end]))


def _read_spans(file: IO[bytes], spans: Int64s) -> list[bytes]:
    """Lines that lie close together are read at once, which is quicker than a call for each."""
    first = int(spans[0, 0])
    length = int(spans[-1, 1]) - first
    if length <= min(_LONGEST_READ, _BYTES_WORTH_A_CALL * len(spans)):
        file.seek(first)
        data = file.read(length)
        return [data[start:end] for start, end in (spans - first).tolist()]
    lines = []
    for start, end in spans.tolist():
        file.seek(start)
        lines.append(file.read(end - start))
    return lines
