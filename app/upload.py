"""The records of a bulk request, as NDJSON or a JSON array, and the lines they came from."""

import io
import re
from array import array
from collections.abc import Iterator, Sequence

import msgspec

from app.body import JSON_ERRORS, explain, locate, summary
from app.errors import UnsupportedMediaTypeError
from app.responses import NDJSON
from index.documents import Document
from index.errors import Detail, InvalidDocumentError, Problem, quote
from index.intake import MOST_PROBLEMS, Record

_JSON_TYPES = re.compile(r"(application|text)/(x-)?(json|ndjson|jsonl|json-?lines)")
# These say nothing about the format. The first is curl's default.
_OPAQUE_TYPES = (
    "application/x-www-form-urlencoded",
    "application/octet-stream",
    "application/gzip",
    "application/x-gzip",
    "",
)
_DOCUMENT = msgspec.json.Decoder(Document)


def check_media_type(header: str) -> None:
    media_type = header.partition(";")[0].strip().lower()
    if media_type not in _OPAQUE_TYPES and not _JSON_TYPES.fullmatch(media_type):
        raise UnsupportedMediaTypeError(
            f"Content-Type {quote(media_type)} is not supported: send {NDJSON} or application/json"
        )


class Upload:
    def __init__(self, data: bytes) -> None:
        self._data = data if b"\n" in data else data.replace(b"\r", b"\n")
        self._lines = array("q")
        self._items = _split_whole(self._data)

    def __iter__(self) -> Iterator[Record]:
        decode = _DOCUMENT.decode
        for source in self._split_lines() if self._items is None else self._items:
            try:
                yield decode(source)
            except JSON_ERRORS as error:
                yield InvalidDocumentError(explain(error, bytes(source)))

    def details(self, problems: Sequence[Problem]) -> list[Detail]:
        """Say where each problem is. An array may be all on one line, so its records count too."""
        if self._items is None or not problems:
            return [{"line": self._lines[at], "message": message} for at, message in problems]
        lines = list(_starting_lines(self._data, self._items[: problems[-1].position + 1]))
        return [{"line": lines[at], "record": at + 1, "message": text} for at, text in problems]

    def _split_lines(self) -> Iterator[bytes]:
        for number, line in enumerate(io.BytesIO(self._data), 1):
            if not line.isspace():
                self._lines.append(number)
                yield line


def refusal(details: Sequence[Detail]) -> InvalidDocumentError:
    message = summary(details[0])
    if len(details) > 1:
        at_least = "at least " if len(details) == MOST_PROBLEMS else ""
        message += f" (the first of {at_least}{len(details)} bad records)"
    return InvalidDocumentError(message, details)


def _split_whole(data: bytes) -> list[msgspec.Raw] | None:
    """Return the records of a body that is one JSON value, however laid out; None for NDJSON."""
    is_array = re.match(rb"\s*\[", data) is not None
    try:
        if is_array:
            return msgspec.json.decode(data, type=list[msgspec.Raw])
        only = msgspec.json.decode(data, type=msgspec.Raw)
    except JSON_ERRORS as error:
        if is_array:
            raise refusal([locate(error, data)]) from None
        return None
    return [only] if b"\n" in bytes(only) else None


def _starting_lines(data: bytes, items: Sequence[msgspec.Raw]) -> Iterator[int]:
    line, counted, cursor = 1, 0, 0
    for item in items:
        start = data.find(item, cursor)
        line += data.count(b"\n", counted, start)
        counted, cursor = start, start + len(item)
        yield line
