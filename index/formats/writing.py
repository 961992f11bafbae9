"""Writing results to files, so that a failure never leaves half of one."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import msgspec

from nearsift.index.formats.compression import compressing


@contextmanager
def replacing(path: str) -> Iterator[IO[bytes]]:
    """Open a file, or - for standard output. A file appears whole, or is left as it was.

    One whose name ends in .gz, .zst, .xz or .bz2 is compressed.
    """
    if path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    given = Path(path)
    if given.exists() and not given.is_file():
        with given.open("wb") as device:
            yield device
        return
    real = given.resolve()
    try:
        folder = tempfile.TemporaryDirectory(prefix=".nearsift-", dir=real.parent)
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    with folder:
        draft = Path(folder.name, "draft")
        with publishing(draft.open("wb"), draft, real, path) as stream:
            yield stream


@contextmanager
def publishing(file: IO[bytes], draft: Path, real: Path, name: str) -> Iterator[IO[bytes]]:
    """Write to the draft's open file, compressed as `name` asks. Then sync it and rename it."""
    with file:
        with compressing(file, name) as stream:
            yield stream
        file.flush()
        os.fsync(file.fileno())
    if real.exists():
        draft.chmod(stat.S_IMODE(real.stat().st_mode))
    draft.replace(real)


def write_lines(values: Iterable[object], file: IO[bytes]) -> None:
    """Write NDJSON."""
    encode = msgspec.json.Encoder().encode
    file.writelines(encode(value) + b"\n" for value in values)
