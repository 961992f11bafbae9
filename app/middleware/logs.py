"""The log: one JSON object on each line, on standard error.

A thread of its own writes the lines, so a reader that stalls never stalls the server. If too many
lines are waiting, the oldest are dropped.
"""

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

_MOST_QUEUED_LINES = 20_000
_SECONDS_BETWEEN_WRITES = 0.05


class Log(logging.Handler):
    """A handler for `logging`. The line for each request uses `add`, which costs much less."""

    def __init__(self, level: str) -> None:
        super().__init__(level.upper())
        self._lines: deque[dict[str, object]] = deque(maxlen=_MOST_QUEUED_LINES)
        self._has_lines = threading.Event()
        self._stopping = False
        self._thread = threading.Thread(target=self._write_all, name="nearsift-log", daemon=True)
        self._thread.start()

    def add(self, level: int, **fields: object) -> None:
        if level >= self.level:
            name = logging.getLevelName(level).lower()
            self._lines.append({"time": datetime.now(UTC), "level": name, **fields})
            if not self._has_lines.is_set():
                self._has_lines.set()

    def emit(self, record: logging.LogRecord) -> None:
        fields = {"message": record.getMessage().strip(), "request_id": request_id.get()}
        if record.exc_info and (error := record.exc_info[1]):
            # The exception's own message is left out, because it may quote a document.
            fields["exception"] = type(error).__name__
            fields["traceback"] = "".join(traceback.format_tb(error.__traceback__))
        self.add(record.levelno, **{name: each for name, each in fields.items() if each})

    def close(self) -> None:
        self._stopping = True
        self._has_lines.set()
        self._thread.join(1)
        super().close()

    def _write_all(self) -> None:
        encoder = msgspec.json.Encoder()
        while self._lines or not self._stopping:
            self._has_lines.wait()
            time.sleep(0 if self._stopping else _SECONDS_BETWEEN_WRITES)
            if not self._stopping:
                self._has_lines.clear()
            lines = [self._lines.popleft() for _ in range(len(self._lines))]
            with suppress(OSError, UnicodeError):
                data = memoryview(encoder.encode_lines(lines))
                while data:
                    written = os.write(sys.stderr.fileno(), data)
                    data = data[written:]
