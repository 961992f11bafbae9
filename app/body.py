"""A request's body: bounded, decompressed, and in UTF-8."""

import io
import json
from typing import NamedTuple

import msgspec
from fastapi import Request
from starlette.requests import ClientDisconnect

from app.formats.detection import PARQUET_MAGIC
from app.formats.packing import GZIP_MAGIC, check_size, unpack
from app.formats.problems import JSON_ERRORS, locate
from index.errors import InvalidBodyError, UnsupportedMediaTypeError, quote, summary

_SMALL_BYTES = 2**13


class Body(NamedTuple):
    """The bytes as they came. Unpacking them may be slow, so a large one is left to a thread."""

    raw: bytes
    limit: int

    @classmethod
    async def read(cls, request: Request, limit: int) -> "Body":
        headers = dict(reversed(request.scope["headers"]))  # Of repeats, the first counts.
        encoding = headers.get(b"content-encoding", b"identity").decode("latin-1").strip().lower()
        if encoding not in ("identity", "gzip", "x-gzip"):
            raise UnsupportedMediaTypeError(
                f"Content-Encoding {quote(encoding)} is not supported: use gzip or none"
            )
        check_size(int(headers.get(b"content-length", 0)), limit)
        buffer, more = io.BytesIO(), True
        while more:
            message = await request.receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk, more = message.get("body", b""), message.get("more_body", False)
            check_size(buffer.tell() + len(chunk), limit)
            buffer.write(chunk)
        raw = buffer.getvalue()
        if raw and encoding != "identity" and not raw.startswith(GZIP_MAGIC):
            raise InvalidBodyError("the body is not gzip, though Content-Encoding says so")
        return cls(raw, limit)

    @property
    def is_small(self) -> bool:
        """May it be parsed on the event loop?"""
        return len(self.raw) <= _SMALL_BYTES and not self.raw.startswith(
            (GZIP_MAGIC, PARQUET_MAGIC)
        )

    def utf8(self) -> bytes:
        """Undo gzip, a byte-order mark, UTF-16 and UTF-32."""
        data = self.raw
        if data.startswith(GZIP_MAGIC):
            data = b"".join(unpack(io.BytesIO(data), self.limit))
        encoding = json.detect_encoding(data)
        if encoding.startswith("utf-8"):
            return data.removeprefix(b"\xef\xbb\xbf")
        try:
            return data.decode(encoding).encode()
        except UnicodeError:
            raise InvalidBodyError(
                f"the body starts like {encoding.upper()} but is not: send JSON in UTF-8"
            ) from None

    def json(self) -> object:
        """Parse one value. An empty body is an empty object."""
        data = self.utf8()
        try:
            return msgspec.json.decode(data or b"{}")
        except JSON_ERRORS as error:
            detail = locate(error, data)
            raise InvalidBodyError(summary(detail), [detail]) from None
