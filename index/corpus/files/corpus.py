"""Files as one corpus, read in parts. A part is one task's worth of consecutive pieces.

Scanning a part saves an index of its lines. After that, any record can be read again by its row.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate, chain, pairwise
from typing import IO, Any, Generic, NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files import cutting, lines, scanning
from nearsift.index.corpus.files.cutting import STAGED, Cut, Piece, Reading
from nearsift.index.corpus.files.lines import Lines
from nearsift.index.corpus.files.ndjson import IdMaker, LineParser, whole_parser
from nearsift.index.corpus.files.records import (
    POSITION_BITS,
    POSITION_MASK,
    Block,
    Content,
    Entry,
    Result,
    value_of,
)
from nearsift.index.corpus.files.scanning import END, LINE, PIECE, START, Placed, Tally, Totals
from nearsift.index.corpus.files.shards import Shard
from nearsift.index.corpus.running.runner import Runner, Task
from nearsift.index.corpus.running.shuffle import run_starts
from nearsift.index.formats.fields import NO_ID
from nearsift.index.formats.remarks import Remarks
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import Detail, InvalidDocumentError, quote

#: A corpus is cut into this many parts, if they are then neither smaller nor larger than this.
_WANTED_PARTS = 64
_SMALLEST_PART = 2**21
_LARGEST_PART = 2**30


class _Scanned(msgspec.Struct, Generic[Result]):
    index: str
    tallies: list[Tally]
    result: Result


class _Fetched(NamedTuple):
    """A block of lines that were read again, all from one piece."""

    placed: Placed
    #: None if the piece is staged.
    parser: LineParser | None
    rows: Int64s
    #: The number of each line in the piece.
    places: Int64s
    block: Lines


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
        self._pieces: list[Placed] = []
        self._parts: list[range] = []
        self._plan()
        self.size = sum(each.piece.end - each.piece.start for each in self._pieces)
        self.counts: list[int] = []
        #: How many records have an empty text, other than references and bad records.
        self.empty = 0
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
            totals = Totals(self.shards, self._pieces, self.reading.skip_invalid)
            task = partial(self._scan_part, function)
            parts = range(len(self._parts))
            add = partial(_add_part, totals)
            scanned = runner.run(step, label, task, parts, _Scanned[kind], add)  # type: ignore[valid-type]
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
        self.empty = totals.empty
        self.unread = totals.unread
        self.problems = totals.problems
        for number, remarks in totals.remarks.items():
            self.cuts[number].remarks = list(dict.fromkeys(self.cuts[number].remarks + remarks))
        return [each.result for each in scanned]

    def blocks(self, rows: Int64s) -> Iterator[Block]:
        for _, parser, some, _, block in self._lines(rows):
            if parser is None:
                yield Block(some, scanning.staged_contents(block, Tally()))
            else:
                yield Block(some, parser.contents(block))

    def values(self, rows: Int64s) -> Iterator[Any]:
        field = self.reading.field
        assert field is not None
        whole = whole_parser(self.reading.options)
        for _, parser, _, _, block in self._lines(rows):
            if parser is None:
                yield from (each.value for each in map(STAGED.decode, block.split()))
                continue
            for record in map(whole.record, block.split()):
                fields = record.metadata if isinstance(record, Document) else None
                yield value_of(field, fields or {})

    def entries(self, rows: Int64s) -> Iterator[Entry]:
        """Yield the records of some rows, which are in ascending order."""
        id_maker = lru_cache(1)(self._id_maker)
        for placed, parser, some, places, block in self._lines(rows):
            shown = self.shards[placed.shard].shown
            if parser is None:
                for staged in map(STAGED.decode, block.split()):
                    yield Entry(shown, staged.line, staged.id, staged.content)
                continue
            numbers = (some - placed.first_row + placed.records_before + 1).tolist()
            in_file = (places + placed.lines_before + 1).tolist()
            records = map(parser.record, block.split())
            for number, line, record in zip(numbers, in_file, records, strict=True):
                document = record if isinstance(record, Document) else Document("")
                name = str(document.id)
                if document.id is NO_ID:
                    name = id_maker(placed.shard).id_of(number, document)
                yield Entry(shown, line, name, content_of(document))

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
        return self._index(int(rows[0]) >> POSITION_BITS)[rows & POSITION_MASK, START : END + 1]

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
            Placed(number, piece) for number, cut in enumerate(self.cuts) for piece in cut.pieces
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
        tallies = [Tally() for _ in self._parts[part]]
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

    def _scan_piece(self, number: int, tally: Tally) -> Iterator[tuple[Int64s, Sequence[Content]]]:
        shard, piece = self._pieces[number][:2]
        with self.open(shard, piece) as file:
            for index, contents in scanning.scan_piece(file, piece, self._parser(shard), tally):
                index[:, PIECE] = number
                yield index, contents

    def _lines(self, rows: Int64s) -> Iterator[_Fetched]:
        """Yield the lines of some rows, a block at a time."""
        for in_part in np.split(rows, run_starts(rows >> POSITION_BITS))[1:]:
            index = self._index(int(in_part[0]) >> POSITION_BITS)[in_part & POSITION_MASK]
            for first, end in pairwise([*run_starts(index[:, PIECE]).tolist(), len(index)]):
                yield from self._lines_of_piece(in_part[first:end], index[first:end])

    def _lines_of_piece(self, rows: Int64s, index: Int64s) -> Iterator[_Fetched]:
        placed = self._pieces[index[0, PIECE]]
        parser = self._parser(placed.shard)
        with self.open(placed.shard, placed.piece) as file:
            for some, block in lines.read_some(file, index[:, START], index[:, END]):
                self._work.check()
                yield _Fetched(placed, parser, rows[some], index[some, LINE], block)

    def _index(self, part: int) -> Int64s:
        return self._work.read(self._indexes[part], np.int64).reshape(-1, 4)

    def _parser(self, shard: int) -> LineParser | None:
        cut = self.cuts[shard]
        if not cut.is_ndjson:
            return None
        options = self.reading.for_comparing
        if options.id_field is None:
            return LineParser(options)
        with self.open(shard, cut.pieces[0]) as file:
            return LineParser(options, cutting.first_line(file))

    def _id_maker(self, number: int) -> IdMaker:
        shard = self.shards[number]
        with shard.open(self._work) as stream:
            return IdMaker(Source(stream, self.reading.for_comparing))


def _add_part(totals: Totals, scanned: _Scanned[Any]) -> None:
    totals.add_part(scanned.tallies)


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
