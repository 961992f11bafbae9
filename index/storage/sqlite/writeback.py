"""Starting to flush a file while SQLite is still writing it, so that its sync has less to do.

This is a hint, and only Linux takes it. Durability rests on SQLite's own sync.
"""

import ctypes
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

# SYNC_FILE_RANGE_WRITE. It does not wait for the disk, so it leaves any error to the sync.
_START_ONLY = 2
_SYNC_FILE_RANGE = (
    getattr(ctypes.CDLL(None), "sync_file_range", None) if sys.platform == "linux" else None
)
_SECONDS_BETWEEN = 0.004


@contextmanager
def early(file: IO[bytes]) -> Iterator[None]:
    """Keep asking the system to flush the file, until the block ends.

    A thread of its own does the asking, because the call blocks while the disk is busy.
    """
    done = threading.Event()

    def hint() -> None:
        while _SYNC_FILE_RANGE is not None and not done.wait(_SECONDS_BETWEEN):
            _SYNC_FILE_RANGE(file.fileno(), ctypes.c_int64(0), ctypes.c_int64(0), _START_ONLY)

    thread = threading.Thread(target=hint, name="nearsift-writeback", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
