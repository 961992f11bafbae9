"""A folder's files on the disk, and how much of them the page cache holds."""

import os
import random
from pathlib import Path

_EXTENT_BYTES = 2**16


def disk_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in _files_in(folder))


def keep_only(folder: Path, share: float) -> None:
    """Evict the files, and then read back a random share of them. No process may have them open."""
    draw = random.Random(1)
    for path in _files_in(folder):
        with path.open("rb", buffering=0) as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            if share and path.suffix == ".segment":
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
                for start in range(0, path.stat().st_size, _EXTENT_BYTES):
                    if draw.random() < share:
                        os.pread(file.fileno(), _EXTENT_BYTES, start)


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]
