"""Sending the log to the disk from a spare thread, so that the commit's sync finds little left.

This is a hint, and only Linux takes it. Durability rests on SQLite's own sync.
"""

import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

from sqlite_utils import Database

# SYNC_FILE_RANGE_WRITE. It does not wait, and so leaves any error for the sync to report.
_START_ONLY = 2
_SYNC = getattr(ctypes.CDLL(None), "sync_file_range", None) if sys.platform == "linux" else None


def log_of(db: Database) -> Path:
    query = "SELECT CAST(file AS BLOB) FROM pragma_database_list WHERE name = 'main'"
    return Path(os.fsdecode(db.execute(query).fetchone()[0] + b"-wal"))


def start(log: Path) -> None:
    """SQLite holds no lock on the log, so closing another descriptor of it drops none."""
    if _SYNC is not None:
        with suppress(OSError), log.open("rb", buffering=0) as file:
            _SYNC(file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _START_ONLY)
