"""Converting the rows of a Parquet file to lines of JSON."""

from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

import msgspec
import pyarrow
from pyarrow import types

from nearsift.index.formats.parquet import footer, opening, values
from nearsift.index.formats.parquet.pandas_index import PandasIndex
from nearsift.index.model.errors import quote

_ROWS_PER_BATCH = 256


def lines(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the columns' names, then each row, as JSON arrays. A bad file is a ValueError."""
    with opening.faults_as_value_errors():
        file = opening.open_file(stream)
        schema = file.schema_arrow
        index = PandasIndex(file)
        added = [] if index.column is None else [index.column]
        yield msgspec.json.encode(schema.names + added) + b"\n"
        done = 0
        converters = values.converters(schema, file.schema)
        for batch in _batches(_readable(file, stream)):
            pairs = zip(converters, batch.columns, strict=True)
            columns = [convert(column) for convert, column in pairs]
            if added:
                columns.append(index.labels(range(done, done + len(batch))).to_pylist())
            done += len(batch)
            yield from (msgspec.json.encode(row) + b"\n" for row in zip(*columns, strict=True))


def _batches(file: Any) -> Iterator[Any]:
    """pyarrow's errors do not name the column, so after one each column is read alone."""
    done = 0
    try:
        for batch in file.iter_batches(_ROWS_PER_BATCH, use_threads=False):
            yield batch
            done += 1
    except (OSError, pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):
        for name in file.schema_arrow.names:
            _check_column(file, name, done + 1)
        raise


def _check_column(file: Any, name: str, batches: int) -> None:
    try:
        with opening.faults_as_value_errors():
            alone = file.iter_batches(_ROWS_PER_BATCH, columns=[name], use_threads=False)
            for _ in islice(alone, batches):
                pass
    except ValueError as error:
        raise ValueError(f"the column {quote(name)} is damaged or unsupported: {error}") from None


def _readable(file: Any, stream: IO[bytes]) -> Any:
    """Return the file, opened again with an edited footer if pyarrow would misread it."""
    has_int96 = any(leaf.physical_type == "INT96" for leaf in file.schema)
    if not has_int96 and not any(map(_may_fail, file.schema_arrow.types)):
        return file
    edited = footer.read(stream)
    footer.declare_int96_as_bytes(edited)
    return opening.open_edited(stream, edited)


def _may_fail(arrow_type: Any) -> bool:
    """Whether pyarrow may fail to build a column of this type from a valid file.

    It fails on a fixed-size list under a null, and on nested dictionaries from two row groups.
    """
    outer, *inner = opening.types_within(arrow_type)
    has_fixed_size_list = any(map(types.is_fixed_size_list, [outer, *inner]))
    return has_fixed_size_list or any(map(types.is_dictionary, inner))
