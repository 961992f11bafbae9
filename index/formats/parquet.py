"""Reading and copying Parquet. This needs pyarrow, which is an optional dependency."""

import importlib.util
import io
import os
import subprocess
import sys
import tempfile
from collections.abc import Container, Iterator
from contextlib import ExitStack
from typing import IO

import msgspec

from nearsift.index.formats import parquet_rows
from nearsift.index.formats.compression import check_size
from nearsift.index.formats.detection import PARQUET_MAGIC
from nearsift.index.formats.fields import Fields
from nearsift.index.formats.problems import check_nesting
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Record
from nearsift.index.model.errors import (
    InvalidBodyError,
    InvalidDocumentError,
    UnsupportedMediaTypeError,
    shorten,
)

_ROWS_PER_COPY = 2**14
_SECONDS_TO_READ = 120
#: Stops libraries from reserving memory and starting threads in advance. Both would count
#: against the subprocess's memory limit.
_LOW_MEMORY_ENVIRONMENT = {
    "ARROW_DEFAULT_MEMORY_POOL": "system",
    "OPENBLAS_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "",
}


def read(source: Source) -> Iterator[tuple[int, Record]]:
    """Rows have no line, so each is yielded with 0."""
    if importlib.util.find_spec("pyarrow") is None:
        raise UnsupportedMediaTypeError(
            "reading Parquet needs pyarrow: pip install pyarrow, or nearsift's extra [parquet]"
        )
    if not source.first_raw_chunk.startswith(PARQUET_MAGIC):
        raise InvalidBodyError("cannot read it as Parquet: it does not start as Parquet does")
    fields = Fields(source.options, tabular=True)
    try:
        with ExitStack() as stack:
            if source.options.over_http:
                lines = _read_in_subprocess(source)
            else:
                lines = parquet_rows.lines(_seekable(source, stack))
            names = msgspec.json.decode(next(lines))
            if len(set(names)) < len(names):
                raise InvalidDocumentError("two columns have the same name")
            fields.layout(tuple(names))
            for line in lines:
                try:
                    check_nesting(line, InvalidDocumentError)
                    row = dict(zip(names, msgspec.json.decode(line), strict=True))
                    yield 0, fields.document(row)
                except InvalidDocumentError as error:
                    yield 0, error
    except (ValueError, RecursionError) as error:
        raise InvalidBodyError(f"cannot read it as Parquet: {shorten(str(error), 200)}") from None
    except subprocess.TimeoutExpired:
        raise InvalidBodyError(f"reading it as Parquet takes over {_SECONDS_TO_READ} s") from None


def _read_in_subprocess(source: Source) -> Iterator[bytes]:
    """Return what `parquet_rows.lines` would, from a process with limited memory and time."""
    limit = source.options.most_bytes
    done = subprocess.run(
        [sys.executable, "-P", parquet_rows.__file__, str(limit)],
        input=b"".join(source.raw_chunks()),
        capture_output=True,
        env=os.environ | _LOW_MEMORY_ENVIRONMENT,
        timeout=_SECONDS_TO_READ,
    )
    if done.returncode == parquet_rows.TOO_LARGE:
        check_size(limit + 1, limit)
    if done.returncode == parquet_rows.UNREADABLE:
        raise ValueError(done.stderr.decode(errors="replace"))
    if done.returncode:
        raise ValueError("it is damaged, or too large once decompressed")
    return io.BytesIO(done.stdout)


def copy_without(source: Source, dropped: Container[int], target: IO[bytes]) -> None:
    """Write the other rows, with the same schema."""
    from pyarrow import parquet

    with ExitStack() as stack:
        file = parquet_rows.open_file(_seekable(source, stack))
        start = 0
        writer = stack.enter_context(parquet.ParquetWriter(target, file.schema_arrow))
        for batch in file.iter_batches(_ROWS_PER_COPY):
            rows = range(start, start + len(batch))
            start = rows.stop
            writer.write_batch(batch.filter([row not in dropped for row in rows]))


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
