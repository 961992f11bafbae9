"""The first reading of a piece, and the sums that place each piece in its file."""

from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

import msgspec
import numpy as np

from nearsift.hashing.ragged import Int64s
from nearsift.index.corpus.files import json_texts, lines
from nearsift.index.corpus.files.cutting import STAGED, Piece
from nearsift.index.corpus.files.lines import Lines
from nearsift.index.corpus.files.ndjson import LineParser, is_blank
from nearsift.index.corpus.files.records import POSITION_BITS, Content, count_empty
from nearsift.index.corpus.files.shards import Shard
from nearsift.index.model.errors import MOST_PROBLEMS, Detail, InvalidDocumentError, refusal

#: The columns of a part's index, int64[records, 4]. Lines count from 0 within the piece.
PIECE, START, END, LINE = range(4)


class Tally(msgspec.Struct):
    """What the scan saw in a piece."""

    lines: int = 0
    records: int = 0
    #: Records with no content, the unread ones among them.
    empty: int = 0
    unread: int = 0
    #: In NDJSON, their lines count from the start of the piece.
    problems: list[Detail] = []
    remarks: list[str] = []
    #: Whether it has bytes that are not UTF-8. Only `Reader` can tell if they are a code page.
    is_doubtful: bool = False
    #: Whether the scan ended at a record that is too long to be passed over.
    is_cut_short: bool = False

    def add_problem(self, problem: Detail) -> None:
        self.unread += 1
        if len(self.problems) < MOST_PROBLEMS:
            self.problems.append(problem)


class Placed(NamedTuple):
    """A piece, and after the scan what comes before it."""

    shard: int
    piece: Piece
    first_row: int = 0
    records: int = 0
    lines_before: int = 0
    records_before: int = 0


def scan_piece(
    file: IO[bytes], piece: Piece, parser: LineParser | None, tally: Tally
) -> Iterator[tuple[Int64s, Sequence[Content]]]:
    """Yield each block's index, but for PIECE, and its contents. A staged piece has no parser."""
    longest = -1 if parser is None else parser.options.most_bytes
    for position, block in lines.read_all(file, piece.start, piece.end, longest):
        index = np.empty((len(block.starts), 4), np.int64)
        index[:, START] = position + block.starts
        index[:, END] = position + block.ends
        index[:, LINE] = tally.lines + np.arange(len(index))
        if parser is None:
            contents = staged_contents(block, tally)
        elif block.ends[0] - block.starts[0] > longest:
            message = f"the record is longer than {longest} bytes"
            tally.problems = [{"line": tally.lines + 1, "message": message}]
            tally.is_cut_short = True
            return
        elif (usual := parser.usual_contents(block)) is not None:
            contents = usual
        else:
            is_record, contents = _unusual_contents(parser, block.split(), tally)
            index = index[is_record]
        tally.lines += len(block.starts)
        tally.records += len(contents)
        tally.empty += count_empty(contents)
        if contents:
            yield index, contents
    if parser is not None:
        tally.remarks = parser.remarks


def staged_contents(block: Lines, tally: Tally) -> Sequence[Content]:
    texts = json_texts.texts_of(block, "content", "problem")
    if texts is not None:
        return texts
    records = list(map(STAGED.decode, block.split()))
    for record in records:
        if record.problem:
            tally.add_problem(record.problem)
    return [record.content for record in records]


def _unusual_contents(
    parser: LineParser, block: list[bytes], tally: Tally
) -> tuple[list[bool], list[Content]]:
    """Say which lines are records, and return the contents of those."""
    is_record = [not is_blank(line) for line in block]
    contents: list[Content] = []
    for number, line in enumerate(block):
        if not is_record[number]:
            continue
        content = parser.content(line)
        if isinstance(content, InvalidDocumentError):
            tally.add_problem({"line": tally.lines + number + 1, "message": content.message})
            tally.is_doubtful |= not _is_utf8(line)
            content = ""
        contents.append(content)
    return is_record, contents


def _is_utf8(line: bytes) -> bool:
    try:
        line.decode()
    except UnicodeDecodeError:
        return False
    return True


class Totals:
    """Adds up the tallies of the parts, in order. Only then are lines known by their numbers."""

    def __init__(self, shards: Sequence[Shard], pieces: list[Placed], skip_invalid: bool) -> None:
        self._shards = shards
        self._skip_invalid = skip_invalid
        self._waiting = iter(pieces)
        self._parts = 0
        self._shard = -1
        self._lines = 0
        self._records = 0
        self.pieces: list[Placed] = []
        self.empty = 0
        self.unread = 0
        self.problems: list[Detail] = []
        self.remarks: dict[int, list[str]] = {}
        self.doubtful: set[int] = set()

    def add_part(self, tallies: list[Tally]) -> None:
        row = self._parts << POSITION_BITS
        self._parts += 1
        for tally in tallies:
            shard, piece = next(self._waiting)[:2]
            if shard != self._shard:
                self._shard = shard
                self._lines = 0
                self._records = 0
            self.pieces.append(Placed(shard, piece, row, tally.records, self._lines, self._records))
            self._note(tally)
            row += tally.records
            self._lines += tally.lines
            self._records += tally.records

    def _note(self, tally: Tally) -> None:
        problems = list(map(self._located, tally.problems))
        if tally.is_cut_short:
            raise refusal(problems)
        self.remarks.setdefault(self._shard, []).extend(tally.remarks)
        if not self._shards[self._shard].is_reference:
            self.empty += tally.empty - tally.unread
        self.unread += tally.unread
        self.problems += problems[: MOST_PROBLEMS - len(self.problems)]
        if tally.is_doubtful:
            self.doubtful.add(self._shard)
        if self.problems and not self._skip_invalid and not self.doubtful:
            raise refusal(self.problems[:1])

    def _located(self, problem: Detail) -> Detail:
        if "file" in problem:
            return problem
        line = self._lines + int(problem["line"])
        return {"file": self._shards[self._shard].shown, **problem, "line": line}
