"""The job that matches two files, and writes the pairs side by side.

Each file is read once. Memory holds its texts, and its records wait in a temporary file.
"""

import tempfile
from array import array
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, Any, NamedTuple

import msgspec

from nearsift.index.formats import json_records
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.folders import expand_globs
from nearsift.index.formats.inputs import Inputs, Place
from nearsift.index.formats.options import Options
from nearsift.index.formats.output import Row, check_writable, format_of, is_array_name, write_rows
from nearsift.index.formats.output.converting import losses_between
from nearsift.index.formats.reader import WITH_FIELDS
from nearsift.index.formats.writing import replacing
from nearsift.index.matching.columns import LEADING, output_names
from nearsift.index.matching.matcher import Matches, Rules, match
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import MOST_PROBLEMS, Detail, refusal
from nearsift.index.model.progress import Advance, Progress, unwatched

_ROWS_PER_UPDATE = 1000


class Source(NamedTuple):
    """A file, a folder, a glob or - for standard input, and how to read it."""

    path: str
    options: Options


class FileTable:
    def __init__(self, source: Source, spool: IO[bytes], progress: Progress) -> None:
        options = replace(source.options, fields="whole")
        self._inputs = Inputs(expand_globs([source.path]), options, progress)
        self._has_many_files = self._inputs.has_many_files
        self._fields = Fields(options, tabular=False)
        self._spool = spool
        self._offsets = array("q", [0])
        #: The id's field for each list of fields that a record has had.
        self._id_names: dict[tuple[str, ...], str | None] = {}
        self.texts: list[str] = []
        self.remarks = self._inputs.remarks
        self.formats: set[str] = set()
        #: Whether some rows have their place in the file for an id.
        self.lacks_ids = False
        #: The number of bad records, which were skipped.
        self.unread = 0
        #: What is wrong with the first MOST_PROBLEMS of those.
        self.problems: list[Detail] = []

    def read(self, label: str, skip_invalid: bool) -> None:
        with self._inputs.records(label) as records:
            for place, record in records:
                if isinstance(record, Document):
                    self._add(place, record)
                elif skip_invalid:
                    self.unread += 1
                    if len(self.problems) < MOST_PROBLEMS:
                        self.problems.append(place.detail(record.message))
                else:
                    raise refusal([place.detail(record.message)])
        if self.problems and not self.texts:
            raise refusal(self.problems[:1])

    def field_names(self) -> list[str]:
        """Return those of all the records, apart from the id's."""
        layouts = self._id_names.items()
        others = (name for names, id_name in layouts for name in names if name != id_name)
        return list(dict.fromkeys(others))

    def sort_keys(self, rows: list[int]) -> list[bytes]:
        return list(map(self._encoded, rows))

    def record(self, row: int) -> tuple[dict[str, Any], object]:
        """Return a row's other fields, and its id."""
        fields, given_id = msgspec.json.decode(self._encoded(row))
        return fields, given_id

    def _encoded(self, row: int) -> bytes:
        self._spool.seek(self._offsets[row])
        return self._spool.read(self._offsets[row + 1] - self._offsets[row])

    def _add(self, place: Place, document: Document) -> None:
        text = document.text or " ".join(map(str, document.tokens or ()))
        fields = document.metadata or {}
        self.formats.add(place.reader.format)
        if place.reader.format not in WITH_FIELDS:
            fields = {"text": text, **fields}
        names = tuple(fields)
        if names not in self._id_names:
            has_fields = place.reader.format in WITH_FIELDS
            self._id_names[names] = self._fields.layout(names).id if has_fields else None
        id_name = self._id_names[names]
        if id_name in fields:
            given_id = fields.pop(id_name)
        elif place.reader.makes_ids and place.reader.format != "text":
            given_id = self._id_of_place(place)
        else:
            given_id = None if document.id == "" else document.id
        # The id goes last, so that a line number sorts only rows that are otherwise the same.
        written = self._spool.write(msgspec.json.encode((fields, given_id)))
        self._offsets.append(self._offsets[-1] + written)
        self.texts.append(text)

    def _id_of_place(self, place: Place) -> object:
        self.lacks_ids = True
        detail = place.detail("")
        number = detail.get("record") or place.line
        return f"{place.file}:{number}" if self._has_many_files else number


class Summary(NamedTuple):
    left: FileTable
    right: FileTable
    matches: Matches
    #: What the output's format could not hold.
    losses: list[str]


def match_files(
    left: Source,
    right: Source,
    output: str,
    rules: Rules,
    skip_invalid: bool = False,
    progress: Progress = unwatched,
) -> Summary:
    """`output` may be - for standard output."""
    check_writable(output)
    with ExitStack() as stack:
        # Opened first, so that a bad path is reported before the work and not after it.
        target = stack.enter_context(replacing(output))
        tables = [
            FileTable(source, stack.enter_context(tempfile.TemporaryFile()), progress)
            for source in (left, right)
        ]
        left_table, right_table = tables
        left_table.read("Reading left", skip_invalid)
        right_table.read("Reading right", skip_invalid)
        matches = match(left_table, right_table, rules, progress)

        columns = output_names(left_table.field_names(), right_table.field_names())
        with progress("Writing", len(matches.scores)) as advance:
            rows = _rows(left_table, right_table, columns, matches, advance)
            if is_array_name(output):
                target.writelines(json_records.as_array(map(msgspec.json.encode, rows)))
                losses = []
            else:
                header = [*LEADING, *columns[0].values(), *columns[1].values()]
                losses = write_rows(rows, output, target, header)
    formats = sorted(left_table.formats | right_table.formats)
    losses += [loss for each in formats for loss in losses_between(each, format_of(output))]
    return Summary(left_table, right_table, matches, list(dict.fromkeys(losses)))


def _rows(
    left: FileTable,
    right: FileTable,
    columns: tuple[dict[str, str], dict[str, str]],
    matches: Matches,
    advance: Advance,
) -> Iterator[Row]:
    left_columns, right_columns = columns
    for start in range(0, len(matches.scores), _ROWS_PER_UPDATE):
        block = slice(start, start + _ROWS_PER_UPDATE)
        scores = matches.scores[block].tolist()
        pairs = zip(
            matches.left[block].tolist(), matches.right[block].tolist(), scores, strict=True
        )
        for left_row, right_row, score in pairs:
            left_fields, left_id = left.record(left_row)
            right_fields, right_id = right.record(right_row)
            row = {"left_id": left_id, "right_id": right_id, "score": score}
            row |= {left_columns[name]: value for name, value in left_fields.items()}
            row |= {right_columns[name]: value for name, value in right_fields.items()}
            yield row
        advance(len(scores))
