"""Outputs that get their name only when they are whole and on disk."""

import hashlib
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from nearsift.index.formats.writing import publishing, replacing

_BUFFER_BYTES = 2**16
_BYTES_BETWEEN_WRITEBACKS = 2**23


@contextmanager
def drafting(path: str) -> Iterator[IO[bytes]]:
    """Do as `replacing` does, and clear away the draft that a killed job left for this path."""
    given = Path(path)
    if path == "-" or (given.exists() and not given.is_file()):
        with replacing(path) as stream:
            yield stream
        return
    real = given.resolve()
    digest = hashlib.blake2b(os.fsencode(real.name), digest_size=8).hexdigest()
    folder = real.with_name(f".nearsift-{digest}")
    draft = folder / uuid.uuid4().hex
    try:
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(exist_ok=True)
        file = io.BufferedWriter(_EagerFile(draft, "wb"), _BUFFER_BYTES)
        with publishing(file, draft, real, path) as stream:
            yield stream
    except OSError as error:
        if error.errno and (error.filename is None or str(folder) in str(error.filename)):
            raise OSError(error.errno, error.strerror, path) from None
        raise
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)
            folder.rmdir()


class _EagerFile(io.FileIO):
    """Has the system write to disk as the file grows, so that the final sync has little to do."""

    _started = 0

    def write(self, data: Any) -> int:
        count = super().write(data)
        waiting = self.tell() - self._started
        if waiting >= _BYTES_BETWEEN_WRITEBACKS and hasattr(os, "posix_fadvise"):
            with suppress(OSError):
                os.posix_fadvise(self.fileno(), self._started, waiting, os.POSIX_FADV_DONTNEED)
            self._started += waiting
        return count
