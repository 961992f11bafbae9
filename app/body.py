"""A request's body: bounded, decompressed, and in UTF-8."""

import gzip
import io
import json
import re
import zlib
from typing import NamedTuple

import msgspec
from fastapi import Request
from starlette.requests import ClientDisconnect

from app.errors import BodyTooLargeError, InvalidBodyError, UnsupportedMediaTypeError
from index.errors import Detail, quote, shorten

#: What msgspec raises on bad input.
JSON_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_BYTE = re.compile(r"\(byte (\d+)\)$")
_GZIP_MAGIC = b"\x1f\x8b"
_SMALL_BYTES = 2**13


class Body(NamedTuple):
    """The bytes as they came. Unpacking them may be slow, so a large one is left to a thread."""

    raw: bytes
    gzipped: bool
    limit: int

    @classmethod
    async def read(cls, request: Request, limit: int) -> "Body":
        headers = dict(reversed(request.scope["headers"]))  # Of repeats, the first counts.
        encoding = headers.get(b"content-encoding", b"identity").decode("latin-1").strip().lower()
        if encoding not in ("identity", "gzip", "x-gzip"):
            raise UnsupportedMediaTypeError(
                f"Content-Encoding {quote(encoding)} is not supported: use gzip or none"
            )
        _check_size(int(headers.get(b"content-length", 0)), limit)
        buffer, more = io.BytesIO(), True
        while more:
            message = await request.receive()
            if message["type"] == "http.disconnect":
                raise ClientDisconnect
            chunk, more = message.get("body", b""), message.get("more_body", False)
            _check_size(buffer.tell() + len(chunk), limit)
            buffer.write(chunk)
        raw = buffer.getvalue()
        # No JSON starts like gzip, so a .gz file needs no header.
        return cls(raw, encoding != "identity" or raw.startswith(_GZIP_MAGIC), limit)

    @property
    def is_small(self) -> bool:
        """May it be parsed on the event loop?"""
        return len(self.raw) <= _SMALL_BYTES and not self.gzipped

    def utf8(self) -> bytes:
        """Undo gzip, a byte-order mark, UTF-16 and UTF-32."""
        data = _gunzip(self.raw, self.limit) if self.gzipped else self.raw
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


def explain(error: Exception, data: bytes = b"") -> str:
    """Word one of JSON_ERRORS, met in parsing `data`, for the sender."""
    if isinstance(error, RecursionError):
        return "the JSON is nested too deeply"
    if _is_bad_utf8(error):
        return "the text is not valid UTF-8: convert the file to UTF-8"
    message = shorten(str(error), 200)
    if "unknown field" in message:
        return f'{message}; a document has "id", "text" or "tokens", and the rest in "metadata"'
    if "trailing characters" in message:
        return f"{message}; put one value on each line, and use curl's --data-binary, not -d"
    if "invalid character" in message and (found := _BYTE.search(message)):
        culprit = data[int(found[1]) :][:12].decode(errors="replace").rstrip()
        return f"{message}, at {quote(culprit)}"
    if "truncated" in message:
        return "JSON is malformed: it ends too soon"
    return message


def locate(error: Exception, data: bytes) -> Detail:
    """Say at which line parsing the whole of `data` failed, and why."""
    offset = len(data.rstrip()) if "truncated" in str(error) else 0
    if found := _BYTE.search(str(error)):
        offset = int(found[1])
    elif _is_bad_utf8(error):
        try:
            data.decode()
        except UnicodeDecodeError as first:
            offset = first.start
    return {"line": data.count(b"\n", 0, offset) + 1, "message": explain(error, data)}


def summary(detail: Detail) -> str:
    record = f", record {detail['record']}" if "record" in detail else ""
    return f"line {detail['line']}{record}: {detail['message']}"


def _is_bad_utf8(error: Exception) -> bool:
    return isinstance(error, UnicodeDecodeError) or str(error).startswith("Invalid UTF-8")


def _gunzip(raw: bytes, limit: int) -> bytes:
    buffer = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            while chunk := file.read(2**20):
                _check_size(buffer.tell() + len(chunk), limit)
                buffer.write(chunk)
    except (OSError, EOFError, zlib.error) as error:
        raise InvalidBodyError(f"the body is not valid gzip: {error}") from None
    return buffer.getvalue()


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise BodyTooLargeError(
            f"the body is over the limit of {limit} bytes, after decompression: send it in parts"
        )
