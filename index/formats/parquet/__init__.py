"""Reading and copying Parquet.

This needs pyarrow, which is an optional dependency. The modules that import it are therefore
imported only when a Parquet file is met.
"""

import importlib.util
import tempfile
from collections.abc import Container, Iterator
from contextlib import ExitStack
from itertools import chain, islice
from typing import IO

import msgspec

from nearsift.index.formats.detection import PARQUET_MAGIC
from nearsift.index.formats.fields import Fields, normalize_name
from nearsift.index.formats.options import Options
from nearsift.index.formats.problems import check_nesting
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Record
from nearsift.index.model.errors import (
    InvalidBodyError,
    InvalidDocumentError,
    UnsupportedMediaTypeError,
    quote,
    shorten,
)


def require_pyarrow() -> None:
    if importlib.util.find_spec("pyarrow") is None:
        raise UnsupportedMediaTypeError(
            "Parquet needs pyarrow: pip install pyarrow, or nearsift's extra [parquet]"
        )


def read(source: Source) -> Iterator[tuple[int, Record]]:
    """Rows have no line, so each is yielded with 0."""
    require_pyarrow()
    if not source.first_raw_chunk.startswith(PARQUET_MAGIC):
        raise InvalidBodyError("cannot read it as Parquet: it does not start as Parquet does")
    fields = Fields(source.options, tabular=True, remarks=source.remarks)
    try:
        with ExitStack() as stack:
            lines = _lines(source, stack)
            names = _unique_names(msgspec.json.decode(next(lines)), source.options)
            first = list(islice(lines, 1))
            fields.layout(tuple(names), _row(names, first[0]) if first else None)
            for line in chain(first, lines):
                try:
                    yield 0, fields.document(_row(names, line))
                except InvalidDocumentError as error:
                    yield 0, error
    except (ValueError, RecursionError) as error:
        raise InvalidBodyError(f"cannot read it as Parquet: {shorten(str(error), 200)}") from None


def copy_without(source: Source, dropped: Container[int], target: IO[bytes]) -> None:
    """Write the other rows, unchanged. If that cannot be done, nothing is written."""
    from nearsift.index.formats.parquet import rewriting

    try:
        with ExitStack() as stack:
            rewriting.copy_without(_seekable(source, stack), dropped, target)
    except ValueError as error:
        raise InvalidBodyError(f"cannot copy it as Parquet: {shorten(str(error), 200)}") from None


def _row(names: list[str], line: bytes) -> dict[str, object]:
    check_nesting(line, InvalidDocumentError)
    return dict(zip(names, msgspec.json.decode(line), strict=True))


def _lines(source: Source, stack: ExitStack) -> Iterator[bytes]:
    if source.options.over_http:
        from nearsift.index.formats.parquet import upload

        return upload.lines(b"".join(source.raw_chunks()), source.options.most_bytes)
    from nearsift.index.formats.parquet import rows

    return rows.lines(_seekable(source, stack))


def _unique_names(names: list[str], options: Options) -> list[str]:
    """Add its number to a column whose name is repeated, unless it may be the id or content."""
    chosen = [options.id_field or "id", *(options.text_field or ["text", "tokens"])]
    unique: dict[str, None] = {}
    for number, name in enumerate(names, 1):
        if name in unique and normalize_name(name) in map(normalize_name, chosen):
            raise InvalidDocumentError(f"two columns have the same name, {quote(name)}")
        while name in unique:
            name = f"{name} (column {number})"
        unique[name] = None
    return list(unique)


def _seekable(source: Source, stack: ExitStack) -> IO[bytes]:
    """Parquet has its index at the end, so a pipe or a gzipped file is first copied to disk."""
    stream = source.stream
    if stream.seekable():
        position = stream.tell()
        stream.seek(0)
        if stream.read(4) == source.first_raw_chunk[:4]:
            return stream
        stream.seek(position)
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.writelines(source.raw_chunks())
    return copy
