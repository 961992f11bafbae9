"""One file's records, each with the line that it starts on."""

from collections.abc import Callable
from functools import partial
from typing import IO

from nearsift.index.formats import delimited, ids, json_records, lines, parquet
from nearsift.index.formats.detection import Guess, by_content
from nearsift.index.formats.ids import Placed
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.source import Source
from nearsift.index.model.errors import Detail, InvalidRequestError

_READERS: dict[Format, Callable[[Source], Placed]] = {
    "json": json_records.read,
    "csv": delimited.read,
    "tsv": delimited.read,
    "lines": partial(lines.read, lines.as_text),
    "tokens": partial(lines.read, lines.as_tokens),
    "libsvm": partial(lines.read, lines.as_libsvm),
    "parquet": parquet.read,
    "text": lines.read_whole,
}
WITH_FIELDS = ("json", "csv", "tsv", "parquet")


class Reader:
    """A bad record is yielded as its error. A fault that spoils all that follows is raised."""

    def __init__(self, stream: IO[bytes], options: Options, guess: Guess = by_content) -> None:
        source = Source(stream, options)
        self.format = options.format or guess(source)
        if self.format != "parquet":
            source.check_is_text()
        if options.names_fields and self.format not in WITH_FIELDS:
            raise InvalidRequestError(f"the format {self.format} has no fields to choose from")
        self._is_numbered = self.format == "parquet" or (
            self.format == "json" and json_records.is_array(source)
        )
        self._records, self.makes_ids = ids.name(_READERS[self.format](source))

    def __iter__(self) -> Placed:
        return self._records

    def detail(self, line: int, position: int, message: str) -> Detail:
        """Parquet has no lines and an array may be all on one, so there records count too."""
        place: Detail = {"line": line} if line else {}
        if self._is_numbered:
            place["record"] = position + 1
        return place | {"message": message}
