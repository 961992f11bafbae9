"""Copying a file without some of its records.

The other records stay as they are, in the file's own encoding.
"""

import codecs
from collections.abc import Iterable, Iterator, Mapping
from typing import IO

from nearsift.index.formats import delimited, json_records, parquet, verbatim
from nearsift.index.formats.options import Options
from nearsift.index.formats.source import Source

#: UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}


class _Lines:
    """A set of line numbers. It takes one byte a line, where a Python set takes sixty a member."""

    def __init__(self, lines: Iterable[int]) -> None:
        self._flags = bytearray()
        for line in lines:
            self._flags += bytes(max(0, line + 1 - len(self._flags)))
            self._flags[line] = True

    def __contains__(self, line: int) -> bool:
        return line < len(self._flags) and bool(self._flags[line])


def copy_without(
    stream: IO[bytes], options: Options, records: int, dropped: Mapping[int, int], target: IO[bytes]
) -> None:
    """Copy a file that holds `records` records to `target`, except for those in `dropped`.

    `dropped` maps the position of a record in the file, from 0, to the line that it starts on.
    """

    def from_start() -> Source:
        stream.seek(0)
        return Source(stream, options)

    lines = _Lines(dropped.values())
    if options.format in ("csv", "tsv") and dropped:
        spans = delimited.spans(from_start())
        lines = _Lines(line for span in spans if span.start in lines for line in span)
    source = from_start()
    if not dropped:
        target.writelines(source.raw_chunks())
    elif options.format == "parquet":
        parquet.copy_without(source, dropped.keys(), target)
    elif options.format == "json" and json_records.is_array(source):
        _copy_array(from_start(), dropped, target)
    elif records <= 1 and options.format in ("json", "text"):
        return  # The dropped record is the whole file, however many lines it has.
    else:
        split_at_cr = options.format != "json" or b"\n" not in source.first_chunk
        _copy_lines(source, lines, split_at_cr, target)


def _copy_lines(source: Source, dropped: _Lines, split_at_cr: bool, target: IO[bytes]) -> None:
    """Copy lines undecoded if possible, since a code page may have two codes for one character."""
    is_raw = _can_split_undecoded(source)
    chunks = source.raw_chunks() if is_raw else source.chunks()
    numbered = enumerate(source.lines(chunks, split_at_cr), 1)
    kept = (line for number, line in numbered if number not in dropped)
    if is_raw:
        target.writelines(kept)
    else:
        _write(kept, source, target)


def _can_split_undecoded(source: Source) -> bool:
    """Whether line endings are as in ASCII, and no line depends on a mark or a shift before it."""
    if source.encoding.startswith(("utf-8-sig", "iso2022", "hz")):
        return False
    return "\r\n".encode(source.encoding) == b"\r\n"


def _copy_array(source: Source, dropped: Mapping[int, int], target: IO[bytes]) -> None:
    if _can_split_undecoded(source):
        target.writelines(_array_without(verbatim.array_items(source), dropped))
    else:
        items = (bytes(text) for _, text in json_records.texts(source))
        _write(_array_without(items, dropped), source, target)


def _array_without(items: Iterator[bytes], dropped: Mapping[int, int]) -> Iterator[bytes]:
    separator = b"\n"
    yield b"["
    for position, item in enumerate(items):
        if position not in dropped:
            yield separator + item
            separator = b",\n"
    yield b"\n]\n"


def _write(pieces: Iterator[bytes], source: Source, target: IO[bytes]) -> None:
    mark = next(
        (each for each in _BYTE_ORDER_MARKS if source.first_raw_chunk.startswith(each)), b""
    )
    encoding = _BYTE_ORDER_MARKS.get(mark, source.encoding)
    target.write(mark)
    if encoding == "utf-8":
        target.writelines(pieces)
    else:
        target.writelines(codecs.iterencode(map(bytes.decode, pieces), encoding))
