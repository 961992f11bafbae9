"""The files, folders and standard input that a job is given, as one stream of records."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from nearsift.index.formats import folders, odd_files
from nearsift.index.formats.detection import by_name
from nearsift.index.formats.ids import NumberedRecords
from nearsift.index.formats.odd_files import OddFileError
from nearsift.index.formats.options import Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.remarks import Remarks
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import (
    Detail,
    InvalidDocumentError,
    InvalidRequestError,
    refusal,
    summary,
)
from nearsift.index.model.progress import Advance, Progress, unwatched

_RECORDS_PER_UPDATE = 500


class Place(NamedTuple):
    """Where a record was read, for use in messages."""

    file: str
    reader: Reader
    line: int
    position: int

    def detail(self, message: str) -> Detail:
        return {"file": self.file, **self.reader.detail(self.line, self.position, message)}

    def __str__(self) -> str:
        return summary(self.detail("")).removesuffix(": ")


Located = Iterator[tuple[Place, Record]]


class Inputs:
    def __init__(
        self,
        paths: Sequence[str],
        options: Options,
        progress: Progress = unwatched,
    ) -> None:
        """The path "-" is standard input."""
        self.paths = paths
        self.options = options
        self._progress = progress
        self.remarks = Remarks()
        #: Says, given its name, whether a file in a folder is known already and need not be read.
        self.is_known: Callable[[str], bool] = lambda _: False
        #: The files in folders that could not be read, with the reason for each.
        self.passed_over: dict[str, str] = {}

    @property
    def has_many_files(self) -> bool:
        return len(self.paths) > 1 or any(Path(each).is_dir() for each in self.paths)

    def whole_text(self) -> str:
        """Return the text of an input that has exactly one record."""
        ((place, record),) = self
        if not isinstance(record, Document):
            raise refusal([place.detail(record.message)])
        return record.text or ""

    def __iter__(self) -> Located:
        return self._read_all(lambda _: None, in_bytes=False)

    @contextmanager
    def records(self, label: str) -> Iterator[Located]:
        """Read all the records, and report that as one stage of the job's progress."""
        has_size = all(Path(each).is_file() or Path(each).is_dir() for each in self.paths)
        size = None
        if has_size and "-" not in self.paths and self._progress is not unwatched:
            size = sum(Path(name).stat().st_size for path in self.paths for name in _files(path))
        with self._progress(label, size) as advance:
            yield self._read_all(advance, in_bytes=size is not None)

    def _read_all(self, advance: Advance, in_bytes: bool) -> Located:
        for path in self.paths:
            if path != "-" and Path(path).is_dir():
                yield from self._read_folder(path, advance, in_bytes)
            else:
                yield from self._read_file(path, advance, in_bytes, in_folder=False)

    def _read_folder(self, folder: str, advance: Advance, in_bytes: bool) -> Located:
        odd = []
        has_records = False
        for name in folders.walk(folder):
            if self.is_known(name):
                has_records = True
                advance(Path(name).stat().st_size if in_bytes else 0)
                continue
            try:
                for placed in self._read_file(name, advance, in_bytes, in_folder=True):
                    has_records = True
                    yield placed
            except OddFileError as error:
                shown = folders.decoded(name)
                odd.append(f"{shown}: {error.__cause__ or error}")
                self.passed_over[name] = str(error)
                self.remarks.skip(shown, str(error))
        if odd and not has_records:
            others = f" (and {len(odd) - 1:,} more)" if len(odd) > 1 else ""
            raise InvalidDocumentError(
                f"no file in {folders.decoded(folder)} could be read. {odd[0]}{others}"
            )

    def _read_file(self, name: str, advance: Advance, in_bytes: bool, in_folder: bool) -> Located:
        shown = "standard input" if name == "-" else folders.decoded(name)
        reported = 0
        position = -1
        with ExitStack() as stack, _naming(shown):
            stream, reader, records = self._start(name, in_folder, stack)
            id_is_path = reader.format == "text" and name != "-"
            self.remarks.count(reader.format, reader.makes_ids and not id_is_path)
            for position, (line, record) in enumerate(records):
                if isinstance(record, Document):
                    record.id = folders.path_id(name) if id_is_path else record.id
                    self.remarks.examine(position, record.text)
                yield Place(shown, reader, line, position), record
                if position % _RECORDS_PER_UPDATE == _RECORDS_PER_UPDATE - 1:
                    now = stream.tell() if in_bytes else position
                    advance(now - reported)
                    reported = now
        for sentence in reader.remarks:
            self.remarks.add(shown, sentence)
        if position < 0:
            self.remarks.skip(shown, "no records")
        advance((Path(name).stat().st_size if in_bytes else position + 1) - reported)

    def _start(
        self, name: str, in_folder: bool, stack: ExitStack
    ) -> tuple[IO[bytes], Reader, NumberedRecords]:
        if not in_folder:
            options = replace(self.options, format=self.options.format or by_name(name))
            stream = stack.enter_context(open_path(name))
            reader = Reader(stream, options)
            return stream, reader, iter(reader)
        try:
            stream = stack.enter_context(open_path(name))
        except PermissionError:
            raise OddFileError("permission denied") from None
        return stream, *odd_files.start(stream, name, self.options)


def open_path(name: str) -> AbstractContextManager[IO[bytes]]:
    """Open a file, or - for standard input, which is left open."""
    return nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb")


def _files(path: str) -> Iterator[str]:
    return folders.walk(path) if Path(path).is_dir() else iter([path])


@contextmanager
def _naming(file: str) -> Iterator[None]:
    """Put the file's name before the message of an error."""
    try:
        yield
    except InvalidRequestError as error:
        separator = ", " if error.details else ": "
        raise type(error)(file + separator + error.message, error.details) from None
