"""The first records of a file, read by the readers that an upload goes through.

The file is read once with no columns chosen, to learn which it has. It is then read as an upload
would be, to show the documents that would be stored.
"""

import io
from collections import Counter
from contextlib import closing, suppress
from dataclasses import replace
from typing import NamedTuple

import msgspec

from nearsift.app.http import columns
from nearsift.app.http.columns import Choice, Column
from nearsift.index.formats.detection import OFFICE_SIGNATURES, PARQUET_MAGIC
from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import WITH_FIELDS, Reader
from nearsift.index.formats.source import Source
from nearsift.index.formats.spreadsheets.records import choose_sheet
from nearsift.index.formats.spreadsheets.workbook import open_workbook
from nearsift.index.model.documents import Document, to_row
from nearsift.index.model.errors import (
    Detail,
    InvalidDocumentError,
    InvalidRequestError,
    quote,
    refusal,
    shorten,
)
from nearsift.index.model.limits import Limits

# Reading stops at the first of these two limits.
_MOST_RECORDS = 1000
_MOST_BYTES = 2**19
_MOST_PROBLEMS = 5
#: Enough for the search for a code page, which reads far ahead in a file that is mostly ASCII.
_LONGER_START_BYTES = 20 * 2**20


class Shown(msgspec.Struct):
    id: str
    text: str


class Preview(msgspec.Struct):
    #: How much of the file to send, if this start was not enough. Nothing else is then filled in.
    bytes_needed: int = 0
    format: str | None = None
    sheet: str | None = None
    sheets: list[str] = []
    #: A format without fields has no columns.
    columns: list[Column] = []
    #: The columns that an upload takes if none are named.
    automatic: Choice = Choice()
    suggested: Choice = Choice()
    documents: list[Shown] = []
    remarks: list[str] = []
    #: The first of the bad records among those that were read.
    problems: list[Detail] = []
    #: Why no document can be stored with these options.
    fault: str | None = None


class Sample(NamedTuple):
    """A file, or the start of one."""

    data: bytes
    file_size: int

    def open(self) -> io.BytesIO:
        return _Start(self.data) if len(self.data) < self.file_size else io.BytesIO(self.data)

    def next_size(self) -> int:
        """Return how much to ask for when this start is too short."""
        is_read_from_its_end = self.data.startswith((PARQUET_MAGIC, *OFFICE_SIGNATURES))
        if is_read_from_its_end or len(self.data) >= _LONGER_START_BYTES:
            return self.file_size
        return min(_LONGER_START_BYTES, self.file_size)


class _NeedsMoreError(Exception):
    pass


class _Start(io.BytesIO):
    """The start of a file. A reader must not take its end for the file's, and report damage."""

    def read(self, size: int | None = -1) -> bytes:
        data = super().read(size)
        if size is None or size < 0 or len(data) < size:
            raise _NeedsMoreError
        return data


class _Opening(NamedTuple):
    """What a reader made of a file's first records."""

    reader: Reader
    documents: list[Document]
    problems: list[Detail]


def preview(sample: Sample, options: Options, limits: Limits, suggest: bool) -> Preview:
    """With `suggest`, list the file's columns, and read it by those that are suggested."""
    found = Preview()
    try:
        if suggest:
            stored = _read_as_suggested(sample, options, limits, found)
        else:
            stored = _try_to_read(sample, options, limits)
    except _NeedsMoreError:
        return Preview(bytes_needed=sample.next_size())
    if isinstance(stored, str):
        found.fault = stored
        return found
    found.documents = [
        Shown(str(document.id), shorten(columns.as_text(document), columns.LONGEST_CELL))
        for document in stored.documents[: columns.ROWS_SHOWN]
    ]
    found.remarks = stored.reader.remarks + _remarks_on_ids(stored.documents)
    found.problems = stored.problems[:_MOST_PROBLEMS]
    return found


def _read_as_suggested(
    sample: Sample, options: Options, limits: Limits, found: Preview
) -> _Opening | str:
    """Also fill in what `found` says of the file and its columns."""
    found.sheets, found.sheet = _sheets(sample, options)
    options = replace(options, sheet=found.sheet)
    raw = _try_to_read(sample, replace(options, fields="unchosen"))
    if isinstance(raw, str):
        return raw
    found.format = raw.reader.format
    found.remarks = raw.reader.remarks
    options = replace(options, format=raw.reader.format)
    stored = _try_to_read(sample, options, limits)
    if raw.reader.format not in WITH_FIELDS:
        return stored
    table = columns.Table([document.metadata or {} for document in raw.documents])
    found.columns = table.columns()
    found.automatic = table.automatic_choice(has_text=isinstance(stored, _Opening))
    found.suggested = table.suggested_choice(found.automatic)
    if found.suggested == found.automatic:
        return stored
    return _try_to_read(sample, _with_choice(options, found.suggested, found.automatic), limits)


def _sheets(sample: Sample, options: Options) -> tuple[list[str], str | None]:
    """Return the names of a workbook's sheets, and that of the one to read."""
    # Reading the records will say what is wrong with a faulty file.
    with suppress(InvalidRequestError), closing(Source(sample.open(), options)) as source:
        if source.first_raw_chunk.startswith(OFFICE_SIGNATURES):
            with open_workbook(source) as workbook:
                names = [sheet.name for sheet in workbook.sheets if sheet.has_cells]
                if options.sheet is not None:
                    return names, str(options.sheet)
                chosen = choose_sheet(workbook, options) if len(names) > 1 else None
                return names, None if chosen is None else workbook.sheets[chosen.place].name
    return [], None


def _try_to_read(sample: Sample, options: Options, limits: Limits | None = None) -> _Opening | str:
    """Return the message of a fault, which another sheet, column or encoding may avoid."""
    try:
        return _read(sample, options, limits)
    except InvalidRequestError as error:
        return error.message


def _read(sample: Sample, options: Options, limits: Limits | None) -> _Opening:
    """Raise if none of the first records is good. With `limits`, a good one is fit to store."""
    opening = _Opening(Reader(sample.open(), options), [], [])
    size = 0
    for position, (line, record) in enumerate(opening.reader):
        try:
            if isinstance(record, InvalidDocumentError):
                raise record
            if limits:
                to_row(record, limits)
        except InvalidDocumentError as error:
            opening.problems.append(opening.reader.detail(line, position, error.message))
        else:
            opening.documents.append(record)
            size += len(msgspec.json.encode(record))
        if position + 1 == _MOST_RECORDS or size >= _MOST_BYTES:
            break
    if opening.documents:
        return opening
    if opening.problems:
        raise refusal(opening.problems[:1])
    raise InvalidDocumentError("the file holds no records")


def _with_choice(options: Options, choice: Choice, automatic: Choice) -> Options:
    """Name only the columns that would not be taken anyway, as the page does in its upload."""
    return replace(
        options,
        id_field=None if choice.id == automatic.id else choice.id,
        text_field=() if choice.texts == automatic.texts else choice.texts,
    )


def _remarks_on_ids(documents: list[Document]) -> list[str]:
    ((commonest, count),) = Counter(str(document.id) for document in documents).most_common(1)
    if count == 1:
        return []
    return [
        f"Ids repeat: {quote(commonest)} is the id of {count} of the first records. "
        "Of the records that share an id, only the last is kept."
    ]
