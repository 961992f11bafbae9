"""A folder's files on the disk, and their eviction from the page cache."""

import os
from pathlib import Path


def disk_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in _files_in(folder))


def evict(folder: Path) -> None:
    """No process may have the files open."""
    for path in _files_in(folder):
        with path.open("rb", buffering=0) as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]
