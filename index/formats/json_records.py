"""NDJSON, a JSON array, or one JSON object however it is laid out."""

import codecs
import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import msgspec

from nearsift.index.formats.compression import CHUNK_BYTES
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.json_faults import Kind, diagnose
from nearsift.index.formats.problems import JSON_ERRORS, check_nesting, describe, explain
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import InvalidDocumentError, refusal

_DOCUMENT = msgspec.json.Decoder(Document)
_OBJECT = msgspec.json.Decoder(dict[str, Any])
_ITEMS = msgspec.json.Decoder(list[msgspec.Raw])
_ONE_VALUE = msgspec.json.Decoder(msgspec.Raw)
#: Everything up to the next bracket or comma that is not in a string.
_MARK = re.compile(rb'(?:[^"\[\]{},]++|"(?:[^"\\]++|\\.)*+")*+([\[\]{},])', re.DOTALL)
_BETWEEN_OBJECTS = re.compile(rb".*\}\s*+(,)\s*+\{", re.DOTALL)
_FIRST_LINE = re.compile(rb"\S[^\r\n]*")
_LONGEST_ATOM = 32

Texts = Iterator[tuple[int, Any]]


def is_array(source: Source) -> bool:
    return source.head.lstrip().startswith(b"[")


def read(source: Source) -> Iterator[tuple[int, Record]]:
    options = source.options
    fields = Fields(source.options, tabular=False)
    # Records in our own shape take a short cut, until one is not.
    native = not options.names_fields
    count = 0
    for count, (line, text) in enumerate(texts(source), 1):  # noqa: B007
        if len(text) > CHUNK_BYTES:
            try:
                check_nesting(bytes(text), InvalidDocumentError)
            except InvalidDocumentError as error:
                yield line, error
                continue
        if native:
            try:
                document = _DOCUMENT.decode(text)
            except JSON_ERRORS:
                native = False
            else:
                yield line, document
                continue
        try:
            yield line, fields.document(_OBJECT.decode(bytes(text).removeprefix(codecs.BOM_UTF8)))
        except InvalidDocumentError as error:
            yield line, error
        except JSON_ERRORS as error:
            yield line, InvalidDocumentError(explain(error, bytes(text), options))
    if count and len(options.text_field) > 1:
        fields.check_all_seen()


def texts(source: Source) -> Texts:
    """Yield the JSON of each record, with the line that it starts on."""
    chunks = source.chunks()
    if b"\n" not in source.head:
        chunks = (chunk.replace(b"\r\n", b"\n").replace(b"\r", b"\n") for chunk in chunks)
    if is_array(source):
        return _array_items(source, chunks)
    if (first := _FIRST_LINE.search(source.head)) and _is_unfinished(first[0]):
        return _one_or_lines(source, chunks)
    return _lines(source, chunks)


def _is_unfinished(text: bytes) -> bool:
    try:
        _ONE_VALUE.decode(text)
    except JSON_ERRORS as error:
        return diagnose(error, text, raw=True).kind is Kind.TRUNCATED
    return False


def _lines(source: Source, chunks: Iterator[bytes]) -> Texts:
    numbered = enumerate(source.lines(chunks, lone_cr_ends=False), 1)
    return (each for each in numbered if not each[1].isspace())


def _one_or_lines(source: Source, chunks: Iterator[bytes]) -> Texts:
    """The first line is no whole value: one object spans the file, or that line is broken."""
    held = bytearray()
    for chunk in chunks:
        held += chunk
        if len(held) > source.options.most_bytes:
            break
    try:
        whole = _ONE_VALUE.decode(held)
    except JSON_ERRORS:
        return _lines(source, chain([bytes(held)], chunks))
    return iter([(1 + held.count(b"\n", 0, held.find(whole)), whole)])


def _array_items(source: Source, chunks: Iterator[bytes]) -> Texts:
    """Parse the array in pieces, each closed with a bracket in place of a comma."""
    piece = next(chunks)
    line = 1
    enough = 0
    for chunk in chunks:
        if len(piece) >= enough and (cut := _cut(piece)):
            comma, items = cut
            yield from _placed(items, piece, line)
            line += piece.count(b"\n", 0, comma)
            piece = b"[" + piece[comma + 1 :]
            enough = 0
        elif len(piece) >= enough:
            _check_unfinished(source, piece, line)
            enough = 2 * len(piece)  # One long record is not scanned over and over.
        piece += chunk
    try:
        items = _ITEMS.decode(piece)
    except JSON_ERRORS as error:
        fault = diagnose(error, piece, raw=True)
        raise refusal([describe(error, fault, piece, source.options, line)]) from None
    yield from _placed(items, piece, line)


def _cut(piece: bytes) -> tuple[int, list[msgspec.Raw]] | None:
    """Return a late comma between two items, and the items before it, if they parse."""
    for comma in _commas(piece):
        try:
            items = _ITEMS.decode(piece[:comma] + b"]")
        except JSON_ERRORS:
            continue
        if items:
            return comma, items
    return None


def _commas(piece: bytes) -> Iterator[int]:
    """A quick guess, which may be inside a string or a record, and then a sure answer."""
    if guess := _BETWEEN_OBJECTS.match(piece):
        yield guess.start(1)
    depth = position = last = 0
    while mark := _MARK.match(piece, position):
        position = mark.end()
        if mark[1] != b",":
            depth += 1 if mark[1] in b"[{" else -1
        elif depth == 1:
            last = mark.start(1)
    if last:
        yield last


def _check_unfinished(source: Source, piece: bytes, line: int) -> None:
    source.check_record(len(piece), line)
    try:
        _ITEMS.decode(piece)
    except JSON_ERRORS as error:
        fault = diagnose(error, piece, raw=True)
        # A fault at the very end may only be where the reading has stopped.
        if fault.offset < len(piece.rstrip()) - _LONGEST_ATOM:
            raise refusal([describe(error, fault, piece, source.options, line)]) from None


def _placed(items: list[msgspec.Raw], piece: bytes, line: int) -> Texts:
    counted = 0
    cursor = piece.index(b"[") + 1
    for item in items:
        start = piece.find(item, cursor)
        line += piece.count(b"\n", counted, start)
        counted = start
        cursor = start + len(item)
        yield line, item
