"""Converting the rows of a Parquet file to lines of JSON.

A few bytes of Parquet can expand to gigabytes, and the file's metadata does not always show it.
So for an upload this module runs as a process of its own, with a limit on its memory:

    python parquet_rows.py MOST_BYTES < file > lines

It must therefore import nothing from nearsift.
"""

import io
import sys
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import msgspec

#: The process's exit codes.
UNREADABLE = 3
TOO_LARGE = 4

_ROWS_PER_BATCH = 256
_BUFFER_BYTES = 2**20
_BASE_MEMORY_BYTES = 2**29
_MEMORY_PER_OUTPUT_BYTE = 6


def open_file(stream: IO[bytes]) -> Any:
    from pyarrow import parquet

    return parquet.ParquetFile(stream, buffer_size=_BUFFER_BYTES, pre_buffer=False)


def lines(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield the columns' names, then each row, as JSON arrays. A bad file is a ValueError."""
    import pyarrow

    try:
        file = open_file(stream)
        yield msgspec.json.encode(file.schema_arrow.names) + b"\n"
        for batch in file.iter_batches(_ROWS_PER_BATCH, use_threads=False):
            columns = [_to_python(column) for column in batch.columns]
            yield from (msgspec.json.encode(row) + b"\n" for row in zip(*columns, strict=True))
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, OverflowError, TypeError) as error:
        raise ValueError(str(error)) from None


def _to_python(column: Any) -> list[Any]:
    """Return a column's values in a form that JSON can hold.

    Times become text, because Python's types have no nanoseconds. Bytes become text if they are
    UTF-8.
    """
    from pyarrow import large_string, types

    if types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if types.is_temporal(column.type):
        column = column.cast(large_string())
    if types.is_binary(column.type) or types.is_large_binary(column.type):
        return [None if each is None else _text_or_bytes(each) for each in column.to_pylist()]
    return list(column.to_pylist())


def _text_or_bytes(value: bytes) -> object:
    """Decode UTF-8. Wrap other bytes in an object, which can be metadata but never a text."""
    try:
        return value.decode()
    except UnicodeDecodeError:
        return {"base64": value}


def _main(most_bytes: int) -> int:
    with suppress(ImportError, ValueError, OSError):  # Not every system has this limit.
        import resource

        memory = _BASE_MEMORY_BYTES + _MEMORY_PER_OUTPUT_BYTE * most_bytes
        resource.setrlimit(resource.RLIMIT_DATA, (memory, memory))
    written = 0
    try:
        for line in lines(io.BytesIO(sys.stdin.buffer.read())):
            written += len(line)
            if written > most_bytes:
                return TOO_LARGE
            sys.stdout.buffer.write(line)
    except MemoryError:
        return TOO_LARGE
    except ValueError as error:
        sys.stderr.write(str(error))
        return UNREADABLE
    return 0


if __name__ == "__main__":
    sys.exit(_main(int(sys.argv[1])))
