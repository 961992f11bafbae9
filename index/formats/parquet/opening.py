"""Opening a Parquet file with pyarrow."""

import errno
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any

import pyarrow
from pyarrow import parquet

from nearsift.index.formats.detection import PARQUET_MAGIC
from nearsift.index.formats.parquet import footer
from nearsift.index.formats.parquet.footer import FileMetaData
from nearsift.index.formats.parquet.thrift import Struct

_BUFFER_BYTES = 2**20


def open_file(stream: IO[bytes]) -> Any:
    try:
        return _open(stream, None, ())
    except pyarrow.ArrowNotImplementedError:
        # The stored Arrow schema may have a type that pyarrow lacks, such as Polars' Int128.
        return open_edited(stream, footer.read(stream))


def open_edited(stream: IO[bytes], edited: Struct, dictionaries: Sequence[int] = ()) -> Any:
    """Open a file as if its footer were `edited`, and had no key-value metadata.

    An Arrow schema that is stored there is thus ignored, and pyarrow builds only plain types.
    The exception is the leaves whose numbers are in `dictionaries`.
    """
    edited = {**edited}
    edited.pop(FileMetaData.KEY_VALUE_METADATA, None)
    metadata = parquet.read_metadata(io.BytesIO(PARQUET_MAGIC + footer.encode(edited)))
    return _open(stream, metadata, dictionaries)


def _open(stream: IO[bytes], metadata: Any, dictionaries: Sequence[int]) -> Any:
    return parquet.ParquetFile(
        stream,
        metadata=metadata,
        read_dictionary=list(dictionaries),
        buffer_size=_BUFFER_BYTES,
        pre_buffer=False,
        page_checksum_verification=True,
    )


@contextmanager
def faults_as_value_errors() -> Iterator[None]:
    """Raise a ValueError for whatever pyarrow finds wrong with a file."""
    try:
        yield
    except MemoryError:
        raise
    except (pyarrow.ArrowException, OSError, OverflowError, TypeError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
            raise  # A fault of the system, such as a full disk. EINVAL is a bad offset.
        if "magic bytes not found" in str(error):
            raise ValueError("it does not end as Parquet does, so it may be cut short") from None
        raise ValueError(str(error)) from None


def types_within(arrow_type: Any) -> Iterator[Any]:
    """Yield a type and all the types inside it. Each one with no fields is a Parquet leaf."""
    if isinstance(arrow_type, pyarrow.BaseExtensionType):
        arrow_type = arrow_type.storage_type
    yield arrow_type
    for number in range(arrow_type.num_fields):
        yield from types_within(arrow_type.field(number).type)
