"""The files, folders and standard input that a job is given, as one stream of records."""

import os
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

from nearsift.index.formats.detection import by_name
from nearsift.index.formats.options import Format, Options
from nearsift.index.formats.reader import Reader
from nearsift.index.formats.source import NotTextError
from nearsift.index.model.documents import Document, Record
from nearsift.index.model.errors import Detail, InvalidRequestError, refusal, summary
from nearsift.index.model.names import DATABASE_FILE
from nearsift.index.model.progress import Advance, Progress, unwatched
from nearsift.index.model.wording import counted

_RECORDS_PER_UPDATE = 500
_MOST_NAMED = 5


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
        opened: IO[bytes] | None = None,
    ) -> None:
        """The path "-" is standard input. If given, `opened` is read instead, and left open."""
        self._paths = paths
        self._options = options
        self._progress = progress
        self._opened = opened
        #: The format of the file that was read last.
        self.format: Format = "lines"
        #: Counts the files by their format, and by whether ids were made for them.
        self._kinds: Counter[tuple[str, bool]] = Counter()
        self._skipped: Counter[str] = Counter()
        self._remarks: list[str] = []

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
        has_size = all(Path(each).is_file() or Path(each).is_dir() for each in self._paths)
        size = None
        if has_size and "-" not in self._paths and self._progress is not unwatched:
            size = sum(Path(name).stat().st_size for name, _ in self._files())
        with self._progress(label, size) as advance:
            yield self._read_all(advance, in_bytes=size is not None)

    def remarks(self) -> list[str]:
        """Say how the files were read, so that the user can notice a wrong guess."""
        lines = []
        for (kind, made_ids), files in self._kinds.items():
            note = " There were no ids, so they were made." if made_ids else ""
            lines.append(f"Read {counted(files, 'file')} as {kind}.{note}")
        lines += self._remarks
        for reason, files in self._skipped.items():
            if files > _MOST_NAMED:
                lines.append(f"Skipped {files - _MOST_NAMED:,} more: {reason}.")
        return lines

    def _files(self) -> Iterator[tuple[str, bool]]:
        """Yield each name, and whether it was found in a folder."""
        for path in self._paths:
            if path != "-" and Path(path).is_dir():
                yield from ((name, True) for name in _walk(path))
            else:
                yield path, False

    def _read_all(self, advance: Advance, in_bytes: bool) -> Located:
        for name, in_folder in self._files():
            shown = "standard input" if name == "-" else _decoded(name)
            with self._open(name) as stream:
                reported = 0
                count = 0
                try:
                    for count, placed in enumerate(self._read(stream, name, shown, in_folder), 1):
                        yield placed
                        if count % _RECORDS_PER_UPDATE == 0:
                            now = stream.tell() if in_bytes else count
                            advance(now - reported)
                            reported = now
                except InvalidRequestError as error:
                    if not (in_folder and isinstance(error, NotTextError)):
                        separator = ", " if error.details else ": "
                        message = shown + separator + error.message
                        raise type(error)(message, error.details) from None
                    self._skip(shown, "not text")
                else:
                    if not count:
                        self._skip(shown, "no records")
                total = Path(name).stat().st_size if in_bytes else count
                advance(total - reported)

    def _open(self, name: str) -> AbstractContextManager[IO[bytes]]:
        if self._opened is not None:
            return nullcontext(self._opened)
        return open_path(name)

    def _read(self, stream: IO[bytes], name: str, shown: str, in_folder: bool) -> Located:
        options = self._options
        if options.format is None:
            options = replace(options, format=by_name(name) or ("text" if in_folder else None))
            if in_folder and options.format == "text":
                options = replace(options, id_field=None, text_field=())
        reader = Reader(stream, options)
        self.format = reader.format
        id_is_path = reader.format == "text" and name != "-"
        self._kinds[reader.format, reader.makes_ids and not id_is_path] += 1
        for position, (line, record) in enumerate(reader):
            if id_is_path and isinstance(record, Document):
                # An absolute path is unique to the file, and stays the same when it is edited.
                record.id = _decoded(os.path.abspath(name))  # noqa: PTH100
            yield Place(shown, reader, line, position), record

    def _skip(self, name: str, reason: str) -> None:
        self._skipped[reason] += 1
        if self._skipped[reason] <= _MOST_NAMED:
            self._remarks.append(f"Skipped {name}: {reason}.")


def open_path(name: str) -> AbstractContextManager[IO[bytes]]:
    """Open a file, or - for standard input, which is left open."""
    return nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb")


def _walk(top: str) -> Iterator[str]:
    """Yield every regular file in order, except hidden files and those of a data directory."""

    def fail(error: OSError) -> None:
        raise error

    for folder, subfolders, names in os.walk(top, onerror=fail):
        subfolders[:] = sorted(each for each in subfolders if not each.startswith("."))
        if DATABASE_FILE in names:
            # Closing a database's file would also drop this process's locks on it.
            subfolders[:] = [each for each in subfolders if each not in ("snapshots", "kernels")]
            names = [each for each in names if not each.startswith("nearsift.")]
        paths = (Path(folder, each) for each in sorted(names) if not each.startswith("."))
        yield from (str(path) for path in paths if path.is_file())


def _decoded(name: str) -> str:
    """Return a file's name as valid Unicode, with any bytes that are not UTF-8 escaped."""
    return name.encode(errors="surrogateescape").decode(errors="backslashreplace")
