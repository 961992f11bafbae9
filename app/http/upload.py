"""The records of a bulk request, and the lines they came from."""

import io
import re
from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from nearsift.index.formats import counting
from nearsift.index.formats.compression import is_compressed
from nearsift.index.formats.detection import Guess, corrected, json_or_binary, plain_lines
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.source import Source
from nearsift.index.model.documents import Record
from nearsift.index.model.errors import (
    Detail,
    InvalidRequestError,
    Problem,
    UnsupportedMediaTypeError,
    quote,
)

MEDIA_TYPES: dict[str, Format] = {
    "text/csv": "csv",
    "text/tab-separated-values": "tsv",
    "text/plain": "lines",
    "application/x-libsvm": "libsvm",
    "application/vnd.apache.parquet": "parquet",
    "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet": "xlsx",
    "application/vnd.oasis.opendocument.spreadsheet": "ods",
    # Browsers on Windows give this type to CSV too. The reader knows xls by its content.
    "application/vnd.ms-excel": "csv",
}
_ALIASES: dict[str, Format] = {
    "application/csv": "csv",
    "application/vnd.ms-excel.sheet.macroenabled.12": "xlsx",
}
_JSON_TYPES = re.compile(r"(application|text)/(x-)?(json|ndjson|jsonl|json-?lines)")
# These say nothing about the format. The first is curl's default.
_OPAQUE_TYPES = (
    "application/x-www-form-urlencoded",
    "application/octet-stream",
    "application/gzip",
    "application/x-gzip",
    "application/zstd",
    "application/x-zstd",
    "application/x-xz",
    "application/x-bzip",
    "application/x-bzip2",
    "",
)
_CHARSET = re.compile(r';\s*charset\s*=\s*"?([^\s";]+)', re.IGNORECASE)


def labelled(content_type: str, options: Options) -> tuple[Options, Guess]:
    """Return the options with Content-Type applied, and how to guess an unnamed format."""
    media_type = content_type.partition(";")[0].strip().lower()
    # JSON is Unicode whatever its label says, and clients do mislabel it.
    if media_type in _OPAQUE_TYPES or _JSON_TYPES.fullmatch(media_type):
        return options, json_or_binary
    named = MEDIA_TYPES.get(media_type) or _ALIASES.get(media_type)
    if media_type.startswith("multipart/") or not (named or options.format):
        raise UnsupportedMediaTypeError(
            f"Content-Type {quote(media_type)} is not supported: send the file itself as the "
            f"body, as application/json, application/x-ndjson, {', '.join(MEDIA_TYPES)}"
        )
    if options.encoding is None and (charset := _CHARSET.search(content_type)):
        options = replace(options, encoding=charset[1])
    if options.format is None and named != "lines":
        options = replace(options, format=named)
    return options, plain_lines


class Upload:
    def __init__(self, data: bytes, options: Options, guess: Guess) -> None:
        self._data = data
        self._options = options
        self._guess = guess
        self._lines = array("q")
        #: Sentences on how the body was read. They are complete once the records have been read.
        self.remarks: list[str] = []

    def surely_exceed(self, count: int) -> bool:
        size = self._options.most_bytes if is_compressed(self._data) else len(self._data)
        if size <= count:
            return False
        # Reading the records will say what is wrong with a faulty file.
        with (
            suppress(InvalidRequestError),
            closing(Source(io.BytesIO(self._data), self._options)) as source,
        ):
            named = self._options.format
            kind = corrected(named, source) if named else self._guess(source)
            return counting.surely_exceed(source, kind, size, count)
        return False

    def __iter__(self) -> Iterator[Record]:
        self._reader = Reader(io.BytesIO(self._data), self._options, self._guess)
        self.remarks = self._reader.remarks
        note_line = self._lines.append
        for line, record in self._reader:
            note_line(line)
            yield record

    def details(self, problems: Sequence[Problem]) -> list[Detail]:
        """Add to each problem its place in the body. The records must have been read first."""
        return [self._reader.detail(self._lines[at], at, message) for at, message in problems]
