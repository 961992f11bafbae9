"""Emptying the page cache of a folder's files, and holding a process to a limit on memory."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")


def files_in(folder: Path) -> list[Path]:
    return [path for path in folder.rglob("*") if path.is_file()]


def disk_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in files_in(folder))


def evict(folder: Path) -> None:
    for path in files_in(folder):
        with path.open("rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


@contextmanager
def memory_limit(size: int) -> Iterator[list[str] | None]:
    """Yield the start of a command that runs the rest in a new cgroup, or None if none can be made.

    The limit covers the heap and the page cache. The group is a child of this process's own.
    """
    own = dict(line.split(":", 2)[1:] for line in Path("/proc/self/cgroup").read_text().split())
    if "memory" in own:
        parent = _GROUPS / "memory" / own["memory"].lstrip("/")
        setting = "memory.limit_in_bytes"
    else:
        parent = _GROUPS / own.get("", "").lstrip("/")
        setting = "memory.max"
    group = parent / f"nearsift-benchmark-{os.getpid()}"
    try:
        group.mkdir()
    except OSError:
        yield None
        return
    try:
        if (group / setting).exists():
            (group / setting).write_text(str(size))
            yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', str(group / "cgroup.procs")]
        else:
            yield None
    finally:
        group.rmdir()
