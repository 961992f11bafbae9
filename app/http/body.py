"""A request's body: bounded, decompressed, and in UTF-8."""

import asyncio
import codecs
import io
import json
from typing import NamedTuple

import msgspec
from fastapi import Request
from starlette.requests import ClientDisconnect
from starlette.types import Message

from nearsift.app.http.admission import Admission, until_replied
from nearsift.app.http.responses import STALL_SECONDS
from nearsift.index.formats import compression
from nearsift.index.formats.compression import check_size, codec_of, is_compressed, unpack
from nearsift.index.formats.detection import OFFICE_SIGNATURES, PARQUET_MAGIC
from nearsift.index.formats.problems import JSON_ERRORS, check_nesting, locate
from nearsift.index.model.errors import (
    InvalidBodyError,
    RequestTimeoutError,
    UnsupportedMediaTypeError,
    quote,
    summary,
)

#: The key in a request's scope that says that all of its body has reached the server.
HAS_ARRIVED = "nearsift.has_arrived"

#: A body up to this size may be parsed on the event loop.
_SMALL_BYTES = 2**13
#: A body up to this size need not reserve memory.
_UNRESERVED_BYTES = 2**17
_CONTENT_ENCODINGS = {
    "identity": None,
    "gzip": compression.GZIP,
    "x-gzip": compression.GZIP,
    "zstd": compression.ZSTD,
    "xz": compression.XZ,
    "x-xz": compression.XZ,
    "bz2": compression.BZ2,
    "bzip2": compression.BZ2,
    "x-bzip2": compression.BZ2,
}


class Body(NamedTuple):
    """A body's bytes as they were received.

    Decompressing and parsing them may be slow, so callers do it in a thread unless `is_small`.
    """

    raw: bytes
    limit: int

    @classmethod
    async def read(cls, request: Request, limit: int, admission: Admission) -> "Body":
        """Receive a body of at most `limit` bytes.

        A large body first waits to reserve memory, and keeps the reservation until the reply has
        ended. A compressed body also reserves the most that it could expand to.
        """
        # Reversed, so that the first of a repeated header wins.
        headers = dict(reversed(request.scope["headers"]))
        encoding = headers.get(b"content-encoding", b"identity").decode("latin-1").strip().lower()
        if encoding not in _CONTENT_ENCODINGS:
            raise UnsupportedMediaTypeError(
                f"Content-Encoding {quote(encoding)} is not supported: "
                "use gzip, zstd, xz, bzip2 or none"
            )
        length = int(headers.get(b"content-length", 0))
        check_size(length, limit)
        buffer = io.BytesIO()
        more = True
        has_reserved = False
        while more:
            if not has_reserved and max(length, buffer.tell()) > _UNRESERVED_BYTES:
                await admission.received.borrow(length or limit, until_replied(request.scope))
                has_reserved = True
            message = await _receive_soon(request)
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk = message.get("body", b"")
            more = message.get("more_body", False)
            check_size(buffer.tell() + len(chunk), limit)
            buffer.write(chunk)
        raw = buffer.getvalue()
        codec = codec_of(raw)
        declared = _CONTENT_ENCODINGS[encoding]
        if raw and declared and declared is not codec:
            raise InvalidBodyError(
                f"the body is not {declared.name}, though Content-Encoding says so"
            )
        if _may_expand(raw):
            most = min(limit, codec.growth * len(raw)) if codec else limit
            if most > _UNRESERVED_BYTES:
                await admission.inflated.borrow(most, until_replied(request.scope))
        return cls(raw, limit)

    @property
    def is_small(self) -> bool:
        """Whether the body is quick enough to parse on the event loop."""
        return len(self.raw) <= _SMALL_BYTES and not _may_expand(self.raw)

    def utf8(self) -> bytes:
        """Undo compression, a byte-order mark, UTF-16 and UTF-32."""
        data = self.raw
        if is_compressed(data):
            data = b"".join(unpack(io.BytesIO(data), self.limit))
        encoding = json.detect_encoding(data)
        try:
            if encoding.startswith("utf-8"):
                data = data.removeprefix(codecs.BOM_UTF8)
            else:
                data = data.decode(encoding).encode()
        except UnicodeError:
            raise InvalidBodyError(
                f"the body starts like {encoding.upper()} but is not: send JSON in UTF-8"
            ) from None
        check_nesting(data, InvalidBodyError)
        return data

    def json(self) -> object:
        """Parse one value. An empty body is an empty object."""
        data = self.utf8()
        try:
            return msgspec.json.decode(data or b"{}")
        except JSON_ERRORS as error:
            detail = locate(error, data)
            raise InvalidBodyError(summary(detail), [detail]) from None


def _may_expand(raw: bytes) -> bool:
    return is_compressed(raw) or raw.startswith((PARQUET_MAGIC, *OFFICE_SIGNATURES))


async def _receive_soon(request: Request) -> Message:
    if HAS_ARRIVED in request.scope:
        return await request.receive()  # This saves most searches the cost of a timer.
    try:
        async with asyncio.timeout(STALL_SECONDS):
            return await request.receive()
    except TimeoutError:
        raise RequestTimeoutError(f"no more of the body came for {STALL_SECONDS:g} s") from None
