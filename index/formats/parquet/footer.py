"""A Parquet file's footer, which holds its schema and the place of every column chunk.

The field numbers are those of parquet.thrift, in the Parquet specification.
"""

import os
from collections.abc import Iterator
from enum import IntEnum
from typing import IO

from nearsift.index.formats.detection import PARQUET_MAGIC
from nearsift.index.formats.parquet import thrift
from nearsift.index.formats.parquet.thrift import Int32, Struct

#: Physical types.
INT64 = Int32(2)
INT96 = Int32(3)
FIXED_LEN_BYTE_ARRAY = Int32(7)
INT96_BYTES = Int32(12)
#: The repetition of a column that may hold nulls.
OPTIONAL = Int32(1)

#: After the footer come its length and the magic number.
_TRAILER_BYTES = 8


class FileMetaData(IntEnum):
    VERSION = 1
    SCHEMA = 2
    ROW_GROUPS = 4
    KEY_VALUE_METADATA = 5
    CREATED_BY = 6


class SchemaElement(IntEnum):
    TYPE = 1
    TYPE_LENGTH = 2
    REPETITION_TYPE = 3
    NAME = 4
    NUM_CHILDREN = 5


class RowGroup(IntEnum):
    COLUMNS = 1
    SORTING_COLUMNS = 4


class ColumnChunk(IntEnum):
    META_DATA = 3
    CRYPTO_METADATA = 8


class ColumnMetaData(IntEnum):
    TYPE = 1
    PATH_IN_SCHEMA = 3
    CODEC = 4
    KEY_VALUE_METADATA = 8
    STATISTICS = 12


class KeyValue(IntEnum):
    KEY = 1
    VALUE = 2


def read(stream: IO[bytes]) -> Struct:
    """Decode the footer of a file. pyarrow must have decoded it first, since it checks more."""
    length = _seek_footer(stream)
    footer = thrift.decode(stream.read(length))
    # pyarrow ignores the type that a list declares for its items, so it may be false.
    _check_structs(footer, FileMetaData.SCHEMA)
    _check_structs(footer, FileMetaData.ROW_GROUPS)
    for row_group in footer[FileMetaData.ROW_GROUPS]:
        _check_structs(row_group, RowGroup.COLUMNS)
    return footer


def replace(stream: IO[bytes], footer: Struct) -> None:
    _seek_footer(stream)
    stream.write(encode(footer))
    stream.truncate()


def encode(footer: Struct) -> bytes:
    """Return the end of a file: the footer and its trailer."""
    encoded = thrift.encode(footer)
    return encoded + len(encoded).to_bytes(4, "little") + PARQUET_MAGIC


def leaves(footer: Struct) -> list[Struct]:
    """Return the schema's leaves, in order. Each has a column chunk in every row group."""
    _root, *elements = footer[FileMetaData.SCHEMA]
    return [
        each
        for each in elements
        if SchemaElement.TYPE in each and not each.get(SchemaElement.NUM_CHILDREN)
    ]


def chunks(row_group: Struct) -> Iterator[Struct]:
    """Yield the ColumnMetaData of each leaf."""
    return (each.get(ColumnChunk.META_DATA, {}) for each in row_group[RowGroup.COLUMNS])


def declare_int96_as_bytes(footer: Struct) -> None:
    """Make pyarrow read each INT96 time as its 12 bytes. The two types are encoded alike.

    No Arrow timestamp has both the range and the precision of INT96, and pyarrow lets the
    conversion overflow silently.
    """
    for leaf in leaves(footer):
        if leaf[SchemaElement.TYPE] == INT96:
            leaf[SchemaElement.TYPE] = FIXED_LEN_BYTE_ARRAY
            leaf[SchemaElement.TYPE_LENGTH] = INT96_BYTES
    for row_group in footer[FileMetaData.ROW_GROUPS]:
        for chunk in chunks(row_group):
            if chunk.get(ColumnMetaData.TYPE) == INT96:
                chunk[ColumnMetaData.TYPE] = FIXED_LEN_BYTE_ARRAY
                chunk.pop(ColumnMetaData.STATISTICS, None)


def _check_structs(parent: Struct, field: int) -> None:
    items = parent.get(field)
    if not isinstance(items, list) or not all(isinstance(each, dict) for each in items):
        raise ValueError("its footer is damaged")


def _seek_footer(stream: IO[bytes]) -> int:
    """Move to the start of the footer, and return its length."""
    stream.seek(-_TRAILER_BYTES, os.SEEK_END)
    length = int.from_bytes(stream.read(4), "little")
    stream.seek(-_TRAILER_BYTES - length, os.SEEK_END)
    return length
