"""Cutting a shard into pieces, of which any line can be read without the others.

- Plain NDJSON is cut where it lies, at line breaks.
- Compressed NDJSON is unpacked to work files.
- Any other file goes through `Reader`, and its records are staged in work files, one a line.
"""

import io
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import IO, Any, NamedTuple

import msgspec

from nearsift.index.corpus.files.ndjson import LineParser, is_blank, whole_parser
from nearsift.index.corpus.files.records import Content, value_of
from nearsift.index.corpus.files.shards import Shard
from nearsift.index.corpus.running.runner import Task
from nearsift.index.formats import folders, json_records, odd_files
from nearsift.index.formats.compression import CHUNK_BYTES, is_compressed, unpack
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.ids import NumberedRecords
from nearsift.index.formats.odd_files import OddFileError
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.remarks import RECORDS_EXAMINED, Remarks
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, content_of
from nearsift.index.model.errors import Detail, InvalidRequestError, refusal

#: This many records at the start of a file are searched for the field of --keep.
_RECORDS_SEARCHED = 1000


class Reading(NamedTuple):
    """How a job reads its files."""

    options: Options
    #: Whether a bad record is kept without being compared. Otherwise it stops the job.
    skip_invalid: bool = False
    #: A field whose value is wanted besides the content.
    field: str | None = None

    @property
    def for_comparing(self) -> Options:
        return replace(self.options, fields="compared")


class Piece(msgspec.Struct, array_like=True):
    """Whole lines of a shard, or of a work file that was made from it."""

    #: The work file, or None for the shard itself.
    name: str | None
    start: int
    end: int


class Staged(msgspec.Struct, omit_defaults=True, gc=False):
    """A line of a work file that holds what `Reader` has read."""

    line: int
    id: str
    content: Content
    value: Any = None
    #: What is wrong with a bad record.
    problem: Detail | None = None


STAGED = msgspec.json.Decoder(Staged)


class Cut(msgspec.Struct):
    """What became of a shard."""

    #: None if it was passed over, for the reason in `remarks`.
    format: Format | None
    remarks: list[str]
    pieces: list[Piece] = []
    #: Whether the pieces are the file's own lines. Otherwise they are `Staged`.
    is_ndjson: bool = False
    makes_ids: bool = False
    saw_html: bool = False
    saw_field: bool = False


def cut(task: Task, shard: Shard, reading: Reading, size: int, is_plain: bool) -> Cut:
    """Make pieces of about `size` bytes. Unless `is_plain`, even NDJSON goes through `Reader`."""
    options = reading.for_comparing
    field = None if shard.is_reference else reading.field
    try:
        with shard.open(task.work) as stream:
            reader, records = _start(stream, shard, options)
            if is_plain and reader.format == "json":
                lines = _first_lines(stream, options)
                if lines and LineParser(options).shows_every_field(lines[0]):
                    found = _examine(reader, lines, options, field)
                    found.pieces = _cut_ndjson(task, stream, size)
                    return found
            if field is not None or reader.format == "json":
                stream.seek(0)
                use = replace(options, fields="whole") if field else options
                if reader.format == "json":
                    use = replace(use, format="json")
                reader, records = _start(stream, shard, use)
            return _stage(task, shard, reader, records, reading._replace(field=field), size)
    except OddFileError as error:
        return Cut(None, [str(error)])
    except PermissionError:
        if not shard.in_folder:
            raise
        return Cut(None, ["permission denied"])
    except InvalidRequestError as error:
        if error.details and "file" in error.details[0]:
            raise
        separator = ", " if error.details else ": "
        raise type(error)(shard.shown + separator + error.message, error.details) from None


def first_line(stream: IO[bytes]) -> bytes:
    """Return the first line of an NDJSON file's first piece that is not blank."""
    stream.seek(0)
    return next((line for line in stream if not is_blank(line)), b"")


def _start(stream: IO[bytes], shard: Shard, options: Options) -> tuple[Reader, NumberedRecords]:
    if shard.in_folder:
        return odd_files.start(stream, shard.path, options)
    reader = Reader(stream, replace(options, format=options.format or by_name(shard.path)))
    return reader, iter(reader)


def _first_lines(stream: IO[bytes], options: Options) -> list[bytes]:
    """Return the first records if the file is NDJSON in UTF-8, and otherwise none."""
    stream.seek(0)
    source = Source(stream, options)
    has_lines = b"\n" in source.first_chunk and json_records.is_one_a_line(source)
    if not has_lines or not source.encoding.startswith("utf-8"):
        return []
    lines = io.BytesIO(source.first_chunk).readlines()
    if source.is_long:
        lines.pop()  # It may go on in the next chunk.
    return list(islice((line for line in lines if not line.isspace()), _RECORDS_SEARCHED))


def _examine(reader: Reader, lines: list[bytes], options: Options, field: str | None) -> Cut:
    remarks = Remarks()
    parser = LineParser(options)
    for position, content in enumerate(map(parser.content, lines[:RECORDS_EXAMINED])):
        remarks.examine(position, content if isinstance(content, str) else None)
    saw_field = field is not None and any(
        isinstance(record, Document) and value_of(field, record.metadata or {}) is not None
        for record in map(whole_parser(options).record, lines)
    )
    return Cut("json", reader.remarks, [], True, reader.makes_ids, remarks.saw_html, saw_field)


def _cut_ndjson(task: Task, stream: IO[bytes], size: int) -> list[Piece]:
    stream.seek(0)
    if is_compressed(stream.read(CHUNK_BYTES // 1024)):
        stream.seek(0)
        return _save(task, unpack(stream, None), size)
    length = stream.seek(0, io.SEEK_END)
    count = -(-length // size)
    pieces = []
    start = 0
    for number in range(1, count + 1):
        stream.seek(max(start, length * number // count))
        while (rest := stream.readline(CHUNK_BYTES)) and not rest.endswith(b"\n"):
            pass
        if stream.tell() > start:
            pieces.append(Piece(None, start, stream.tell()))
            start = stream.tell()
    return pieces


def _stage(
    task: Task, shard: Shard, reader: Reader, records: NumberedRecords, reading: Reading, size: int
) -> Cut:
    id_is_path = reader.format == "text" and shard.path != "-"
    found = Cut(reader.format, reader.remarks, makes_ids=reader.makes_ids and not id_is_path)
    remarks = Remarks()

    def staged() -> Iterator[Staged]:
        for position, (line, record) in enumerate(records):
            place = line or position + 1
            if not isinstance(record, Document):
                problem = {"file": shard.shown, **reader.detail(line, position, record.message)}
                if not reading.skip_invalid:
                    raise refusal([problem])
                yield Staged(place, "", "", problem=problem)
                continue
            remarks.examine(position, record.text)
            value = reading.field and value_of(reading.field, record.metadata or {})
            found.saw_field |= value is not None
            name = folders.path_id(shard.path) if id_is_path else str(record.id)
            yield Staged(place, name, content_of(record), value)

    found.pieces = _save(task, _encoded(staged()), size)
    found.saw_html = remarks.saw_html
    return found


def _encoded(records: Iterable[Staged]) -> Iterator[bytes]:
    encode = msgspec.json.Encoder().encode_into
    chunk = bytearray()
    for record in records:
        encode(record, chunk, -1)
        chunk += b"\n"
        if len(chunk) >= CHUNK_BYTES:
            yield bytes(chunk)
            chunk.clear()
    yield bytes(chunk)


def _save(task: Task, chunks: Iterator[bytes], size: int) -> list[Piece]:
    """Write the chunks to work files, each of which ends at a line break past `size` bytes."""
    pieces: list[Piece] = []
    rest = b""
    while rest := rest or next(chunks, b""):
        name = f"{task.name}.{len(pieces)}"
        with task.work.create(name) as file:
            for chunk in chain([rest], chunks):
                end = chunk.find(b"\n", max(0, size - file.size)) + 1
                file.write(chunk[:end] if end else chunk)
                rest = chunk[end:] if end else b""
                if end:
                    break
        pieces.append(Piece(name, 0, file.size))
    return pieces
