"""The log: one JSON object a line, on standard error. A reader that stalls never stalls us."""

import logging
import os
import sys
import threading
import time
import traceback
from collections import deque
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime

import msgspec

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)

_MOST_WAITING = 20_000
_SECONDS_BETWEEN_WRITES = 0.05


class Log(logging.Handler):
    """Takes the records of `logging`, and, at a fraction of their cost, one for each request."""

    def __init__(self, level: str) -> None:
        super().__init__(level.upper())
        self._lines: deque[dict[str, object]] = deque(maxlen=_MOST_WAITING)
        self._due = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._write_all, name="nearsift-log", daemon=True)
        self._thread.start()

    def add(self, level: int, **fields: object) -> None:
        if level >= self.level:
            name = logging.getLevelName(level).lower()
            self._lines.append({"time": datetime.now(UTC), "level": name, **fields})
            if not self._due.is_set():
                self._due.set()

    def emit(self, record: logging.LogRecord) -> None:
        fields = {"message": record.getMessage().strip(), "request_id": request_id.get()}
        if record.exc_info and (error := record.exc_info[1]):
            # Without the exception's own message, which may quote a document.
            fields["exception"] = type(error).__name__
            fields["traceback"] = "".join(traceback.format_tb(error.__traceback__))
        self.add(record.levelno, **{name: each for name, each in fields.items() if each})

    def close(self) -> None:
        self._stopping = True
        self._due.set()
        self._thread.join(1)
        super().close()

    def _write_all(self) -> None:
        encoder = msgspec.json.Encoder()
        while self._lines or not self._stopping:
            self._due.wait()
            time.sleep(0 if self._stopping else _SECONDS_BETWEEN_WRITES)
            if not self._stopping:
                self._due.clear()
            lines = [self._lines.popleft() for _ in range(len(self._lines))]
            with suppress(OSError, UnicodeError):
                data = memoryview(encoder.encode_lines(lines))
                while data:
                    data = data[os.write(sys.stderr.fileno(), data) :]
