"""Writing a file without some of its records, in its own format or in another."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import IO

import msgspec

from nearsift.index.formats import json_records, output, spreadsheets
from nearsift.index.formats.copying import copy_without
from nearsift.index.formats.options import SPREADSHEETS, Format, Options
from nearsift.index.formats.output import Row
from nearsift.index.formats.reader import WITH_FIELDS, Reader
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Document
from nearsift.index.model.errors import refusal

_LOSSES = {
    "parquet": "Parquet's own types were not kept: times, decimals and bytes became text.",
    "libsvm": "LIBSVM's values were not kept, only the indices at which they are not 0.",
}
_UNTYPED = "A cell of CSV or TSV has no type, so numbers and nulls will be read back as text."


def write_kept(
    stream: IO[bytes],
    options: Options,
    records: int,
    dropped: Mapping[int, int],
    target: IO[bytes],
    name: str,
) -> list[str]:
    """Do as `copy_without` does, but in the format that `name` asks for. Return what was lost."""
    wanted = output.format_of(name)
    if wanted == options.format == "json" and not output.is_array_name(name):
        stream.seek(0)
        source = Source(stream, options)
        if not json_records.is_one_a_line(source):
            target.writelines(_on_one_line_each(source, dropped))
            return []
    if options.format in SPREADSHEETS and wanted in (None, *SPREADSHEETS):
        stream.seek(0)
        source = Source(stream, options)
        if not dropped and wanted in (None, options.format):
            target.writelines(source.raw_chunks())
        else:
            spreadsheets.copy_without(source, dropped, target, wanted or options.format)
        return source.remarks
    if wanted in (None, options.format):
        copy_without(stream, options, records, dropped, target)
        return []
    stream.seek(0)
    # A table's header is found by its text column. Other records convert even without a text.
    is_table = options.format not in ("json", "parquet")
    reader = Reader(stream, replace(options, fields="whole" if is_table else "unchosen"))
    rows = _kept_rows(reader, dropped)
    if output.is_array_name(name):
        target.writelines(json_records.as_array(map(msgspec.json.encode, rows)))
        remarks = []
    else:
        remarks = output.write_rows(rows, name, target)
    return losses_between(options.format, wanted) + sorted(reader.losses) + remarks


def losses_between(given: str | None, wanted: Format | None) -> list[str]:
    losses = [_LOSSES[given]] if given in _LOSSES else []
    if given in SPREADSHEETS:
        losses.append("Only the one table was written, with its numbers and dates as text.")
    if wanted in ("csv", "tsv") and given in ("json", "parquet"):
        losses.append(_UNTYPED)
    return losses


def _on_one_line_each(source: Source, dropped: Mapping[int, int]) -> Iterator[bytes]:
    """JSON has line breaks only between its tokens, where a space does as well."""
    for position, (_, text) in enumerate(json_records.texts(source)):
        if position not in dropped:
            yield b" ".join(map(bytes.strip, bytes(text).splitlines())) + b"\n"


def _kept_rows(reader: Reader, dropped: Mapping[int, int]) -> Iterator[Row]:
    for position, (line, record) in enumerate(reader):
        if not isinstance(record, Document):
            message = f"this record cannot be converted, so nothing was written: {record.message}"
            raise refusal([reader.detail(line, position, message)])
        if position in dropped:
            continue
        if reader.format in WITH_FIELDS:
            yield record.metadata or {}
        else:
            content = {"tokens": record.tokens} if record.text is None else {"text": record.text}
            yield {**content, **(record.metadata or {})}
