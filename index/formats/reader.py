"""One file's records, each with the line that it starts on."""

from collections.abc import Callable
from functools import partial
from typing import IO

from nearsift.index.formats import delimited, ids, json_records, lines, parquet, spreadsheets
from nearsift.index.formats.detection import Guess, by_content, corrected
from nearsift.index.formats.ids import NumberedRecords
from nearsift.index.formats.options import SPREADSHEETS, Format, Options
from nearsift.index.formats.problems import OptionsInDoubt
from nearsift.index.formats.source import Source
from nearsift.index.model.errors import Detail, InvalidRequestError

_READERS: dict[Format, Callable[[Source], NumberedRecords]] = {
    "json": json_records.read,
    "csv": delimited.read,
    "tsv": delimited.read,
    "lines": partial(lines.read, lines.as_text),
    "tokens": partial(lines.read, lines.as_tokens),
    "libsvm": partial(lines.read, lines.as_libsvm),
    "parquet": parquet.read,
    "xlsx": spreadsheets.read,
    "xls": spreadsheets.read,
    "ods": spreadsheets.read,
    "text": lines.read_whole,
}
WITH_FIELDS = ("json", "csv", "tsv", "parquet", *SPREADSHEETS)


class Reader:
    """Iterates once over a file's records, as pairs of a line number and a record.

    A bad record is yielded as its error, and the reading goes on. A fault that makes the rest of
    the file unreadable is raised.
    """

    def __init__(self, stream: IO[bytes], options: Options, guess: Guess = by_content) -> None:
        source = Source(stream, options)
        self._source = source
        self.remarks = source.remarks
        self.losses = source.losses
        self.format = corrected(options.format, source) if options.format else guess(source)
        if self.format not in ("parquet", *SPREADSHEETS):
            source.check_is_text()
        if options.names_fields and self.format not in WITH_FIELDS:
            raise InvalidRequestError(f"the format {self.format} has no fields to choose from")
        self._is_numbered = self.format == "parquet" or (
            self.format == "json" and json_records.is_array(source)
        )
        records = _READERS[self.format](source)
        self._records, self.makes_ids = ids.assign(records, required=options.fields == "stored")

    def __iter__(self) -> NumberedRecords:
        return self._records

    @property
    def doubts_code_page(self) -> bool:
        """Whether what has been read is not UTF-8, and might be in several code pages."""
        options = self._source.options
        return isinstance(options, OptionsInDoubt) and bool(options.likely)

    def detail(self, line: int, position: int, message: str) -> Detail:
        """Return a message with the place of its record, whose `position` counts from 0.

        Parquet has no lines, and a JSON array may be all on one line. For those two formats the
        place includes the record's number.
        """
        place: Detail = {"line": line} if line else {}
        if self._is_numbered:
            place["record"] = position + 1
        return place | {"message": message}
