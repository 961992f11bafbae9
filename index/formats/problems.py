"""Wording what is wrong with a file, and where."""

import re

import msgspec

from nearsift.index.formats.options import Options
from nearsift.index.model.errors import (
    Detail,
    InvalidDocumentError,
    InvalidRequestError,
    quote,
    refusal,
    shorten,
)

#: What msgspec raises on bad input.
JSON_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)

_BYTE = re.compile(r"\(byte (\d+)\)$")
_MOST_CONTAINERS = 1_000_000
_NOT_MARKS = bytes(set(range(256)) - set(b'"[{'))
_STRING = re.compile(rb'"[^"]*+"')


def fatal(line: int, message: str) -> InvalidDocumentError:
    """A fault that the reading cannot go on from."""
    return refusal([{"line": line, "message": message}])


def check_nesting(data: bytes, error: type[InvalidRequestError]) -> None:
    """Three bytes of JSON make an empty list, which takes twenty times that in memory."""
    if len(data) > 3 * _MOST_CONTAINERS and _containers(data) > _MOST_CONTAINERS:
        outside_strings = data.replace(b"\\\\", b"").replace(b'\\"', b"")
        marks = outside_strings.translate(None, _NOT_MARKS).replace(b'""', b"")
        if _containers(_STRING.sub(b"", marks)) > _MOST_CONTAINERS:
            raise error(f"the JSON has more than {_MOST_CONTAINERS} arrays and objects")


def _containers(data: bytes) -> int:
    return data.count(b"[") + data.count(b"{")


def not_utf8(options: Options | None) -> str:
    message = "the text is not valid UTF-8: convert the file to UTF-8"
    if options is None:
        return message
    return f"{message}, or name its encoding, such as {options.spell('encoding', 'cp1252')}"


def explain(error: Exception, data: bytes = b"", options: Options | None = None) -> str:
    """Word one of JSON_ERRORS, met in parsing `data`, for the sender."""
    if isinstance(error, RecursionError):
        return "the JSON is nested too deeply"
    if _is_bad_utf8(error):
        return not_utf8(options)
    message = shorten(str(error), 200)
    if "unknown field" in message:
        return f'{message}; a document has "id", "text" or "tokens", and the rest in "metadata"'
    if (
        options is not None
        and not data.lstrip().startswith((b"{", b"["))
        and "malformed" in message
    ):
        other = options.spell("format", "csv")
        start = quote(data[:80].decode(errors="replace").strip())
        return f"JSON is malformed, at {start}; name any other format, as in {other}"
    if "trailing characters" in message:
        curl = (
            ", and use curl's --data-binary, not -d" if options is None or options.over_http else ""
        )
        return f"{message}; put one value on each line{curl}"
    if "invalid character" in message and (found := _BYTE.search(message)):
        culprit = data[int(found[1]) :][:12].decode(errors="replace").rstrip()
        return f"{message}, at {quote(culprit)}"
    if "truncated" in message:
        return "JSON is malformed: it ends too soon"
    return message


def locate(
    error: Exception, data: bytes, options: Options | None = None, first_line: int = 1
) -> Detail:
    """Say at which line parsing the whole of `data` failed, and why."""
    line = first_line + data.count(b"\n", 0, offset_of(error, data))
    return {"line": line, "message": explain(error, data, options)}


def offset_of(error: Exception, data: bytes) -> int:
    offset = len(data.rstrip()) if "truncated" in str(error) else 0
    if found := _BYTE.search(str(error)):
        offset = int(found[1])
    elif _is_bad_utf8(error):
        try:
            data.decode()
        except UnicodeDecodeError as first:
            offset = first.start
    return offset


def _is_bad_utf8(error: Exception) -> bool:
    return isinstance(error, UnicodeDecodeError) or str(error).startswith("Invalid UTF-8")
