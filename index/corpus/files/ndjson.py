"""Parsing any line of an NDJSON file without the lines before it, just as `Reader` would.

A usual record has its text in a field of exactly the wanted name. A block of those is decoded with
no Python code for each record, and the other fields are skipped. Any other record goes through the
code that `Reader` uses.
"""

import codecs
import functools
import hashlib
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import msgspec

from nearsift.index.corpus.files import json_texts
from nearsift.index.corpus.files.lines import Lines
from nearsift.index.corpus.files.records import Content
from nearsift.index.formats import ids, json_records
from nearsift.index.formats.compression import CHUNK_BYTES
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.json_records import _document
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import JSON_ERRORS, check_nesting, explain
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document, Record, content_of
from nearsift.index.model.errors import InvalidDocumentError

_STORED_FORM = msgspec.json.Decoder(Document)


class LineParser:
    def __init__(self, options: Options, first_line: bytes = b"") -> None:
        """`first_line` shows that the id's field exists, so that a later record may lack it."""
        self.options = options
        self.remarks: list[str] = []
        self._fields = Fields(options, tabular=False, remarks=self.remarks)
        self._text = _decoder(tuple(options.text_field), None)
        self._text_and_id = _decoder(tuple(options.text_field), options.id_field or "id")
        if first_line:
            self._parse(first_line)

    def usual_contents(self, block: Lines) -> Sequence[Content] | None:
        """Return the contents if all the lines are usual records. Else use `content` on each."""
        named = self.options.text_field
        if len(named) == 1:
            return json_texts.texts_of(block, named[0])
        if named:
            return None
        if (texts := json_texts.texts_of(block, "text", rival="tokens")) is not None:
            return texts
        if self.options.id_field is None:
            with suppress(*JSON_ERRORS):
                documents = list(map(_STORED_FORM.decode, block.split()))
                if all(each.tokens is not None for each in documents):
                    return list(map(content_of, documents))
        return None

    def contents(self, block: Lines) -> Sequence[Content]:
        """A bad record has the content ""."""
        return self.usual_contents(block) or [
            "" if isinstance(each, InvalidDocumentError) else each
            for each in map(self.content, block.split())
        ]

    def content(self, line: bytes) -> Content | InvalidDocumentError:
        if self._text is not None:
            try:
                text: str = self._text.decode(line).text
            except JSON_ERRORS:
                pass
            else:
                return text
        record = self._parse(line)
        return content_of(record) if isinstance(record, Document) else record

    def record(self, line: bytes) -> Record:
        """A record without an id has NO_ID."""
        if self._text_and_id is not None and self.options.fields == "compared":
            try:
                usual = self._text_and_id.decode(line)
            except JSON_ERRORS:
                pass
            else:
                return Document(usual.id, usual.text)
        return self._parse(line)

    def shows_every_field(self, line: bytes) -> bool:
        """Say whether a line is a good record that has all the fields that the options name."""
        try:
            is_good = isinstance(self._parse(line), Document)
            self._fields.check_all_seen()
        except InvalidDocumentError:
            return False
        return is_good

    def _parse(self, line: bytes) -> Record:
        try:
            if len(line) > CHUNK_BYTES:
                check_nesting(line, InvalidDocumentError)
            return _document(line.removeprefix(codecs.BOM_UTF8), self._fields, self.options)
        except InvalidDocumentError as error:
            return error
        except JSON_ERRORS as error:
            return InvalidDocumentError(explain(error, line, self.options))


def is_blank(line: bytes) -> bool:
    return line.removeprefix(codecs.BOM_UTF8).isspace()


def whole_parser(options: Options) -> LineParser:
    """Return a parser whose documents have the whole record as their metadata."""
    return LineParser(replace(options, fields="whole", id_field=None))


class IdMaker:
    """Makes the id that `Reader` gives to any one record of a file without ids."""

    def __init__(self, source: Source) -> None:
        opening: list[Document] = []

        def noted() -> ids.NumberedRecords:
            for line, record in json_records.read(source):
                if isinstance(record, Document):
                    opening.append(record)
                yield line, record

        ids.assign(noted())  # This reads the file's opening, and no more.
        self._opening = hashlib.blake2b(msgspec.json.encode(opening), digest_size=8)

    def id_of(self, number: int, document: Document) -> str:
        """`number` counts the file's records from 1."""
        digest = self._opening.copy()
        digest.update(msgspec.json.encode(msgspec.structs.replace(document, id=number)))
        return f"{number}-{digest.hexdigest()}"


@functools.cache
def _decoder(text_field: tuple[str, ...], id_field: str | None) -> Any:
    """Return a decoder of usual records, or None if the options allow for none."""
    names = {"text": text_field[0] if text_field else "text"}
    fields: list[Any] = [("text", str)]
    if id_field is not None:
        names["id"] = id_field
        fields.append(("id", str | int))
    if not text_field:
        # A list of tokens would be the content, so a record that has one is not usual.
        fields += [(name, int | None, None) for name in ("tokens", "Tokens", "TOKENS")]
    if len(text_field) > 1:
        return None
    try:
        return msgspec.json.Decoder(msgspec.defstruct("Usual", fields, rename=names, gc=False))
    except ValueError:
        return None  # A name is used twice, or has a character that JSON escapes.
