"""Starting to read a file that was found in a folder.

A folder holds files that were never meant to be indexed, and they must not stop the rest. A file of
records that is merely damaged is another matter. It is treated as if the user had named it.
"""

import re
from dataclasses import replace
from itertools import chain, islice
from typing import IO

from nearsift.index.formats.compression import without_suffix
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.fields import MissingFieldError
from nearsift.index.formats.ids import NumberedRecords
from nearsift.index.formats.options import SPREADSHEETS, Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.source import NotTextError, Source, UnknownEncodingError
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import InvalidBodyError, InvalidDocumentError, InvalidRequestError

#: A file is passed over if this many records at its start all lack the fields that are wanted.
_RECORDS_JUDGED = 100
#: An array of objects, or two objects on a line each.
_MANY_RECORDS = re.compile(rb"\s*(\[\s*\{|\{[^\n]*\n\s*?^\{)", re.MULTILINE)
_UNNAMED_RECORDS = "It looks like JSON records, but was read as one text because of its name."
_NOT_RECORDS = "The JSON has no field with the text, so it was read as one text."


class OddFileError(Exception):
    """The file is passed over. The argument is a short reason, and any cause has a longer one."""


def start(stream: IO[bytes], name: str, options: Options) -> tuple[Reader, NumberedRecords]:
    try:
        if options.format is not None:
            return _as_records(stream, options)
        options = replace(options, format=by_name(name))
        if options.format in (None, "text"):
            is_records = options.format is None and _has_records(stream, options)
            if is_records and options.fields == "compared":
                return _as_records(stream, replace(options, format="json"))
            reader, records = _as_one_text(stream, options)
            if is_records:
                reader.remarks.append(_UNNAMED_RECORDS)
            return reader, records
        is_json = without_suffix(name).lower().endswith(".json")
        if is_json and _is_other_json(stream, options):
            if options.text_field:
                _check_has_field(stream, options)
            reader, records = _as_one_text(stream, options)
            reader.remarks.append(_NOT_RECORDS)
            return reader, records
        return _as_records(stream, options)
    except NotTextError as error:
        raise OddFileError("not text") from error
    except (MissingFieldError, UnknownEncodingError) as error:
        raise OddFileError(error.message) from None
    except InvalidBodyError as error:
        if options.format not in SPREADSHEETS:
            raise
        raise OddFileError(error.message) from None


def _as_one_text(stream: IO[bytes], options: Options) -> tuple[Reader, NumberedRecords]:
    try:
        reader = Reader(stream, replace(options, format="text", id_field=None, text_field=()))
    except NotTextError:
        raise
    except InvalidRequestError as error:
        raise OddFileError(error.message) from None
    ((line, record),) = reader
    if not isinstance(record, Document):
        raise OddFileError(record.message)
    return reader, iter([(line, record)])


def _as_records(stream: IO[bytes], options: Options) -> tuple[Reader, NumberedRecords]:
    reader = Reader(stream, options)
    records = iter(reader)
    first = list(islice(records, _RECORDS_JUDGED))
    errors = [record for _, record in first if not isinstance(record, Document)]
    if first and all(isinstance(record, MissingFieldError) for _, record in first):
        raise errors[0]
    is_short_table = reader.format in ("csv", "tsv") and len(first) < _RECORDS_JUDGED
    if errors and is_short_table and reader.doubts_code_page:
        raise OddFileError(errors[0].message)
    return reader, chain(first, records)


def _has_records(stream: IO[bytes], options: Options) -> bool:
    """Say whether a file starts with good JSON records, as a shard such as part-00000 does."""
    try:
        if not _MANY_RECORDS.match(Source(stream, options).first_chunk):
            return False
        stream.seek(0)
        reader = Reader(stream, replace(options, format="json"))
        return any(isinstance(record, Document) for _, record in islice(reader, 1))
    except InvalidRequestError:
        return False
    finally:
        stream.seek(0)


def _check_has_field(stream: IO[bytes], options: Options) -> None:
    """A named field may be misspelt, so a record without it must not pass for a text."""
    try:
        _as_records(stream, options)
    except MissingFieldError:
        raise
    except InvalidDocumentError:
        pass
    stream.seek(0)


def _is_other_json(stream: IO[bytes], options: Options) -> bool:
    """Say whether a file is JSON such as a package.json: neither many records nor one good one."""
    try:
        if _MANY_RECORDS.match(Source(stream, options).first_chunk):
            return False
        stream.seek(0)
        first = next(iter(Reader(stream, options)), None)
        return first is not None and not isinstance(first[1], Document)
    except InvalidDocumentError:
        return True
    finally:
        stream.seek(0)
