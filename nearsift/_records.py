"""Turning what a program gives to `add` into documents, by the rules for a file's records."""

from collections.abc import Iterator, Mapping
from typing import Any

import msgspec

from nearsift import _frames
from nearsift._values import convert, each_of, to_fields
from nearsift.index.formats import ids
from nearsift.index.formats.beyond_json import INFINITIES, without_bytes
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.options import Options
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import InvalidDocumentError

_LARGEST_EXACT_FLOAT = 2**53


def records_of(given: Any, options: Options) -> Iterator[tuple[int, Record]]:
    """Return the records of a table, or of an iterable of mappings, numbered from 1."""
    if _frames.is_frame(given):
        records = _of_table(_frames.wrap(given), options)
    else:
        records = _of_mappings(each_of(given, "documents"), options)
    return ids.assign(enumerate(records, 1))[0]


def _of_mappings(values: Iterator[object], options: Options) -> Iterator[Record]:
    fields = Fields(options, tabular=False)
    # Values are converted straight to documents, which is faster, until one has another shape.
    convert_directly = not options.names_fields
    is_empty = True
    for value in values:
        is_empty = False
        if convert_directly or not isinstance(value, Mapping):
            try:
                document = convert(value, Document, InvalidDocumentError)
            except InvalidDocumentError:
                convert_directly = False
            else:
                if document.text is not None or document.tokens is not None:
                    yield document
                    continue
        yield _record(value, fields)
    if not is_empty and len(options.text_field) > 1:
        fields.check_all_seen()


def _of_table(frame: Any, options: Options) -> Iterator[Record]:
    fields = Fields(options, tabular=True)
    layout = fields.layout(tuple(frame.columns), next(_frames.rows(frame[:1]), None))
    floats = [name for name, kind in frame.schema.items() if kind.is_float()]
    for row in _frames.rows(frame):
        for name in floats:
            row[name] = INFINITIES.get(row[name], row[name])
        for name in filter(None, (layout.id, *layout.texts)):
            # pandas turns a column of integers into floats if one of them is missing.
            value = row.get(name)
            if (
                isinstance(value, float)
                and value.is_integer()
                and abs(value) < _LARGEST_EXACT_FLOAT
            ):
                row[name] = int(value)
        yield _record(row, fields, decode_bytes=True)


def _record(value: object, fields: Fields, decode_bytes: bool = False) -> Record:
    try:
        record = to_fields(value)
        # msgspec turns bytes into base64, so this tells quickly whether there are any.
        if decode_bytes and msgspec.to_builtins(record) != record:
            record = without_bytes(record)
        return fields.document(record)
    except InvalidDocumentError as error:
        return error
