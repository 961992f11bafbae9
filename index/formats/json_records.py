"""NDJSON, a JSON array, or one JSON object however it is laid out."""

import codecs
import json
import math
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import Any

import msgspec

from nearsift.index.formats.compression import CHUNK_BYTES
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.json_faults import Kind, diagnose
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import JSON_ERRORS, check_nesting, describe, explain
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import InvalidDocumentError, refusal

_DOCUMENT = msgspec.json.Decoder(Document)
_OBJECT = msgspec.json.Decoder(dict[str, Any])
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw])
_ONE_VALUE = msgspec.json.Decoder(msgspec.Raw)
#: Everything up to the next bracket or comma that is not in a string.
_NEXT_PUNCTUATION = re.compile(rb'(?:[^"\[\]{},]++|"(?:[^"\\]++|\\.)*+")*+([\[\]{},])', re.DOTALL)
#: The last comma that stands between a closing and an opening brace.
_BETWEEN_OBJECTS = re.compile(rb".*\}\s*+(,)\s*+\{", re.DOTALL)
#: Everything up to the next NaN or Infinity that is not in a string.
_NEXT_NOT_NUMBER = re.compile(rb'(?:[^"NI]++|"(?:[^"\\]++|\\.)*+")*+(NaN|Infinity)', re.DOTALL)
_SURROGATE_ESCAPE = re.compile(rb"\\u[dD](?=[89a-fA-F])")
_DIGITS_OF_A_FLOAT = 17
_MORE_DIGITS = re.compile(r"-?0*+\d{17}0*+[1-9]")
_FIRST_LINE = re.compile(rb"\S[^\r\n]*")
#: A fault this near the end of a piece may only be a number or an escape that was cut short.
_UNSURE_TAIL_BYTES = 32

#: The JSON of each record, as bytes or a buffer, with the line that it starts on.
NumberedJson = Iterator[tuple[int, Any]]


def is_array(source: Source) -> bool:
    return source.first_chunk.lstrip().startswith(b"[")


def is_one_a_line(source: Source) -> bool:
    first_line = _FIRST_LINE.search(source.first_chunk)
    return not is_array(source) and not (first_line and _is_unfinished(first_line[0]))


def as_array(items: Iterable[bytes]) -> Iterator[bytes]:
    """Yield the pieces of a JSON array, with each item on a new line."""
    separator = b"\n"
    yield b"["
    for item in items:
        yield separator + item
        separator = b",\n"
    yield b"\n]\n"


def read(source: Source) -> Iterator[tuple[int, Record]]:
    options = source.options
    fields = Fields(source.options, tabular=False, remarks=source.remarks)
    # Records are decoded straight to documents, which is faster, until one has another shape.
    decode_directly = not options.names_fields and options.fields in ("stored", "compared")
    decoder = _OBJECT
    if options.fields == "unchosen":
        decoder = msgspec.json.Decoder(dict[str, Any], float_hook=partial(_float, source.losses))
    count = 0
    for count, (line, text) in enumerate(texts(source), 1):  # noqa: B007
        if len(text) > CHUNK_BYTES:
            try:
                check_nesting(bytes(text), InvalidDocumentError)
            except InvalidDocumentError as error:
                yield line, error
                continue
        if decode_directly:
            try:
                document = _DOCUMENT.decode(text)
            except JSON_ERRORS:
                decode_directly = False
            else:
                if document.text is not None or document.tokens is not None:
                    yield line, document
                    continue
        try:
            yield line, parse_record(bytes(text), fields, options, source.losses, decoder)
        except InvalidDocumentError as error:
            yield line, error
        except JSON_ERRORS as error:
            yield line, InvalidDocumentError(explain(error, bytes(text), options))
    if count and len(options.text_field) > 1:
        fields.check_all_seen()


def parse_record(
    text: bytes,
    fields: Fields,
    options: Options,
    losses: set[str],
    decoder: msgspec.json.Decoder[dict[str, Any]] = _OBJECT,
) -> Document:
    """Raise InvalidDocumentError or one of JSON_ERRORS if the record is bad."""
    text = text.removeprefix(codecs.BOM_UTF8)
    try:
        record = decoder.decode(text)
    except JSON_ERRORS:
        is_strict = options.fields == "stored"
        if is_strict or (document := _leniently(text, fields, options, losses)) is None:
            raise
        return document
    return fields.document(record)


def _leniently(text: bytes, fields: Fields, options: Options, losses: set[str]) -> Document | None:
    """Read a record whose faults may all be in fields that a job does not compare.

    The standard parser accepts NaN, numbers out of range and lone surrogates. Here those numbers
    become null, and bytes that are not UTF-8 become lone surrogates.
    """
    try:
        decoded = text.decode(errors="surrogateescape")
        parse = partial(_float, losses)
        record = json.loads(decoded, parse_constant=parse, parse_float=parse)
        if not isinstance(record, dict):
            return None
        document = fields.document(record)
        if options.fields == "compared":
            document.metadata = None
        msgspec.json.encode(document)  # This fails if a lone surrogate is left.
    except (ValueError, RecursionError):
        return None
    return document


def _float(losses: set[str], text: str) -> float | None:
    number = float(text)
    if not math.isfinite(number):
        losses.add("NaN and infinite numbers became null.")
        return None
    if len(text) > _DIGITS_OF_A_FLOAT and _MORE_DIGITS.match(text.replace(".", "")):
        losses.add(f"Numbers with a fraction were rounded to {_DIGITS_OF_A_FLOAT} digits.")
    return number


def texts(source: Source) -> NumberedJson:
    """Yield the JSON of each record, with the line that it starts on."""
    chunks = source.chunks()
    if b"\n" not in source.first_chunk:
        chunks = (chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") for chunk in chunks)
    if is_array(source):
        return _array_items(source, chunks)
    if is_one_a_line(source):
        return _lines(source, chunks)
    return _one_object_or_lines(source, chunks)


def _is_unfinished(text: bytes) -> bool:
    try:
        _ONE_VALUE.decode(text)
    except JSON_ERRORS as error:
        return diagnose(error, text, raw=True).kind is Kind.TRUNCATED
    return False


def _lines(source: Source, chunks: Iterator[bytes]) -> NumberedJson:
    numbered = enumerate(source.lines(chunks, split_at_cr=False), 1)
    return (each for each in numbered if not each[1].isspace())


def _one_object_or_lines(source: Source, chunks: Iterator[bytes]) -> NumberedJson:
    """Read a file whose first line is an unfinished value.

    Either one object spans the whole file, or the file is NDJSON with a broken first line.
    """
    held = bytearray()
    for chunk in chunks:
        held += chunk
        if len(held) > source.options.most_bytes:
            break
    try:
        whole = _ONE_VALUE.decode(held)
    except JSON_ERRORS:
        return _lines(source, chain([bytes(held)], chunks))
    line = 1 + held.count(b"\n", 0, held.find(whole))
    return iter([(line, whole)])


def _array_items(source: Source, chunks: Iterator[bytes]) -> NumberedJson:
    """Parse an array a piece at a time, so that the whole of it is never in memory.

    A piece is cut at a comma between two items. A bracket in place of that comma makes each side
    an array of its own.
    """
    piece = next(chunks)
    line = 1
    retry_length = 0
    for chunk in chunks:
        if len(piece) >= retry_length:
            masked = _masked(piece)
            if split := _split_off_items(masked):
                comma, items = split
                yield from _with_line_numbers(items, masked, piece, line)
                line += piece.count(b"\n", 0, comma)
                piece = b"[" + piece[comma + 1 :]
                retry_length = 0
            else:
                _check_unfinished(source, masked, line)
                # Wait until the piece has doubled, so a long record is not scanned over and over.
                retry_length = 2 * len(piece)
        piece += chunk
    masked = _masked(piece)
    try:
        items = _ITEMS.decode(masked)
    except JSON_ERRORS as error:
        fault = diagnose(error, masked, raw=True)
        raise refusal([describe(error, fault, piece, source.options, line)]) from None
    yield from _with_line_numbers(items, masked, piece, line)


def _masked(piece: bytes) -> bytes:
    """Put valid JSON of the same length in place of NaN, Infinity and escaped surrogates.

    The array can then be cut into its items, and such a fault spoils only the item that has it.
    """
    piece = _SURROGATE_ESCAPE.sub(rb"\\u0", piece)
    if b"NaN" not in piece and b"Infinity" not in piece:
        return piece
    masked = bytearray(piece)
    position = 0
    while found := _NEXT_NOT_NUMBER.match(piece, position):
        position = found.end()
        masked[found.start(1) : position] = b"1" * len(found[1])
    return bytes(masked)


def _split_off_items(piece: bytes) -> tuple[int, list[msgspec.Raw]] | None:
    """Return the offset of a comma near the end, and the items before it, if they parse."""
    for comma in _candidate_commas(piece):
        try:
            items = _ITEMS.decode(piece[:comma] + b"]")
        except JSON_ERRORS:
            continue
        if items:
            return comma, items
    return None


def _candidate_commas(piece: bytes) -> Iterator[int]:
    """Yield up to two offsets of commas at which the array might be cut.

    The first is a quick guess, which may be inside a string or a record. The second comes from
    counting brackets, and is the last comma between two items.
    """
    if guess := _BETWEEN_OBJECTS.match(piece):
        yield guess.start(1)
    depth = 0
    position = 0
    last = 0
    while mark := _NEXT_PUNCTUATION.match(piece, position):
        position = mark.end()
        if mark[1] != b",":
            depth += 1 if mark[1] in b"[{" else -1
        elif depth == 1:
            last = mark.start(1)
    if last:
        yield last


def _check_unfinished(source: Source, piece: bytes, line: int) -> None:
    """Refuse a piece that could not be cut, unless it only ends inside a long record."""
    source.check_record(len(piece), line)
    try:
        _ITEMS.decode(piece)
    except JSON_ERRORS as error:
        fault = diagnose(error, piece, raw=True)
        if fault.offset < len(piece.rstrip()) - _UNSURE_TAIL_BYTES:
            raise refusal([describe(error, fault, piece, source.options, line)]) from None


def _with_line_numbers(
    items: list[msgspec.Raw], masked: bytes, piece: bytes, line: int
) -> NumberedJson:
    """The items were found in `masked`, and are yielded as they are in `piece`."""
    counted = 0
    cursor = piece.index(b"[") + 1
    for item in items:
        start = masked.find(item, cursor)
        line += piece.count(b"\n", counted, start)
        counted = start
        cursor = start + len(item)
        yield line, piece[start:cursor]
