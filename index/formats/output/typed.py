"""Writing rows as Parquet, whose columns each need one type.

pyarrow can guess types, but only from one batch, and it turns true among numbers into 1.0. So the
rows are read once to find the shape of every column, and again to write them.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import IO, Any

import msgspec
import pyarrow
from pyarrow import parquet

from nearsift.index.model.errors import quote
from nearsift.index.model.wording import listed

Row = Mapping[str, Any]
#: None if there have been only nulls, or the name of a kind of single value. A list holds the shape
#: of its items, and a dict that of each field.
Shape = Any

_TYPES = {
    "bool": pyarrow.bool_(),
    # A float can hold a small integer exactly, and a large one cannot be mixed with floats.
    "small": pyarrow.int64(),
    "large": pyarrow.int64(),
    "float": pyarrow.float64(),
    "str": pyarrow.string(),
}
_WIDENED = {frozenset(["small", "large"]): "large", frozenset(["small", "float"]): "float"}
#: Values that no one type can hold. They are written as text.
_MIXED = "mixed"

_MOST_FIELDS = 1000
_DEEPEST = 16
_GROUP_BYTES = 2**25


def write_parquet(
    header: Sequence[str], rows: Callable[[], Iterable[Row]], file: IO[bytes]
) -> list[str]:
    """`rows` is called twice. Return remarks on what was changed."""
    shapes: dict[str, Shape] = dict.fromkeys(header)
    for row in rows():
        for name, value in row.items():
            shapes[name] = _widened(shapes[name], value, _DEEPEST)
    types = {name: _arrow_type(shape) for name, shape in shapes.items()}
    mixed = [name for name, kind in types.items() if kind is None]
    schema = pyarrow.schema(types | dict.fromkeys(mixed, pyarrow.string()))
    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        for group in _groups(rows()):
            as_text = [{**row, **{name: _text(row.get(name)) for name in mixed}} for row in group]
            writer.write_table(pyarrow.Table.from_pylist(as_text, schema))
    if not mixed:
        return []
    columns = listed(list(map(quote, mixed)))
    return [f"No one Parquet type holds the values in {columns}, so they became JSON text."]


def _widened(shape: Shape, value: object, depth: int) -> Shape:
    """Return the shape that holds `value` too."""
    if value is None or shape == _MIXED:
        return shape
    if isinstance(value, list) and isinstance(shape, list | None) and depth:
        (item_shape,) = shape or [None]
        for item in value:
            item_shape = _widened(item_shape, item, depth - 1)
        return [item_shape]
    if isinstance(value, dict) and isinstance(shape, dict | None) and depth:
        fields = shape or {}
        for name, item in value.items():
            fields[name] = _widened(fields.get(name), item, depth - 1)
        return fields if len(fields) <= _MOST_FIELDS else _MIXED
    if isinstance(value, list | dict) or isinstance(shape, list | dict):
        return _MIXED
    kind = _kind(value)
    return kind if shape in (None, kind) else _WIDENED.get(frozenset([shape, kind]), _MIXED)


def _kind(value: object) -> str:
    if type(value) is not int:
        return type(value).__name__
    if abs(value) <= 2**53:
        return "small"
    return "large" if -(2**63) <= value < 2**63 else _MIXED


def _arrow_type(shape: Shape) -> Any:
    """Return None if there is none. Parquet has no type for an object without fields."""
    if isinstance(shape, list):
        item = _arrow_type(shape[0])
        return None if item is None else pyarrow.list_(item)
    if isinstance(shape, dict):
        fields = {name: _arrow_type(each) for name, each in shape.items()}
        is_typed = fields and not any(each is None for each in fields.values())
        return pyarrow.struct(fields) if is_typed else None
    return _TYPES.get(shape or "str")


def _text(value: object) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return msgspec.json.encode(value).decode()


def _groups(rows: Iterable[Row]) -> Iterator[list[Row]]:
    group: list[Row] = []
    size = 0
    for row in rows:
        group.append(row)
        size += len(msgspec.json.encode(row))
        if size > _GROUP_BYTES:
            yield group
            group = []
            size = 0
    if group:
        yield group
