"""Messages that say what is wrong with a file, and where."""

import codecs
import re
from dataclasses import dataclass

import msgspec

from nearsift.index.formats.json_faults import Fault, Kind, diagnose
from nearsift.index.formats.options import Options
from nearsift.index.model.errors import (
    Detail,
    InvalidDocumentError,
    InvalidRequestError,
    quote,
    summary,
)
from nearsift.index.model.rewording import LONE_SURROGATE, reworded

#: What msgspec raises on bad input.
JSON_ERRORS = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
#: Python's `json` module writes these, though they are not JSON.
NOT_NUMBERS = (b"NaN", b"Infinity", b"-Infinity")

_ENDS_TOO_SOON = "JSON is malformed: it ends too soon"
_MOST_CONTAINERS = 1_000_000
_NOT_QUOTE_OR_OPENER = bytes(set(range(256)) - set(b'"[{'))
_STRING = re.compile(rb'"[^"]*+"')


def fatal(
    line: int, message: str, kind: type[InvalidDocumentError] = InvalidDocumentError
) -> InvalidDocumentError:
    """Return the error for a fault after which the rest of the file cannot be read."""
    detail: Detail = {"line": line, "message": message}
    return kind(summary(detail), [detail])


def check_nesting(data: bytes, error: type[InvalidRequestError]) -> None:
    """Refuse JSON with so many arrays and objects that parsing it could exhaust memory.

    Three bytes of JSON make an empty list, which takes twenty times as much in memory.
    """
    if len(data) <= 3 * _MOST_CONTAINERS or _count_openers(data) <= _MOST_CONTAINERS:
        return
    # Brackets inside strings do not count, so remove the strings and count again.
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"")
    quotes_and_openers = unescaped.translate(None, _NOT_QUOTE_OR_OPENER).replace(b'""', b"")
    if _count_openers(_STRING.sub(b"", quotes_and_openers)) > _MOST_CONTAINERS:
        raise error(f"the JSON has more than {_MOST_CONTAINERS} arrays and objects")


def _count_openers(data: bytes) -> int:
    return data.count(b"[") + data.count(b"{")


@dataclass(frozen=True)
class OptionsInDoubt(Options):
    """The options of a file whose code page could not be told, which `not_utf8` advises on."""

    #: The likely code pages, best first, each with a word as it would read.
    likely: tuple[tuple[str, str], ...] = ()


def not_utf8(options: Options | None) -> str:
    message = "the text is not valid UTF-8: convert the file to UTF-8"
    if options is None:
        return message
    likely = options.likely if isinstance(options, OptionsInDoubt) else ()
    example = options.format_option("encoding", likely[0][0] if likely else "cp1252")
    message += f", or name its encoding, such as {example}"
    if likely:
        readings = ", ".join(f"{quote(word)} in {code_page}" for code_page, word in likely)
        message += f"; a word of it reads {readings}"
    return message


def explain(error: Exception, data: bytes = b"", options: Options | None = None) -> str:
    """Return the message for one of JSON_ERRORS, raised in parsing the single record `data`."""
    data = data.removeprefix(codecs.BOM_UTF8)
    return _message(error, diagnose(error, data), data, options)


def locate(error: Exception, data: bytes) -> Detail:
    """Say at which line parsing the whole of `data` failed, and why."""
    return describe(error, diagnose(error, data), data)


def describe(
    error: Exception, fault: Fault, data: bytes, options: Options | None = None, first_line: int = 1
) -> Detail:
    """Return the line and message of a fault in `data`, which starts at `first_line`."""
    line = first_line + data.count(b"\n", 0, fault.offset)
    return {"line": line, "message": _message(error, fault, data, options)}


def _message(error: Exception, fault: Fault, data: bytes, options: Options | None) -> str:
    """`options` is None for a request's body that is not a file, and so has no options to set."""
    if fault.kind is Kind.TOO_DEEP:
        return "the JSON is nested too deeply"
    if fault.kind is Kind.NOT_UTF8:
        return not_utf8(options)
    if fault.kind is Kind.TRUNCATED:
        return _ENDS_TOO_SOON
    if fault.kind is Kind.LONE_SURROGATE:
        # With single backslashes, so that it can be searched for in the file.
        excerpt = _excerpt(data, fault.offset).replace("\\\\", "\\")
        return f"{LONE_SURROGATE}, at {excerpt}"
    if fault.kind is Kind.OTHER:
        return reworded(error)
    if options is not None and not data.lstrip().startswith((b"{", b"[")):
        other = options.format_option("format", "csv")
        start = quote(data[:80].decode(errors="replace").strip())
        return f"JSON is malformed, at {start}; name any other format, as in {other}"
    message = f"JSON is malformed, at {_excerpt(data, fault.offset)}"
    if fault.kind is Kind.TRAILING_DATA:
        message += ": put one value on each line"
        if options is None or options.over_http:
            message += ", and use curl's --data-binary, not -d"
    elif data.startswith(NOT_NUMBERS, fault.offset):
        message += ": JSON has no NaN or Infinity, so write null"
    elif data[fault.offset :].isspace():
        return _ENDS_TOO_SOON
    elif data[fault.offset] < ord(" "):
        message += ": a control character in a string must be escaped"
    return message


def _excerpt(data: bytes, offset: int) -> str:
    return quote(data[offset : offset + 20].decode(errors="ignore").rstrip())
