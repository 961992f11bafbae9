"""Parquet, through pyarrow, which is an extra."""

import tempfile
from collections.abc import Container, Iterator
from contextlib import ExitStack
from typing import IO, Any

import msgspec

from app.formats.fields import Fields
from app.formats.packing import check_size
from app.formats.source import Source
from index.documents import Record
from index.errors import InvalidBodyError, InvalidDocumentError, UnsupportedMediaTypeError, shorten

_ROWS_PER_BATCH, _ROWS_PER_COPY = 256, 2**14
_BUFFER_BYTES = 2**20


def read(source: Source) -> Iterator[tuple[int, Record]]:
    """Rows have no line, so each is yielded with 0."""
    try:
        import pyarrow
    except ImportError:
        raise UnsupportedMediaTypeError(
            "reading Parquet needs pyarrow: pip install pyarrow, or nearsift's extra [parquet]"
        ) from None
    fields = Fields(source.options, tabular=True)
    try:
        for row in _rows(source, fields):
            try:
                # Decimals, bytes and the like become what they would be in JSON.
                yield 0, fields.document(msgspec.json.decode(msgspec.json.encode(row)))
            except InvalidDocumentError as error:
                yield 0, error
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError, TypeError) as error:
        raise InvalidBodyError(f"cannot read it as Parquet: {shorten(str(error), 200)}") from None


def copy_without(source: Source, dropped: Container[int], target: IO[bytes]) -> None:
    """Write the other rows, with the same schema."""
    from pyarrow import parquet

    with ExitStack() as stack:
        file, start = _open(source, stack), 0
        writer = stack.enter_context(parquet.ParquetWriter(target, file.schema_arrow))
        for batch in file.iter_batches(_ROWS_PER_COPY):
            rows = range(start, start := start + len(batch))
            writer.write_batch(batch.filter([row not in dropped for row in rows]))


def _open(source: Source, stack: ExitStack) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(
        _seekable(source, stack), buffer_size=_BUFFER_BYTES, pre_buffer=False
    )


def _rows(source: Source, fields: Fields) -> Iterator[dict[str, Any]]:
    limit = source.options.most_bytes if source.options.over_http else None
    with ExitStack() as stack:
        file = _open(source, stack)
        names = file.schema_arrow.names
        if len(set(names)) < len(names):
            raise InvalidDocumentError("two columns have the same name")
        layout = fields.layout(tuple(names))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        check_size(sum(group.total_byte_size for group in groups), limit)
        size = 0
        for batch in file.iter_batches(_ROWS_PER_BATCH, use_threads=False):
            columns = [_plain(batch[name], name not in layout.others) for name in names]
            check_size(size := size + len(batch) + sum(each.nbytes for each in columns), limit)
            for values in zip(*(column.to_pylist() for column in columns), strict=True):
                yield dict(zip(names, values, strict=True))


def _plain(column: Any, is_read: bool) -> Any:
    """Ids and texts in bytes become text. So do times, as Python's hold no nanoseconds."""
    from pyarrow import large_string, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    is_binary = types.is_binary(column.type) or types.is_large_binary(column.type)
    if types.is_temporal(column.type) or (is_read and is_binary):
        return column.cast(large_string())
    return column


def _seekable(source: Source, stack: ExitStack) -> IO[bytes]:
    """Parquet has its index at the end, so a pipe or a gzipped file is first copied to disk."""
    stream = source.stream
    if stream.seekable():
        position = stream.tell()
        stream.seek(0)
        if stream.read(4) == source.start[:4]:
            return stream
        stream.seek(position)
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    copy.writelines(source.raw_chunks())
    return copy
