"""A Parquet file's columns as they are stored, with no logical types.

A column chunk holds only physical values, and the levels that say where nulls and lists are. What
the values mean is said in the footer alone. So pyarrow is shown a footer with no logical types,
and then has nothing to convert as it reads and writes. It sees only numbers and bytes, inside
structs and lists.
"""

import io
import json
from typing import IO, Any

from pyarrow import parquet, types

from nearsift.index.formats.parquet import footer, opening
from nearsift.index.formats.parquet.footer import (
    ColumnChunk,
    ColumnMetaData,
    FileMetaData,
    RowGroup,
    SchemaElement,
)
from nearsift.index.formats.parquet.thrift import Struct
from nearsift.index.model.errors import quote

#: pyarrow's name for each codec, by its number. Parquet has deprecated 5, the LZ4 of Hadoop, in
#: favour of 7, LZ4_RAW. pyarrow reads both, and writes only the second.
_CODECS = {0: "none", 1: "snappy", 2: "gzip", 4: "brotli", 5: "lz4", 6: "zstd", 7: "lz4"}
#: The logical types whose values sort as their physical values do.
_PHYSICALLY_ORDERED = {"STRING", "ENUM", "JSON", "BSON", "UUID", "DATE", "TIME", "TIMESTAMP"}


def open_file(stream: IO[bytes], categorical: list[int]) -> Any:
    """The `categorical` leaves are read with their dictionaries, which order the categories."""
    edited = footer.read(stream)
    footer.declare_int96_as_bytes(edited)
    for number, element in enumerate(edited[FileMetaData.SCHEMA]):
        for field in element.keys() - set(SchemaElement):
            del element[field]
        # The writer's options name columns by their paths, which real names can make ambiguous.
        element[SchemaElement.NAME] = b"%d" % number
    return opening.open_edited(stream, edited, categorical)


def writer_options(
    schema: Any, file: Any, original: Struct, categorical: list[int]
) -> dict[str, Any]:
    """Return the options that write the physical `schema` as `file` is written.

    Raise a ValueError that names any column which cannot be copied.
    """
    # Version 1.0 has every physical type, and the encodings that every reader knows.
    options: dict[str, Any] = {"version": "1.0", "store_schema": False}
    parquet.ParquetWriter(empty := io.BytesIO(), schema, **options).close()
    written = list(parquet.read_metadata(empty).schema)
    leaves = list(file.schema)
    _check_readable(leaves, original)
    # `written` may have one more leaf, for pandas' index.
    for leaf, copy in zip(leaves, written, strict=False):
        if _layout(leaf) != _layout(copy):
            raise ValueError(f"pyarrow would change how the column {quote(leaf.path)} is stored")
    paths = [each.path for each in written]
    options["write_statistics"] = [
        path for path, leaf in zip(paths, leaves, strict=False) if _is_physically_ordered(leaf)
    ]
    # pyarrow copies only dictionaries of byte arrays. fastparquet would take any other, made anew
    # for each row group, as the categories of the whole column, and so read wrong values.
    options["use_dictionary"] = [
        leaf.path
        for number, leaf in enumerate(written)
        if number not in categorical or leaf.physical_type == "BYTE_ARRAY"
    ]
    for number, row_group in enumerate(original[FileMetaData.ROW_GROUPS]):
        if file.metadata.row_group(number).num_rows:
            codecs = [_CODECS[each[ColumnMetaData.CODEC]] for each in footer.chunks(row_group)]
            options["compression"] = dict(zip(paths, codecs, strict=False))
            break
    return options


def categorical_leaves(file: Any, named: list[str]) -> list[int]:
    """Return the numbers of the leaves that are Arrow dictionaries, or in the `named` columns."""
    is_categorical = [
        types.is_dictionary(leaf_type) or field.name in named
        for field in file.schema_arrow
        for leaf_type in opening.types_within(field.type)
        if not leaf_type.num_fields
    ]
    return [number for number, each in enumerate(is_categorical) if each]


def _check_readable(leaves: list[Any], original: Struct) -> None:
    for row_group in original[FileMetaData.ROW_GROUPS]:
        for leaf, chunk in zip(leaves, row_group[RowGroup.COLUMNS], strict=True):
            column = f"the column {quote(leaf.path)}"
            if ColumnChunk.CRYPTO_METADATA in chunk or ColumnChunk.META_DATA not in chunk:
                raise ValueError(f"{column} is encrypted")
            if chunk[ColumnChunk.META_DATA][ColumnMetaData.CODEC] not in _CODECS:
                raise ValueError(f"{column} is compressed with a codec that pyarrow lacks")


def _layout(leaf: Any) -> tuple[object, ...]:
    """Return everything that decides how a leaf's pages are decoded."""
    levels = (leaf.max_definition_level, leaf.max_repetition_level)
    if leaf.physical_type == "INT96":
        return (*levels, "FIXED_LEN_BYTE_ARRAY", footer.INT96_BYTES)
    length = leaf.length if leaf.physical_type == "FIXED_LEN_BYTE_ARRAY" else None
    return (*levels, leaf.physical_type, length)


def _is_physically_ordered(leaf: Any) -> bool:
    """Whether a minimum and maximum of the physical values are true of the logical ones.

    Readers skip row groups by these statistics, so a false one would hide rows.
    """
    logical_type = leaf.logical_type.type
    if logical_type == "INT":
        return bool(json.loads(leaf.logical_type.to_json())["isSigned"])
    if logical_type == "DECIMAL":
        return leaf.physical_type in ("INT32", "INT64")
    if logical_type == "NONE":
        return bool(leaf.physical_type != "INT96")
    return logical_type in _PHYSICALLY_ORDERED
