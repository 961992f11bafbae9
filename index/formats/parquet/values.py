"""Converting Arrow arrays to values that JSON can hold.

A value is never refused here, so that no odd column can stop a job.
"""

import math
import struct
import uuid
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise, repeat
from typing import Any

import pyarrow
from pyarrow import types

from nearsift.index.formats.beyond_json import INFINITIES, text_or_bytes

Converter = Callable[[Any], list[Any]]

#: The binary type that has the same layout as each string type.
_BINARY_TYPES = {
    pyarrow.string(): pyarrow.binary(),
    pyarrow.large_string(): pyarrow.large_binary(),
    pyarrow.string_view(): pyarrow.binary_view(),
}


def converters(arrow_schema: Any, parquet_schema: Iterable[Any]) -> list[Converter]:
    """Return a function for each column, which turns an array of it into a list."""
    leaves = iter(parquet_schema)
    return [_converter(each.type, leaves, is_nested=False) for each in arrow_schema]


def in_memory(array: Any) -> list[Any]:
    """Convert an array that comes from no file. Times are written as in ISO 8601."""
    return _converter(array.type, repeat(None), is_nested=True)(array)


def _converter(arrow_type: Any, leaves: Iterator[Any], is_nested: bool) -> Converter:
    """Takes from `leaves` the Parquet columns that store this type.

    The arrays may have a plainer type than `arrow_type`, such as integers for durations.
    """
    convert = _plain_converter(arrow_type, leaves, is_nested)
    if _is_like_json(arrow_type):
        return partial(_by_arrow_or, convert)
    return lambda array: convert(_plain(array))


def _is_like_json(arrow_type: Any) -> bool:
    """Whether pyarrow's own conversion, which is faster, gives the values that we want."""
    if types.is_struct(arrow_type):
        has_unique_names = len({each.name for each in arrow_type}) == arrow_type.num_fields
        return has_unique_names and all(_is_like_json(each.type) for each in arrow_type)
    if types.is_map(arrow_type):
        return _is_like_json(arrow_type.key_type) and _is_like_json(arrow_type.item_type)
    if types.is_list(arrow_type) or types.is_large_list(arrow_type):
        return _is_like_json(arrow_type.value_type)
    is_number = types.is_integer(arrow_type) or types.is_decimal(arrow_type)
    return is_number or types.is_boolean(arrow_type) or arrow_type in list(_BINARY_TYPES)


def _by_arrow_or(convert: Converter, array: Any) -> list[Any]:
    try:
        return list(array.to_pylist())
    except UnicodeDecodeError:
        return convert(_plain(array))


def _plain_converter(arrow_type: Any, leaves: Iterator[Any], is_nested: bool) -> Converter:
    if isinstance(arrow_type, pyarrow.BaseExtensionType):
        convert = _plain_converter(arrow_type.storage_type, leaves, is_nested)
        return partial(_each, bool) if arrow_type.extension_name == "arrow.bool8" else convert
    if types.is_dictionary(arrow_type):
        return _plain_converter(arrow_type.value_type, leaves, is_nested)
    if not arrow_type.num_fields:
        return _leaf_converter(arrow_type, next(leaves), is_nested)
    if types.is_map(arrow_type):
        keys = _converter(arrow_type.key_type, leaves, is_nested=True)
        items = _converter(arrow_type.item_type, leaves, is_nested=True)
        return partial(_lists, partial(_tuples, [keys, items]))
    if types.is_struct(arrow_type):
        fields = [_converter(each.type, leaves, is_nested=True) for each in arrow_type]
        return partial(_structs, [each.name for each in arrow_type], fields)
    return partial(_lists, _converter(arrow_type.value_type, leaves, is_nested=True))


def _leaf_converter(arrow_type: Any, leaf: Any, is_nested: bool) -> Converter:
    if types.is_temporal(arrow_type):
        return _time_converter(arrow_type, leaf, is_nested)
    if types.is_floating(arrow_type):
        return _floats
    if leaf is None:
        return lambda array: list(array.to_pylist())
    if leaf.logical_type.type == "UUID":
        return partial(_each, lambda value: uuid.UUID(bytes=value))
    if leaf.converted_type == "INTERVAL":
        return partial(_each, _interval)
    if types.is_decimal(arrow_type) or not leaf.physical_type.endswith("BYTE_ARRAY"):
        return lambda array: list(array.to_pylist())
    return _texts_or_bytes


def _time_converter(arrow_type: Any, leaf: Any, is_nested: bool) -> Converter:
    # This loads pyarrow.compute, which is slow to start, and each upload starts a new process.
    from nearsift.index.formats.parquet import times

    if leaf is not None and leaf.physical_type == "INT96":
        return partial(times.int96_texts, is_nested=is_nested)
    write = times.nested_texts if is_nested else times.column_texts
    return lambda array: write(array.cast(arrow_type))


def _each(convert: Callable[[Any], Any], array: Any) -> list[Any]:
    return [None if value is None else convert(value) for value in array.to_pylist()]


def _plain(array: Any) -> Any:
    """Return the array without its extension type or its dictionary."""
    if isinstance(array, pyarrow.ExtensionArray):
        array = array.storage
    return array.dictionary_decode() if types.is_dictionary(array.type) else array


def _tuples(fields: list[Converter], array: Any) -> list[Any]:
    columns = [convert(child) for convert, child in zip(fields, array.flatten(), strict=True)]
    return list(zip(*columns, strict=True))


def _structs(names: list[str], fields: list[Converter], array: Any) -> list[Any]:
    """A struct with a repeated name cannot be an object, so it becomes pairs, as a map does."""
    if len(set(names)) < len(names):
        pairs = [list(zip(names, row, strict=True)) for row in _tuples(fields, array)]
        return _with_nulls(pairs, array)
    rows: list[dict[str, Any]] = [{} for _ in range(len(array))]
    for name, convert, child in zip(names, fields, array.flatten(), strict=True):
        for row, value in zip(rows, convert(child), strict=True):
            row[name] = value
    return _with_nulls(rows, array)


def _lists(convert: Converter, array: Any) -> list[Any]:
    items = convert(array.values)
    return _with_nulls([items[start:stop] for start, stop in _bounds(array)], array)


def _bounds(array: Any) -> Iterable[tuple[int, int]]:
    """Return where each list starts and stops in `array.values`."""
    if types.is_fixed_size_list(array.type):
        size = array.type.list_size
        rows = range(array.offset, array.offset + len(array))
        return ((row * size, (row + 1) * size) for row in rows)
    offsets = array.offsets.to_pylist()
    if types.is_list_view(array.type) or types.is_large_list_view(array.type):
        sizes = array.sizes.to_pylist()
        return ((start, start + size) for start, size in zip(offsets, sizes, strict=True))
    return pairwise(offsets)


def _with_nulls(rows: list[Any], array: Any) -> list[Any]:
    if not array.null_count:
        return rows
    validity = array.is_valid().to_pylist()
    return [row if is_valid else None for row, is_valid in zip(rows, validity, strict=True)]


def _floats(array: Any) -> list[Any]:
    """JSON has no infinities, so they become text. NaN, the usual missing value, becomes null."""
    if types.is_float16(array.type):
        array = array.cast(pyarrow.float32())
    numbers: list[Any] = array.to_pylist()
    if math.isfinite(sum(filter(None, numbers))):
        return numbers
    return [INFINITIES.get(each, each) for each in numbers]


def _texts_or_bytes(array: Any) -> list[Any]:
    if types.is_fixed_size_binary(array.type) or array.type in _BINARY_TYPES.values():
        return _each(text_or_bytes, array)
    try:
        return list(array.to_pylist())
    except UnicodeDecodeError:  # Writers do not always check their strings.
        return _each(text_or_bytes, array.view(_BINARY_TYPES[array.type]))


def _interval(value: bytes) -> dict[str, int]:
    months, days, milliseconds = struct.unpack("<III", value)
    return {"months": months, "days": days, "milliseconds": milliseconds}
