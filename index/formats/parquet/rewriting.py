"""Copying a Parquet file without some of its rows.

The kept rows are copied as physical values (see `physical`), and the copy then gets the original's
schema and metadata. No value passes through a logical type, so no type can change one.
"""

import shutil
import tempfile
from collections.abc import Container, Iterable, Iterator
from typing import IO, Any

import pyarrow
from pyarrow import parquet

from nearsift.index.formats.parquet import footer, opening, physical
from nearsift.index.formats.parquet.footer import (
    ColumnMetaData,
    FileMetaData,
    RowGroup,
    SchemaElement,
)
from nearsift.index.formats.parquet.pandas_index import PandasIndex
from nearsift.index.formats.parquet.thrift import Struct

_ROWS_PER_BATCH = 4096
#: A row group is held in memory to be written, so a larger one is split.
_ROW_GROUP_BYTES = 2**27
_INDEX_FIELD = pyarrow.field("index", pyarrow.int64())


def copy_without(stream: IO[bytes], dropped: Container[int], target: IO[bytes]) -> None:
    """A file that cannot be copied is a ValueError, raised before `target` is touched."""
    with tempfile.TemporaryFile() as draft:
        with opening.faults_as_value_errors():
            _write_draft(stream, dropped, draft)
        draft.seek(0)
        shutil.copyfileobj(draft, target)


def _write_draft(stream: IO[bytes], dropped: Container[int], draft: IO[bytes]) -> None:
    file = opening.open_file(stream)
    original = footer.read(stream)
    index = PandasIndex(file)
    categorical = physical.categorical_leaves(file, index.categorical_columns())
    physical_file = physical.open_file(stream, categorical)
    schema = physical_file.schema_arrow
    if index.column is not None:
        schema = schema.append(_INDEX_FIELD)
    options = physical.writer_options(schema, file, original, categorical)
    origins = []
    kept_rows = 0
    with parquet.ParquetWriter(draft, schema, **options) as writer:
        for number, table in _kept_row_groups(physical_file, dropped, index):
            writer.write_table(table, row_group_size=len(table))
            origins.append(original[FileMetaData.ROW_GROUPS][number])
            kept_rows += len(table)
            del table  # Otherwise two row groups would be in memory at once.
    copy = footer.read(draft)
    index.update(original, kept_rows)
    _restore_file(copy, original)
    for row_group, origin in zip(copy[FileMetaData.ROW_GROUPS], origins, strict=True):
        _restore_row_group(row_group, origin, index.column)
    footer.replace(draft, copy)


def _kept_row_groups(
    file: Any, dropped: Container[int], index: PandasIndex
) -> Iterator[tuple[int, Any]]:
    """Yield the rows of each new row group, with the number of the one that they come from."""
    start = 0
    for number in range(file.num_row_groups):
        batches = []
        size = 0
        for batch in file.iter_batches(_ROWS_PER_BATCH, [number], use_threads=False):
            rows = range(start, start + len(batch))
            start = rows.stop
            if index.column is not None:
                batch = batch.append_column(_INDEX_FIELD, index.labels(rows))
            is_kept = [row not in dropped for row in rows]
            if any(is_kept):
                batches.append(batch if all(is_kept) else batch.filter(is_kept))
                size += batches[-1].get_total_buffer_size()
            if size >= _ROW_GROUP_BYTES:
                yield number, pyarrow.Table.from_batches(batches)
                batches = []
                size = 0
        if batches:
            yield number, pyarrow.Table.from_batches(batches)


def _restore_file(copy: Struct, original: Struct) -> None:
    fields = [FileMetaData.VERSION, FileMetaData.SCHEMA, FileMetaData.KEY_VALUE_METADATA]
    # Spark, Hive and Impala can be set to shift INT96 times by whether parquet-mr wrote them.
    has_int96 = any(leaf[SchemaElement.TYPE] == footer.INT96 for leaf in footer.leaves(original))
    if has_int96 and original.get(FileMetaData.CREATED_BY, b"").startswith(b"parquet-mr"):
        fields.append(FileMetaData.CREATED_BY)
    _restore(copy, original, fields)


def _restore_row_group(copy: Struct, original: Struct, added_column: str | None) -> None:
    _restore(copy, original, [RowGroup.SORTING_COLUMNS])
    chunks = list(footer.chunks(copy))
    if added_column is not None:
        chunks.pop()[ColumnMetaData.PATH_IN_SCHEMA][:] = [added_column.encode()]
    fields = [ColumnMetaData.TYPE, ColumnMetaData.PATH_IN_SCHEMA, ColumnMetaData.KEY_VALUE_METADATA]
    for chunk, origin in zip(chunks, footer.chunks(original), strict=True):
        _restore(chunk, origin, fields)


def _restore(copy: Struct, original: Struct, fields: Iterable[int]) -> None:
    for field in fields:
        if field in original:
            copy[field] = original[field]
        else:
            copy.pop(field, None)
