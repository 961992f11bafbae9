"""Counting an upload's records without reading them, so that too many are refused at once."""

from collections.abc import Iterator
from itertools import islice

from nearsift.index.formats import delimited, json_records
from nearsift.index.formats.options import Format
from nearsift.index.formats.source import Source


def surely_exceed(source: Source, kind: Format, size: int, count: int) -> bool:
    """Say whether there are more than `count` records, in a file of at most `size` bytes.

    False is also the answer if the records at its start are too long for that to be likely.
    """
    start = source.first_chunk
    separators = max(map(start.count, (b"\n", b"\r", b"{")))
    if separators * size <= count * len(start):
        return False
    return next(islice(_unparsed_records(source, kind), count, None), None) is not None


def _unparsed_records(source: Source, kind: Format) -> Iterator[object]:
    if kind == "json":
        return json_records.texts(source)
    if kind in ("csv", "tsv"):
        return delimited.filled_rows(source)
    if kind == "libsvm":
        return (line for line in source.text_lines() if line.partition("#")[0].strip())
    if kind in ("lines", "tokens"):
        return filter(str.strip, source.text_lines())
    return iter(())
