"""A stream's bytes in chunks, inflated if they are gzip."""

import gzip
import io
import zlib
from collections.abc import Iterator
from typing import IO, Any

from nearsift.index.model.errors import BodyTooLargeError, InvalidBodyError

GZIP_MAGIC = b"\x1f\x8b"
CHUNK_BYTES = 2**20


class _PrefixedStream(io.RawIOBase):
    """A stream with its first bytes put back, since a pipe cannot seek."""

    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        self._start = io.BytesIO(start)
        self._rest = rest

    def read(self, size: int = -1) -> Any:
        return self._start.read(size) or self._rest.read(size)


def unpack(stream: IO[bytes], limit: int | None) -> Iterator[bytes]:
    """Yield chunks of CHUNK_BYTES, of which the last may be shorter, up to `limit` bytes in all.

    Gzip is recognised by its first bytes, since no text starts with them.
    """
    chunk = stream.read(CHUNK_BYTES)
    total = 0
    read = stream.read
    try:
        if chunk.startswith(GZIP_MAGIC):
            read = gzip.GzipFile(fileobj=_PrefixedStream(chunk, stream), mode="rb").read
            chunk = read(CHUNK_BYTES)
        while chunk:
            total += len(chunk)
            check_size(total, limit)
            yield chunk
            chunk = read(CHUNK_BYTES)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InvalidBodyError(f"the gzip data is damaged: {error}") from None


def check_size(size: int, limit: int | None) -> None:
    if limit is not None and size > limit:
        raise BodyTooLargeError(
            f"the body is over the limit of {limit} bytes, after decompression: send it in parts"
        )
