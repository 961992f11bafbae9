"""A workbook's sheets and rows, as the worker process parses them."""

import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, TypeVar

import msgspec

from nearsift.index.formats.detection import OFFICE_SIGNATURES
from nearsift.index.formats.options import Options
from nearsift.index.formats.source import NotTextError, Source
from nearsift.index.formats.spreadsheets.cells import (
    Contents,
    Limits,
    Refusal,
    Row,
    Rows,
    too_many_cells,
)
from nearsift.index.model.errors import (
    BodyTooLargeError,
    InvalidBodyError,
    InvalidRequestError,
    quote,
)

_WORKER = "nearsift.index.formats.spreadsheets.worker"

_MOST_CELLS = 2**25
_MOST_LOCAL_BYTES = 2**30
#: A local file may unpack to `most_bytes`, or to this many times its size if that is more.
_MOST_LOCAL_GROWTH = 100
_LOCAL_SECONDS = 600
_UPLOAD_SECONDS = 120
_BASE_MEMORY_BYTES = 2**29
_MEMORY_PER_BYTE = 6

_Reply = TypeVar("_Reply", Contents, Rows)


class Workbook:
    def __init__(self, worker: "subprocess.Popen[bytes]", log: IO[bytes], limits: Limits) -> None:
        self._worker = worker
        self._log = log
        self._limits = limits
        self.sheets = self._receive(Contents, "the workbook").sheets

    def load(self, index: int) -> Rows:
        """Return a whole sheet. It can still be read after the workbook is closed."""
        assert self._worker.stdin is not None
        with suppress(BrokenPipeError):
            os.write(self._worker.stdin.fileno(), b"%d\n" % index)
        return self._receive(Rows, f"the sheet {quote(self.sheets[index].name)}")

    def _receive(self, kind: type[_Reply], subject: str) -> _Reply:
        assert self._worker.stdout is not None
        size = int.from_bytes(self._worker.stdout.read(8))
        data = self._worker.stdout.read(size)
        if size and len(data) == size:
            reply = msgspec.msgpack.decode(data, type=Contents | Rows | Refusal)
        else:
            reply = self._why_it_ended()
        if isinstance(reply, Refusal):
            raise _error(reply, subject)
        assert isinstance(reply, kind)
        return reply

    def _why_it_ended(self) -> Refusal:
        status = self._worker.wait()
        self._log.seek(0)
        log = self._log.read(2**16)
        if b"Cell limit exceeded" in log:
            return Refusal("too large", too_many_cells("its cells reach too far", self._limits))
        if b"memory allocation" in log or b"capacity overflow" in log:
            return Refusal(
                "too large",
                f"it needs over {self._limits.memory_bytes // 2**20:,} MiB of memory: "
                "delete any stray cell far from the table, or save it as CSV",
            )
        if sys.platform != "win32" and status == -signal.SIGXCPU:
            return Refusal("too large", f"it takes over {self._limits.cpu_seconds} s to parse")
        if b"ModuleNotFoundError" in log:
            return Refusal("unreadable", "python-calamine or xlrd is not installed")
        return Refusal("unreadable", "it is damaged, or is not a spreadsheet")


@contextmanager
def open_workbook(source: Source) -> Iterator[Workbook]:
    if not source.first_raw_chunk.startswith(OFFICE_SIGNATURES):
        source.check_is_text()
        if source.first_chunk.lstrip().startswith(b"<"):
            raise NotTextError(
                "the file is HTML or XML, not a workbook: open it in a spreadsheet program, "
                "and save it as xlsx"
            )
        as_table = source.options.format_option("format", "csv")
        raise NotTextError(f"the file is not a workbook; if it is a table in text, use {as_table}")
    with tempfile.TemporaryDirectory(prefix="nearsift-") as folder:
        path = Path(folder, "workbook")
        limits = _limits(source.options, _save(source, path))
        with (
            Path(folder, "log").open("w+b") as log,
            subprocess.Popen(
                [sys.executable, "-P", "-m", _WORKER, path, *map(str, limits)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                env=os.environ | {"PYTHONUNBUFFERED": "", "RUST_BACKTRACE": "0"},
            ) as worker,
        ):
            try:
                yield Workbook(worker, log, limits)
            finally:
                worker.kill()


def rows_of(sheet: Rows) -> Iterator[Row]:
    decoder = msgspec.msgpack.Decoder(list[Row])
    for batch in sheet.batches:
        yield from decoder.decode(batch)


def _save(source: Source, path: Path) -> int:
    """Copy the file for the worker, since it may be compressed or a pipe. Return its size."""
    size = 0
    with path.open("wb") as file:
        for chunk in source.raw_chunks():
            size += file.write(chunk)
            if size > _MOST_LOCAL_BYTES:
                raise BodyTooLargeError(f"the workbook is over {_MOST_LOCAL_BYTES} bytes")
    return size


def _limits(options: Options, size: int) -> Limits:
    most_bytes = options.most_bytes
    if not options.over_http:
        most_bytes = min(max(most_bytes, _MOST_LOCAL_GROWTH * size), _MOST_LOCAL_BYTES)
    return Limits(
        most_bytes,
        most_cells=min(_MOST_CELLS, most_bytes),
        memory_bytes=_BASE_MEMORY_BYTES + _MEMORY_PER_BYTE * most_bytes,
        cpu_seconds=_UPLOAD_SECONDS if options.over_http else _LOCAL_SECONDS,
    )


def _error(refusal: Refusal, subject: str) -> InvalidRequestError:
    if refusal.cause == "not a workbook":
        return NotTextError(
            "the file is a zip archive or an Office document, but not xlsx or ods: "
            "unpack it, or save it as CSV or text"
        )
    kind = BodyTooLargeError if refusal.cause == "too large" else InvalidBodyError
    return kind(f"cannot read {subject}: {refusal.message}")
