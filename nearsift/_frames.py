"""The rows of pandas, Polars and pyarrow tables. narwhals gives them all one interface."""

import importlib.util
import math
import re
from collections.abc import Iterator
from typing import Any

from nearsift.index.model.errors import InvalidRequestError

_LIBRARIES = ("pandas", "polars", "pyarrow")
_TABLES = ("DataFrame", "LazyFrame", "Table", "RecordBatch")
_ROWS_AT_ONCE = 10_000
_TIME_TYPES = re.compile(r"\b(Date|Datetime|Duration|Time)\b")


def is_frame(value: object) -> bool:
    """Decide without importing anything."""
    return any(
        kind.__module__.partition(".")[0] in _LIBRARIES and kind.__name__ in _TABLES
        for kind in type(value).__mro__
    )


def wrap(table: Any) -> Any:
    """Return a narwhals DataFrame. A pandas index that has a name counts as a column."""
    import narwhals
    from narwhals import dependencies

    if dependencies.is_pandas_dataframe(table):
        named = [name for name in table.index.names if name is not None and name not in table]
        table = table.reset_index(named) if named else table
        table = table.set_axis(list(map(_flat_name, table.columns)), axis=1)
    elif dependencies.is_polars_lazyframe(table):
        table = table.collect()
    elif hasattr(table, "to_struct_array") and not dependencies.is_pyarrow_table(table):
        table = dependencies.get_pyarrow().Table.from_batches([table])
    try:
        return narwhals.from_native(table, eager_only=True)
    except narwhals.exceptions.DuplicateError:
        raise InvalidRequestError("two columns have the same name: rename one") from None


def _flat_name(name: object) -> str:
    """Columns with several levels, as `groupby` makes, get names such as price_mean."""
    return "_".join(filter(None, map(str, name))) if isinstance(name, tuple) else str(name)


def rows(frame: Any) -> Iterator[dict[str, Any]]:
    """Yield the rows of a wrapped table. Every kind of missing value becomes None."""
    names = frame.columns
    for start in range(0, len(frame), _ROWS_AT_ONCE):
        block = frame[start : start + _ROWS_AT_ONCE]
        columns = [values(block.get_column(name)) for name in names]
        yield from (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))


def values(column: Any) -> list[Any]:
    if _TIME_TYPES.search(str(column.dtype)) and not column.implementation.is_pandas_like():
        return _times(column)
    found: list[Any] = column.to_list()
    if column.dtype.is_float():
        found = [None if isinstance(each, float) and math.isnan(each) else each for each in found]
    if column.null_count():
        nulls = column.is_null().to_list()
        found = [None if is_null else each for each, is_null in zip(found, nulls, strict=True)]
    return found


def _times(column: Any) -> list[Any]:
    """Python's own types have no nanoseconds and few years, so Arrow's values are written out."""
    if importlib.util.find_spec("pyarrow") is None:
        return list(column.to_list())
    from nearsift.index.formats.parquet.values import in_memory

    return in_memory(column.to_arrow())
